import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from warped_cases import SCALES, fitted, mirrored, quiet_fit, read_from, shapes, shifted

import bayeswarp as bw
from bayeswarp.cli import main
from bayeswarp.io import read_points
from bayeswarp.warps.files import default_destination, warp_file

pytestmark = pytest.mark.usefixtures("in_a_folder")
PIXELS = np.random.default_rng(0).integers(0, 200, (40, 44, 3), "u1")
VOLUME = np.random.default_rng(0).integers(0, 999, (36, 38, 40), "u2")


def test_default_destinations():
    names = {"a/b.1.nii.gz": "a/b.1_warped.nii.gz", "b.mrk.json": "b_warped.csv"}
    names |= {"b.seg.nrrd": "b_warped.seg.nrrd", "b.mhd": "b_warped.mha", "b.vtp": "b_warped.vtp"}
    for source, expected in (names | {"b.PNG": "b_warped.png", "b": "b_warped.csv"}).items():
        assert default_destination(source) == Path(expected)


def test_points_get_means_and_sds_and_can_be_read_again():
    Path("in.csv").write_text("name,x,y\n=tip,10,12\nbase,20,25\n")
    warp_file(fitted(), "in.csv", "out.csv", inverse=True, unseen=False)
    table = pd.read_csv("out.csv")
    every = bw.transform(fitted(), [[10, 12], [20, 25]], inverse=True, unseen=False)[0]
    np.testing.assert_allclose(table[["sd_x", "sd_y"]], every.std("draw", ddof=1), atol=1e-6)
    np.testing.assert_allclose(read_points("out.csv"), every.mean("draw"), atol=1e-6)
    assert table["landmark"].tolist() == ["'=tip", "base"]


@pytest.mark.parametrize(("scale", "expected"), [("applied", [8, 4]), ("not applied", [13, 10])])
def test_tps_points_are_scaled_as_the_fit_was(scale, expected):
    Path("in.tps").write_text("LM=1\n10 12\nSCALE=0.5\n")
    warp_file(read_from(shifted(3, -2), tps_scale=scale), "in.tps", "out.mrk.json")
    np.testing.assert_allclose(read_points("out.mrk.json")[0], expected, atol=1e-5)


@pytest.mark.parametrize("pixels", [PIXELS, 300 * PIXELS[..., 0].astype("u2"), PIXELS[..., 0] > 99])
def test_pictures_keep_their_type_and_take_the_size_of_like(pixels):
    Image.fromarray(pixels).save("in.png")
    Image.new("L", (41, 37)).save("like.jpg")
    warp_file(shifted(3, -2), "in.png", "out.png", like="like.jpg")
    np.testing.assert_array_equal(np.asarray(Image.open("out.png"))[:, 3:], pixels[2:39, :38])


def test_tps_landmarks_count_y_upwards():
    Image.fromarray(PIXELS).save("in.png")
    warp_file(read_from(shifted(3, -2), tps_scale="not applied"), "in.png", "out.png")
    np.testing.assert_array_equal(np.asarray(Image.open("out.png"))[2:, 3:], PIXELS[:-2, :-3])
    with pytest.raises(bw.InputError, match="SCALE"):
        warp_file(read_from(shifted(3, -2), tps_scale="applied"), "in.png", "other.png")


def digitised(scales):
    """TPS text for photographs whose specimens differ by a shift of (3, -2) in real units."""
    text = ""
    for name, shift, scale in zip("ab", ([0, 0], [3, -2]), scales, strict=True):
        rows = "".join(f"{x} {y}\n" for x, y in (shapes()[0] + shift) / (scale or 1))
        text += f"LM=7\n{rows}IMAGE={name}.png\nID={name}\n" + f"SCALE={scale}\n" * bool(scale)
    Path("both.tps").write_text(text)
    return bw.read_landmarks("both.tps")


def photograph(name, rows, spot, scale):
    """A blob at a place in real units, with y counted up from the bottom row."""
    row, column = np.indices((rows, 90))
    distance = np.hypot(column * scale - spot[0], (rows - 1 - row) * scale - spot[1])
    pixels = np.rint(250 * np.exp(-(distance**2) / 30)).astype("u1")
    Image.fromarray(pixels).save(name)
    return pixels


@pytest.mark.parametrize("scales", [(None, None), (0.5, 0.5), (0.5, 0.8)])
def test_a_tps_photograph_lands_on_the_other(scales):
    target, reference = digitised(scales)[::-1]
    fit = quiet_fit(bw.first_splitting(reference, target, **SCALES), "map")
    bw.save(fit, "fit.nc")
    first = photograph("renamed.png", 80, (20, 22), scales[0] or 1)
    second = photograph("b.png", 70, (23, 20), scales[1] or 1)
    assert main(["warp", "fit.nc", "renamed.png"]) == 0
    np.testing.assert_allclose(np.asarray(Image.open("renamed_warped.png"))[10:], second, atol=4)
    warp_file(fit, "b.png", "back.png", inverse=True, like="renamed.png")
    np.testing.assert_allclose(np.asarray(Image.open("back.png")), first, atol=4)


