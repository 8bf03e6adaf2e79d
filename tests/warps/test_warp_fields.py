from functools import partial

import numpy as np
import pytest
import twin
from warped_cases import SCALES, draws_of, fitted, folded, mirrored, quiet_fit, shapes

import bayeswarp as bw
from bayeswarp.base.compat import as_fit
from bayeswarp.warps import sample

pytestmark = pytest.mark.filterwarnings("error::bayeswarp.BayeswarpWarning")
POINTS = np.random.default_rng(1).uniform(5, 35, (11, 3))


@pytest.mark.parametrize("inverse", [False, True])
@pytest.mark.parametrize(
    ("model", "specimen"),
    [("first_splitting", None), ("linearised_langevin", None), ("multi_set", "2")],
)
def test_batched_moments_are_those_of_all_draws(monkeypatch, model, specimen, inverse):
    monkeypatch.setattr(sample, "_POINTS_AT_ONCE", 4)
    options = {"specimen": specimen, "inverse": inverse, "unseen": False}
    found = bw.warp_points(fitted(model), POINTS[:, :2], **options)
    every = draws_of(bw.transform(fitted(model), POINTS[:, :2], **options))
    np.testing.assert_allclose(found["mean"], every.mean(0), atol=1e-6)
    np.testing.assert_allclose(found["sd"], every.std(0, ddof=1), atol=1e-6)


def test_chains_are_kept_apart_or_pooled():
    groups = bw.storage.Stored.of(fitted()).groups
    halves = groups["posterior"].squeeze("chain", drop=True).drop_vars("draw").coarsen(draw=20)
    chains = halves.construct(draw=("chain", "draw"))
    chains = chains.assign_coords(chain=[0, 1], draw=np.arange(20))
    fit = as_fit(groups | {"posterior": chains})
    assert bw.warp_points(fit).equals(bw.warp_points(fitted()))
    np.testing.assert_allclose(bw.warp_paths(fit)[1, 0], bw.warp_paths(fitted())[0, 20], atol=1e-6)


def test_grids_are_laid_out_as_images():
    fit = fitted(axes=3)
    grid = bw.warp_points(fit, bounds=[(0, 40), (10, 30), (5, 15)], size=5)
    assert grid["mean"].sizes == {"z": 2, "y": 3, "x": 5, "axis": 3}
    single = bw.warp_points(fit, [30, 20, 5])["mean"][0]
    np.testing.assert_allclose(grid["mean"].sel(x=30, y=20, z=5), single, atol=1e-6)


def test_the_sd_is_the_same_map_in_both_frames():
    fit, points = fitted(), POINTS[:, :2]
    transform, sd = (partial(each, fit, unseen=False) for each in (bw.transform, bw.warp_sd))
    every = draws_of(transform(points))
    expected = np.sqrt(every.var(0, ddof=1).sum(-1))
    np.testing.assert_allclose(sd(points), expected, rtol=1e-5)
    np.testing.assert_allclose(sd(every.mean(0), frame="target"), expected, rtol=0.03)
    back = draws_of(transform(points, inverse=True))
    found = sd(points, frame="target", inverse=True)
    np.testing.assert_allclose(found, np.sqrt(back.var(0, ddof=1).sum(-1)), rtol=1e-5)


def test_a_map_fit_claims_no_certainty():
    fit = fitted(method="map")
    with pytest.warns(bw.FitWarning, match="MAP"):
        assert bw.warp_sd(fit, size=3).isnull().all()
    assert bw.warp_points(fit, size=3)["sd"].isnull().all()
    assert bw.warp_determinant(fit, size=3)["expansion_probability"].isnull().all()


@pytest.mark.parametrize("axes", [2, 3])
def test_determinant_matches_an_adaptive_solver(axes):
    fit = fitted("population", axes, "map", align="none", steps=16)
    state = fit.posterior["momenta"].values[0, 0, 1], fit.posterior["template"].values[0, 0]
    points = POINTS[:3, :axes]
    slopes = twin.finite_differences(lambda x: twin.flow(*state, 12.0, points=x)[2], points, 1e-3)
    expected = np.linalg.det(np.einsum("iaib->iab", slopes))
    found = bw.warp_determinant(fit, points, specimen=1)["mean"]
    np.testing.assert_allclose(found, expected, rtol=1e-5)


