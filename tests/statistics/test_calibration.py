"""Simulation-based calibration. Run with -s to see the figures that the docs quote."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import twin
import xarray as xr
from numpy.testing import assert_array_equal

import bayeswarp as bw

PATH = {"dissipation": 2.0}
SERIES = PATH | {"times": [0, 1, 3, 0, 2, 3], "segments": 6}
INDIVIDUALS = SERIES | {"individual": "who", "individual_offset": 0.5, "individual_drift": 0.5}
# The model, its number of sets, and its own keywords.
MODELS = {
    "first_splitting": ("first_splitting", 2, {}),
    "second_splitting": ("second_splitting", 2, {"dissipation": 0.2}),
    "multi_set": ("multi_set", 3, {"dissipation": 0.2}),
    "population": ("population", 4, {}),
    "langevin": ("langevin", 2, PATH),
    "series": ("langevin_series", 6, SERIES),
    "individuals": ("langevin_series", 6, INDIVIDUALS),
}
# Landmarks move by about a fifth of the length scale, or by more than half of it.
REGIMES = {"gentle": {"beta": 25.0, "noise": 0.07}, "strong": {"beta": 3.0, "noise": 0.15}}
CASES = [
    (name, regime)
    for name, (model, *_) in MODELS.items()
    for regime in (["strong"] if model.startswith("langevin") else REGIMES)
]


def calibrate(name, regime="gentle", count=None, **options):
    model, usual, own = MODELS[name]
    count = count or usual
    sets = xr.DataArray(
        [0.7 * twin.shape_pair(count=4)[0]] * count,
        {"who": ("specimen", np.arange(count) // 3)},
        ("specimen", "landmark", "axis"),
    )
    settings = {"length_scale": 1.0, "position_sd": 0.1, **REGIMES[regime], **own}
    return bw.calibrate(model, sets, random_seed=0, progressbar=False, **settings | options)


@pytest.mark.validation
@pytest.mark.parametrize(("model", "regime"), CASES)
def test_nuts_is_calibrated(model, regime, executor):
    result = calibrate(model, regime, method="nuts", executor=executor)
    print(f"\n{model}, {regime}, NUTS. {result}")
    assert result.passed


@pytest.mark.validation
@pytest.mark.parametrize(("model", "regime"), CASES)
def test_laplace_is_calibrated(model, regime, executor):
    result = calibrate(model, regime, method="laplace", executor=executor)
    print(f"\n{model}, {regime}, Laplace. {result}")
    assert result.passed


# The linear method is for small deformations, here of about a twentieth of the length scale.
SMALL = {"beta": 625.0, "noise": 0.014, "position_sd": 0.02}


@pytest.mark.validation
@pytest.mark.parametrize("count", [4, 12])
@pytest.mark.parametrize(
    ("method", "scales"), [("linear", SMALL), ("laplace", {}), ("nuts", {})], ids=str
)
def test_a_population_with_an_unknown_covariance_is_calibrated(method, scales, count, executor):
    """With fewer individuals than coordinates, and with more."""
    options = {"method": method, "covariance_degrees_of_freedom": 6, "executor": executor}
    result = calibrate("population", count=count, **scales, **options)
    print(f"\n{count} individuals, unknown covariance, {method}. {result}")
    assert result.passed


@pytest.mark.validation
def test_taking_an_unknown_covariance_as_known_fails(executor):
    wrong = {"covariance_degrees_of_freedom": None}
    options = {"method": "linear", "covariance_degrees_of_freedom": 3, "executor": executor}
    result = calibrate("population", count=12, fit_with=wrong, **SMALL, **options)
    print(f"\nUnknown covariance taken as known. {result}")
    assert not result.passed


@pytest.mark.validation
@pytest.mark.parametrize("method", ["laplace", "nuts"])
def test_a_wrong_likelihood_fails(method, executor):
    """The authors' code weights the data by 1/(4δ²)."""
    wrong = {"noise": REGIMES["gentle"]["noise"] * np.sqrt(2)}
    result = calibrate("first_splitting", method=method, fit_with=wrong, executor=executor)
    print(f"\nWrong likelihood, {method}. {result}")
    assert not result.passed and result.p_value < 1e-6


def test_a_short_run_is_independent_of_the_executor_and_sees_a_gross_error():
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(2) as two:
        first, second = (
            calibrate("first_splitting", simulations=15, executor=e) for e in (one, two)
        )
        wrong = calibrate("first_splitting", simulations=15, fit_with={"noise": 0.01}, executor=one)
    assert_array_equal(first.ranks, second.ranks)
    assert first.passed and not wrong.passed


def test_a_prior_that_depends_on_the_data_is_refused():
    with pytest.raises(bw.InputError, match="a value or a prior for beta"):
        calibrate("population", beta=None)
    with pytest.raises(bw.InputError, match="only for population"):
        calibrate("multi_set", method="linear")
