"""The small-deformation curvature, against the model's own slopes and Hessian."""

import numpy as np
import pymc as pm
import pytest
from fits import fit, mean, sd
from numpy.testing import assert_allclose

import bayeswarp as bw
from bayeswarp.base.progress import SILENT
from bayeswarp.inference import mode, rough_laplace
from bayeswarp.inference.density import Density

SCALES = {"length_scale": 1.0, "beta": 50.0, "noise": 0.01}


def cloud(count=20, axes=3):
    rng = np.random.default_rng(0)
    true = rng.uniform(-1, 1, (count, axes))
    pair = np.array([true, true + 0.15 * np.sin(2 * true[:, ::-1])])
    return pair + 0.01 * rng.normal(size=pair.shape)


def awkward():
    pair = cloud()[:, [*range(20), 3]]
    pair[0, 5] = pair[1, 9] = np.nan
    pair[1] = 3 * pair[1, :, [1, 2, 0]].T
    return pair


CASES = {
    "plain": lambda: bw.first_splitting(*cloud(axes=2), **SCALES, align="none"),
    "awkward": lambda: bw.first_splitting(*awkward(), **SCALES, align="similarity"),
    "placed": lambda: bw.first_splitting(*cloud(), **SCALES, position_sd=0.02, align="affine"),
    "by axis": lambda: bw.first_splitting(
        *cloud(), **SCALES | {"noise": {"x": 0.01, "y": 0.01, "z": 0.03}}, kernel="matern32"
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_it_gives_the_landmarks_the_variances_of_the_exact_hessian(name):
    found = mode.find_mode(Density(CASES[name]()), SILENT)
    density, identity = found.density, np.eye(len(found.point))
    curvature = density.curvature(found.point)
    root = curvature.times(identity)
    assert_allclose(curvature.transposed_times(identity), root.T, atol=1e-9)
    slopes = density.fitted(found.point + 1e-6 * found.root.times(identity))
    exact = np.linalg.norm(slopes - density.fitted(found.point[None]), axis=0) / 1e-6
    seen = density.hints.fitted.seen
    assert_allclose(
        np.linalg.norm(curvature.fitted_change(root), axis=0)[seen], exact[seen], rtol=0.05
    )


@pytest.mark.parametrize("name", ["plain", "awkward"])
def test_its_draws_give_the_error_bars_of_the_exact_hessian(name):
    model, points = CASES[name](), cloud(axes=2 if name == "plain" else 3)[0] * 0.9
    rough, exact = (
        fit(model, "laplace", hessian=kind, draws=4000) for kind in ("small-deformation", "exact")
    )
    assert rough.posterior.attrs["hessian"] == "small-deformation"
    assert_allclose(sd(rough, "end"), sd(exact, "end"), rtol=0.1)
    assert (abs(mean(rough, "end") - mean(exact, "end")) < 0.2 * sd(exact, "end")).all()
    assert_allclose(*(bw.warp_sd(own, points, draws=None) for own in (rough, exact)), rtol=0.1)


def test_a_large_pair_needs_no_hessian_and_finds_the_same_mode(monkeypatch):
    model = CASES["awkward"]()
    exact = fit(model)
    monkeypatch.setattr(mode, "_AFFORDABLE_BESIDE_CURVATURE", 10)
    monkeypatch.setattr(mode, "_ITERATIONS_FOR_A_CURVATURE", 3)
    monkeypatch.delattr(Density, "hessian")
    assert_allclose(mean(fit(model), "end"), mean(exact, "end"), atol=0.003)
    assert fit(model, "laplace", draws=21).posterior.attrs["hessian"] == "small-deformation"


def test_draws_that_stray_are_reported_or_give_way_to_the_exact_hessian(monkeypatch):
    model = CASES["plain"]()
    monkeypatch.setattr(mode, "_AFFORDABLE_BESIDE_CURVATURE", 10)
    monkeypatch.setattr(rough_laplace, "_TOO_FAR", 0.0)
    with pytest.raises(bw.FitWarning, match="draws stray"):
        fit(model, "laplace", hessian="small-deformation")
    assert fit(model, "laplace").posterior.attrs["hessian"] == "exact"


def test_it_is_refused_where_it_would_be_wrong():
    changed = CASES["plain"]()
    pm.set_data({"noise": 0.5}, model=changed)
    heavy = bw.first_splitting(*cloud(), **SCALES, noise_model="student-t")
    for model in (changed, heavy, bw.second_splitting(*cloud(), **SCALES)):
        with pytest.raises(bw.InputError, match="first_splitting as it was built"):
            fit(model, "laplace", hessian="small-deformation")
    assert fit(changed, "map", hessian="exact").posterior.attrs["converged"]
