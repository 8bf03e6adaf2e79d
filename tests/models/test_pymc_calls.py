"""What PyMC and xarray do to our models and fits."""

import cloudpickle
import numpy as np
import pymc as pm
import pytest
import twin
import xarray as xr
from fits import SCALES, fit, mean
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import bayeswarp as bw
from bayeswarp.base.compat import as_fit, groups_of
from bayeswarp.base.settings import ALIGNMENTS

PAIR = np.array(twin.shape_pair(count=6))
SETS = twin.small_population(0, 6, PAIR[0], beta=400, noise=0.02)
KNOWN = {"length_scale": 0.8, "beta": 400, "noise": 0.02}
ROUGH = KNOWN | {"noise": 0.05}  # for one path through sets that vary independently
POINTS = [[0.1, 0.2], [0.5, -0.3]]


def quick():
    return {"progressbar": False, "compile_kwargs": {"mode": "FAST_COMPILE"}}


def with_gap(sets):
    sets = sets.copy()
    sets[1, 2] = np.nan
    return sets


MODELS = {
    **{align: lambda a=align: bw.first_splitting(*PAIR, **SCALES, align=a) for align in ALIGNMENTS},
    "second": lambda: bw.second_splitting(*with_gap(PAIR), **SCALES, dissipation=0.2),
    "linearised": lambda: bw.linearised_langevin(*SETS[:2], **KNOWN, dissipation=0.2),
    "langevin": lambda: bw.langevin(*with_gap(PAIR), **SCALES, dissipation=2.0),
    "series": lambda: bw.langevin_series(SETS, [0, 1, 2, 2, 4, 7], **ROUGH, dissipation=2.0),
    "multi_set": lambda: bw.multi_set(SETS, **KNOWN, dissipation=0.2, align="similarity"),
    "population": lambda: bw.population(with_gap(SETS), formula="size", noise=0.02),
}


def warped(result):
    return bw.transform(result, POINTS, specimen=None if "start" in result.posterior else 1)


@pytest.mark.parametrize("name", MODELS)
def test_predictions_scatter_by_the_noise_and_the_extended_fit_still_warps(name, tmp_path):
    model = MODELS[name]()
    result = fit(model, "laplace", draws=60)
    before, noise = warped(result), result.constant_data["relative_noise"]
    noise = noise * result.constant_data["noise"]
    with model:
        pm.sample_posterior_predictive(result, extend_inferencedata=True, random_seed=1, **quick())
    marks, fitted = result.posterior_predictive["marked"].values, result.posterior["fitted"].values
    seen = np.isfinite(result.fit_constants["landmarks"].values[..., 0])
    errors = (marks.reshape(1, 60, -1, 2) - fitted[:, :, seen]) / noise.values[seen][:, None]
    assert errors.std() == pytest.approx(1, abs=0.08)
    bw.save(result, tmp_path / "fit.nc")
    assert_array_equal(warped(bw.load(tmp_path / "fit.nc")), before)
    if name == "population":
        assert bw.anova(result)["r2"].between(0, 1).all()


def test_a_raised_step_count_reaches_the_model_and_changes_no_later_fit():
    pair = twin.shape_pair(count=8, bend=0.9)
    model = bw.first_splitting(*pair, length_scale=0.5, beta=3, noise=0.002, align="none")
    first = fit(model, "laplace", draws=20)
    assert first.constant_data["leg_steps"] > 2
    with model:
        pm.compute_log_likelihood(first, **quick())
    expected = stats.norm.logpdf(pair, first.posterior["fitted"], 0.002)
    assert_allclose(first.log_likelihood["marked"], expected, atol=1e-6)
    assert_array_equal(fit(model, "laplace", draws=20).posterior["end"], first.posterior["end"])


@pytest.mark.parametrize("name", MODELS)
def test_a_copy_gives_the_same_fit(name):
    model = MODELS[name]()
    assert_allclose(warped(fit(model.copy())), warped(fit(model)), atol=1e-5)


def test_a_copy_keeps_its_closed_forms_and_its_own_data():
    model = MODELS["population"]()
    assert_allclose(*(warped(fit(each, "linear", draws=8)) for each in (model, model.copy())))
    model = MODELS["rigid"]()
    other = model.copy()
    pm.set_data({"noise": 0.5}, model=other)
    assert fit(model).constant_data["noise"] == 0.05 and fit(other).constant_data["noise"] == 0.5


def test_a_model_with_priors_can_be_sent_to_another_process():
    model = bw.population(SETS, noise=pm.LogNormal.dist(-4, 0.2))
    sent = cloudpickle.loads(cloudpickle.dumps(model))
    assert_allclose(*(warped(fit(each, "linear", draws=8)) for each in (model, sent)))


@pytest.mark.parametrize("align", ALIGNMENTS)
def test_do_sets_a_scale(align):
    changed = pm.do(bw.first_splitting(*PAIR, **SCALES, align=align), {"beta": 200.0})
    direct = bw.first_splitting(*PAIR, **SCALES | {"beta": 200.0}, align=align)
    assert_allclose(warped(fit(changed)), warped(fit(direct)), atol=1e-4)


