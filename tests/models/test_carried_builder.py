from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
import twin
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import bayeswarp as bw
from bayeswarp.base.settings import Settings
from bayeswarp.geometry.alignment import pair_frames
from bayeswarp.geometry.landmarks import as_pair
from bayeswarp.models.carried_builder import CarriedBuilder
from bayeswarp.preparation.carried import Carried
from bayeswarp.preparation.control_points import control_points_among

SCALES = {"length_scale": 0.8, "beta": 400.0, "nugget": 0.01, "noise": 0.01}
QUIET = {"progressbar": False, "random_seed": 0}


def model_of(align, count=120):
    rng = np.random.default_rng(0)
    points = rng.uniform(-1, 1, (count, 2))
    target = points + 0.05 * np.sin(2 * points[:, ::-1]) + rng.normal(0, 0.014, points.shape)
    sets = as_pair(points, target if align == "none" else 3 * target @ twin.rotation(0) + 7)
    frames = pair_frames(sets.values, align, False)
    working = frames.to_working(sets.values)[0]
    controls = working[control_points_among(working, 0.8, "gaussian", 0.1, 20)]
    precisions = np.tile(np.eye(2) / (2 * SCALES["noise"] ** 2), (count, 1, 1))
    settings = Settings(align=align, **SCALES)
    carried = Carried(sets, settings, frames, controls, SCALES, "gaussian", (), precisions)
    build = CarriedBuilder("first_splitting", carried)
    with build.model:
        marks = pm.Data("marks", sets.values[1], dims=("landmark", "axis"))
        pm.Normal("marked", build.carry(), build.noise, observed=marks, dims=("landmark", "axis"))
    return build.finish(), sets.values, controls


@cache
def fitted(method):
    return bw.fit(model_of("similarity")[0], method, **QUIET)


@given(seed=st.integers(0, 10**6), tolerance=st.floats(0.01, 0.9))
def test_control_points_just_meet_their_tolerance(seed, tolerance):
    points = np.random.default_rng(seed).uniform(-1, 1, (60, 2))
    chosen = points[control_points_among(points, 0.7, "gaussian", tolerance, 60)]

    def sd_left(controls):
        across = twin.gram(points, 0.7, "gaussian", controls)
        seen = (across * np.linalg.solve(twin.gram(controls, 0.7), across.T).T).sum(1)
        return np.sqrt((1 - seen).max(initial=0))

    assert sd_left(chosen) <= tolerance < sd_left(chosen[:-1])


def test_the_mode_is_that_of_a_numpy_twin():
    model, (points, target), controls = model_of("none", 30)
    momenta = bw.fit(model, "map", **QUIET).posterior["momenta"].values[0, 0]
    precision = SCALES["beta"] * (twin.gram(controls, 0.8) + 0.01 * np.eye(len(controls)))

    def objective(p):
        misses = twin.flow(p, controls, 0.8, points=points)[2] - target
        return np.vdot(p, precision @ p) / 2 + (misses**2).sum() / (4 * SCALES["noise"] ** 2)

    at_rest, at_mode = (twin.finite_differences(objective, p, 1e-5) for p in (0 * momenta, momenta))
    assert np.abs(at_mode).max() < 1e-3 * np.abs(at_rest).max()


def test_the_warp_takes_the_reference_to_each_draws_end():
    fit, points = fitted("laplace"), model_of("similarity")[1][0]
    assert_allclose(bw.transform(fit, points, unseen=False), fit.posterior["end"], atol=1e-8)
    back = bw.transform(fit, bw.transform(fit, points[:3])[0, 0].values, inverse=True)[0, 0]
    assert_allclose(back, points[:3], atol=1e-6)


@pytest.mark.validation
def test_laplace_agrees_with_nuts():
    laplace, nuts = (fitted(method).posterior["end"] for method in ("laplace", "nuts"))
    sds = [own.std(("chain", "draw")) for own in (laplace, nuts)]
    assert (
        abs((laplace.mean(("chain", "draw")) - nuts.mean(("chain", "draw"))) / sds[1]).max() < 0.15
    )
    assert_allclose(*sds, rtol=0.1)
    assert "end" in str(bw.compare(fitted("map"), fitted("laplace"), fitted("nuts")))


def test_a_fit_is_saved_and_plotted_like_any_pair(tmp_path):
    fit = fitted("laplace")
    bw.save(fit, tmp_path / "fit.nc")
    loaded = bw.load(tmp_path / "fit.nc")
    assert_array_equal(bw.transform(loaded, [[0.1, 0.2]]), bw.transform(fit, [[0.1, 0.2]]))
    assert bw.warp_sd(loaded, size=5, progressbar=False).min() > 0
    for plot in (bw.plot.registration, bw.plot.uncertainty, bw.plot.warps):
        assert plot(loaded).has_data()
    plt.close("all")


def test_suggestions_are_refused():
    with pytest.raises(bw.InputError, match="control points"):
        bw.suggest_landmarks(fitted("laplace"), [[0.0, 0.0]], 1)
