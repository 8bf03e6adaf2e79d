import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bayeswarp as bw
from bayeswarp.io.trees import read_tree

NEWICK = "(('Emys orbicularis':1,Mus_musculus:0.5)95:2,c:3);"
NEXUS = """#NEXUS
begin trees;
  translate 1 'Emys orbicularis', 2 Mus_musculus, 3 c;
  tree best = [&R] ((1[&rate=2]:1,2:0.5)95:2,3:3);
end;
"""


@pytest.mark.parametrize("text", [NEWICK, NEWICK[:-1], NEXUS, NEXUS.replace("\n", "\r\n")])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_newick_and_nexus_give_one_tree(tmp_path, text, encoding):
    (tmp_path / "tree.tre").write_bytes(text.encode(encoding))
    for tree in map(read_tree, (text, tmp_path / "tree.tre")):
        assert tree.parents.tolist() == [-1, 0, 1, 1, 0]
        assert tree.lengths.tolist() == [0, 2, 1, 0.5, 3]
        assert tree.labels[1:3] == ["Emys orbicularis + Mus_musculus", "Emys orbicularis"]


def test_only_the_first_of_many_trees_is_used_and_that_is_said():
    with pytest.warns(bw.DataWarning, match="holds 2 trees"):
        assert read_tree(NEWICK + NEWICK.replace("c:3", "c:9")).lengths[-1] == 3


@pytest.mark.parametrize(
    ("tree", "cause"),
    [
        ("((a,b),c);", "no length"),
        ("((a:1,b:-1):1,c:1);", "such as that to 'b'"),
        ("((a:1,b:1):1,c:1", "cannot be read"),
        ("((a:1,a:1):1,c:1);", "cannot be read"),
        ("absent.nwk", "absent.nwk"),
        (3, "path or Newick text"),
    ],
)
def test_a_bad_tree_is_refused(tree, cause):
    with pytest.raises((bw.InputError, FileNotFoundError), match=cause):
        read_tree(tree)


@given(seed=st.integers(0, 1000), kept=st.integers(2, 9))
def test_pruning_keeps_the_distances_between_tips(seed, kept):
    rng, clades = np.random.default_rng(seed), list("abcdefghi")
    while len(clades) > 1:
        first, second = (clades.pop(rng.integers(len(clades))) for _ in range(2))
        clades.append(f"({first}:{rng.random()},{second}:{rng.random()})")

    def distances(tree, tips):
        return (tree.lineages[tips, None] ^ tree.lineages[tips]) @ tree.lengths

    whole = read_tree(clades[0])
    tips = rng.permutation(np.flatnonzero(whole.is_tip))[:kept]
    tree, places = whole.pruned(tips)
    assert len(tree.parents) == 2 * kept - 1
    assert_allclose(distances(tree, places), distances(whole, tips))
