"""The bending that the landmarks cannot see, as every function meets it."""

import numpy as np
import pytest
from fits import settings
from warped_cases import draws_of, fitted, quiet_fit

import bayeswarp as bw

pytestmark = pytest.mark.filterwarnings("error::bayeswarp.BayeswarpWarning")
POINTS = np.random.default_rng(1).uniform(2, 38, (9, 2))
CASES = [
    ("first_splitting", None),
    ("second_splitting", None),
    ("linearised_langevin", None),
    ("multi_set", (0, 2)),
    ("population", 1),
]


@pytest.mark.parametrize(("model", "specimen"), CASES)
def test_a_draw_is_one_map_in_any_call_slice_or_direction(model, specimen):
    fit = fitted(model)
    every = bw.transform(fit, POINTS, specimen=specimen)
    assert np.abs(every - bw.transform(fit, POINTS, specimen=specimen, unseen=False)).mean() > 0.1
    one, moved = fit.isel(draw=[33]), every.values[0, 33]
    np.testing.assert_allclose(bw.transform(one, POINTS[4:], specimen=specimen)[0, 0], moved[4:])
    np.testing.assert_allclose(
        bw.transform(one, moved, True, specimen=specimen)[0, 0], POINTS, 1e-5
    )
    np.testing.assert_allclose(bw.warp_points(one, POINTS, specimen=specimen)["mean"], moved)
    paths = bw.warp_paths(one, POINTS, times=[0, 1], specimen=specimen).values[0, 0]
    plain = bw.warp_paths(one, POINTS, times=0, specimen=specimen, unseen=False).values[0, 0, 0]
    np.testing.assert_allclose(paths, [plain, moved], atol=1e-4)


@pytest.mark.parametrize("model", ["multi_set", "population"])
def test_warps_between_three_sets_compose(model):
    one = fitted(model).isel(draw=[5])
    second = bw.transform(one, POINTS, specimen=(0, 1))[0, 0]
    direct = bw.transform(one, POINTS, specimen=(0, 2))
    np.testing.assert_allclose(bw.transform(one, second, specimen=(1, 2)), direct, atol=1e-5)


def test_a_mode_stays_one_plain_warp():
    fit = fitted(method="map")
    assert bw.transform(fit, POINTS).equals(bw.transform(fit, POINTS, unseen=False))


@pytest.mark.parametrize("inverse", [False, True])
def test_the_sd_that_integrates_the_bending_out_is_that_of_the_draws(inverse):
    reference = np.random.default_rng(0).uniform(0, 40, (12, 2))
    target = reference + 1.5 * np.sin(reference[:, ::-1] / 9)
    fit = quiet_fit(bw.first_splitting(reference, target * [3, 0.7], align="affine"), draws=800)
    assert settings(fit)["rougher"]["kernel"] != settings(fit)["kernel"]
    points = POINTS * ([3, 0.7] if inverse else 1)
    every = draws_of(bw.transform(fit, points, inverse))
    found = bw.warp_points(fit, points, inverse=inverse, draws=None)
    np.testing.assert_allclose(found["sd"], every.std(0), rtol=0.12)
    np.testing.assert_allclose((found["mean"] - every.mean(0)) / found["sd"], 0, atol=0.15)


def test_an_image_keeps_its_mean_warp_and_has_the_sd_of_warp_sd():
    image = np.random.default_rng(0).random((40, 40))
    (warped, sd), (plain, less) = (
        bw.warp_image(fitted(), image, sd=True, unseen=flag) for flag in (True, False)
    )
    assert np.array_equal(warped, plain) and sd.mean() > 1.5 * less.mean()
    expected = bw.warp_sd(fitted(), frame="target", bounds=[(0, 39)] * 2, size=14)
    np.testing.assert_allclose(sd[::3, ::3], expected, rtol=0.05)
