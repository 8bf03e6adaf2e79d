"""Groups' own levels of variation."""

from dataclasses import replace

import numpy as np
import pytest
from dense_population import joint_density, sample_of
from fits import fit, linear, sd
from made_up import TEMPLATE, labelled, litters, uneven
from numpy.testing import assert_allclose

import bayeswarp as bw
from bayeswarp.conjugate import levels
from bayeswarp.conjugate.bayes_factors import TermTest, verdict
from bayeswarp.conjugate.covariance import Evidence, spectrum
from bayeswarp.studies.study import Study

KIND = np.repeat(["few", "many"], [8, 22])


def unequal(ratio, seed=0):
    own = (uneven(30, seed, 0.5) - TEMPLATE) * np.where(KIND == "few", ratio, 1)[:, None, None]
    return labelled(TEMPLATE + own, kind=KIND, mass=np.sin(np.arange(30)))


def ratio_in(result):
    found = result.constant_data["group_level"].values
    return found[0] / found[-1]


@pytest.fixture(scope="module")
def model():
    return bw.population(unequal(2), formula="kind", align="similarity")


@pytest.fixture(scope="module")
def study(model):
    return fit(model, "linear", draws=4000)


def test_the_scores_are_the_slopes_of_the_matrix_t():
    sample = replace(sample_of(), group_levels=np.linspace(0.7, 1.5, 9))
    rows, dimension = (
        sample.centre.whitened(sample.shapes - sample.positions),
        sample.centre.dimension,
    )
    values = spectrum(sample.centre.whitened(sample.residuals))
    level = Evidence.of(values, 7, dimension, weight=6.0).central[0]

    def density(logs):
        return joint_density(replace(sample, group_levels=sample.levels * np.exp(logs / 2)), level)(
            sample.shapes
        )

    slopes = [(density(step) - density(-step)) / 2e-5 for step in 1e-5 * np.eye(9)]
    assert_allclose(levels._scores(rows[None], sample.regression, dimension, 6.0)[0], slopes, 1e-5)


@pytest.mark.parametrize("ratio", [0.5, 1, 2])
def test_the_ratio_of_sds_is_found(ratio):
    found = [ratio_in(linear(unequal(ratio, seed), formula="kind + mass")) for seed in range(4)]
    assert np.exp(np.log(found).mean()) == pytest.approx(ratio, rel=0.12)


def test_leaving_one_out_changes_the_levels_as_a_refit_does(study):
    own = Study.of(study)
    sample, members = own.sample, own.predictors.members
    whole = sample.likely_levels(sample.shapes[None], members, None)
    quick, refitted = [], []
    for index in range(8):
        names = "shapes", "missing", "relative_noise", "design", "group_levels"
        rest = replace(
            sample, **{name: np.delete(getattr(sample, name), index, 0) for name in names}
        )
        sds = rest.likely_levels(rest.shapes[None], np.delete(members, index, 0), None).sds
        refitted.append(2 * np.log(sds[0] / sds[-1] * whole.sds[-1] / whole.sds[0]))
        quick.append((whole.loadings[0] - whole.loadings[-1]) @ whole.change_without(index))
    # One step on the expected curvature stops a little short.
    assert np.corrcoef(quick, refitted)[0, 1] > 0.95
    assert 0.6 < np.polyfit(refitted, quick, 1)[0] < 1.1


def test_each_groups_mean_has_its_own_standard_error(study):
    few, many = (bw.predict_shape(study, kind=kind).var("draw").sum() for kind in ("few", "many"))
    assert few / many == pytest.approx(ratio_in(study) ** 2 * 22 / 8, rel=0.1)


def test_laplace_takes_the_levels_from_the_model(model, study):
    laplace = fit(model, "laplace", draws=4000)
    assert_allclose(sd(laplace, "effects"), sd(study, "effects"), rtol=0.15)


def test_new_specimens_vary_as_their_group_does(study):
    few, many = (
        bw.simulate_specimens(study, 1500, kind=kind, random_seed=1).var("specimen").sum()
        for kind in ("few", "many")
    )
    assert np.sqrt(few / many) == pytest.approx(ratio_in(study), rel=0.1)


def test_a_level_alone_tells_groups_apart(study):
    assert (bw.classify(study, unequal(2, seed=1), "kind").idxmax(axis=1) == KIND).mean() > 0.85


def p_value(values, is_first, rng):
    design = np.c_[np.ones(len(values)), is_first]
    test = TermTest.of(values - values.mean(0), design, 1, values.shape[1], is_known=False)
    return verdict([[replace(test, are_unequal=True)]], 99, rng)[0]


def test_changes_of_sign_hold_the_level_even_if_the_levels_are_wrong():
    rng, sds = np.random.default_rng(0), np.where(KIND == "few", 3, 1)[:, None]
    found = [p_value(sds * rng.normal(size=(30, 3)), KIND == "few", rng) for _ in range(200)]
    assert 0.01 <= np.mean(np.array(found) <= 0.05) <= 0.1


def test_a_group_of_two_can_still_be_found_to_differ():
    rng, is_first = np.random.default_rng(0), np.arange(30) < 2
    assert p_value(rng.normal(size=(30, 3)) + 5 * is_first[:, None], is_first, rng) <= 0.02


def test_the_fit_says_that_they_are_held(study):
    assert "levels of variation" in study.posterior.attrs["held_at_estimate"]


@pytest.mark.parametrize(
    ("sets", "design"),
    [
        (unequal(2), {"formula": "kind", "equal_variances": True}),
        (unequal(2), {"formula": "mass"}),
        (litters(), {"formula": "diet + (1 | family)"}),
    ],
)
def test_where_all_have_one_level(sets, design):
    assert (bw.population(sets, **design)["group_level"].get_value() == 1).all()
