"""Swapped landmarks in a pair, and the outliers that remain once those are put right."""

from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray

from bayeswarp.base.blas import one_blas_thread
from bayeswarp.linear.outliers import search
from bayeswarp.linear.pair_residuals import PairResiduals

_EXCHANGE_ODDS = 4.0  # in nats, against there being an exchange anywhere
_TRIED_FOR_EXCHANGE = 4  # the landmarks that miss by most


@dataclass(frozen=True)
class Slips:
    """Landmarks by position, worst first."""

    exchanged: list[tuple[int, int]]
    misplaced: list[int]

    @property
    def landmarks(self) -> list[int]:
        return [index for pair in self.exchanged for index in pair] + self.misplaced


def _exchange(residuals: PairResiduals) -> tuple[int, int] | None:
    """The one that mends most, if it is clear and mends both landmarks."""
    tried, count = residuals.worst_first[:_TRIED_FOR_EXCHANGE], residuals.landmarks
    gains = residuals.gains(tried)
    row, partner = np.unravel_index(gains.argmax(), gains.shape)
    if gains[row, partner] < _EXCHANGE_ODDS + np.log(count * (count - 1) / 2):
        return None
    first, second = sorted((tried[row], int(partner)))
    mended = residuals.exchanged(first, second)
    # One outlier gains from an exchange too, but at the cost of a sound landmark.
    for own, other in ((first, second), (second, first)):
        if mended.is_outlier(own) or mended.distance(own) > residuals.without(other).distance(own):
            return None
    return first, second


def _slips_in(whole: PairResiduals) -> Slips:
    """Begin again whenever a stage of the search for outliers shows up an exchange."""
    found = search(whole)
    if (both := next(filter(None, map(_exchange, found.stages)), None)) is None:
        return Slips([], found.outliers)
    rest = _slips_in(whole.exchanged(*both))
    return replace(rest, exchanged=[both, *rest.exchanged])


@one_blas_thread()
def find_slips(pair: ndarray, usable: ndarray, variances: ndarray, least_sd: float) -> Slips:
    """Among the `usable` landmarks, whose noise has these relative `variances`.

    `least_sd` is that of a displacement's noise in shape sizes, so far as it is known.
    """
    if (residuals := PairResiduals.of(pair[:, usable], variances[usable], least_sd)) is None:
        return Slips([], [])
    places, found = np.flatnonzero(usable).tolist(), _slips_in(residuals)
    return Slips(
        [(places[first], places[second]) for first, second in found.exchanged],
        [places[index] for index in found.misplaced],
    )
