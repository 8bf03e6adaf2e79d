"""Leave-one-out residuals of a pair, which has no sample to say how far landmarks usually stray.

Hyperparameters fitted to an outlier grow until they excuse it. So each landmark is predicted with
them averaged over their posterior without it, and the same is done from either set.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy import ndarray
from scipy.linalg import orth
from scipy.special import softmax

from bayeswarp.dynamics.hamiltonian import kernel_matrix
from bayeswarp.geometry.landmarks import shape_size

_LENGTHS = (0.4, 1.0, 2.5)  # shape sizes
_NOISE_SHARES = (1e-4, 1e-3, 1e-2, 1e-1, 1.0, 1e2)  # the noise's variance over the bending's
_FINEST = 0.002  # shape sizes: no mark is taken to be more precise
_MOST_LANDMARKS = 150  # beyond this the scales are sure, and a subsample chooses them
_FEWEST_SPARE = 2  # landmarks beyond those that an affine map uses up
_SDS = 6.5
# Real misses have heavy tails, so one that is small beside the shape needs more sds: this is the
# least value of sds × √(distance in shape sizes).
_GROSS = 4.2


@dataclass(frozen=True)
class _Prediction:
    """One set as an affine map of the other, plus bending and noise, under several scales."""

    precisions: ndarray  # (scales, landmark, landmark), with the affine map left free
    volumes: ndarray  # half their log-determinants
    marks: ndarray  # in shape sizes
    spare: int  # landmarks
    finest: float  # the least sd of the noise

    @classmethod
    def of(cls, pair: ndarray, variances: ndarray, finest: float) -> "_Prediction":
        scales = [(length, share) for length in _LENGTHS for share in _NOISE_SHARES]
        if len(variances) > _MOST_LANDMARKS:
            few = slice(None, None, -(-len(variances) // _MOST_LANDMARKS))
            scales = [scales[cls.of(pair[:, few], variances[few], finest)._log_odds.argmax()]]
        sources, marks = ((points - points.mean(0)) / shape_size(points) for points in pair)
        trend = orth(np.column_stack([sources, np.ones(len(sources))]), 1e-8)
        bending = {length: kernel_matrix(sources, length, "matern32") for length in dict(scales)}
        covariances = np.array([bending[own] + np.diag(share * variances) for own, share in scales])
        inverses = np.linalg.inv(covariances)
        pulled = inverses @ trend
        information = trend.T @ pulled
        volumes = -(np.linalg.slogdet(covariances)[1] + np.linalg.slogdet(information)[1]) / 2
        precisions = inverses - pulled @ np.linalg.solve(information, pulled.mT)
        return cls(precisions, volumes, marks, len(marks) - trend.shape[1], finest)

    @cached_property
    def _pulls(self) -> ndarray:
        return self.precisions @ self.marks

    @cached_property
    def _own(self) -> ndarray:
        return np.maximum(self.precisions.diagonal(axis1=1, axis2=2), 1e-12)

    @property
    def is_predicted(self) -> ndarray:
        """Not so the one landmark that lies off the others' line or plane."""
        return self._own.max(0) > 1e-7

    def _misfits(self, change: ndarray | float = 0.0) -> ndarray:
        """(scales, alternative): sums of squares after each `change`."""
        least = self.marks.shape[1] * self.finest**2 * self._own.sum(1, keepdims=True)
        return np.maximum((self._pulls * self.marks).sum((1, 2))[:, None] + change, least)

    def _log_evidence(self, misfits: ndarray, spare: int) -> ndarray:
        """With the overall variance integrated out."""
        return self.marks.shape[1] * (self.volumes[:, None] - spare / 2 * np.log(misfits))

    @property
    def _log_odds(self) -> ndarray:
        return self._log_evidence(self._misfits(), self.spare)

    @cached_property
    def misses(self) -> ndarray:
        """How far each mark is from where the others put it: in sds, and in shape sizes."""
        own, axes = self._own, self.marks.shape[1]
        squared = (self._pulls**2).sum(-1) / own
        left = self._misfits(-squared)
        weights = softmax(self._log_evidence(left, self.spare - 1) - axes * np.log(own) / 2, 0)
        sds = (weights * np.sqrt(left / (axes * (self.spare - 1)) / own)).sum(0)
        distances = np.sqrt((weights * squared / own).sum(0))
        return np.array([distances / sds, distances])

    def gains(self, index: int) -> ndarray:
        """The log Bayes factor for exchanging that mark with each other one."""
        moves = self.marks - self.marks[index]
        stiffness = self._own + self._own[:, [index]] - 2 * self.precisions[:, index]
        change = 2 * ((self._pulls[:, [index]] - self._pulls) * moves).sum(-1)
        misfits = self._misfits(change + stiffness * (moves**2).sum(-1))
        total = np.logaddexp.reduce
        return total(self._log_evidence(misfits, self.spare)) - total(self._log_odds)

    def exchanged(self, first: int, second: int) -> "_Prediction":
        marks = self.marks.copy()
        marks[[first, second]] = marks[[second, first]]
        return replace(self, marks=marks)

    def without(self, index: int) -> "_Prediction":
        row, own = self.precisions[:, index], self._own[:, index]
        precisions = self.precisions - row[:, :, None] * (row / own[:, None])[:, None]
        volumes = self.volumes - np.log(own) / 2
        return replace(self, precisions=precisions, volumes=volumes, spare=self.spare - 1)


@dataclass(frozen=True)
class PairResiduals:
    """Each set predicted from the other, and the landmarks that are still in question."""

    ways: list[_Prediction]
    open: ndarray

    @classmethod
    def of(cls, pair: ndarray, variances: ndarray, least_sd: float) -> "PairResiduals | None":
        """None if there are too few landmarks to predict one from the rest."""
        if len(variances) < pair.shape[-1] + 1 + _FEWEST_SPARE or not all(map(shape_size, pair)):
            return None
        finest = max(least_sd, _FINEST)
        ways = [_Prediction.of(way, variances, finest) for way in (pair, pair[::-1])]
        return cls(ways, np.ones(len(variances), bool))

    @property
    def landmarks(self) -> int:
        return len(self.open)

    def distance(self, index: int) -> float:
        """From where the others put it, in shape sizes."""
        return float(self._misses[1, index])

    @cached_property
    def _misses(self) -> ndarray:
        """A misplaced mark is plainest when it is the one predicted."""
        first, second = (way.misses for way in self.ways)
        return np.where(first[0] > second[0], first, second)

    @property
    def worst_first(self) -> list[int]:
        if min(way.spare for way in self.ways) < _FEWEST_SPARE:
            return []
        may_judge = self.open & np.all([way.is_predicted for way in self.ways], 0)
        return [index for index in np.argsort(-self._misses[0]).tolist() if may_judge[index]]

    def is_outlier(self, index: int) -> bool:
        sds, distance = self._misses[:, index]
        return bool(sds > _SDS and sds * np.sqrt(distance) > _GROSS)

    def _closed(self, *indices: int) -> ndarray:
        return self.open & ~np.isin(np.arange(len(self.open)), indices)

    def without(self, index: int) -> "PairResiduals":
        return PairResiduals([way.without(index) for way in self.ways], self._closed(index))

    def exchanged(self, *both: int) -> "PairResiduals":
        return PairResiduals([way.exchanged(*both) for way in self.ways], self._closed(*both))

    def gains(self, indices: list[int]) -> ndarray:
        """(index, landmark): the log Bayes factor for swapping the two, averaged over both ways."""
        return (
            np.mean([[way.gains(index) for index in indices] for way in self.ways], 0) * self.open
        )
