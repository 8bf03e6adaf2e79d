from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pytest
from fits import falls_short, fit, linear, mean, sd
from made_up import (
    ARCH_PAIRS,
    ARCH_SLIDERS,
    NAMES,
    TEMPLATE,
    arches,
    balanced_tree,
    evolved,
    labelled,
    litters,
)
from numpy.testing import assert_allclose
from real_data import within_regions

import bayeswarp as bw
from bayeswarp.io.trees import read_tree


def test_a_treatment_by_family_is_judged_by_the_families_means():
    sets = litters(12, 4)
    means = sets.values.reshape(12, 4, 8, 2).mean(1)
    models = (
        bw.population(sets, formula="diet + (1 | family)", align="none"),
        bw.population(labelled(means, diet=sets.diet.values[::4]), formula="diet", align="none"),
        bw.population(sets, formula="diet", align="none"),
    )
    fits = [fit(model, "linear", draws=5000) for model in models]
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


@cache
def shares_of(signal):
    return bw.variance_shares(linear(evolved(signal), tree=balanced_tree(NAMES)))


@pytest.mark.parametrize(("signal", "most"), [(0.0, 0.3), (0.5, 0.37), (0.95, 0.3)])
def test_the_signal_is_the_one_that_evolved(signal, most):
    assert_allclose(shares_of(signal).sum("source"), 1)
    share = shares_of(signal).sel(source="tree")
    assert abs(share.mean() - signal) < 3 * share.std() < most


@falls_short("it is 0.12, as the modes need not have the same signal")
def test_a_middling_signal_has_an_sd_below_a_tenth():
    assert shares_of(0.5).sel(source="tree").std() < 0.1


@pytest.mark.parametrize("has_gaps", [False, True])
def test_local_noise_does_not_drown_an_inherited_mode(has_gaps):
    """The mode has half of the variance."""
    rng, names = np.random.default_rng(0), [f"s{number}" for number in range(128)]
    tree, mode = read_tree(balanced_tree(names)), rng.normal(size=(8, 2))
    motion = tree.lineages[:, 1:] @ rng.normal(size=254) / np.sqrt(7)
    nodes = TEMPLATE + 0.02 * motion[:, None, None] * mode / np.sqrt((mode**2).mean())
    sets, truth = (
        labelled(rng.normal(nodes[tree.is_tip], 0.02), specimen=names),
        nodes[~tree.is_tip],
    )
    if has_gaps:
        sets[::3, 1] = sets[1::4, 5] = np.nan
    result = linear(sets, tree=balanced_tree(names), align="none")
    found, signal = bw.ancestors(result), bw.variance_shares(result, draws=1001).sel(source="tree")
    assert signal.size == 1001 and 0.25 < signal.quantile(0.025) < 0.5 < signal.quantile(0.975)
    assert 0.8 < found["landmarks"].values.std(0).sum() / truth.std(0).sum() < 1.1
    assert 0.85 < within_regions(found, truth).mean() < 0.98


def test_a_mode_in_which_species_differ_at_random_is_not_taken_for_inherited():
    rng, taxon = np.random.default_rng(0), np.repeat(NAMES, 3)
    shapes = rng.normal(TEMPLATE, 0.01, (96, 8, 2))
    shapes[:, 2, 0] += rng.normal(0, 0.1, 32).repeat(3)
    result = linear(labelled(shapes, taxon=taxon), tree=balanced_tree(NAMES), species="taxon")
    shares = bw.variance_shares(result).median(("chain", "draw"))
    assert shares.sel(source="tree") < 0.3 and shares.sel(source="taxon") > 0.5


def test_three_species_are_too_few_for_modes_but_have_ancestors():
    result = linear(evolved(0.5)[:3], tree=balanced_tree(NAMES))
    assert (bw.ancestors(result)["sd"] > 0).all()
    assert_allclose(bw.variance_shares(result, draws=3).sum("source"), 1)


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
