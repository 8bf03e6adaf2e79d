import io
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.path import Path
from plot.cases import axes, keys, marks, notes
from warped_cases import SCALES, draws_of, fitted, folded, quiet_fit, shapes, shifted

import bayeswarp as bw
from bayeswarp.dynamics.matching import exact_match
from bayeswarp.dynamics.simulation import simulate_langevin
from bayeswarp.geometry.landmarks import as_pair

pytestmark = pytest.mark.filterwarnings("error::bayeswarp.BayeswarpWarning")
OF_WARPS = {"registration": {}, "warps": {}, "sd_map": {"size": 7}, "determinant_map": {"size": 7}}


@pytest.mark.parametrize("name", [*OF_WARPS, "uncertainty", "average"])
@pytest.mark.parametrize(
    ("model", "dimensions", "method", "projection"),
    [
        ("second_splitting", 2, "laplace", None),
        ("population", 2, "map", None),
        ("multi_set", 3, "laplace", "3d"),
        ("multi_set", 3, "laplace", None),
    ],
)
def test_every_plot_draws_with_equal_aspect(name, model, dimensions, method, projection):
    options = dict(OF_WARPS.get(name, {}))
    if name in OF_WARPS and model != "second_splitting":
        options["specimen"] = 1
    ax, fit = axes(projection), fitted(model, dimensions, method)
    assert getattr(bw.plot, name)(fit, ax, outline=True, labels=True, **options) is ax
    ax.figure.savefig(io.BytesIO())
    if projection:
        units = np.ptp([ax.get_xlim(), ax.get_ylim(), ax.get_zlim()], axis=1) / ax.get_box_aspect()
        np.testing.assert_allclose(units, units[0])
    else:
        assert ax.get_aspect() == 1
        assert all(ax.viewLim.contains(*point) for point in ax.lines[0].get_xydata())


@pytest.mark.parametrize("level", [0.5, 0.9])
def test_ellipses_hold_their_share_of_draws(level):
    fit = quiet_fit(bw.first_splitting(*shapes(), **SCALES | {"beta": 5}), draws=1000)
    rings = bw.plot.uncertainty(fit, axes(), variable="end", level=level).collections[0]
    ends = draws_of(fit.posterior["end"]).swapaxes(0, 1)
    inside = [Path(r).contains_points(e) for r, e in zip(rings.get_segments(), ends, strict=True)]
    assert np.mean(inside) == pytest.approx(level, abs=0.025)


def test_magnification_is_applied_and_stated():
    plain, large = (bw.plot.uncertainty(fitted(), axes(), magnify=factor) for factor in (1, 5))
    widths = [np.ptp(ax.collections[0].get_segments()[0], axis=0) for ax in (plain, large)]
    np.testing.assert_allclose(widths[1], 5 * widths[0])
    assert "×5" in notes(large) and "×" not in notes(plain)
    assert "×" in notes(bw.plot.uncertainty(fitted(noise=0.01), axes(), magnify="auto"))
    assert "MAP" in notes(bw.plot.uncertainty(fitted(method="map"), axes()))


def test_the_reference_is_drawn_aligned_to_the_target():
    ax = bw.plot.registration(shifted(3, -2), axes())
    np.testing.assert_allclose(marks(ax, "o"), shapes()[0] + [3, -2], atol=1e-5)
    np.testing.assert_allclose(marks(ax, "^"), shapes()[0] + [3, -2])


def test_the_arithmetic_mean_is_of_the_aligned_sets():
    ax = bw.plot.average(fitted("multi_set", align="none"), axes())
    np.testing.assert_allclose(marks(ax, "x"), shapes(2, 4).mean(0))
    sets = [shapes()[0], shapes()[0] @ [[0, 1], [-1, 0]] + 100]
    with pytest.warns(bw.DataWarning, match="copies"):
        model = bw.population(sets, **SCALES)
    ax = bw.plot.average(quiet_fit(model, "map"), axes())
    np.testing.assert_allclose(marks(ax, "x"), sets[0], atol=1e-4)


def test_comparison_magnifies_shifts_with_the_ellipses():
    fits = fitted(), fitted(method="map")
    ax = bw.plot.comparison(*fits, ax=axes(), magnify=10)
    mean, mode = (draws_of(fit.posterior["end"]).mean(0) for fit in fits)
    np.testing.assert_allclose(marks(ax, "x"), mean + 10 * (mode - mean))
    assert keys(ax) == ["MAP", "Laplace"]
    with pytest.raises(bw.InputError, match="different method"):
        bw.plot.comparison(fits[0], fits[0], ax=axes())
    with pytest.raises(bw.InputError, match="different landmarks"):
        bw.plot.comparison(fits[0], shifted(3, -2), ax=axes())


