"""Phylogenies, from Newick or Nexus."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from bayeswarp.base.errors import InputError
from bayeswarp.base.messages import warn_of_data
from bayeswarp.geometry.trees import Tree
from bayeswarp.io.names import storable
from bayeswarp.io.options import Options
from bayeswarp.io.source import Source, quote


def read_tree(tree: Any) -> Tree:
    """From a path, or from the text itself."""
    if not isinstance(tree, str | os.PathLike):
        raise InputError(f"tree must be a path or Newick text, not {type(tree).__name__}.")
    is_text = isinstance(tree, str) and not os.path.exists(tree) and _looks_like_a_tree(tree)
    where, text = ("The tree", tree) if is_text else (tree, Source(Path(tree), Options()).text)
    first, *others = _parsed(str(text).strip(), str(where))
    if others:
        warn_of_data(f"{where} holds {len(others) + 1} trees, and only the first is used.")
    nodes = list(first.preorder_node_iter())
    places = {id(node): place for place, node in enumerate(nodes)}
    names = [storable((node.taxon.label if node.taxon else node.label) or "") for node in nodes]
    lengths = np.array([0.0, *(node.edge.length for node in nodes[1:])], float)
    if (bad := ~(np.isfinite(lengths) & (lengths >= 0))).any():
        name = names[max(np.flatnonzero(bad), key=lambda place: bool(names[place]))]
        raise InputError(
            f"{where}: {bad.sum()} branches have no length, or a negative one"
            + (f", such as that to {quote(name)}" if name else "")
            + ". Lengths say how much history species share, so give each branch one."
        )
    parents = np.array([places.get(id(node.parent_node), -1) for node in nodes])
    return Tree(parents, lengths, names)


def _looks_like_a_tree(text: str) -> bool:
    return text.lstrip().startswith(("(", "[", "#")) or text.rstrip().endswith(";")


def _parsed(text: str, where: str) -> list[Any]:
    import dendropy

    is_nexus = text[:6].upper() == "#NEXUS"
    try:
        trees = dendropy.TreeList.get(
            data=text if is_nexus or text.endswith(";") else text + ";",
            schema="nexus" if is_nexus else "newick",
            preserve_underscores=True,
        )
    except RecursionError:
        raise InputError(f"{where} is nested too deeply; prune it to your species.") from None
    except Exception as error:
        cause = " ".join(str(error).split())[:300] or type(error).__name__
        raise InputError(f"{where} cannot be read as Newick or Nexus: {cause}") from None
    if not len(trees) or not trees[0].seed_node.child_nodes():
        raise InputError(f"{where} holds no tree in Newick or Nexus.")
    return list(trees)
