"""Fields are applied by SimpleITK to images whose values are their own voxel indices."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy.spatial.transform import Rotation
from warped_cases import draws_of, fitted, read_from, shifted

import bayeswarp as bw
from bayeswarp.cli import main
from bayeswarp.warps.files import warp_file

sitk = pytest.importorskip("SimpleITK")
pytestmark = pytest.mark.usefixtures("in_a_folder")


def lps(axes=3):
    return read_from(fitted(axes=axes), coordinate_system="LPS")


def oblique(name, axes, spacing, angles, centre=(20, 20, 20)):
    """A ramp of each index, written to `name`; and the affine from its array's indices."""
    turn = Rotation.from_euler("zyx", [angles[0], *(np.array(angles[1:]) * (axes - 2))])
    direction, spacing = turn.as_matrix()[:axes, :axes], np.array(spacing[:axes])
    size = (44 / spacing).astype(int)
    image = sitk.GetImageFromArray(np.moveaxis(np.indices(size[::-1], "f4"), 0, -1), isVector=True)
    image.SetSpacing(spacing.tolist())
    image.SetDirection(direction.ravel().tolist())
    image.SetOrigin((centre[:axes] - direction @ (spacing * (size - 1) / 2)).tolist())
    sitk.WriteImage(image, name)
    affine = np.eye(axes + 1)
    affine[:-1] = np.column_stack([(direction * spacing)[:, ::-1], image.GetOrigin()])
    return image, affine


def transform_of(path):
    return sitk.DisplacementFieldTransform(sitk.ReadImage(str(path)))


def assert_within_a_tenth(moving, fixed, path, expected):
    found = sitk.Resample(moving, fixed, transform_of(path), sitk.sitkLinear, -9)
    found = sitk.GetArrayFromImage(found)
    is_inside = (found[..., 0] >= 0) & (expected[..., 0] >= 0)
    assert is_inside.mean() > 0.4
    assert ((found[..., 0] >= 0) != (expected[..., 0] >= 0)).mean() < 0.01
    assert np.linalg.norm(found - expected, axis=-1)[is_inside].max() < 0.1


@pytest.mark.parametrize("inverse", [False, True])
@pytest.mark.parametrize(
    ("axes", "kind"), [(2, ".nii.gz"), (2, ".nrrd"), (3, ".nii.gz"), (3, ".nrrd"), (3, ".mha")]
)
def test_itk_resamples_as_warp_image_does(axes, kind, inverse):
    moving, affine = oblique("moving.nrrd", axes, (0.7, 1.1, 2.5), (0.4, -0.3, 0.2))
    fixed, output_affine = oblique(f"fixed{kind}", axes, (1.9, 0.8, 1.3), (-0.7, 0.2, 0.5))
    field, sd = bw.export_warp(lps(axes), f"warp{kind}", like=f"fixed{kind}", inverse=inverse)
    expected, expected_sd = bw.warp_image(
        lps(axes),
        sitk.GetArrayFromImage(moving),
        inverse=inverse,
        sd=True,
        fill=-9,
        affine=affine,
        output_affine=output_affine,
        output_shape=fixed.GetSize()[::-1],
    )
    assert_within_a_tenth(moving, fixed, field, expected)
    assert sd == Path(f"warp_sd{kind}")
    spread = sitk.ReadImage(str(sd))
    np.testing.assert_allclose(sitk.GetArrayFromImage(spread), expected_sd, rtol=0.04)
    for aspect in ("GetOrigin", "GetSpacing", "GetDirection"):
        np.testing.assert_allclose(getattr(spread, aspect)(), getattr(fixed, aspect)(), atol=1e-5)


def test_each_draw_is_that_draw():
    fixed, _ = oblique("fixed.nrrd", 3, (2, 2.5, 3), (0.3, 0.2, 0.1))
    written = bw.export_warp(lps(), "warp.nrrd", like="fixed.nrrd", draws=[37, 2], sd=False)
    assert list(map(str, written)) == ["warp.nrrd", "warp_draw37.nrrd", "warp_draw2.nrrd"]
    points = [fixed.TransformIndexToPhysicalPoint(at) for at in [(9, 8, 7), (12, 6, 5), (5, 9, 9)]]
    draws = draws_of(bw.transform(lps(), points, inverse=True))
    mean = draws_of(bw.transform(lps(), points, inverse=True, unseen=False)).mean(0)
    for path, expected in zip(written, [mean, draws[37], draws[2]], strict=True):
        found = [transform_of(path).TransformPoint(point) for point in points]
        np.testing.assert_allclose(found, expected, atol=0.04)
    assert np.abs(draws[37] - draws[2]).max() > 0.2


