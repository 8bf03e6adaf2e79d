import json

import numpy as np
import pymc as pm
import pytest
import twin
from fits import fit, mean, sd, settings
from made_up import (
    ARCH_PAIRS,
    ARCH_SLIDERS,
    TEMPLATE,
    arches,
    crossed,
    gappy,
    labelled,
    litters,
    uneven,
)
from numpy.testing import assert_allclose

import bayeswarp as bw
from bayeswarp.base.progress import SILENT
from bayeswarp.inference.density import Density
from bayeswarp.studies.study import Study

pytestmark = pytest.mark.filterwarnings("ignore::bayeswarp.errors.DataWarning")
KNOWN = {"length_scale": 0.8, "beta": 2e4, "noise": 0.004}


def replicated():
    who, rater = np.repeat(np.arange(10), 3), np.tile(["x", "x", "y"], 10)
    sets = uneven(10, scale=0.3)[who] + np.random.default_rng(0).normal(0, 0.002, (30, 8, 2))
    sets[rater == "y", 1, 0] += 0.008
    return labelled(sets, who=who, rater=rater, sex=np.array(["f", "m"])[who % 2])[:-1]


KNOWN_CASES = {
    "gaps": lambda: bw.population(gappy(), covariates="sex", align="similarity", **KNOWN),
    "priors": lambda: bw.population(
        gappy(), covariates="sex", effect_scale=0.5, position_sd=0.002, **KNOWN
    ),
    "raters": lambda: bw.population(
        replicated(), covariates="sex", individual="who", rater="rater", factors=0
    ),
}


@pytest.mark.parametrize("case", KNOWN_CASES)
def test_it_is_laplaces_answer_when_deformations_are_small(case):
    model = KNOWN_CASES[case]()
    linear, laplace = (fit(model, method, draws=3000) for method in ("linear", "laplace"))
    assert set(linear.posterior.data_vars) == set(laplace.posterior.data_vars)
    for name in ("average", "effects", "fitted", "momenta"):
        assert linear.posterior[name].dims == laplace.posterior[name].dims
        shifts = (mean(linear, name) - mean(laplace, name)) / sd(laplace, name)
        assert np.abs(shifts).max() < 0.5, name
        assert_allclose(sd(linear, name), sd(laplace, name), rtol=0.2, err_msg=name)
    result = bw.compare(linear, laplace)
    assert result.linear_trusted is True and "linear" in result.table.index.unique("method")


TANGENT_CASES = {
    "missing": lambda **k: bw.population(gappy(), covariates="sex", align="similarity", **k),
    "priors": lambda **k: bw.population(
        gappy(), covariates="sex", effect_scale=0.5, position_sd=0.002, **k
    ),
    "relatives": lambda **k: bw.population(litters(), formula="diet + sex + (1 | family)", **k),
    "anatomy": lambda **k: bw.population(arches(12), sliders=ARCH_SLIDERS, pairs=ARCH_PAIRS, **k),
}


@pytest.mark.parametrize("case", TANGENT_CASES)
def test_it_solves_the_tangent_space_model(case):
    model = TANGENT_CASES[case](tangent_space=True)
    linear, laplace = (fit(model, method, draws=3000) for method in ("linear", "laplace"))
    for name in {"average", "effects"} & set(linear.posterior.data_vars):
        shifts = (mean(linear, name) - mean(laplace, name)) / sd(laplace, name)
        assert np.abs(shifts).max() < 0.15, name
        assert_allclose(sd(linear, name), sd(laplace, name), rtol=0.1, err_msg=name)
    same = fit(TANGENT_CASES[case](), "linear", draws=3000)
    assert_allclose(same.posterior["average"], linear.posterior["average"])

    # Its draws are points of that model: the graph makes the same results from their free values.
    density = Density(model)
    kept = {name: own.values[0, :5] for name, own in linear.posterior.data_vars.items()}
    draws = [kept[name] if name != "whitened_gaps" else 0.0 for name in density.layout.shapes]
    found = density.variables(density.layout.pack(draws, (5,)), SILENT)
    for name in {"average", "effects", "momenta"} & found.keys():
        assert_allclose(found[name], kept[name], atol=0.01 * sd(linear, name).mean(), err_msg=name)


def test_error_bars_cover_the_truth_where_variation_is_uneven():
    covered = []
    for seed in range(40):
        result = fit(bw.population(uneven(10, seed), align="none"), "linear", draws=400)
        low, high = result.posterior["average"].quantile([0.05, 0.95], ("chain", "draw")).values
        covered.append((low < TEMPLATE) & (high > TEMPLATE))
    assert 0.85 < np.mean(covered) < 0.96


