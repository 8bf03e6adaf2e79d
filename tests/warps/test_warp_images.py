import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis.extra.numpy import arrays
from PIL import Image
from warped_cases import fitted, folded, quiet_fit, shifted

import bayeswarp as bw
from bayeswarp.warps import grid_warp

pytestmark = pytest.mark.filterwarnings("error::bayeswarp.BayeswarpWarning")


def coordinates(shape):
    """An image whose channels are each pixel's own x, y and z."""
    return np.moveaxis(np.indices(shape, float)[::-1], 0, -1)


@pytest.mark.parametrize("inverse", [False, True])
@pytest.mark.parametrize(
    ("case", "specimen", "shape", "spacing"),
    [
        ({}, None, (170, 200), 0.2),
        ({"kernel": "matern32"}, None, (170, 200), 0.2),
        ({"model": "multi_set"}, 1, (45, 40), 1.0),
        ({"axes": 3}, None, (20, 22, 24), 1.7),
    ],
)
def test_pixels_and_sd_match_exact_evaluation(case, specimen, shape, spacing, inverse):
    fit, places = fitted(**case), spacing * coordinates(shape)
    options = {"specimen": specimen, "draws": 8, "progressbar": False}
    warped, sd = bw.warp_image(
        fit, places, sd=True, spacing=spacing, fill=np.nan, inverse=inverse, **options
    )
    chosen = tuple(np.random.default_rng(5).integers(shape, size=(500, len(shape))).T)
    exact = bw.warp_points(fit, places[chosen], inverse=not inverse, **options)["mean"].values
    inside = ((exact > 0) & (exact < places.max(tuple(range(len(shape)))))).all(1)
    assert inside.mean() > 0.7
    assert np.abs(warped[chosen] - exact)[inside].max() < 0.1 * spacing
    frame = "reference" if inverse else "target"
    expected = bw.warp_sd(fit, places[chosen], frame=frame, inverse=inverse, **options)
    np.testing.assert_allclose(sd[chosen], expected, rtol=0.04, atol=0.005 * sd.max())


@pytest.mark.parametrize("order", [1, 3])
@pytest.mark.parametrize("dtype", ["u1", ">i2", "u8", "f2", "f4", bool])
def test_a_translation_moves_x_along_rows_and_keeps_the_type(dtype, order):
    image = np.random.default_rng(0).integers(0, 100, (40, 44, 3)).astype(dtype)
    warped = bw.warp_image(shifted(3, -2), image, order=order, fill=[1, 0, 1])
    assert warped.dtype == image.dtype
    np.testing.assert_allclose(warped[:-2, 3:].astype(float), image[2:, :-3], atol=1e-3)
    assert (warped[-2:] == [1, 0, 1]).all() and (warped[:, :3] == [1, 0, 1]).all()


@given(arrays(np.int64, (4, 4)))
def test_labels_are_never_blended(blocks):
    image = blocks.repeat(10, 0).repeat(10, 1)
    warped = bw.warp_image(fitted(method="map"), image, labels=True, fill=blocks[0, 0])
    assert np.isin(warped, blocks).all()


def test_cubic_overshoot_does_not_wrap_around():
    edge = np.repeat([[0] * 20 + [255] * 20], 40, 0).astype("u1")
    row = bw.warp_image(shifted(0.5, 0), edge, order=3)[20]
    assert row[1:20].max() < 10 and row[21:].min() > 245


def test_an_affine_may_order_and_flip_the_axes():
    volume = np.random.default_rng(0).random((20, 21, 22))
    fit, spacing = fitted(axes=3, method="map"), (2, 1.9, 1.8)
    plain = bw.warp_image(fit, volume, spacing=spacing, origin=(1, 0, 0))
    affine = np.diag([-2, 1.9, 1.8, 1])
    affine[0, 3] = 43
    turned = bw.warp_image(fit, volume.T[::-1], affine=affine)
    assert np.quantile(np.abs(turned[::-1].T - plain), 0.99) < 0.05


def test_the_output_may_be_one_slice_at_another_resolution():
    options = {"output_shape": (1, 15, 15), "output_spacing": 2, "output_origin": (6, 6, 20)}
    warped = bw.warp_image(shifted(1, 2, 3), coordinates((40, 40, 40)), **options)
    expected = 2 * coordinates((1, 15, 15)) + [5, 4, 17]
    np.testing.assert_allclose(warped, expected, atol=1e-5)


def test_doubts_are_reported():
    image = np.zeros((40, 40))
    with pytest.warns(bw.DataWarning, match="outside the"):
        bw.warp_image(fitted(), image, spacing=0.1)
    with pytest.warns(bw.DataWarning, match="within 3 pixels"):
        bw.warp_image(shifted(3, -2), image, spacing=20)
    with pytest.warns(bw.FitWarning, match="MAP"):
        assert np.isnan(bw.warp_image(shifted(3, -2), image, sd=True)[1]).all()
    with pytest.warns(bw.BayeswarpWarning) as caught, pytest.raises(bw.ConvergenceError):
        bw.warp_image(folded(), image, specimen=0)
    assert any("folds" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"image": np.zeros(5)}, "2D image"),
        ({"image": "a.png"}, "array"),
        ({"image": np.zeros((9, 9), complex)}, "real"),
        ({"image": np.full((40, 40), np.nan), "order": 3}, "NaN"),
        ({"fill": -1}, "uint8"),
        ({"fill": np.nan}, "uint8"),
        ({"order": 2}, "1 or 3"),
        ({"spacing": (1, 0)}, "no size"),
        ({"origin": (1, 2, 3)}, "x first"),
        ({"affine": np.eye(4)}, "3 × 3"),
        ({"affine": np.eye(3), "spacing": 2}, "not both"),
        ({"output_shape": (0, 4)}, "whole number"),
        ({"output_shape": (10**7, 10**7)}, "memory"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(bw.InputError, match=message):
        bw.warp_image(fitted(), **{"image": np.zeros((40, 40), "u1")} | options)


def test_four_megapixels_need_little_memory_and_show_progress(monkeypatch, capsys):
    fit, image = fitted(), np.zeros((2000, 2000), "u1")
    monkeypatch.setattr(grid_warp, "_PATIENCE", 0)
    monkeypatch.setattr("bayeswarp.base.progress._is_watched", lambda: True)
    tracemalloc.start()
    _, sd = bw.warp_image(fit, image, spacing=0.02, sd=True, draws=10)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200e6 and (sd > 0).all()
    assert "Resampling" in capsys.readouterr().err


def test_stained_sections_come_into_register(shared):
    folder = shared / "data" / "lesion_histology"
    marks = [bw.read_landmarks(folder / f"{name}.csv")[0] for name in ("proSPC", "HE")]
    moving, fixed = (Image.open(folder / f"{n}.jpg").convert("L") for n in ("proSPC", "HE"))
    moving, fixed = np.asarray(moving, float), np.asarray(fixed, float)
    model = bw.first_splitting(*marks, length_scale=200, beta=0.02, noise=3, align="similarity")
    warped = bw.warp_image(quiet_fit(model, "map"), moving, output_shape=fixed.shape, fill=np.nan)
    seen = np.isfinite(warped)
    before, after = (
        np.corrcoef(image[: len(fixed), : fixed.shape[1]][seen], fixed[seen])[0, 1]
        for image in (moving, warped)
    )
    assert after > before + 0.1
