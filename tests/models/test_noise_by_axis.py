"""Marking error that differs by axis, as it does across thick slices."""

import numpy as np
import pymc as pm
import pytest
import twin
from fits import SCALES, fit, mean, sd
from numpy.testing import assert_allclose
from scipy import stats

import bayeswarp as bw

PAIR = np.array(twin.shape_pair(count=6))
NOISE = {"x": 0.01, "y": 0.04}


@pytest.mark.parametrize("noise_model", ["gaussian", "student-t"])
def test_the_likelihood_and_predictions_follow_each_axis(noise_model):
    model = bw.first_splitting(*PAIR, **SCALES | {"noise": NOISE}, noise_model=noise_model)
    result = fit(model, "laplace", draws=400)
    misses, shape = PAIR - result.posterior["fitted"].values[0, 0], np.diag([0.01, 0.04]) ** 2
    law = stats.multivariate_t([0, 0], shape, 4 if noise_model == "student-t" else 1e9)
    logp = pm.logp(model["marked"], PAIR).sum()
    found = logp.eval({model["fitted"]: PAIR - misses}, mode="FAST_COMPILE")
    assert found == pytest.approx(law.logpdf(misses).sum(), 1e-4)
    marks = bw.transform(result, PAIR[0], noise=True, random_seed=0)
    for spread in (sd(result, "end").mean(0), marks.std("draw").mean(("chain", "point"))):
        assert spread[1] > 1.5 * spread[0]


def test_it_is_estimated_along_each_sets_own_axes():
    rng, true_noise = np.random.default_rng(0), np.array([0.3, 0.3, 1.5])
    true = rng.uniform(0, 100, (70, 3))
    turn = np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 1]])
    moved = (true + 3 * np.sin(true[:, ::-1] / 40)) @ turn
    pair = np.array([true, moved]) + true_noise * rng.normal(size=(2, 70, 3))
    by_axis, alike = (fit(bw.first_splitting(*pair, noise_by=by)) for by in ("axis", None))
    data = by_axis.constant_data
    assert_allclose(data["noise"] * data["axis_noise"], true_noise, rtol=0.25)
    errors = [np.abs(mean(own, "end") - moved).mean() for own in (by_axis, alike)]
    assert errors[0] < errors[1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bw.first_splitting(*PAIR, noise={"x": 1, "z": 2}), "keys x, y, not x, z"),
        (lambda: bw.first_splitting(*PAIR, noise={"x": 1, "y": 0}), "noise must be"),
        (lambda: bw.first_splitting(*PAIR, noise={}), "noise must be"),
        (lambda: bw.population(bw.shapes.noisy_family(4), noise_by="axis"), "population cannot"),
        (lambda: bw.langevin_series(PAIR, [0, 1], noise=NOISE), "langevin_series cannot"),
        (lambda: bw.linearised_langevin(*PAIR, noise=NOISE), "linearised_langevin cannot"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(bw.InputError, match=message):
        call()
