"""Trees in R's .rda and .rds files: ape's `phylo`, and its `multiPhylo` of several."""

import numpy as np

from bayeswarp.geometry.trees import Tree
from bayeswarp.io.formats.r_objects import RValue, load, walk
from bayeswarp.io.limits import MAX_OBJECTS, check_limit
from bayeswarp.io.notices import some
from bayeswarp.io.source import Source
from bayeswarp.io.tables.grouping import positions


def read(source: Source) -> tuple[Tree, int]:
    """Return the first tree, and the number of trees."""
    found = [variable for variable in walk(load(source)) if variable.value.inherits("phylo")]
    if not found:
        raise source.error("this R file holds no tree of class phylo; convert it with as.phylo.")
    _, first, parent = found[0]
    # A sample of trees is one variable, and any of them will do. Separate variables are a choice.
    if len(found) > 1 and not all(
        v.parent is parent and parent.inherits("multiPhylo") for v in found
    ):
        paths = some(variable.path for variable in found)
        raise source.error(f"there are several trees ({paths}); save one alone with saveRDS.")
    tips = first.item("tip.label").cells() or parent.attribute("TipLabel").cells()
    return _tree(source, first, tips), len(found)


def _tree(source: Source, phylo: RValue, tips: list[str]) -> Tree:
    """Nodes count from 1: the tips, then the root and the other forks."""
    damaged = source.error("the edges, tips and lengths of this phylo object do not form a tree.")
    edge, lengths = phylo.item("edge"), phylo.item("edge.length").numbers
    if edge.numbers is None or edge.shape[1:] != (2,):
        raise damaged
    check_limit(source.where(), edge.shape[0], 4 * MAX_OBJECTS, "branches")
    above, below = edge.numbers.reshape(2, -1).tolist()
    lengths = np.full(len(below), np.nan) if lengths is None else lengths
    edges, root = positions(above), len(tips) + 1
    if len(lengths) != len(below) or len({root, *below}) <= len(below):
        raise damaged
    nodes, parents, branches = [root], [-1], []
    waiting = [(row, 0) for row in edges.get(root, [])[::-1]]
    while waiting:
        row, parent = waiting.pop()
        waiting += [(child, len(nodes)) for child in edges.get(below[row], [])[::-1]]
        nodes.append(below[row])
        parents.append(parent)
        branches.append(row)
    if len(branches) < len(below) or set(nodes) - edges.keys() != set(range(1, root)):
        raise damaged
    names = dict(enumerate([*tips, *phylo.item("node.label").cells()], 1))
    return Tree(np.array(parents), np.r_[0.0, lengths[branches]], [names.get(n, "") for n in nodes])
