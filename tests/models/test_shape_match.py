"""Registration without correspondence, on shapes whose true warp is known."""

from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
from fits import fit, mean
from numpy.testing import assert_allclose, assert_array_equal
from placing import knobbly
from scipy import stats
from scipy.spatial.transform import Rotation

import bayeswarp as bw
from bayeswarp.results.stored import Stored

pytestmark = pytest.mark.filterwarnings("error::bayeswarp.BayeswarpWarning")
SMALL = {"points": 120, "control_points": 30}
TURN = Rotation.from_rotvec([2.0, -1.0, 0.7]).as_matrix()


def curve(count, start=0.0, direction=1):
    angles = 2 * np.pi * (direction * np.arange(count) / count + start)
    radii = 50 * (1 + 0.25 * np.cos(2 * angles) + 0.15 * np.sin(3 * angles + 1))
    return radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])


def warp(points):
    """A ripple of 1.5 in a size of 50, then a large turn, a zoom and a shift."""
    turn = TURN if points.shape[1] == 3 else np.array([[-0.6, 0.8], [-0.8, -0.6]])
    return 2 * (points + 1.5 * np.sin(points[:, ::-1] / 30)) @ turn + 400


def error(result, points, truth=warp):
    """The mean distance, in the template's units."""
    moved = bw.transform(result, points, unseen=False).values.mean((0, 1))
    return np.linalg.norm(moved - truth(points), axis=1).mean() / 2


@cache
def outlines():
    model = bw.shape_match(curve(90), warp(curve(137, 0.3, -1)), **SMALL)
    return model, fit(model, "laplace", draws=100)


def test_outlines_match_from_any_start_direction_and_pose():
    result = outlines()[1]
    assert error(result, curve(20)) < 1.5  # no outline shows the ripple along it
    assert np.abs(Stored.of(result).surfaces.misfit).max() < 1
    assert "pairings" in result.posterior.attrs["held_at_estimate"]


def test_the_density_is_gaussian_along_the_targets_normals():
    model, result = outlines()
    stored, rows = Stored.of(result), list(model.coords["paired_point"])
    normals = result.constant_data["target_normals"].values[rows, 0]
    heights = ((stored.end.draws[0] - stored.marks.values[1])[rows] * normals).sum(1)
    sds = np.hypot(*stored.relative_noise[:, rows] * [[stored.mean_frames.scales[1]], [1]])
    terms = pm.compute_log_likelihood(
        result,
        model=model,
        extend_inferencedata=False,
        progressbar=False,
        compile_kwargs={"mode": "FAST_COMPILE"},
    )
    expected = stats.norm.logpdf(heights, 0, sds * stored.scales.means()["noise"])
    assert_allclose(terms["marked"].values[0, 0, :, 0], expected, atol=0.05)


def test_a_fit_saves_warps_plots_and_compares(tmp_path):
    model, result = outlines()
    bw.save(result, tmp_path / "fit.nc")
    loaded = bw.load(tmp_path / "fit.nc")
    assert_array_equal(bw.transform(loaded, curve(5)), bw.transform(result, curve(5)))
    back = bw.transform(loaded, mean(loaded, "end"), inverse=True, unseen=False)
    assert_allclose(back.mean(("chain", "draw")), Stored.of(loaded).start.mean, atol=0.2)
    assert bw.compare(fit(model), loaded).table["agrees"].all()
    for plot in (bw.plot.registration, bw.plot.uncertainty, bw.plot.sd_map):
        assert plot(loaded).has_data()
    plt.close("all")


def test_part_of_an_outline_is_matched_to_its_own_part():
    result = fit(bw.shape_match(curve(90), warp(curve(120)[10:95]), **SMALL))
    assert error(result, curve(120)[15:90]) < 3
    assert 0.6 < np.isfinite(Stored.of(result).surfaces.misfit).mean() < 0.8


def test_a_symmetric_shape_is_doubted_until_known_pairs_settle_it():
    ellipse = bw.shapes.circle(80) * [60, 35]
    with pytest.warns(bw.FitWarning, match="pose is ambiguous"):
        bw.shape_match(ellipse, warp(ellipse), **SMALL)
    known = ellipse[[0, 25]]
    model = bw.shape_match(ellipse, warp(ellipse), (known, warp(known)), **SMALL)
    assert error(fit(model), ellipse) < 1


def test_a_mirror_image_is_named_and_then_matched():
    (vertices, faces), flip = knobbly(), [-1, 1, 1]
    target = warp(vertices) * flip, faces
    with pytest.warns(bw.FitWarning) as caught:
        bw.shape_match((vertices, faces), target, **SMALL)
    assert "reflect=True" in str(caught[0].message)
    result = fit(bw.shape_match((vertices, faces), target, reflect=True, **SMALL))
    assert error(result, vertices, lambda points: warp(points) * flip) < 1.5


def test_a_broken_mesh_with_a_stray_piece_and_vertex():
    vertices, faces = knobbly()
    kept = faces[(vertices[faces, 1] < 25).all(1)][20:]
    broken = np.vstack([warp(vertices), warp(0.1 * vertices + [150, 0, 0])])
    broken[kept[0, 0]] = np.nan
    with pytest.warns(bw.DataWarning, match="not finite"):
        model = bw.shape_match(
            (vertices, faces), (broken, np.vstack([kept, faces + len(vertices)])), **SMALL
        )
    assert error(fit(model), vertices[np.unique(kept)]) < 1.5


def test_a_cloud_is_matched_to_a_mesh():
    vertices, faces = knobbly()
    cloud = warp(knobbly(3000, seed=1)[0])
    assert error(fit(bw.shape_match((vertices, faces), cloud, **SMALL)), vertices) < 1.5


def test_open_curves_in_space():
    def spiral(count):
        turns = np.linspace(0.5, 8, count)
        return np.column_stack([7 * turns * np.cos(turns), 7 * turns * np.sin(turns), 12 * turns])

    result = fit(bw.shape_match(spiral(70), warp(spiral(101))[::-1], **SMALL))
    assert error(result, spiral(20)) < 1.5


@pytest.mark.parametrize(
    ("target", "given", "words"),
    [
        (np.eye(3), {}, "template is 2D, but the target is 3D"),
        (curve(30), {"landmarks": curve(3)}, "must be a pair"),
        (curve(30), {"points": 3}, "points must be"),
        (curve(30), {"noise": -1}, "noise"),
        (curve(30) + 1000, {"align": "none"}, "Choose another align"),
        (np.zeros((9, 2)), {}, "fewer than three distinct"),
    ],
)
def test_bad_input_is_named(target, given, words):
    with pytest.raises(bw.InputError, match=words):
        bw.shape_match(curve(30), target, **given)
