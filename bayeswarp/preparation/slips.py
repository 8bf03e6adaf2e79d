"""Exchanged and misplaced landmarks in a pair.

Scales fitted to a slip grow until they excuse it. So each landmark is judged by what the others
predict for it, under scales that are weighed without it, and the same is done from either set.
"""

from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np
from numpy import ndarray
from scipy.linalg import orth
from scipy.special import softmax

from bayeswarp.base.blas import one_blas_thread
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
_EXCHANGE_ODDS = 4.0  # in nats, against there being an exchange anywhere
_TRIED_FOR_EXCHANGE = 4  # the landmarks that miss by most
_MOST_SLIPS = 20
_PATIENCE = 2  # slips hide one another, so the search sets this many aside on mere suspicion


@dataclass(frozen=True)
class Slips:
    """Landmarks by position, worst first."""

    exchanged: list[tuple[int, int]]
    misplaced: list[int]

    @property
    def landmarks(self) -> list[int]:
        return [index for pair in self.exchanged for index in pair] + self.misplaced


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
            scales = [scales[cls.of(pair[:, few], variances[few], finest)._chances.argmax()]]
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
    def _chances(self) -> ndarray:
        return self._log_evidence(self._misfits(), self.spare)

    @cached_property
    def misses(self) -> ndarray:
        """How far each mark is from where the others put it: in sds, and in shape sizes."""
        own, axes = self._own, self.marks.shape[1]
        squared = (self._pulls**2).sum(-1) / own
        left = self._misfits(-squared)
        chances = softmax(self._log_evidence(left, self.spare - 1) - axes * np.log(own) / 2, 0)
        sds = (chances * np.sqrt(left / (axes * (self.spare - 1)) / own)).sum(0)
        distances = np.sqrt((chances * squared / own).sum(0))
        return np.array([distances / sds, distances])

    def gains(self, index: int) -> ndarray:
        """The log Bayes factor for exchanging that mark with each other one."""
        moves = self.marks - self.marks[index]
        stiffness = self._own + self._own[:, [index]] - 2 * self.precisions[:, index]
        change = 2 * ((self._pulls[:, [index]] - self._pulls) * moves).sum(-1)
        misfits = self._misfits(change + stiffness * (moves**2).sum(-1))
        total = np.logaddexp.reduce
        return total(self._log_evidence(misfits, self.spare)) - total(self._chances)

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
class _Inquiry:
    """Each set predicted from the other, and the landmarks that are still in question."""

    ways: list[_Prediction]
    open: ndarray

    @cached_property
    def _misses(self) -> ndarray:
        """A misplaced mark is plainest when it is the one predicted."""
        first, second = (way.misses for way in self.ways)
        return np.where(first[0] > second[0], first, second)

    @property
    def worst_first(self) -> list[int]:
        may_judge = self.open & np.all([way.is_predicted for way in self.ways], 0)
        return [index for index in np.argsort(-self._misses[0]).tolist() if may_judge[index]]

    def is_gross(self, index: int) -> bool:
        sds, distance = self._misses[:, index]
        return bool(sds > _SDS and sds * np.sqrt(distance) > _GROSS)

    def _closed(self, *indices: int) -> ndarray:
        return self.open & ~np.isin(np.arange(len(self.open)), indices)

    def without(self, index: int) -> "_Inquiry":
        return _Inquiry([way.without(index) for way in self.ways], self._closed(index))

    def exchanged(self, *both: int) -> "_Inquiry":
        return _Inquiry([way.exchanged(*both) for way in self.ways], self._closed(*both))

    def exchange(self) -> tuple[int, int] | None:
        """The one that mends most, if it is clear and mends both landmarks."""
        tried, count = self.worst_first[:_TRIED_FOR_EXCHANGE], len(self.open)
        gains = np.mean([[way.gains(index) for index in tried] for way in self.ways], 0) * self.open
        row, partner = np.unravel_index(gains.argmax(), gains.shape)
        if gains[row, partner] < _EXCHANGE_ODDS + np.log(count * (count - 1) / 2):
            return None
        first, second = sorted((tried[row], int(partner)))
        mended = self.exchanged(first, second)
        # One misplaced landmark gains from an exchange too, but at the cost of a sound one.
        for own, other in ((first, second), (second, first)):
            if mended.is_gross(own) or mended._misses[1, own] > self.without(other)._misses[1, own]:
                return None
        return first, second


def _search(whole: _Inquiry) -> Slips:
    """Set the worst aside one by one, and begin again whenever that shows up an exchange."""
    inquiry, aside, proven = whole, dict[int, bool](), 0
    while inquiry.worst_first and min(way.spare for way in inquiry.ways) >= _FEWEST_SPARE:
        if (both := inquiry.exchange()) is not None:
            rest = _search(whole.exchanged(*both))
            return replace(rest, exchanged=[both, *rest.exchanged])
        worst = inquiry.worst_first[0]
        aside[worst] = inquiry.is_gross(worst)
        proven = len(aside) if aside[worst] else proven
        if len(aside) >= min(proven + _PATIENCE, len(whole.open) // 4, _MOST_SLIPS):
            break
        inquiry = inquiry.without(worst)
    found = list(aside)[:proven]

    def was_hidden(index: int) -> bool:
        others = (other for other in found if other != index)
        return reduce(_Inquiry.without, others, whole).is_gross(index)

    return Slips([], [index for index in found if aside[index] or was_hidden(index)])


@one_blas_thread()
def find_slips(pair: ndarray, usable: ndarray, variances: ndarray, least_sd: float) -> Slips:
    """Among the `usable` landmarks, whose noise has these relative `variances`.

    `least_sd` is that of a displacement's noise in shape sizes, so far as it is known.
    """
    places, pair = np.flatnonzero(usable).tolist(), pair[:, usable]
    if len(places) < pair.shape[-1] + 1 + _FEWEST_SPARE or not all(map(shape_size, pair)):
        return Slips([], [])
    finest = max(least_sd, _FINEST)
    ways = [_Prediction.of(way, variances[usable], finest) for way in (pair, pair[::-1])]
    found = _search(_Inquiry(ways, np.ones(len(places), bool)))
    return Slips(
        [(places[first], places[second]) for first, second in found.exchanged],
        [places[index] for index in found.misplaced],
    )