def test_a_tps_photograph_goes_to_the_average_at_its_own_scale():
    fit = quiet_fit(bw.multi_set(digitised((0.8, 0.5)), dissipation=0.5, **SCALES), "map")
    photograph("b.png", 80, (23, 20), 0.5)
    warp_file(fit, "b.png", "out.png", inverse=True, specimen="b")
    spot = bw.transform(fit, [[23, 20]], inverse=True, specimen="b").values.ravel()
    expected = photograph("expected.png", 80, spot, 0.5)
    np.testing.assert_allclose(np.asarray(Image.open("out.png")), expected, atol=4)


def test_vtk_polydata_is_warped_as_points():
    header = "# vtk DataFile Version 3.0\npoints\nASCII\nDATASET POLYDATA\nPOINTS 1 float\n"
    Path("in.vtk").write_text(header + "10 12 14\n")
    warp_file(shifted(1, 2, 3), "in.vtk", default_destination("in.vtk"))
    np.testing.assert_allclose(read_points("in_warped.csv", missing=())[0], [11, 14, 17], atol=1e-5)


def test_labels_keep_their_palette_and_the_sd_is_written():
    picture = Image.fromarray(PIXELS[..., 0] // 100 * 2)
    picture.putpalette([0, 0, 0, 9, 9, 9, 255, 0, 0])
    picture.save("in.png")
    warp_file(fitted(), "in.png", "out.png", labels=True, sd_destination="sd.tif")
    assert {colour for _, colour in Image.open("out.png").convert("RGB").getcolors()} == {
        (0, 0, 0),
        (255, 0, 0),
    }
    expected = bw.warp_sd(fitted(), [25, 15], frame="target").item()
    assert np.asarray(Image.open("sd.tif"))[15, 25] == pytest.approx(expected, rel=0.03)


def test_tiff_stacks_keep_their_axes():
    tifffile = pytest.importorskip("tifffile")
    stack = np.stack([VOLUME, VOLUME + 1], 1)
    tifffile.imwrite("in.tif", stack, imagej=True, metadata={"axes": "ZCYX"})
    warp_file(shifted(1, 2, 3), "in.tif", "out.tif")
    np.testing.assert_array_equal(
        tifffile.imread("out.tif")[3:, :, 2:, 1:], stack[:-3, :, :-2, :-1]
    )
    warp_file(fitted(axes=3), "in.tif", "b.tif", sd_destination="sd.tif")
    assert tifffile.imread("sd.tif").shape == VOLUME.shape
    tifffile.imwrite("colour.tif", PIXELS)
    for name in ("flat.tif", "flat.png"):
        warp_file(shifted(3, -2), "colour.tif", name)
        np.testing.assert_array_equal(np.asarray(Image.open(name))[:-2, 3:], PIXELS[2:, :-3])
    with pytest.raises(bw.InputError, match="no depth"):
        warp_file(shifted(1, 2, 3), "colour.tif", "other.tif")


def test_nifti_is_ras_and_slicer_landmarks_are_lps():
    nibabel = pytest.importorskip("nibabel")
    affine = np.eye(4)
    affine[:2, 3] = -38
    nibabel.Nifti1Image(VOLUME, affine).to_filename("in.nii.gz")
    warp_file(read_from(shifted(1, 2, 3), coordinate_system="LPS"), "in.nii.gz", "out.nii.gz")
    result = nibabel.load("out.nii.gz")
    assert result.get_data_dtype() == VOLUME.dtype and (result.affine == affine).all()
    np.testing.assert_array_equal(result.get_fdata()[:-1, :-2, 3:], VOLUME[1:, 2:, :-3])

    nibabel.Nifti1Image(VOLUME, np.eye(4)).to_filename("ras.nii")
    nibabel.Nifti1Image(VOLUME[::2, ::2, ::2], np.diag([2, 2, 2, 1])).to_filename("like.nii")
    with pytest.warns(bw.DataWarning, match="taken to be RAS"):
        warp_file(fitted(axes=3), "ras.nii", "b.nii", like="like.nii", sd_destination="sd.nii")
    sd, expected = nibabel.load("sd.nii"), bw.warp_sd(fitted(axes=3), [10, 20, 30], frame="target")
    assert sd.header.get_zooms() == (2, 2, 2)
    assert sd.get_fdata()[5, 10, 15] == pytest.approx(expected.item(), rel=0.03)


@pytest.mark.parametrize("ending", ["ply", "stl", "obj", "off", "vtk", "vtu"])
def test_a_mirrored_mesh_is_not_inside_out(ending):
    meshio = pytest.importorskip("meshio")
    faces = np.array([[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]], "i4")
    meshio.write_points_cells(f"in.{ending}", shapes(3)[0, :4], [("triangle", faces)])
    warp_file(mirrored(3), f"in.{ending}", "out.vtu")
    warp_file(mirrored(3), "out.vtu", f"back.{ending}", inverse=True)
    warp_file(mirrored(3), f"back.{ending}", "again.vtu")
    for mesh in map(meshio.read, ("out.vtu", "again.vtu")):
        np.testing.assert_allclose(np.sort(mesh.points[:, 0]), np.sort(40 - shapes(3)[0, :4, 0]))
        volume = np.linalg.det(mesh.points[mesh.cells[0].data]).sum()
        assert volume == pytest.approx(np.linalg.det(shapes(3)[0][faces]).sum(), rel=1e-4)


def test_a_mesh_carries_its_sd():
    meshio = pytest.importorskip("meshio")
    meshio.write_points_cells("in.vtu", shapes(3)[0], [("triangle", [[0, 1, 2]])])
    warp_file(fitted(axes=3), "in.vtu", "out.ply", sd_destination="sd.ply")
    expected = bw.warp_sd(fitted(axes=3), shapes(3)[0])
    np.testing.assert_allclose(meshio.read("sd.ply").point_data["sd"], expected, rtol=1e-5)
    with pytest.raises(bw.InputError, match="3D mesh"):
        warp_file(fitted(), "in.vtu", "flat.ply")


@pytest.mark.parametrize(
    "kind", ["png", "tif", "nii.gz", "nrrd", "mha", "ply", "obj", "stl", "off", "vtk", "vtu", "dcm"]
)
def test_damaged_files_are_named_and_leave_nothing(kind):
    name = f"a.{kind}"
    Path(name).write_bytes(b"not what it seems")
    with pytest.raises(bw.InputError, match=name):
        warp_file(fitted(), name, default_destination(name))
    assert list(Path().iterdir()) == [Path(name)]


@pytest.mark.parametrize(
    ("library", "name"),
    [("tifffile", "a.tif"), ("nibabel", "a.nii"), ("SimpleITK", "a.nrrd"), ("vtkmodules", "a.vtp")],
)
def test_a_missing_extra_is_named(monkeypatch, library, name):
    monkeypatch.setitem(sys.modules, library, None)
    Path(name).touch()
    with pytest.raises(bw.InputError, match="images extra: pip install"):
        warp_file(fitted(), name, default_destination(name))


@pytest.mark.parametrize(
    ("destination", "options", "message"),
    [
        ("old.png", {}, "already exists"),
        ("in.png", {"overwrite": True}, "named twice"),
        ("new.png", {"sd_destination": "new.png"}, "named twice"),
        ("old.png", {"overwrite": True, "sd_destination": "sd.png"}, "sd map"),
        ("new.jpg", {"labels": True}, "labels"),
        ("new.csv", {}, "end the name"),
        ("new.png", {"like": "absent.png"}, "no file"),
        ("new.png", {"fill": -1}, "fill must be a uint8"),
        ("new.png", {"units": "furlong"}, "Unknown units"),
        ("new.png", {"units": "um"}, "does not give the size"),
        ("new.png", {"coordinate_system": "LAS"}, "Unknown coordinate_system"),
    ],
)
def test_refusals_change_nothing(destination, options, message):
    Image.fromarray(PIXELS).save("in.png")
    Path("old.png").write_text("kept")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    with pytest.raises(bw.InputError, match=message):
        warp_file(fitted(), "in.png", destination, **options)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_points_of_unknown_orientation_are_not_mixed_with_lps_silently():
    Path("in.csv").write_text("x,y,z\n-10,-12,14\n")
    bw.write_landmarks([[-10, -12, 14]], "in.mrk.json")
    unknown = shifted(1, 2, 3)
    lps = read_from(unknown, coordinate_system="LPS")
    for fit, source, result in (
        (lps, "in.csv", "a.csv"),
        (unknown, "in.mrk.json", "b.csv"),
        (unknown, "in.csv", "c.mrk.json"),
    ):
        with pytest.warns(bw.DataWarning, match="no coordinate system.*taken to be LPS"):
            warp_file(fit, source, result)
        np.testing.assert_allclose(read_points(result)[0], [-9, -10, 17], atol=1e-4)
        warp_file(fit, source, result, coordinate_system="RAS", overwrite=True)
    # RAS points by an LPS fit, LPS points by an RAS fit, and RAS points written for Slicer.
    expected = {"a.csv": [-11, -14, 17], "b.csv": [-11, -14, 17], "c.mrk.json": [9, 10, 17]}
    for result, point in expected.items():
        np.testing.assert_allclose(read_points(result)[0], point, atol=1e-4)
    warp_file(unknown, "in.csv", "d.csv")
    warp_file(lps, "in.mrk.json", "e.mrk.json")
