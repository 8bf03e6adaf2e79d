from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bayeswarp as bw
from bayeswarp.design.relatives import Relatives
from bayeswarp.io.trees import read_tree

R = Path(__file__).parent / "r"
NEWICK = "(('Emys orbicularis':1,Mus_musculus:0.5)95:2,c:3);"
NEXUS = """#NEXUS
begin trees;
  translate 1 'Emys orbicularis', 2 Mus_musculus, 3 c;
  tree best = [&R] ((1[&rate=2]:1,2:0.5)95:2,3:3);
end;
"""
SPECIES = ["Aus bus", "Aus cus", "Dus eus"]
NUMBERED = "((1:1,2:1):1,3:2);"
TAXA = "BEGIN TAXA;\nDIMENSIONS NTAX = 3;\nTAXLABELS\nAus bus\nAus cus\nDus eus\n;\nEND;"


def nexus(names, before="", command="TREE * t ="):
    entries = ",\n".join(f"{number}\t{name}" for number, name in enumerate(names, 1))
    return f"#NEXUS\n{before}\nBEGIN TREES;\nTRANSLATE\n{entries}\n;\n{command} {NUMBERED}\nEND;"


def assert_is_the_tree(tree, names=SPECIES):
    assert tree.parents.tolist() == [-1, 0, 1, 1, 0]
    assert tree.lengths.tolist() == [0, 1, 1, 1, 2]
    assert tree.names[2:] == names


@pytest.mark.parametrize("text", [NEWICK, NEWICK[:-1], NEXUS, NEXUS.replace("\n", "\r\n")])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_newick_and_nexus_give_one_tree(tmp_path, text, encoding):
    (tmp_path / "tree.tre").write_bytes(text.encode(encoding))
    for tree in map(read_tree, (text, tmp_path / "tree.tre")):
        assert tree.parents.tolist() == [-1, 0, 1, 1, 0]
        assert tree.lengths.tolist() == [0, 2, 1, 0.5, 3]
        assert tree.labels[1:3] == ["Emys orbicularis + Mus_musculus", "Emys orbicularis"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "given",
    [
        '(("Aus bus":1,"Aus cus":1):1,"Dus eus":2);',
        "[it's; [nested]]((Aus bus:1, Aus cus [&U?] : 1):1,\nDus eus:2):0.5;",
        nexus([f'"{name}"' for name in SPECIES]),
        nexus(SPECIES, TAXA, "TREE * UNTITLED = [&R]"),
        nexus(SPECIES, command="tree t [&lnP=-1.5] = [&W 1/2]"),
        "#nexus begin taxa; taxlabels 'Aus bus' 'Aus cus' \"Dus eus\"; end; "
        f"begin trees; tree t={NUMBERED} end;",
        R / "tree.rda",
    ],
)
def test_trees_as_programs_write_them(given):
    assert_is_the_tree(read_tree(given))


@pytest.mark.parametrize(
    "names", [["1.1", "1.10", "01"], ["3", "1", "2"], ["Darwin's (x) finch", "sp", "sp"]]
)
def test_translated_names_are_kept_as_written(names):
    assert_is_the_tree(read_tree(nexus(names)), names)


@given(
    names=st.lists(st.text("aé1_.,:;()'\"[]=", max_size=5).map("a".__add__), min_size=3),
    mark=st.sampled_from("'\""),
)
def test_any_quoted_names_survive(names, mark):
    quoted = [mark + name.replace(mark, 2 * mark) + mark for name in names[:3]]
    for text in (nexus(quoted), "(({}:1,{}:1):1,{}:2);".format(*quoted)):
        assert_is_the_tree(read_tree(text), names[:3])


@pytest.mark.parametrize(
    "text",
    [
        nexus(SPECIES, command="UTREE t ="),
        nexus(SPECIES, command="tree t = [&u]"),
        "[&U] ((Aus bus:1,Aus cus:1):1,Dus eus:2);",
    ],
)
def test_a_tree_marked_as_unrooted_gets_a_warning(text):
    with pytest.warns(bw.DataWarning, match="marked as unrooted"):
        assert_is_the_tree(read_tree(text))


@pytest.mark.filterwarnings("error")
def test_rounding_below_zero_and_a_root_with_three_branches_pass():
    tree = read_tree("((a:1,b:1):-1.1e-16,c:1,d:2);")
    assert tree.lengths.tolist() == [0, 0, 1, 1, 1, 2]


def test_only_tips_that_are_used_need_names_of_their_own():
    tree = read_tree("((a:1,b:1):1,(c:2,(sp:1,sp:1):1):1);")
    relatives = Relatives.on_tree({}, tree, "species", ["c", "a", "b"])
    assert relatives.tree.lengths[relatives.tips].tolist() == [3, 1, 1]
    with pytest.raises(bw.InputError, match="more than one tip called sp"):
        Relatives.on_tree({}, tree, "species", ["a", "b", "sp"])


def test_r_sample_of_trees_shares_its_tips():
    with pytest.warns(bw.DataWarning, match="holds 2 trees"):
        tree = read_tree(R / "sample_of_trees.rds")
    assert_is_the_tree(tree)
    assert tree.names[:2] == ["root", "Aus"]


def test_only_the_first_of_many_trees_is_used_and_that_is_said():
    with pytest.warns(bw.DataWarning, match="holds 2 trees"):
        assert read_tree(NEWICK + NEWICK.replace("c:3", "c:9")).lengths[-1] == 3


@pytest.mark.parametrize(
    ("tree", "cause"),
    [
        ("((a,b),c);", "no length"),
        ("((a:1,b:-1):1,c:1);", "such as that to 'b'"),
        ("((a:1,b:1):1,c:1", "cannot be read"),
        ("((a:1,b:1):-1e-4,c:1);", "negative"),
        ("((a:1 b:1):1,c:1);", "Invalid edge length"),
        ("((a:1,b:1):1,\n'c:1);", "' on line 2 is not closed"),
        ("((a:1,b:1):1,c:1)[;", r"\[ on line 1 is not closed"),
        (NEXUS.replace("musculus, ", "musculus\n"), "one name for '2', and then a comma"),
        (NEXUS.replace("3 c", "2 c"), "one name for '2'"),
        (NEXUS.replace(", 3 c", ""), "no name for tip 3"),
        (f"#NEXUS {TAXA} begin trees; tree t = {NUMBERED} end;", "NTAX is 3.*6 words"),
        ("#NEXUS begin data; end;", "holds no tree"),
        (R / "array.rds", "no tree of class phylo"),
        (R / "two_trees.rda", r"several trees \(tree, other\)"),
        (R / "looped_tree.rds", "do not form a tree"),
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