def test_ras_landmarks_give_an_lps_field():
    oblique("fixed.nii", 3, (2, 2, 2), (0.3, 0.2, 0.1), centre=(-20, -20, 20))
    with pytest.warns(bw.DataWarning, match="taken to be RAS"):
        (field,) = bw.export_warp(shifted(1, 2, 3), "warp.nii", like="fixed.nii")
    assert np.abs(sitk.GetArrayFromImage(sitk.ReadImage(str(field))) - [1, 2, -3]).max() < 1e-4


@pytest.mark.parametrize("source", [{}, {"tps_scale": "absent"}])
def test_a_field_suits_pictures_as_itk_places_them(source):
    fit = read_from(fitted(), **source)
    row, column = np.indices((42, 45))
    ramps = np.dstack([5 * row, 5 * column, 0 * row + 255]).astype("u1")
    Image.fromarray(ramps).save("moving.tif", dpi=(300, 150))
    Image.new("L", (40, 37)).save("fixed.jpg", dpi=(72, 72))
    bw.export_warp(fit, "warp.nrrd", like="fixed.jpg", moving="moving.tif")
    warp_file(fit, "moving.tif", "expected.png", like="fixed.jpg")
    expected = np.asarray(Image.open("expected.png")).astype(float)
    found = sitk.Resample(
        *map(sitk.ReadImage, ["moving.tif", "fixed.jpg"]), transform_of("warp.nrrd")
    )
    difference = (sitk.GetArrayFromImage(found) - expected)[expected[..., 2] > 0]
    assert (np.abs(difference) <= 1).mean() > 0.99
    doubt = (
        pytest.raises(bw.InputError, match="moving=") if source else pytest.warns(match="moving=")
    )
    with doubt:
        bw.export_warp(fit, "other.nrrd", like="fixed.jpg")


def test_the_command(capsys):
    oblique("fixed.nrrd", 3, (3, 3, 3), (0.3, 0.2, 0.1))
    bw.save(fitted(axes=3), "fit.nc")
    words = ["export", "fit.nc", "--like", "fixed.nrrd", "--coordinate-system", "lps"]
    assert main([*words, "--draws", "2"]) == 0
    assert main([*words, "--inverse", "--draw", "5", "--no-sd"]) == 0
    assert capsys.readouterr().err == ""
    stems = ["warp", "warp_draw0", "warp_draw20", "warp_sd", "inverse_warp", "inverse_warp_draw5"]
    assert set(Path().glob("*.gz")) == {Path(f"{stem}.nii.gz") for stem in stems}
    there = transform_of("warp.nii.gz").TransformPoint((20, 20, 20))
    assert np.abs(np.subtract(there, 20)).max() > 1
    np.testing.assert_allclose(
        transform_of("inverse_warp.nii.gz").TransformPoint(there), 20, atol=0.1
    )
    assert main(words) == 2 and "--overwrite" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("path", "options", "message"),
    [
        ("old.nrrd", {}, "old_sd.nrrd already exists"),
        ("fixed.nrrd", {"overwrite": True}, "named twice"),
        ("new.tif", {}, "end the name"),
        ("new.nrrd", {"draws": [40]}, "no draw 40"),
        ("new.nrrd", {"draws": [-1]}, "at least 0"),
        ("new.nrrd", {"draws": 41}, "only 40 draws"),
        ("new.nrrd", {"like": "absent.nii"}, "no file"),
        ("new.nrrd", {"like": np.zeros((4, 4, 4))}, "must name files"),
    ],
)
def test_refusals_change_nothing(path, options, message):
    oblique("fixed.nrrd", 3, (4, 4, 4), (0, 0, 0))
    Path("old_sd.nrrd").write_text("kept")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    with pytest.raises(bw.InputError, match=message):
        bw.export_warp(lps(), path, **{"like": "fixed.nrrd"} | options)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
