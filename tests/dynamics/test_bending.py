import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from bayeswarp.dynamics.bending import SPECTRA, Bending
from bayeswarp.ops.compiled.waves import packed_waves, sum_waves
from bayeswarp.ops.kernels import KERNELS

TWINS = {
    "gaussian": lambda r: np.exp(-(r**2)),
    "matern52": lambda r: (1 + 10**0.5 * r + 10 * r**2 / 3) * np.exp(-(10**0.5) * r),
    "matern32": lambda r: (1 + 6**0.5 * r) * np.exp(-(6**0.5) * r),
    "cauchy": lambda r: 1 / (1 + r**2),
}


def bending(landmarks, kernel, size, draws, length=2.0):
    ones, landmarks = np.ones(draws), np.broadcast_to(landmarks, (draws, *landmarks.shape))
    return Bending(landmarks, np.arange(draws)[:, None], length * ones, kernel, {"a": size * ones})


def test_every_kernel_has_a_spectrum():
    assert SPECTRA.keys() == KERNELS.keys() == TWINS.keys()


@pytest.mark.parametrize("axes", [2, 3])
def test_waves_are_sines(axes):
    rng = np.random.default_rng(0)
    phases, (frequencies, amplitudes) = rng.random((2, 19)), rng.normal(size=(2, 2, axes, 19))
    points = rng.normal(0, 10, (2, 5, axes))
    expected = np.sin(2 * np.pi * (points @ frequencies + phases[:, None])) @ amplitudes.mT
    found = sum_waves(packed_waves(phases, frequencies, amplitudes), points)
    np.testing.assert_allclose(found, expected, atol=1e-7)


@pytest.mark.parametrize("axes", [2, 3])
@pytest.mark.parametrize("kernel", TWINS)
def test_small_bending_is_the_gaussian_process_given_its_landmarks(kernel, axes):
    rng = np.random.default_rng(axes)
    landmarks, points = rng.uniform(0, 3, (12, axes)), rng.uniform(0, 3, (4, axes))
    points = np.vstack([points, points[0] + 0.05, landmarks[0] + 0.1, np.full(axes, 30)])
    among, across, own = (
        TWINS[kernel](cdist(*pair) / 2)
        for pair in ((landmarks, landmarks), (landmarks, points), (points, points))
    )
    expected = own - across.T @ np.linalg.solve(among, across)
    small = bending(landmarks, kernel, 1e-3, 1500)
    moves = (small.outward(points) - points).swapaxes(0, 1).reshape(len(points), -1) / 1e-3
    sds = np.sqrt(expected.diagonal())
    np.testing.assert_allclose((np.cov(moves) - expected) / np.outer(sds, sds), 0, atol=0.1)
    assert ((moves / sds[:, None]) ** 4).mean(1).max() < 4  # a Gaussian's is 3
    np.testing.assert_allclose(small[:1].variance(points[None])[0], (1e-3 * sds) ** 2, rtol=1e-2)


@given(st.integers(0, 999), st.sampled_from(list(TWINS)), st.floats(0.01, 2), st.integers(1, 40))
def test_any_bending_is_invertible_and_holds_its_landmarks(seed, kernel, size, count):
    rng = np.random.default_rng(seed)
    landmarks = rng.uniform(0, 3, (count, 2))
    landmarks[-1], points = landmarks[0], rng.uniform(-3, 6, (20, 2))
    maps = bending(landmarks, kernel, size, 2)
    assert np.abs(maps.outward(landmarks) - landmarks).max() < 1e-4 * size
    assert np.abs(maps.inward(maps.outward(points)) - points).max() < 1e-4
    slopes = np.stack([maps.outward(points + 1e-4 * way) for way in np.eye(2)], 2)
    assert (np.linalg.det(slopes - maps.outward(points)[:, :, None]) > 0).all()
