"""Every method takes a population's covariance from the model's graph."""

import numpy as np
import pymc as pm
import pytest
import twin
from fits import fit, mean, sd
from made_up import gappy, litters
from numpy.testing import assert_allclose

import bayeswarp as bw
from bayeswarp.base.fit_options import Options
from bayeswarp.inference.density import Density
from bayeswarp.inference.matrix_t.modes import integrated_mode

pytestmark = pytest.mark.filterwarnings("ignore::bayeswarp.errors.DataWarning")
RESULTS = "average", "effects"


def built(**options):
    return bw.population(gappy(), covariates="sex", **options)


def by_methods(model, *methods):
    chains = {"nuts": {"chains": 2}}
    return {method: fit(model, method, draws=3000, **chains.get(method, {})) for method in methods}


@pytest.fixture(scope="module")
def fits():
    return by_methods(built(), "linear", "laplace")


@pytest.fixture(
    scope="module", params=["linear", pytest.param("nuts", marks=pytest.mark.validation)]
)
def judged(request, fits):
    """With the name of the method that the others are judged by."""
    return fits | by_methods(built(), request.param), request.param


def test_the_methods_agree_with_the_covariance_integrated_out(judged):
    fits, judge = judged
    result = bw.compare(*fits.values())
    assert result.linear_trusted is True and (judge == "linear" or result.laplace_trusted is True)
    for other in fits.values():
        assert_allclose(sd(other, "effects"), sd(fits[judge], "effects"), rtol=0.15)
    stationary = fit(built(factors=0), "linear")
    assert np.abs(sd(stationary, "effects") / sd(fits[judge], "effects") - 1).max() > 0.3


def test_the_models_degrees_of_freedom_change_every_methods_sds_alike(judged):
    (fits, judge), model = judged, built()
    pm.set_data({"covariance_weight": 300.0}, model=model)
    changed = by_methods(model, *fits)
    for name in RESULTS:
        factors = {method: sd(changed[method], name) / sd(fits[method], name) for method in fits}
        assert factors[judge].min() < 0.6 and factors[judge].max() > 1.1
        for method in fits:
            assert_allclose(factors[method], factors[judge], rtol=0.15)


@pytest.mark.parametrize("method", ["map", "linear", "laplace"])
def test_a_potential_of_zero_changes_nothing(method):
    model = built()
    before = fit(model, method, draws=50)
    with model:
        pm.Potential("nothing", 0 * model["momenta"].sum())
    after = fit(model, method, draws=50)
    for name in (*RESULTS, "fitted"):
        assert_allclose(after.posterior[name], before.posterior[name], atol=1e-7)


def test_a_potential_that_says_something_is_heeded(fits):
    """It is one more Gaussian observation of a coordinate."""
    model, (centre, spread) = built(), (f(fits["laplace"], "average")[5, 0] for f in (mean, sd))
    with model:
        pm.Potential("known", -(((model["average"][5, 0] - centre) / spread - 1) ** 2) / 2)
    result = fit(model, "laplace", draws=3000)
    assert (mean(result, "average")[5, 0] - centre) / spread == pytest.approx(0.5, abs=0.06)
    assert sd(result, "average")[5, 0] / spread == pytest.approx(0.5**0.5, rel=0.06)
    with pytest.raises(bw.InputError, match="variables added"):
        bw.fit(model, "linear")


def test_a_faint_potential_that_ties_the_individuals_together_changes_little(fits):
    model = built()
    with model:
        pm.Potential("faint", -1e-9 * model["momenta"].sum() ** 2)
    result, before = fit(model, "laplace", draws=3000), fits["laplace"]
    for name in RESULTS:
        assert np.abs((mean(result, name) - mean(before, name)) / sd(before, name)).max() < 0.05
        assert_allclose(sd(result, name), sd(before, name), rtol=0.08)


def test_map_is_the_mode_of_the_whole_density():
    model = built(effect_scale=0.5)
    density, result = Density(model), fit(model)
    point = density.layout.pack([mean(result, name) for name in density.layout.shapes])
    slopes = [np.abs(density.logp_and_gradient(each)[1]).max() for each in (point, density.start)]
    assert slopes[0] < 1e-3 * slopes[1]


def test_every_method_fills_in_missing_landmarks_by_the_covariance_that_the_sample_shows(fits):
    def shift(other):
        linear = fits["linear"]
        return np.abs((mean(other, "effects") - mean(linear, "effects")) / sd(linear, "effects"))

    assert shift(fit(built(factors=0), "linear")).max() > 0.2
    assert shift(fit(built())).max() < 0.1 and shift(fits["laplace"]).max() < 0.1


def test_the_shared_variables_have_their_exact_curvature_among_relatives():
    """Large deformations, so that the residuals turn as the template moves."""
    sets = litters(3, 2)[:, :4]
    sets = sets.mean("specimen") + 3 * (sets - sets.mean("specimen"))
    model = bw.population(sets.transpose("specimen", ...), formula="sex + (1 | family)")
    mode = integrated_mode(Density(model), Options(progressbar=False))
    dense = -twin.finite_differences(lambda x: mode.density.logp_and_gradient(x)[1], mode.point)
    shared = mode.density.layout.shared_size
    whitened = mode.root.times(np.eye(shared, len(dense)))
    assert_allclose(whitened @ dense @ whitened.T, np.eye(shared), atol=1e-3)
    expected = np.linalg.inv(dense).diagonal()[:shared]
    assert_allclose((mode.root.shared**2).sum(1), expected, rtol=0.03)
