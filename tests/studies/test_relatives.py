import matplotlib.pyplot as plt
import numpy as np
import pytest
from fits import fit, linear, mean, sd
from hypothesis import given
from hypothesis import strategies as st
from made_up import ARCH_PAIRS, ARCH_SLIDERS, TEMPLATE, arches, balanced_tree, labelled, litters
from numpy.testing import assert_allclose

import bayeswarp as bw
from bayeswarp.conjugate.ancestry import Ancestry, without_terms
from bayeswarp.io.trees import read_tree
from bayeswarp.linear.kinship import Kinship
from bayeswarp.studies.study import Study

NAMES = [f"s{number}" for number in range(32)]
FOSSILS = "((a:1,b:0.2):1,((c:1,d:1):0.5,(e:0.1,f:1.5):0.2):0.5);"


def evolved(signal, seed=0):
    rng, tree = np.random.default_rng(seed), read_tree(balanced_tree(NAMES))
    steps = np.sqrt(signal / 5) * tree.lineages[tree.is_tip, 1:]
    mixes = np.hstack([steps, np.sqrt(1 - signal) * np.eye(32)])
    shapes = TEMPLATE + np.tensordot(mixes, rng.normal(0, 0.01, (mixes.shape[1], 8, 2)), 1)
    return labelled(shapes, specimen=NAMES)


@given(seed=st.integers(0, 1000), shares=st.tuples(st.floats(0, 0.45), st.floats(0, 0.45)))
def test_kinship_matches_its_dense_twin(seed, shares):
    rng = np.random.default_rng(seed)
    loadings = [np.eye(3)[rng.integers(3, size=7)], rng.normal(size=(7, 9))]
    dense = (1 - sum(shares)) * np.eye(7)
    dense += sum(share * own @ own.T for share, own in zip(shares, loadings, strict=True))
    kinship = Kinship.of(7, loadings, shares)
    whitening = kinship.whitened(np.eye(7))
    assert_allclose(whitening @ dense @ whitening.T, np.eye(7), atol=1e-9)
    assert_allclose(kinship.precisions, np.linalg.inv(dense).diagonal())
    assert kinship.log_determinant == pytest.approx(np.linalg.slogdet(dense)[1], abs=1e-9)


def test_a_treatment_by_family_is_judged_by_the_families_means():
    sets = litters(12, 4)
    means = sets.values.reshape(12, 4, 8, 2).mean(1)
    fits = (
        linear(sets, formula="diet + (1 | family)", align="none"),
        linear(labelled(means, diet=sets.diet.values[::4]), formula="diet", align="none"),
        linear(sets, formula="diet", align="none"),
    )
    grouped, by_means, unrelated = (bw.contrast(own, "diet").table["dx_sd"]["2"] for own in fits)
    assert grouped == pytest.approx(by_means, rel=0.15) and unrelated < 0.6 * grouped


def test_a_difference_within_families_is_spared_their_variation():
    sets = litters(8, 4)
    sets[1::2, 1, 0] += 0.03
    grouped = linear(sets, formula="diet + sex + (1 | family)", align="none")
    assert bw.contrast(grouped, "sex").table["differs"]["2"]
    assert bw.anova(grouped).p["sex"] < 0.01 < bw.anova(grouped).p["diet"]
    assert not bw.contrast(linear(sets, formula="diet + sex", align="none"), "sex").found


def test_relatives_widen_disparity_and_are_left_out_together():
    sets = litters(10, 4)
    sets = sets.copy(data=np.random.default_rng(0).normal(sets[::4].values.repeat(4, 0), 0.002))
    fits = [linear(sets, formula=text) for text in ("diet", "diet + (1 | family)")]
    plain, grouped = (np.log(bw.disparity(own, "diet")).std("draw").mean() for own in fits)
    assert 1.5 < grouped / plain < 3
    right = [
        (bw.classify(own, None, "diet").idxmax(axis=1) == sets.diet.values).mean() for own in fits
    ]
    assert right[0] > 0.9 > right[1]
    spread = bw.simulate_specimens(fits[1], 400, random_seed=0).var("specimen").sum()
    assert (
        0.6
        < spread / bw.simulate_specimens(fits[0], 400, random_seed=0).var("specimen").sum()
        < 1.7
    )


@pytest.mark.parametrize("signal", [0.0, 0.5, 0.95])
def test_the_signal_is_the_one_that_evolved(signal):
    draws = bw.variance_shares(linear(evolved(signal), tree=balanced_tree(NAMES)))
    assert_allclose(draws.sum("source"), 1)
    share = draws.sel(source="tree")
    assert abs(share.mean() - signal) < 3 * share.std() < 0.3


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


def test_the_tree_is_drawn_through_the_scores_and_an_ancestor_with_its_regions():
    result = linear(evolved(0.9), tree=balanced_tree(NAMES))
    branches = np.array(bw.plot.scores(result).collections[-1].get_segments())
    assert len(branches) == 62
    assert_allclose(
        branches[read_tree(balanced_tree(NAMES)).is_tip[1:], 1], bw.modes(result, 2)["scores"]
    )
    assert len(bw.plot.scores(result, tree=False).collections) == 1
    root = bw.ancestors(result).isel(node=0)
    offsets = (
        bw.plot.ancestor(result).collections[-1].get_segments()[0] - root["landmarks"].values[0]
    )
    squared = (offsets @ np.linalg.inv(root["covariance"].values[0]) * offsets).sum(1)
    assert_allclose(np.sqrt(squared), root["radius"][0])
    plt.close("all")


def test_names_that_miss_the_tips_are_listed():
    sets = labelled(evolved(0.5).values[:6], specimen=["a", "b", "c", "d", "e", "eff"])
    with pytest.raises(
        bw.InputError, match=r"no tip for .*: eff\. Its tips with no specimen are f"
    ):
        bw.population(sets, tree=FOSSILS)


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("C(family) + (1 | family)", "nothing left to explain"),
        ("diet + (1 | specimen)", "No two individuals"),
        ("diet + (1 | herd)", "no coordinate 'herd'"),
        ("diet + (sex | family)", r"\(1 \|"),
    ],
)
def test_a_grouping_term_that_cannot_be_used_is_refused(formula, cause):
    with pytest.raises(bw.InputError, match=cause):
        bw.population(litters(), formula=formula)


@pytest.mark.parametrize("best", ["laplace", pytest.param("nuts", marks=pytest.mark.validation)])
def test_methods_agree_with_sliders_pairs_and_families(tmp_path, best):
    rng, family = np.random.default_rng(0), np.repeat(range(8), 2)
    sets = arches(16) * np.c_[np.ones(8), rng.normal(1, 0.03, 8)][family, None]
    sets = labelled(sets, family=family, diet=np.where(family % 2, "rich", "poor"))
    design = {"formula": "diet + (1 | family)", "sliders": ARCH_SLIDERS, "pairs": ARCH_PAIRS}
    model = bw.population(sets, **design)
    *others, last = (fit(model, method) for method in dict.fromkeys(["linear", "laplace", best]))
    for other in others:
        for name in ("average", "effects"):
            assert np.abs((mean(other, name) - mean(last, name)) / sd(last, name)).max() < 0.4
            assert_allclose(sd(other, name), sd(last, name), rtol=0.25, atol=1e-4)
    bw.save(last, tmp_path / "fit.nc")
    assert bw.asymmetry(bw.load(tmp_path / "fit.nc")).table.equals(bw.asymmetry(last).table)