@pytest.mark.parametrize("name", ["registration", "sd_map"])
@pytest.mark.parametrize("extent", [None, (0, 80, 0, 80)])
def test_images_are_the_right_way_up(name, extent):
    image = np.zeros((80, 80, 3), "u1")
    image[:40, :, 0] = image[40:, :, 2] = 255
    ax = getattr(bw.plot, name)(fitted(), axes(), image=image, extent=extent, **OF_WARPS[name])
    (canvas := FigureCanvasAgg(ax.figure)).draw()
    pixels = np.asarray(canvas.buffer_rgba())[..., :3]
    red, blue = (np.nonzero((pixels == image[row, 0]).all(-1))[0].mean() for row in (0, -1))
    assert red < blue and ax.yaxis_inverted() == (extent is None)


def test_maps_put_each_value_at_its_place():
    options = {"bounds": [(0, 40), (10, 30)], "size": 5}
    picture = bw.plot.sd_map(fitted(), axes(), **options).images[0]
    np.testing.assert_allclose(picture.get_array(), bw.warp_sd(fitted(), **options))
    assert picture.origin == "lower" and list(picture.get_extent()) == [-5, 45, 5, 35]
    picture = bw.plot.determinant_map(fitted(), axes(), **options).images[0]
    np.testing.assert_allclose(
        picture.get_array(), bw.warp_determinant(fitted(), **options)["mean"]
    )
    assert picture.norm(1.0) == pytest.approx(0.5)
    ax = bw.plot.sd_map(fitted(axes=3), axes(), plane=("x", 12), size=5)
    assert (ax.get_xlabel(), ax.get_ylabel(), notes(ax)) == ("y", "z", "Slice at x = 12")


def test_folds_are_marked():
    with pytest.warns(bw.FitWarning, match="folds"):
        ax = bw.plot.determinant_map(folded(), axes(), specimen=0)
    assert len(marks(ax, "x"))


def test_names_stay_text_and_missing_landmarks_are_left_out():
    pair = as_pair(*shapes()).assign_coords(landmark=[r"$\oops{$", *"abcdef"])
    pair[1, 3] = np.nan
    fit = quiet_fit(bw.first_splitting(*pair, **SCALES), "map")
    ax = bw.plot.registration(fit, axes(), labels=True, outline=[["a", "b"], [0, 3, 4]])
    ax.figure.savefig(io.BytesIO())
    assert r"\$\oops{\$" in notes(ax) and len(marks(ax, "^")) == 6


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("average", {}, "no average"),
        ("uncertainty", {"level": 90}, "between 0 and 1"),
        ("uncertainty", {"magnify": 0}, "magnify"),
        ("uncertainty", {"variable": "average"}, "start, end"),
        ("registration", {"outline": [0, 99]}, "99"),
        ("registration", {"links": [(0, 1)]}, "no landmark '0'"),
        ("registration", {"labels": "all"}, "auto"),
        ("registration", {"y_axis": "left"}, "up, down"),
        ("registration", {"plane": "z"}, "2D"),
        ("registration", {"image": np.zeros((4, 4, 7))}, "picture"),
        ("registration", {"image": "absent.png"}, "absent.png"),
    ],
)
def test_bad_options(name, options, message):
    with pytest.raises(bw.InputError, match=message):
        getattr(bw.plot, name)(fitted(), axes(), **options)


def test_a_saved_fit_plots_in_a_new_process_and_pyplot_waits_until_needed(tmp_path):
    bw.save(fitted(), tmp_path / "fit.nc")
    script = f"""
import sys, matplotlib, xarray, bayeswarp as bw
from matplotlib.figure import Figure
fit = xarray.open_datatree("fit.nc", engine="h5netcdf")
for name in {[*OF_WARPS, "uncertainty"]}:
    getattr(bw.plot, name)(fit, Figure().add_subplot())
assert not {{"matplotlib.pyplot", "pymc"}} & set(sys.modules)
matplotlib.use("agg")
assert bw.plot.registration(fit).lines
"""
    result = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert result.returncode == 0, result.stderr.decode()


@pytest.mark.parametrize(("dimensions", "projection"), [(2, None), (3, "3d")])
def test_simulated_paths(dimensions, projection):
    options = {"length_scale": 12, "beta": 1, "dissipation": 0.5, "draws": 5, "random_seed": 0}
    result = simulate_langevin(shapes(dimensions)[0], **options)
    ax = bw.plot.paths(result, axes(projection), draws=3)
    ends = np.transpose(ax.lines[1].get_data_3d() if projection else ax.lines[1].get_data())
    np.testing.assert_allclose(ends, result.positions[:3, -1].values.reshape(-1, dimensions))
    assert "3 of 5" in notes(ax)
    with pytest.raises(bw.InputError, match="for a fit"):
        bw.plot.paths(fitted(), axes())


def test_an_exact_match_runs_from_reference_to_target():
    ax = bw.plot.paths(exact_match(*shapes(), 12), axes())
    paths = np.array(ax.collections[-1].get_segments())
    np.testing.assert_allclose([paths[:, 0], paths[:, -1]], shapes(), atol=1e-3)
