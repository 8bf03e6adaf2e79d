"""The models and Ops with nothing but PyMC and ArviZ."""

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytest
import twin
from fits import SCALES, fit, mean, sd
from numpy.testing import assert_allclose
from scipy import stats

import bayeswarp as bw

pytestmark = [pytest.mark.xdist_group("pymc"), pytest.mark.filterwarnings("error:.*object mode")]
PAIR = twin.shape_pair(count=5)
QUICK = {"mode": "FAST_COMPILE"}


def test_sample_loo_and_posterior_predictive():
    with bw.first_splitting(*PAIR, **SCALES, align="none") as model:
        trace = pm.sample(2000, tune=400, chains=2, random_seed=1, progressbar=False)
        pm.compute_log_likelihood(trace, progressbar=False, compile_kwargs=dict(QUICK))
        predicted = pm.sample_posterior_predictive(trace, random_seed=1, compile_kwargs=dict(QUICK))
    laplace = fit(model, "laplace", log_likelihood=True)
    assert_allclose(mean(trace, "end"), mean(laplace, "end"), atol=0.015)
    assert_allclose(sd(trace, "end"), sd(laplace, "end"), rtol=0.2)
    expected = stats.norm.logpdf(PAIR, trace.posterior["fitted"], SCALES["noise"])
    assert_allclose(trace.log_likelihood["marked"], expected, rtol=1e-6, atol=1e-6)
    # PyMC's terms are by coordinate, and ours by pair of landmarks.
    assert [az.loo(result).n_data_points for result in (trace, laplace)] == [20, 5]
    errors = predicted.posterior_predictive["marked"] - trace.posterior["fitted"]
    assert float(errors.std()) == pytest.approx(SCALES["noise"], rel=0.05)

    adopted, points = bw.adopt(model, trace), [[0.1, 0.2], [0.5, -0.3]]
    assert bw.compare(laplace, adopted).laplace_trusted is True
    ours, theirs = (bw.transform(each, points, unseen=False) for each in (laplace, adopted))
    assert_allclose(theirs.mean(("chain", "draw")), ours.mean(("chain", "draw")), atol=0.015)


def test_find_map():
    with bw.second_splitting(*PAIR, **SCALES) as model, pytensor.config.change_flags(**QUICK):
        point = pm.find_MAP(progressbar=False)
    average = point["average"] if isinstance(point, dict) else mean(point, "average")
    assert_allclose(average, mean(fit(model), "average"), atol=2e-3)


def test_the_prior_on_momenta_is_the_gibbs_law():
    with pm.Model():
        momenta = bw.models.gibbs_momenta("u", PAIR[0], length_scale=1.5, beta=4.0, nugget=0.1)
    draws = pm.draw(momenta, 3000, random_seed=1, **QUICK).swapaxes(0, 1).reshape(5, -1)
    precision = 4.0 * (twin.gram(PAIR[0], 1.5) + 0.1 * np.eye(5))
    assert_allclose(np.cov(draws) @ precision, np.eye(5), atol=0.08)


def test_the_flow_inside_a_users_own_model():
    momenta, positions = twin.random_state(3, strength=0.5)
    marked = twin.flow(momenta, positions, 0.7, time=0.6)[1]
    with pm.Model() as model:
        time, length_scale = pm.HalfNormal("time", 1), pm.LogNormal("length_scale", 0, 0.5)
        ends = bw.ops.flow(momenta, positions, length_scale=length_scale, time=time, steps=8)[1]
        bw.models.marking_error("marked", ends, noise=0.01, observed=marked)
    laplace, nuts = fit(model, "laplace"), fit(model, "nuts")
    for name, truth in (("time", 0.6), ("length_scale", 0.7)):
        assert mean(nuts, name) == pytest.approx(truth, abs=0.3 * sd(nuts, name))
        assert sd(laplace, name) == pytest.approx(sd(nuts, name), rel=0.1)