def test_do_fixes_a_variable():
    fixed = fit(pm.do(MODELS["multi_set"](), {"pose": np.zeros((6, 4))}), "laplace", draws=20)
    assert np.ptp(fixed.posterior["frame_shift"].values, axis=1).max() == 0
    last = fixed.isel(draw=[-1])
    moved = bw.transform(last, mean(last, "average"), specimen=2)
    assert_allclose(moved[0, 0], mean(last, "fitted")[2], atol=1e-8)


def test_observe_gives_a_fit_of_the_new_marks():
    other = PAIR + np.random.default_rng(0).normal(0, 0.05, PAIR.shape)
    result = fit(pm.observe(MODELS["none"](), {"marked": other}))
    direct = fit(bw.first_splitting(*other, **SCALES, align="none"))
    assert_allclose(warped(result), warped(direct), atol=1e-4)
    assert_array_equal(result.constant_data["landmarks"], other)


def test_a_populations_whole_density_follows_new_marks():
    other = SETS + np.random.default_rng(0).normal(0, 0.02, SETS.shape)
    model = bw.population(SETS, align="none")
    observed = pm.observe(model, {"marked": other})
    with pytest.raises(bw.InputError, match="population built it"):
        bw.fit(observed, "linear")
    values = [
        each.compile_logp(mode="FAST_COMPILE")(model.initial_point()) for each in (model, observed)
    ]
    assert abs(values[0] - values[1]) > 0.1


@pytest.mark.filterwarnings("ignore::bayeswarp.FitWarning")
@pytest.mark.parametrize("factors", [0, None])
def test_an_added_variable_leaves_the_log_likelihood_by_individual_or_is_refused(factors):
    options = {"log_likelihood": True, "progressbar": False}
    model = bw.population(SETS, factors=factors)
    plain = bw.fit(model, "map", **options).log_likelihood["marked"]
    with model:
        pm.Normal("weighed", pm.Normal("mass"), 1, observed=[0.3, 0.1])
    found = bw.fit(model, "map", **options).log_likelihood
    xr.testing.assert_allclose(found["marked"], plain, atol=0.01)
    assert found["weighed"].shape == (1, 1, 2)
    with model:
        pm.Normal("total", model["momenta"].sum(), 1, observed=0.0)
    with pytest.raises(bw.InputError, match="ties those to other variables"):
        bw.fit(model, "map", **options)


@pytest.mark.parametrize("name", ["rigid", "linearised", "population"])
def test_draws_can_be_selected_but_not_landmarks(name):
    result = fit(MODELS[name](), "laplace", draws=6)
    for picked in (result.sel(draw=3), result.isel(chain=0, draw=3), result.sel(draw=[3])):
        assert_allclose(warped(picked), warped(result).sel(draw=[3]), atol=1e-9)
    assert_allclose(warped(result.isel(landmark=[5, 4, 3, 2, 1, 0])), warped(result), atol=1e-9)
    for cut in (slice(4), 2):
        with pytest.raises(bw.InputError, match="of its 6 along 'landmark'"):
            warped(result.isel(landmark=cut))
    with pytest.raises(bw.InputError, match="lost its chain or draw labels"):
        warped(as_fit(groups_of(result) | {"posterior": result.posterior.isel(draw=0, drop=True)}))


def test_some_specimens_still_warp_but_are_no_study():
    result = fit(MODELS["population"](), "laplace", draws=6)
    some = result.sel(specimen=["2", "5"])
    assert_allclose(bw.transform(some, POINTS, specimen="2"), warped(result))
    with pytest.raises(bw.InputError, match="2 of its 6 along 'specimen'"):
        bw.modes(some)
    with pytest.raises(bw.InputError, match="1 of its 2 along 'specimen'"):
        warped(fit(MODELS["rigid"]()).isel(specimen=[1]))


def as_trace(result, model):
    """Only what `pm.sample` would have stored."""
    groups = groups_of(result)
    posterior = groups["posterior"][[rv.name for rv in model.free_RVs]].drop_attrs()
    return as_fit({"posterior": posterior, "observed_data": groups["observed_data"]})


@pytest.mark.filterwarnings("ignore::bayeswarp.FitWarning")
def test_adopt_restores_a_fit_from_its_free_variables():
    model = bw.first_splitting(*PAIR, **SCALES | {"noise": pm.HalfNormal.dist(0.1)}, steps=8)
    result = fit(model, "laplace", draws=40)
    trace = as_trace(result, model)
    with pytest.raises(bw.InputError, match=r"call bw\.adopt"):
        warped(trace)
    adopted = bw.adopt(model, trace)
    assert_allclose(warped(adopted), warped(result), atol=1e-9)
    assert_allclose(adopted.posterior["noise"], result.posterior["noise"])
    with pytest.raises(bw.InputError, match="not from this model: marked"):
        bw.adopt(bw.first_splitting(*PAIR[::-1], **SCALES), trace)
    with pytest.raises(bw.InputError, match="needs no adopting"):
        bw.adopt(model, result)


def test_adopt_reports_too_few_steps_and_gives_the_model_more():
    def build():
        pair = twin.shape_pair(count=8, bend=0.9)
        return bw.first_splitting(*pair, length_scale=0.5, beta=3, noise=0.002, align="none")

    model = build()
    with pytest.warns(bw.FitWarning) as caught:
        bw.adopt(model, as_trace(fit(build(), "laplace", draws=20), model))
    assert any("call pm.sample on it again" in str(each.message) for each in caught)
    assert model["leg_steps"].get_value() > 2
