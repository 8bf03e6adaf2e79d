"""How finely a path must be cut, and which of its kicks the marks can feel."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy import ndarray
from scipy.special import factorial

from bayeswarp.dynamics.gibbs import momentum_variances
from bayeswarp.dynamics.hamiltonian import kernel_matrix
from bayeswarp.dynamics.path_law import path_covariance, responses
from bayeswarp.dynamics.segments import Segments
from bayeswarp.geometry.alignment import pose_motions
from bayeswarp.geometry.displacements import orthonormal
from bayeswarp.preparation.prepared import Prepared

# Errors in a posterior sd along the path: aimed for, and worth a warning.
_AIM, _TOO_LARGE = 0.1, 0.2
_FEWEST_SEGMENTS, _MOST_SEGMENTS = 4, 512
_PER_LENGTH_SCALE = 4  # segments, for each one that a landmark travels
_MOST_EIGENVALUES, _MOST_TIMES = 16, 60
_BETWEEN = np.array([0.19, 0.38, 0.5, 0.88])  # of each gap, so as to fall on and off the kicks
_FAINT = 0.03  # noise sds for a standard normal
_POWERS = np.arange(5)


@dataclass(frozen=True)
class Resolution:
    prepared: Prepared
    times: ndarray  # of each set

    @property
    def _scales(self) -> dict[str, float]:
        return dict(self.prepared.estimate.scales)

    @cached_property
    def _modes(self) -> tuple[ndarray, ndarray]:
        """Some eigenvalues of 𝒢, and their weights: the share that alignment leaves as shape."""
        found, aligned = self.prepared.estimate, self.prepared.aligned
        positions = found.scatter.positions
        gram = kernel_matrix(positions, found.scales["length_scale"], found.kernel)
        values, vectors = np.linalg.eigh(gram)
        poses = orthonormal(pose_motions(positions, aligned.settings.align, aligned.size))
        taken = ((vectors.T @ poses.reshape(-1, *positions.shape)) ** 2).sum(0).mean(-1)
        kept = _evenly(len(values), _MOST_EIGENVALUES)
        weights = np.bincount(_nearest(kept, np.arange(len(values))), np.maximum(1 - taken, 1e-9))
        return np.maximum(values[kept], 1e-12), weights

    def _marks(self, most: int) -> tuple[ndarray, ndarray]:
        """At `most` so many times, merged if need be, and the variance of the mean mark at each."""
        distinct = np.unique(self.times)
        kept = distinct[_evenly(len(distinct), most)]
        return kept, self._scales["noise"] ** 2 / np.bincount(_nearest(kept, self.times))

    @property
    def _travel(self) -> float:
        """How far the marks of one landmark spread, in length scales."""
        working = self.prepared.aligned.working
        extents = np.linalg.norm(np.nanmax(working, 0) - np.nanmin(working, 0), axis=-1)
        return float(extents.max() / self._scales["length_scale"])

    def error(self, count: int) -> float:
        """The relative error of the posterior sd, as a root mean square along the path."""
        (marked, variances), segments = self._marks(_MOST_TIMES), Segments.of(self.times, count)
        between = (marked[:-1, None] + np.diff(marked)[:, None] * _BETWEEN).ravel()
        times, scales, values = np.concatenate([marked, between]), self._scales, self._modes[0]
        first, kicks = responses(values, scales, segments, times)
        kicks = kicks.reshape(*first.shape, -1)
        first = (
            first * np.sqrt(momentum_variances(values, scales["beta"], scales["nugget"]))[:, None]
        )
        cut = self._sds(first[..., None] * first[:, None] + kicks @ kicks.mT, variances)
        exact = self._sds(path_covariance(values, scales, segments.offsets(times)), variances)
        return float(np.sqrt(((cut / exact - 1) ** 2).mean()))

    def _sds(self, covariance: ndarray, variances: ndarray) -> ndarray:
        """At each time, given the marks at the first ones and a flat prior on the middle."""
        count = len(variances)
        precision = np.linalg.inv(covariance[:, :count, :count] + np.diag(variances))
        weights = precision @ covariance[:, :count]
        left = covariance.diagonal(0, 1, 2) - (weights * covariance[:, :count]).sum(1)
        left += (1 - weights.sum(1)) ** 2 / precision.sum((1, 2))[:, None]
        return np.sqrt(self._modes[1] @ left)

    def enough(self) -> int:
        """A kick takes 𝒢 as fixed, so landmarks must also move little in a segment."""
        count = max(_FEWEST_SEGMENTS, 2 * math.ceil(_PER_LENGTH_SCALE * self._travel / 2))
        while count < _MOST_SEGMENTS and self.error(count) > _AIM:
            count += 2 * max(1, count // 16)
        return min(count, _MOST_SEGMENTS)

    def problems(self, count: int) -> list[str]:
        if (error := self.error(count)) <= _TOO_LARGE:
            return []
        better = self.enough()
        advice = f"Try segments={better}, or leave it out." if better > count else "Give more."
        return [
            f"Too few segments: with {count}, error bars along the path are off by about "
            f"{error:.0%}. {advice}"
        ]

    def kick_basis(self, segments: Segments) -> tuple[ndarray, int]:
        """Orthonormal patterns (side, kick, pattern), and how many come before the faint ones.

        The marks feel a few smooth patterns, however many kicks there are. Powers of time allow
        for the change in 𝒢 along the way.
        """
        marked, variances = self._marks(_MOST_SEGMENTS)
        kicks = responses(self._modes[0], self._scales, segments, marked)[1]
        kicks /= np.sqrt(variances)[:, None, None]
        along = self._travel * (segments.starts[:, 1:] - segments.starts[:, 1:].mean(1)[:, None])
        powers = along ** _POWERS[:, None, None] / factorial(_POWERS)[:, None, None]
        rows = (kicks[:, :, None] * powers).reshape(-1, *along.shape).swapaxes(0, 1)
        squares, patterns = np.linalg.eigh(rows.mT @ rows)
        return patterns[..., ::-1], max(1, int((squares > _FAINT**2).sum(1).max()))


def _nearest(kept: ndarray, values: ndarray) -> ndarray:
    return np.searchsorted((kept[1:] + kept[:-1]) / 2, values)


def _evenly(count: int, most: int) -> ndarray:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)
