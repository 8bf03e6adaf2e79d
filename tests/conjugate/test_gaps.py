"""The sampler of missing landmarks against the dense joint density."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
import twin
from dense_population import joint_density, sample_of
from fits import linear
from made_up import TEMPLATE, labelled, uneven
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import softmax

import bayeswarp as bw
from bayeswarp.design.relatives import Relatives


def with_gaps(sample, places):
    missing = np.zeros(sample.missing.shape, bool)
    missing[*np.transpose(places)] = True
    return replace(sample, missing=missing)


CASES = {
    "one gap": with_gaps(sample_of(), [(2, 2)]),
    "more coordinates missing than individuals": with_gaps(
        sample_of(3, "none"), [(0, 0), (0, 1), (0, 2), (0, 4)]
    ),
    "far more individuals than coordinates": with_gaps(
        sample_of(30), [(row, row % 5) for row in range(30)]
    ),
    "levels": with_gaps(
        replace(sample_of(), group_levels=np.resize([1, 2.0], 9)), [(0, 1), (3, 1)]
    ),
    "relatives": with_gaps(
        replace(sample_of(), relatives=Relatives({"kin": np.arange(9) % 3}), shares=(0.6,)),
        [(0, 1), (3, 1), (3, 2)],
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_each_gap_has_the_law_that_the_joint_density_gives_it(name):
    sample, rng = CASES[name], np.random.default_rng(0)
    joint = joint_density(sample)
    for gap in sample.gaps.laws(sample.shapes):
        law, differences = stats.multivariate_t(None, gap.root @ gap.root.T, gap.freedom), []
        for move in rng.normal(scale=0.05, size=(4, *gap.centre.shape)):
            shapes = sample.shapes.copy()
            shapes[gap.individual, gap.landmarks] = gap.centre + move
            differences.append(joint(shapes) - law.logpdf(move.ravel()))
        assert np.ptp(differences) < 1e-6
    expected = gap.root @ gap.root.T * gap.freedom / (gap.freedom - 2)
    drawn = gap.errors(20_000, rng).reshape(20_000, -1)
    assert_allclose(np.cov(drawn.T), expected, atol=0.06 * expected.max())


def test_the_chain_has_the_joint_law_of_gaps_that_inform_each_other():
    sample, rng = with_gaps(sample_of(5), [(3, 2), (4, 2)]), np.random.default_rng(0)
    chain = np.array(
        [own[sample.missing].ravel() for own in sample.gaps.completions(sample.shapes, 2500, rng)]
    )
    proposal = stats.multivariate_t(chain.mean(0), 1.5 * np.diag(chain.var(0)), 4)
    tries, joint = proposal.rvs(8000, rng), joint_density(sample)

    def log_density(values):
        shapes = sample.shapes.copy()
        shapes[sample.missing] = values.reshape(2, 2)
        return joint(shapes)

    weights = softmax([*map(log_density, tries)] - proposal.logpdf(tries))
    covariance = np.cov(tries.T, aweights=weights)
    sds = np.sqrt(covariance.diagonal())
    assert_allclose((chain.mean(0) - weights @ tries) / sds, 0, atol=0.15)
    assert_allclose((np.cov(chain.T) - covariance) / np.outer(sds, sds), 0, atol=0.2)


def kept(count, rng):
    """All but a run of three of the eight landmarks."""
    return ((np.arange(8) - rng.integers(8, size=(count, 1))) % 8 >= 3)[..., None]


def test_missing_regions_leave_the_scales_where_they_were_if_the_model_holds():
    rng, ratios = np.random.default_rng(0), []
    for seed in range(3):
        whole = twin.small_population(seed, 30, TEMPLATE, beta=2e4, noise=0.004)
        models = [bw.population(own) for own in (whole, np.where(kept(30, rng), whole, np.nan))]
        noise, broken_noise = (model["noise"].get_value() for model in models)
        ratios.append(broken_noise / noise)
    assert np.mean(ratios) == pytest.approx(1, abs=0.2)


def test_missing_regions_give_random_labels_no_meaning():
    rng, labels = np.random.default_rng(0), ["a", "b"] * 10
    samples = (labelled(uneven(20, seed), label=labels).where(kept(20, rng)) for seed in range(3))
    fits = [linear(sets, formula="label") for sets in samples]
    assert (
        np.mean([bw.classify(fit, None, "label").idxmax(axis=1) == labels for fit in fits]) < 0.62
    )
    assert np.mean([bw.anova(fit, permutations=99).log_bayes_factor for fit in fits]) < 0.5


def test_a_difference_that_rests_on_often_missing_landmarks_is_doubted():
    sets = labelled(uneven(24, scale=0.3), label=["a", "b"] * 12)
    sets[::2, 3, 1] += 0.1
    sets[:8, 3] = np.nan
    with pytest.warns(bw.DataWarning, match="only at landmarks 4, which many specimens lack"):
        assert bw.contrast(linear(sets, formula="label", align="none"), "label").found
    with warnings.catch_warnings(action="error"):
        assert bw.contrast(linear(sets[6:], formula="label", align="none"), "label").found
