import sys

import numpy as np
import pymc as pm
import pytest
import twin
import xarray as xr
from fits import SCALES
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag

import bayeswarp as bw
from bayeswarp.base.progress import SILENT
from bayeswarp.inference.block_matrices import Arrow
from bayeswarp.inference.density import Density
from bayeswarp.inference.matrix_t.gaussian import Gaussian


def dense(arrow):
    border = arrow.border.reshape(-1, len(arrow.corner))
    blocks = block_diag(*arrow.blocks) if len(border) else np.empty((0, 0))
    return np.block([[arrow.corner, border.T], [border, blocks]])


def replicated_population(noise_model="student-t"):
    sets = xr.DataArray(twin.shape_sets(1, 7, count=4), dims=("specimen", "landmark", "axis"))
    sets[2, 1] = sets[5, 3] = np.nan
    labels = {"who": list("aabbbcd"), "rater": list("xyxyxxy"), "age": [1, 1, 2, 2, 2, 4, 3]}
    sets = sets.assign_coords({name: ("specimen", values) for name, values in labels.items()})
    options = {"individual": "who", "rater": "rater", "covariates": "age", "factors": 1}
    return bw.population(sets, **SCALES | {"beta": 300}, **options, noise_model=noise_model)


def series_of_two():
    sets = xr.DataArray(twin.shape_sets(1, 5, count=3), dims=("specimen", "landmark", "axis"))
    sets = sets.assign_coords(who=("specimen", list("aabbb")))
    ratios = {"dissipation": 3.0, "individual_offset": 0.5, "individual_drift": 0.4}
    return bw.langevin_series(sets, [0, 3, 1, 3, 7], "who", **SCALES, **ratios, segments=4)


BUILDERS = {
    "langevin": lambda: bw.langevin(
        *twin.shape_pair(count=4, axes=3),
        **{name: pm.Gamma.dist(5, 5) for name in ("length_scale", "beta", "dissipation")},
        noise=0.05,
        segments=4,
        kernel="matern52",
    ),
    "series": series_of_two,
    "first": lambda: bw.first_splitting(
        *twin.shape_pair(count=5, axes=3), **SCALES, align="affine"
    ),
    "second": lambda: bw.second_splitting(*twin.shape_pair(count=5), **SCALES, kernel="cauchy"),
    "multi": lambda: bw.multi_set(twin.shape_sets(count=4), **SCALES, align="similarity"),
    "a repeat, with noise by axis": lambda: bw.first_splitting(
        *np.array(twin.shape_pair(count=4))[:, [0, 1, 2, 3, 1]],
        **SCALES | {"noise": {"x": 0.05, "y": 0.1}},
        noise_model="student-t",
    ),
    "population": replicated_population,
    "gaussian population": lambda: replicated_population("gaussian"),
    "priors": lambda: bw.second_splitting(
        *twin.shape_pair(count=4),
        **{name: pm.Gamma.dist(5, 10) for name in (*SCALES, "dissipation", "nugget")},
    ),
}


@pytest.mark.parametrize("name", BUILDERS)
def test_the_density_and_its_derivatives(name):
    model = BUILDERS[name]()
    density = Density(model)
    point = density.start + 0.2 * np.random.default_rng(0).normal(size=density.start.shape)
    logp, gradient = density.logp_and_gradient(point)

    values = dict(zip(density.layout.shapes, density.layout.unpack(point), strict=True))
    assert logp == pytest.approx(model.compile_logp(mode="FAST_COMPILE")(values))
    assert density.logp(np.stack([density.start, point]))[1] == pytest.approx(logp)
    slope = twin.finite_differences(lambda x: density.logp_and_gradient(x)[0], point)
    assert_allclose(gradient, slope, rtol=1e-5, atol=1e-5)
    if density.graph.matrix_t is not None:  # it ties the blocks together
        density = Gaussian(density)
        root = np.random.default_rng(1).normal(size=density.precisions[0].shape)
        density = density.but(precisions=[root @ root.T])
    curvature = twin.finite_differences(lambda x: density.logp_and_gradient(x)[1], point)
    assert_allclose(dense(density.hessian(point, SILENT)), -curvature, rtol=1e-4, atol=1e-4)


def test_gauss_newton_drops_only_the_flows_curvature():
    """So it equals the exact Hessian where the flow meets the data, and not elsewhere."""
    pair = twin.shape_pair(count=5)
    options = SCALES | {"align": "none", "position_sd": 1.0, "position_mean": pair[0]}
    missing = Density(bw.first_splitting(*pair, **options))
    point = np.random.default_rng(1).normal(scale=0.3, size=missing.start.shape)
    ends = missing.variables(point[None], SILENT)["fitted"][0]
    meeting = Density(bw.first_splitting(*ends, **options))
    exact, approximate = (meeting.hessian(point, SILENT, flag).corner for flag in (False, True))
    assert_allclose(approximate, exact, atol=1e-8)
    exact, approximate = (missing.hessian(point, SILENT, flag).corner for flag in (False, True))
    assert np.abs(exact - approximate).max() > 1


@given(seed=st.integers(0, 1000), blocks=st.integers(0, 4), local=st.integers(1, 4))
def test_the_root_of_an_arrow_inverts_it(seed, blocks, local):
    rng = np.random.default_rng(seed)
    diagonal = rng.normal(size=(blocks, local, local))
    arrow = Arrow(
        60 * np.eye(3), rng.normal(size=(blocks, local, 3)), diagonal @ diagonal.mT + np.eye(local)
    )
    identity, root = np.eye(3 + blocks * local), arrow.inverse_root()
    columns = root.times(identity)
    assert_allclose(columns.T @ columns @ dense(arrow), identity, atol=1e-9)
    assert_allclose(root.transposed_times(identity), columns.T, atol=1e-12)
    assert_allclose(root.times(identity[1]), columns[1], atol=1e-12)


def test_negative_eigenvalues_are_dropped_and_counted():
    turn = twin.rotation(0, 3)
    arrow = Arrow(turn * [4.0, -1.0, 0.25] @ turn.T, np.empty((0, 0, 3)), np.empty((0, 0, 0)))
    root = arrow.inverse_root("drop")
    assert root.bent.sum() == 1
    assert_allclose(root.shared @ root.shared.T, turn * [0.25, 0.0, 4.0] @ turn.T, atol=1e-12)


def test_models_on_other_data_share_one_graph():
    first = bw.first_splitting(*twin.shape_pair(count=5), **SCALES)
    other = bw.first_splitting(*twin.shape_pair(count=9, axes=3), align="affine")
    assert Density(first).graph is Density(other).graph
    sizes = {"count": 4}, {"count": 6}
    assert (
        len({id(Density(bw.population(twin.shape_sets(1, 4, **own))).graph) for own in sizes}) == 1
    )
    with other:
        pm.Potential("pull", -(other["end"] ** 2).sum())
    assert Density(first).graph is not Density(other).graph


def test_threads_do_not_change_a_hessian(monkeypatch):
    monkeypatch.setattr("bayeswarp.inference.density._BATCH_NUMBERS", 1000)
    density = Gaussian(Density(replicated_population()))
    interval = sys.getswitchinterval()
    monkeypatch.setenv("BAYESWARP_THREADS", "1")
    expected = dense(density.hessian(density.start, SILENT))
    monkeypatch.setenv("BAYESWARP_THREADS", "4")
    sys.setswitchinterval(1e-6)
    try:
        for _ in range(10):
            assert_array_equal(dense(density.hessian(density.start, SILENT)), expected)
    finally:
        sys.setswitchinterval(interval)
