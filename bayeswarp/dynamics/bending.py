"""Random diffeomorphisms that leave the landmarks where they are.

Under the Gibbs law, velocities are a Gaussian process with covariance G / β, of which the momenta
give the conditional mean. The rest is drawn here by pathwise conditioning: a prior field, made of
random Fourier features, less its own interpolant at the landmarks.
"""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
from numpy import ndarray
from scipy.linalg import cho_factor, cho_solve, solve_triangular
from scipy.spatial.distance import cdist
from scipy.special import kv

from bayeswarp.base.blas import one_blas_thread
from bayeswarp.dynamics.hamiltonian import gram
from bayeswarp.dynamics.inversion import inverted, warn_if_lost
from bayeswarp.ops.compiled.waves import packed_waves, sum_waves
from bayeswarp.ops.kernels import KERNELS, kernel_index
from bayeswarp.ops.numeric import Scheme

# Each kernel's spectral density, but for a factor, by angular frequency and number of axes.
SPECTRA: dict[str, Callable[[ndarray, int], ndarray]] = {
    "gaussian": lambda rate, axes: np.exp(-(rate**2) / 4),
    "matern52": lambda rate, axes: (10 + rate**2) ** -(2.5 + axes / 2),
    "matern32": lambda rate, axes: (6 + rate**2) ** -(1.5 + axes / 2),
    "cauchy": lambda rate, axes: rate ** (1 - axes / 2) * kv(axes / 2 - 1, rate),
}
WAVES = 256
_RATES = np.geomspace(0.02, 3000, 4096)  # in radians to a length scale
# What is left between close landmarks is the spectrum's tail. So waves are spread by this power
# of their variance, and weighted to make up for it.
_TEMPERING = 0.1
_JITTER = 1e-11  # for each landmark: enough to factorise any kernel matrix
# A step is invertible while its slope is below one, which is then ten prior sds.
_STEPS_TO_A_SLOPE = 10
_INVERSE_TOLERANCE = 1e-9  # length scales
_ROUNDING = 1e-12  # of a kernel's value
_NUMBERS_AT_ONCE = 2**17


@cache
def _spectrum(kernel: str, axes: int) -> tuple[ndarray, ndarray]:
    """The frequency of each wave, in turns, and the sd of its amplitude, for unit variance."""
    variances = _RATES**axes * SPECTRA[kernel](_RATES, axes)
    shares = np.cumsum(tempered := variances**_TEMPERING) / tempered.sum()
    rates = np.interp((np.arange(WAVES) + 0.5) / WAVES, shares, _RATES)
    weights = (rates**axes * SPECTRA[kernel](rates, axes)) ** (1 - _TEMPERING)
    return rates / (2 * np.pi), np.sqrt(2 * weights / weights.sum())


def _generator(seed: ndarray, name: str) -> np.random.Generator:
    digest = hashlib.sha256(seed.astype("<f4").tobytes() + name.encode(errors="replace"))
    return np.random.default_rng(np.frombuffer(digest.digest()[:16], "<u4"))


