"""No mangled tree, list of landmarks, table of covariates or R object gets past InputError."""

import gzip
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from test_io_covariates import marked
from test_io_properties import mangled_files
from test_io_trees import NEWICK, NEXUS, SPECIES, TAXA, R, nexus

from bayeswarp.base.errors import InputError
from bayeswarp.io import read_landmarks
from bayeswarp.io.formats import newick
from bayeswarp.io.landmark_lists import as_rows
from bayeswarp.io.trees import read_tree

pytestmark = pytest.mark.filterwarnings("ignore::bayeswarp.errors.DataWarning")


def unpacked(*names):
    return [gzip.decompress((R / name).read_bytes()) for name in names]


def check_tree(path):
    tree = read_tree(path)
    assert (tree.parents < np.arange(len(tree.parents))).all()
    assert np.isfinite(tree.lengths).all() and tree.lengths.min() == 0


def check_sliders(path):
    for row in as_rows(path, "abcd", "sliders"):
        assert len(row) == 3 and set(row) <= set("abcd")


def check_covariates(path):
    (shapes := path.with_name("shapes.tps")).write_text(marked("abab"))
    assert read_landmarks(shapes, covariates=path).shape == (4, 3, 2)


def check_objects(path):
    for variable in ("s4", "frames", "sorted"):
        assert read_landmarks(path, variable=variable).shape[2] in (2, 3)


CASES = {
    check_tree: [text.encode() for text in (NEWICK, NEXUS, nexus(SPECIES, TAXA))]
    + unpacked("tree.rda", "sample_of_trees.rds"),
    check_sliders: [
        b'" tpsUtil\n1 2 3 0\n1 2 3\n2 3 4\n',
        b"sep=;\nTitle\nslide;before;after\nb;a;c\n# c\n3;2;4\nNote: none\n",
        b",0,1,2\n0,1,2,3\n1,2,3,4\n",
    ],
    check_covariates: [b"id,animal,day\na,1.1,1\nb,1.10,1\na,1.1,2\nb,1.10,2\n"],
    check_objects: unpacked("kinds.rds"),
}


@pytest.mark.parametrize("check", CASES)
@settings(max_examples=50)
@given(data=st.data())
def test_a_mangled_file_is_read_or_refused(check, data):
    with tempfile.TemporaryDirectory() as folder, suppress(InputError):
        (path := Path(folder, "mangled.txt")).write_bytes(data.draw(mangled_files(CASES[check])))
        check(path)


def test_the_text_of_a_tree_is_limited(monkeypatch):
    monkeypatch.setattr(newick, "MAX_TOKENS", 10)
    with pytest.raises(InputError, match="in a tree is more than the limit"):
        read_tree(NEWICK)
