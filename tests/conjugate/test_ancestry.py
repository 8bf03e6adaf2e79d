import numpy as np
import pytest
from fits import linear
from made_up import FOSSILS, evolved, labelled
from numpy.testing import assert_allclose

import bayeswarp as bw
from bayeswarp.conjugate.ancestry import Ancestry, without_terms
from bayeswarp.io.trees import read_tree
from bayeswarp.studies.study import Study


def test_ancestors_are_the_conditional_of_a_dense_gaussian():
    """With fossil tips, and two specimens of one species."""
    species = list("abcdeff")
    result = linear(labelled(evolved(0.8).values[:7], taxon=species), tree=FOSSILS, species="taxon")
    sample, tree = without_terms(Study.of(result).sample), read_tree(FOSSILS)
    tips = [tree.names.index(name) for name in species]
    history = tree.lineages * tree.lengths @ tree.lineages.T
    nodes = sample.shares[0] * history / history.diagonal()[tips].mean() + 1e4
    among = nodes[np.ix_(tips, tips)] + sample.shares[1] * np.equal.outer(tips, tips)
    mixes = nodes[:, tips] @ np.linalg.inv(among + (1 - sum(sample.shares)) * np.eye(7))
    ancestry = Ancestry.of(sample)
    assert_allclose(ancestry.mixes, mixes, atol=1e-4)
    assert_allclose(ancestry.variances, (nodes - mixes @ nodes[tips]).diagonal(), atol=1e-4)
    every, one = bw.ancestors(result), bw.ancestors(result, ["d", "f"])
    assert one.node.item() == "c + e" and one.equals(every.sel(node=["c + e"]))
    with pytest.raises(bw.InputError, match="no tip zebra"):
        bw.ancestors(result, ["a", "zebra"])
