"""Label probabilities and changes of volume."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from scipy.spatial import ConvexHull
from warped_cases import SCALES, draws_of, fitted, mirrored, quiet_fit, shapes, shifted

import bayeswarp as bw
from bayeswarp.cli import main

pytestmark = pytest.mark.usefixtures("in_a_folder")
ROWS, COLUMNS = np.indices((40, 44))
LABELS = np.where(np.hypot(ROWS - 20, COLUMNS - 18) < 9, 3 + 4 * (COLUMNS > 19), 0).astype("u1")
CORNERS = np.array(list(np.ndindex(2, 2, 2))) * [10.0, 14, 8] + 12.5


def cube():
    faces = ConvexHull(CORNERS).simplices
    is_inverted = np.linalg.det(CORNERS[faces] - CORNERS.mean(0)) < 0
    return CORNERS, np.where(is_inverted[:, None], faces[:, ::-1], faces)


def test_probabilities_are_the_shares_of_draws_that_bring_each_label():
    fit = quiet_fit(bw.first_splitting(*shapes(), **SCALES | {"beta": 0.5}), draws=400)
    found = bw.label_probability(fit, LABELS, output_spacing=(2, 3), output_shape=(13, 20))
    assert found.dims == ("label", "y", "x") and found.label.values.tolist() == [0, 3, 7]
    pixels = np.indices((13, 20)).reshape(2, -1).T[:, ::-1] * [2, 3]
    x, y = np.rint(draws_of(bw.transform(fit, pixels, inverse=True))).astype(int).T
    brought = LABELS[y.clip(0, 39), x.clip(0, 43)]
    expected = (brought == found.label.values[:, None, None]).mean(-1).reshape(found.shape)
    assert ((expected > 0.1) & (expected < 0.9)).sum() > 20
    np.testing.assert_allclose(found, expected, atol=0.09)
    np.testing.assert_allclose(found.sum("label"), 1, atol=1e-6)


def test_a_map_fit_warns_and_gives_the_warped_labels():
    volume = np.zeros((30, 32, 34), int)
    volume[10:20, 12:18, 0:22] = 2
    with pytest.warns(bw.FitWarning, match="only 0 or 1"):
        found = bw.label_probability(shifted(3, -2, 1), volume, fill=-1)
    expected = bw.warp_image(shifted(3, -2, 1), volume, labels=True, fill=-1)
    assert np.array_equal(found.idxmax("label"), expected)


def test_the_command_writes_an_image_for_each_label(capsys):
    bw.save(fitted(), "fit.nc")
    Image.fromarray(LABELS).convert("RGB").save("organs.png")
    assert main(["labels", "fit.nc", "organs.png", "--no-progress"]) == 0
    expected = bw.label_probability(fitted(), LABELS).sel(label=7)
    np.testing.assert_allclose(Image.open("organs_probability_7.tif"), expected, atol=0.02)
    assert main(["labels", "fit.nc", "organs.png", "--no-progress"]) == 2
    assert "already exists" in capsys.readouterr().err
    assert main(["volume", "fit.nc", "organs.png", "--label", "3", "--no-progress"]) == 0
    median = bw.volume_change(fitted(), LABELS, label=3).median()
    assert f"{median:.4g} (90% interval" in capsys.readouterr().out


@pytest.mark.parametrize("axes", [2, 3])
def test_a_mask_and_its_boundary_change_as_the_determinant_says(axes):
    fit, mask = fitted(axes=axes).isel(draw=[0, 1, 2]), np.zeros((40,) * axes, bool)
    mask[(slice(13, 21), slice(13, 27), slice(13, 23))[-axes:]] = True
    boundary = cube() if axes == 3 else CORNERS[[0, 4, 6, 2], :2]
    pixels = np.argwhere(mask)[:, ::-1]
    expected = bw.warp_determinant(fit, pixels, relative=False)["mean"].values.mean()
    by_mask, by_boundary = (bw.volume_change(fit, region) for region in (mask, boundary))
    np.testing.assert_allclose(by_mask, by_boundary, rtol=0.005)
    assert by_mask.values.mean() == pytest.approx(expected, rel=0.005)
    for found in (by_mask, by_boundary):
        assert found.attrs["volume_before"] == pytest.approx(mask.sum())


def test_volumes_include_the_alignment_and_ignore_a_reflection():
    reference = shapes()[0]
    model = bw.first_splitting(reference, 3 * reference, align="similarity", **SCALES)
    fit, outline = quiet_fit(model, "map"), 20 + 5 * bw.shapes.circle(9000)
    assert bw.volume_change(fit, outline).item() == pytest.approx(9, 1e-3)
    assert bw.volume_change(fit, outline[::-1], relative=True).item() == pytest.approx(1, 1e-3)
    assert bw.volume_change(fit, 3 * outline, inverse=True).item() == pytest.approx(1 / 9, 1e-3)
    assert bw.volume_change(mirrored(), LABELS).item() == pytest.approx(1, 1e-3)


def test_a_mesh_file_whose_faces_share_no_vertices_is_closed(tmp_path):
    vertices, faces = cube()
    lines = [f"v {x} {y} {z}" for x, y, z in vertices[faces].reshape(-1, 3)]
    lines += [f"f {first} {first + 1} {first + 2}" for first in range(1, 36, 3)]
    (tmp_path / "cube.obj").write_text("\n".join(lines))
    fit = fitted(axes=3).isel(draw=[0])
    np.testing.assert_allclose(bw.volume_change(fit, "cube.obj"), bw.volume_change(fit, cube()))


@pytest.mark.parametrize(
    ("function", "axes", "region", "options", "message"),
    [
        ("label_probability", 2, LABELS / 7, {}, "whole numbers"),
        ("label_probability", 2, np.dstack([LABELS, ROWS, ROWS]), {}, "no colours"),
        ("label_probability", 2, LABELS, {"destination": "p.tif"}, "Leave out destination"),
        ("label_probability", 2, "absent.png", {}, "no file"),
        ("volume_change", 2, 0 * LABELS, {}, "empty"),
        ("volume_change", 2, LABELS, {"label": 4}, "no label 4"),
        ("volume_change", 2, [[0, 0], [1, 1], [2, 2]], {}, "encloses nothing"),
        ("volume_change", 2, [[0, 0], [1, np.nan], [2, 0]], {}, "missing"),
        ("volume_change", 3, CORNERS, {}, "closed mesh"),
        ("volume_change", 3, (CORNERS, cube()[1][1:]), {}, "hole"),
        ("volume_change", 3, (CORNERS, cube()[1] + 1), {}, "from 0 to 7"),
    ],
)
def test_bad_regions(function, axes, region, options, message):
    with pytest.raises(bw.InputError, match=message):
        getattr(bw, function)(fitted(axes=axes), region, **options)


def test_register_reports_the_error_the_images_and_a_masks_volume(capsys):
    for name, points in zip("ab", shapes(), strict=True):
        bw.write_landmarks(points, f"{name}.csv")
        Image.fromarray(30 * LABELS).save(f"{name}.png")
    Image.fromarray(LABELS).save("mask.png")
    words = "register a.csv b.csv --length-scale 12 --beta 0.2 --noise 0.3 --draws 60 --out out"
    words = [*words.split(), "--no-progress", "--images", "a.png", "b.png", "--mask"]
    assert main([*words, "a.csv"]) == 2 and "not an image" in capsys.readouterr().err
    assert main([*words, "mask.png"]) == 0
    fit, page = bw.load("out/fit.nc"), Path("out/report.html").read_text("utf-8")
    headings = re.findall("<h2>(.*?)</h2>", page)
    assert headings[:3] == ["The error to expect", "The images, before and after", "Change of area"]
    assert "is left out:" not in page
    said = float(re.search(r"expect an error of ([\d.]+)", capsys.readouterr().out)[1])
    sds = bw.warp_sd(fit, np.argwhere(LABELS)[:, ::-1]).values
    assert said == pytest.approx(np.sqrt((sds**2).mean()), rel=0.05)
    volumes = pd.read_csv("out/volume-change.csv", index_col=0)
    expected = bw.volume_change(fit, LABELS, label=7).median().item()
    assert volumes.loc["label 7", "median"] == pytest.approx(expected, rel=1e-4)
    places = pd.read_csv("out/next-landmarks.csv")
    assert LABELS[places.y.round().astype(int), places.x.round().astype(int)].all()