def test_a_large_study_keeps_means_and_draws_individuals_on_demand(monkeypatch, tmp_path):
    model = bw.population(gappy(), covariates="sex", align="similarity")
    whole = fit(model, "linear", draws=2000)
    monkeypatch.setattr("bayeswarp.conjugate.limit.MOST_KEPT", 100)
    bw.save(fit(model, "linear", draws=2000), tmp_path / "fit.nc")
    lean = bw.load(tmp_path / "fit.nc")
    assert "specimen" not in lean.posterior.dims
    assert_allclose(lean.constant_data["fitted"], mean(whole, "fitted"), atol=1e-4)
    points = mean(whole, "average")
    kept, drawn = (bw.transform(result, points, specimen=4)[0] for result in (whole, lean))
    assert (abs(drawn.mean("draw") - kept.mean("draw")) < 0.1 * kept.std("draw")).all()
    assert_allclose(drawn.std("draw"), kept.std("draw"), rtol=0.15)
    assert_allclose(*(bw.modes(result, 2)["sd"] for result in (whole, lean)), rtol=0.03)
    assert bw.simulate_specimens(lean, 3, sex="f").shape == (3, 8, 2)


def test_the_linearisation_error_is_measured_against_the_flow():
    length = 0.8
    gaussian = fit(bw.population(crossed(), align="none", length_scale=length), "linear")
    momenta, template = mean(gaussian, "momenta"), mean(gaussian, "template")
    straight = twin.gram(template, length) @ momenta
    flowed = np.array([twin.flow(own, template, length)[1] for own in momenta]) - template
    share = np.linalg.norm(flowed - straight) / np.linalg.norm(straight)
    assert gaussian.posterior.attrs["warp_error"] == pytest.approx(share, rel=0.2)

    sets = uneven(200, scale=10)
    with pytest.warns(bw.FitWarning, match="deformations are not small"):
        bw.fit(bw.population(sets, length_scale=0.8, noise=0.01), "linear", draws=200)


def test_simulated_specimens_vary_as_the_sample_does():
    sets = uneven(60)
    simulated = bw.simulate_specimens(
        fit(bw.population(sets, align="none"), "linear"), 2000, random_seed=0
    )
    leading = np.linalg.svd((sets - sets.mean(0)).reshape(60, -1))[2][:2]
    spreads = [(own.reshape(len(own), -1) @ leading.T).std(0) for own in (simulated.values, sets)]
    assert_allclose(*spreads, rtol=0.2)


def test_suspects_are_judged_against_their_own_variation():
    sets = uneven(40)
    sets[:, 5] += 0.05 * np.random.default_rng(0).normal(size=(40, 2))
    assert settings(fit(bw.population(sets), "linear"))["suspects"] == []
    sets[7, 1] += 0.15
    results = [fit(bw.population(sets, noise_model=m), "linear") for m in ("gaussian", "student-t")]
    assert settings(results[0])["suspects"] == [{"specimen": "8", "landmark": "2"}]
    assert results[1].constant_data["filled_in"].sum() == 1


def test_a_scale_with_a_prior_is_held():
    result = fit(bw.population(uneven(12), noise=pm.LogNormal.dist(np.log(0.02), 0.01)), "linear")
    assert_allclose(result.posterior["noise"], 0.02, rtol=0.05)
    assert "held" in json.loads(result.posterior.attrs["notes"])[0]


def test_what_the_limit_does_not_describe_is_refused():
    with pytest.raises(bw.InputError, match=r"is for bw\.population"):
        bw.fit(bw.first_splitting(*twin.shape_pair()), "linear")
    model = bw.population(uneven(8))
    pm.set_data({"noise": 0.1}, model=model)
    with pytest.raises(bw.InputError, match="data set"):
        bw.fit(model, "linear")
    model = bw.population(uneven(8))
    pm.set_data({"covariance_weight": -1.0}, model=model)
    with pytest.raises(bw.InputError, match="covariance_weight must be"):
        bw.fit(model, "linear")
    with pytest.raises(bw.InputError, match="cannot go with factors=0"):
        bw.population(uneven(8), covariance_degrees_of_freedom=5, factors=0)
    with pytest.raises(bw.InputError, match="GB of memory"):
        bw.fit(bw.population(uneven(8)), "linear", draws=10**11)


def test_a_landmark_that_a_whole_group_lacks_is_named():
    sets = gappy()
    sets[::2, 5] = np.nan
    with pytest.warns(bw.DataWarning, match="6 are missing from a whole group"):
        bw.population(sets, covariates="sex")


def test_plain_noise_keeps_its_variance_however_it_is_split():
    sets = TEMPLATE + 0.01 * np.random.default_rng(0).normal(size=(120, 8, 2))
    sample = Study.of(fit(bw.population(sets, align="none"), "linear")).sample
    assert (sample.centre.root**2).sum(1).mean() == pytest.approx(sets.var(0).mean(), rel=0.05)
