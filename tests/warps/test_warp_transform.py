import numpy as np
import pytest
import twin
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from warped_cases import SCALES, fitted, quiet_fit, shapes

import bayeswarp as bw
from bayeswarp.geometry.landmarks import shape_size
from bayeswarp.results.stored import Stored
from bayeswarp.warps.points import warps_of

CASES = [
    *({"align": align} for align in ("none", "rigid", "similarity", "affine")),
    {"axes": 3},
    {"integrator": "euler", "steps": 4},
    {"kernel": "matern32"},
    {"model": "second_splitting"},
    {"model": "multi_set"},
    {"model": "population", "align": "similarity"},
]


@pytest.mark.parametrize("case", CASES, ids=str)
def test_forward_then_inverse_returns_points_and_landmarks_reach_their_ends(case):
    stored = Stored.of(fitted(**case))
    is_pair, axes = stored.is_pair, case.get("axes", 2)
    warps = warps_of(stored, (0, 1) if is_pair else (None, 2), True)
    size = shape_size(shapes(axes)[0])
    points = np.random.default_rng(0).uniform(-10, 50, (200, axes))
    assert np.abs(warps.inverse(warps.forward(points)) - points).max() < 1e-5 * size
    assert np.abs(warps.forward(warps.inverse(points)) - points).max() < 1e-5 * size
    start = (stored.start if is_pair else stored.average).draws
    end = stored.end.draws if is_pair else stored.fitted.draws[:, 2]
    assert np.abs(warps.forward(start) - end).max() < 1e-5 * size


@given(arrays(float, (3, 2), elements=st.floats(-1e4, 1e4)))
def test_any_points_return(points):
    fit = fitted(method="map")
    back = bw.transform(fit, bw.transform(fit, points)[0, 0], inverse=True)
    np.testing.assert_allclose(back[0, 0], points, rtol=0, atol=1e-5)


@pytest.mark.parametrize("axes", [2, 3])
def test_agrees_with_an_adaptive_solver(axes):
    fit = fitted(axes=axes, align="none", steps=16)
    draw = fit.posterior.isel(chain=0, draw=3)
    points = np.random.default_rng(0).uniform(0, 40, (9, axes))
    momenta, start, _ = twin.flow(draw["momenta"].values[1], draw["template"].values, 12.0, -0.5)
    expected = twin.flow(momenta, start, 12.0, points=points)[2]
    np.testing.assert_allclose(bw.transform(fit, points, unseen=False)[0, 3], expected, atol=1e-5)


def test_noise_adds_both_marking_errors():
    fit = quiet_fit(bw.first_splitting(*shapes(), align="none", **SCALES), draws=2000)
    far = [[500.0, 500.0]]
    assert bw.transform(fit, far, unseen=False).std("draw").max() < 1e-9
    noisy = bw.transform(fit, far, noise=True, random_seed=0)
    expected = 2 * SCALES["noise"] ** 2 + 1 / SCALES["beta"]
    np.testing.assert_allclose(noisy.var("draw"), expected, rtol=0.1)
    assert noisy.equals(bw.transform(fit, far, noise=True, random_seed=0))
    near = bw.transform(fit, shapes()[0], noise=True, random_seed=0).var("draw")
    added = near - bw.transform(fit, shapes()[0]).var("draw")
    np.testing.assert_allclose(added.mean(), 2 * SCALES["noise"] ** 2, rtol=0.25)


def test_each_sets_noise_is_added_in_its_own_frame_in_both_directions():
    """The target is three times the size, so an error moved to the wrong side would show."""
    reference, stiff = shapes()[0], SCALES | {"beta": 1e6, "noise": [0.1, 0.4]}
    model = bw.first_splitting(reference, 3 * reference, align="similarity", **stiff)
    fit = quiet_fit(model, draws=2000)
    for inverse, size in ((False, 3), (True, 1)):
        point = reference.mean(0) * 3 / size
        plain, noisy = (bw.transform(fit, point, inverse, flag, random_seed=0) for flag in (0, 1))
        added = (noisy.var("draw") - plain.var("draw")).mean()
        assert added == pytest.approx(size**2 * (0.1**2 + 0.4**2), rel=0.1)


def test_names_and_missing_points_survive_a_saved_fit(tmp_path):
    points = xr.DataArray([[9, 9], [np.nan] * 2], {"point": ["tip", "lost"]}, ("point", "axis"))
    bw.save(fitted(), tmp_path / "fit.nc")
    moved = bw.transform(bw.load(tmp_path / "fit.nc"), points)
    assert moved.equals(bw.transform(fitted(), points))
    assert moved.sel(point="lost").isnull().all() and moved.sel(point="tip").notnull().all()


@pytest.mark.parametrize(
    ("points", "options", "message"),
    [
        ([[1, 2, 3]], {}, "2 dimensions"),
        (np.empty((0, 2)), {}, "shape"),
        ([[1, np.inf]], {}, "infinite"),
        ("points.csv", {}, "read files"),
        ([[1, 2]], {"specimen": 0}, "for averages"),
    ],
)
def test_bad_points(points, options, message):
    with pytest.raises(bw.InputError, match=message):
        bw.transform(fitted(), points, **options)


@pytest.mark.parametrize("specimen", [None, 4, "nobody"])
def test_an_average_needs_one_of_its_specimens(specimen):
    with pytest.raises(bw.InputError, match="specimen="):
        bw.transform(fitted("multi_set"), [[1, 2]], specimen=specimen)