def test_expansion_probability_counts_the_draws_that_enlarge_a_small_triangle():
    corner = POINTS[0, :2] + 1e-3 * np.array([[0, 0], [1, 0], [0, 1]])
    moved = draws_of(bw.transform(fitted(), corner))
    ratios = np.linalg.det(moved[:, 1:] - moved[:, :1]) / 1e-6
    found = bw.warp_determinant(fitted(), corner[0]).squeeze()
    assert found["expansion_probability"] == pytest.approx((ratios > 1).mean())
    assert found["sd"] == pytest.approx(ratios.std(ddof=1), rel=0.01)
    ends = [found[name] for name in ("low", "median", "high")]
    expected = np.quantile(ratios, [0.05, 0.5, 0.95], method="weibull")
    np.testing.assert_allclose(ends, expected, atol=0.01)


def test_alignment_is_neither_expansion_nor_a_fold():
    reference = shapes()[0]
    fit = quiet_fit(
        bw.first_splitting(reference, 3 * reference, align="similarity", **SCALES), "map"
    )
    np.testing.assert_allclose(bw.warp_determinant(fit, size=4)["mean"], 1, atol=1e-4)
    np.testing.assert_allclose(bw.warp_determinant(fit, size=4, relative=False)["mean"], 9, 1e-4)
    assert bw.warp_determinant(fit, size=4)["overall"] == pytest.approx(9, 1e-4)
    for relative in (True, False):
        found = bw.warp_determinant(mirrored(), size=4, relative=relative)
        np.testing.assert_allclose(found["mean"], 1, atol=1e-4)


def test_folds_are_reported():
    with pytest.warns(bw.FitWarning, match="folds at"):
        found = bw.warp_determinant(folded(), specimen=0)
    assert ((found["mean"] <= 0) == (found["fold_probability"] == 1)).all()
    with pytest.warns(bw.FitWarning, match="folds at"):
        bw.warp_points(folded(), specimen=0)


def test_a_missing_point_is_not_a_fold():
    found = bw.warp_determinant(fitted(), [[np.nan, np.nan], [20, 20]])
    assert found["fold_probability"].isnull().values.tolist() == [True, False]


def test_paths_follow_the_geodesic():
    fit = fitted(align="none", steps=16, axes=2)
    times = [0, 0.2, 0.5, 0.9, 1]
    paths, draw = bw.warp_paths(fit, times=times), fit.posterior.isel(chain=0, draw=35)
    for time in times:
        expected = twin.flow(draw["momenta"].values[1], draw["template"].values, 12.0, time - 0.5)
        np.testing.assert_allclose(paths.sel(time=time)[0, 35], expected[1], atol=1e-5)


@pytest.mark.parametrize(("model", "specimen"), [("second_splitting", None), ("multi_set", 1)])
def test_paths_of_points_end_at_their_transform(model, specimen):
    fit, points = fitted(model), POINTS[:, :2]
    ends = bw.warp_paths(fit, points, times=1, specimen=specimen)[:, :, 0]
    np.testing.assert_allclose(ends, bw.transform(fit, points, specimen=specimen), atol=1e-6)


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        ("warp_paths", {"times": [0, 1.5]}, "from 0 to 1"),
        ("warp_sd", {"frame": "world"}, "Unknown frame"),
        ("warp_sd", {"size": 1}, "at least 2"),
        ("warp_sd", {"size": 10**7}, "memory"),
        ("warp_points", {"draws": 0}, "draws"),
        ("warp_points", {"bounds": [(1, 0), (0, 1)]}, "low, high"),
        ("warp_points", {"bounds": [(0, 1), (0, 1)], "points": [[0, 0]]}, "not both"),
    ],
)
def test_bad_options(function, options, message):
    with pytest.raises(bw.InputError, match=message):
        getattr(bw, function)(fitted(), **options)