@dataclass(frozen=True)
class Bending:
    """One map for each draw, in the working frame. Arrays lead with the draw.

    Its velocity is a sum of named parts. A name gives the same field wherever it is used, and
    different names are uncorrelated.
    """

    landmarks: ndarray
    seeds: ndarray  # values of the draws themselves, which any process or slice of a fit has
    length_scale: ndarray
    kernel: str
    parts: Mapping[str, ndarray]  # each one's sd far from any landmark, with a sign

    def __getitem__(self, draws: Any) -> "Bending":
        arrays = self.landmarks[draws], self.seeds[draws], self.length_scale[draws]
        parts = {name: sizes[draws] for name, sizes in self.parts.items()}
        return Bending(*arrays, self.kernel, parts)

    def less(self, other: "Bending") -> "Bending":
        """With the difference of the two velocities."""
        names = sorted({*self.parts, *other.parts})
        parts: dict[str, Any] = {
            name: self.parts.get(name, 0) - other.parts.get(name, 0) for name in names
        }
        return replace(self, parts=parts)

    def outward(self, points: ndarray, share: float = 1.0) -> ndarray:
        """`share` scales the velocity."""
        return self._stepped(points, partial(self._step, share))

    def inward(self, points: ndarray, share: float = 1.0) -> ndarray:
        """The exact inverse of `outward`."""

        def undo(wanted: ndarray, active: ndarray) -> ndarray:
            rounding = _ROUNDING * np.abs(self._field[1][active]).sum(1).max()
            return inverted(
                lambda start, draws: self._step(share, start, active[draws]),
                lambda end, draws: self._step(-share, end, active[draws]),
                wanted,
                _INVERSE_TOLERANCE + rounding,
            )

        found = self._stepped(points, undo)
        warn_if_lost(np.broadcast_to(points, found.shape), found)
        return found

    def variance(self, points: ndarray) -> ndarray:
        """(draw, point): that of the velocity on each axis, at (draw, point, axis)."""
        left = np.empty(points.shape[:2])
        size = max(1, _NUMBERS_AT_ONCE // self.landmarks.shape[1])
        for draw, own in enumerate(points / self._unit):
            factor = self._factor(draw)[0]
            for first in range(0, len(own), size):
                squared = cdist(own[first : first + size], self._positions[draw], "sqeuclidean")
                across = KERNELS[self.kernel](squared, np).value.T
                seen = solve_triangular(factor, across, lower=True, check_finite=False)
                left[draw, first : first + size] = 1 - (seen**2).sum(0)
        return np.maximum(left, 0) * self._sd[:, None] ** 2

    @property
    def _unit(self) -> ndarray:
        return self.length_scale[:, None, None]

    @cached_property
    def _positions(self) -> ndarray:
        return self.landmarks / self._unit

    @property
    def _sd(self) -> ndarray:
        return np.sqrt(sum((sizes**2 for sizes in self.parts.values()), 0 * self.length_scale))

    @cached_property
    def _steps(self) -> ndarray:
        slope = np.sqrt(KERNELS[self.kernel](0.0, np).force) * self._sd / self.length_scale
        return np.ceil(_STEPS_TO_A_SLOPE * slope).astype(int)

    def _factor(self, draw: int) -> tuple[ndarray, bool]:
        matrix = gram(self._positions[draw], kernel_index(self.kernel))
        matrix.flat[:: len(matrix) + 1] += _JITTER * len(matrix)
        return cho_factor(matrix, lower=True, overwrite_a=True, check_finite=False)

    def _waves(self) -> ndarray:
        draws, _, axes = self.landmarks.shape
        phases, directions = np.empty((draws, WAVES)), np.empty((draws, axes, WAVES))
        amplitudes = np.zeros(directions.shape)
        for draw, seed in enumerate(self.seeds):
            rng = _generator(seed, "")
            phases[draw], directions[draw] = rng.random(WAVES), rng.standard_normal((axes, WAVES))
            for name, sizes in self.parts.items():
                normals = _generator(seed, name).standard_normal((axes, WAVES))
                amplitudes[draw] += sizes[draw] * normals
        frequencies, sds = _spectrum(self.kernel, axes)
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        amplitudes /= self._unit * np.maximum(self._steps, 1)[:, None, None]
        return packed_waves(phases, frequencies * directions, sds * amplitudes)

    @cached_property
    def _field(self) -> tuple[ndarray, ndarray]:
        """Of one step: its waves, and the momenta that cancel them at the landmarks."""
        waves = self._waves()
        momenta = -sum_waves(waves, self._positions)
        with one_blas_thread():
            for draw, own in enumerate(momenta):
                solve = partial(cho_solve, self._factor(draw), check_finite=False)
                first = solve(own)
                own[:] = first + _JITTER * len(own) * solve(first)  # what the jitter left over
        return waves, momenta

    def _step(self, share: float, points: ndarray, draws: ndarray) -> ndarray:
        waves, momenta = (part[draws] for part in self._field)
        euler = Scheme(kernel_index(self.kernel), 1, "euler")
        moved = euler.carry(share * momenta, self._positions[draws], points)
        return moved + share * sum_waves(waves, points)

    def _stepped(self, points: ndarray, step: Callable[[ndarray, ndarray], ndarray]) -> ndarray:
        if not self._steps.any():
            return points
        moved = points / self._unit
        for done in range(self._steps.max()):
            active = np.flatnonzero(self._steps > done)
            moved[active] = step(moved[active], active)
        return moved * self._unit
