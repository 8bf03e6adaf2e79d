"""Missing landmarks, by a Gibbs sampler with the covariance and the coefficients integrated out.

Individuals move one at a time. Each teaches the covariance that judges the others, so moving them
together, or to their joint mode, would make them agree more than real ones do.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray
from scipy.special import chdtrc

from bayeswarp.conjugate.covariance import KNOWN, learned_directions
from bayeswarp.conjugate.gap_law import Gap, Scatter
from bayeswarp.geometry.displacements import flat
from bayeswarp.geometry.tangents import Tangents
from bayeswarp.linear.least_squares import LeastSquares, on_rows
from bayeswarp.linear.stationary import Stationary

_MOST_ROUNDS, _SETTLED = 40, 0.02  # conditional sds
_FIRST_ROUNDS = 3
_FEWEST_SWEEPS, _MOST_SWEEPS = 8, 64
_FORGOTTEN = 0.03  # of the start, after the warm-up

_Move = Callable[[Gap], ndarray]


def rounds_to_forget(share: float) -> int:
    """Gibbs and EM steps both leave about the missing `share` of the error that they start with."""
    return math.ceil(math.log(_FORGOTTEN) / math.log(min(share, 0.65))) if share else 0


@dataclass(frozen=True)
class Gaps:
    missing: ndarray  # (individual, landmark)
    regression: LeastSquares
    centre: Stationary
    weight: float
    roots: Sequence[ndarray]  # from `gap_root`, for each individual that has a gap

    @property
    def _worst_share(self) -> float:
        return float(self.missing.mean(0).max())

    @property
    def sweeps(self) -> int:
        """Enough that Monte Carlo error is a small part of the uncertainty at every landmark."""
        wanted = 2 * _MOST_SWEEPS * self._worst_share
        return int(np.clip(wanted, _FEWEST_SWEEPS, _MOST_SWEEPS)) if wanted else 1

    def imputations(self, per_missing: float) -> int:
        """For a summary of all landmarks: that many times the share that is missing."""
        return max(math.ceil(per_missing * self.missing.mean()), 1)

    def _learned(self, residuals: ndarray) -> ndarray:
        """The fields that these residuals take from the centre's precision."""
        whitened = self.centre.whitened(residuals)
        return self.centre.pulled_back(learned_directions(whitened, self.weight))

    def _sweep(
        self, shapes: ndarray, move: _Move | None, coefficients: ndarray | None = None
    ) -> list[Gap]:
        """Each gap's law in turn, after which `move` says where in `shapes` it goes."""
        if not self.roots:
            return []
        regression, weight, axes = self.regression, self.weight, shapes.shape[-1]
        is_free = coefficients is None
        fitted = regression.coefficients(shapes) if coefficients is None else coefficients
        residuals = regression.residuals(shapes, fitted)
        if is_free:  # the prior on effects counts as further rows
            residuals = np.concatenate([residuals, fitted[1:] / regression.effect_scale])
        learned = self._learned(residuals)
        scatter = Scatter(self.centre.precision, learned, weight, 2 * len(self.roots))
        freedom = (regression.freedom if is_free else len(shapes)) + self.centre.dimension - 1

        own, shared = regression.row_precision(is_free)
        rows = flat(shapes if is_free else regression.deviations(shapes, fitted)).copy()
        pooled, gaps = shared.T @ rows, []
        units = np.sqrt(np.maximum(own - (shared**2).sum(1), 1e-12 * own))
        broken = np.flatnonzero(self.missing.any(1)).tolist()
        for index, plain in zip(broken, self.roots, strict=True):
            landmarks, unit = np.flatnonzero(self.missing[index]), units[index]
            places = np.flatnonzero(self.missing[index].repeat(axes))
            # Of the individual from what the others predict for it, with unit variance.
            residual = ((own[index] * rows[index] - shared[index] @ pooled) / unit).reshape(
                -1, axes
            )
            pull = scatter.remove(residual)
            basis, change = scatter.stretch(places, plain)
            reach = pull[places] @ plain
            reach += basis @ (change.T @ (reach @ basis))
            step = -plain @ (reach + basis @ (change @ (reach @ basis))) / unit
            dof = weight + freedom - len(reach)
            variance = (weight + max(pull @ residual.ravel() - reach @ reach, 0.0)) / dof
            centre = shapes[index, landmarks] + step.reshape(-1, axes)
            gap = Gap(index, landmarks, centre, dof, variance**0.5 / unit, plain, basis, change)
            gaps.append(gap)
            if move is not None:
                shift = move(gap) - shapes[index, landmarks]
                shapes[index, landmarks] += shift
                residual[landmarks] += unit * shift
                pooled[:, places] += np.outer(shared[index], shift)
            scatter.add(residual)
        return gaps

    def laws(self, shapes: ndarray, coefficients: ndarray | None = None) -> list[Gap]:
        """Given all else in `shapes`, and with the `coefficients` given or integrated out."""
        return self._sweep(shapes, None, coefficients)

    def chain(
        self, shapes: ndarray, count: int, rng: np.random.Generator
    ) -> Iterator[tuple[ndarray, list[Gap]]]:
        """Draws of the whole sample, each with the laws from which its gaps came."""
        for sweep in range(-rounds_to_forget(self._worst_share), count):
            shapes = shapes.copy()
            laws = self._sweep(shapes, lambda gap: gap.centre + gap.errors(1, rng)[0])
            if sweep >= 0:
                yield shapes, laws

    def completions(
        self, shapes: ndarray, count: int, rng: np.random.Generator
    ) -> Iterator[ndarray]:
        """Draws of the whole sample. At their posterior means, gaps would vary too little."""
        return (drawn for drawn, _ in self.chain(shapes, count, rng))

    def smoothed(self, shapes: ndarray, rounds: int = _FIRST_ROUNDS) -> ndarray:
        """With the gaps at their means for a covariance that learns nothing from the sample."""
        shapes, known = shapes.copy(), replace(self, weight=KNOWN)
        for _ in range(rounds):
            before = shapes.copy()
            laws = known._sweep(shapes, lambda gap: gap.centre)
            moved = np.linalg.norm(flat(shapes - before), axis=1)
            sds = [gap.scale * np.linalg.norm(gap.plain) for gap in laws]
            if (moved[self.missing.any(1)] < _SETTLED * np.array(sds)).all():
                break
        return shapes

    def means(self, shapes: ndarray, rng: np.random.Generator) -> ndarray:
        """Of the whole sample."""
        if self.weight >= KNOWN:
            return self.smoothed(shapes, _MOST_ROUNDS)
        means, count = np.where(self.missing[..., None], 0.0, shapes), self.sweeps
        for _, laws in self.chain(shapes, count, rng):
            for gap in laws:
                means[gap.individual, gap.landmarks] += gap.centre / count
        return means

    def moments(self, shapes: ndarray, rng: np.random.Generator) -> tuple[ndarray, ndarray]:
        """The mean of the whole sample, and (individual, landmark, axis, axis) covariances."""
        shifts, squares = np.zeros(shapes.shape), np.zeros((*shapes.shape, shapes.shape[-1]))
        for _, laws in self.chain(shapes, self.sweeps, rng):
            for gap in laws:
                place = gap.individual, gap.landmarks
                roots, shift = gap.root.reshape(*gap.centre.shape, -1), gap.centre - shapes[place]
                shifts[place] += shift
                squares[place] += roots @ roots.mT * gap.freedom / max(gap.freedom - 2, 1)
                squares[place] += shift[:, None] * shift[..., None]
        shifts, squares = shifts / self.sweeps, squares / self.sweeps
        return shapes + shifts, squares - shifts[..., None, :] * shifts[..., None]

    def surprises(self, shapes: ndarray, tangents: Tangents) -> ndarray:
        """The tail probability of each landmark that was marked, were it a gap in its turn."""
        regression, weight = self.regression, self.weight
        residuals = regression.residuals(shapes)
        precision = self.centre.precision.less(self._learned(residuals))
        residuals = on_rows(regression.by_individual, residuals)
        pulls = precision.times(residuals)
        # Each individual is judged by a covariance that it has had no part in.
        spare = 1 - (flat(pulls) * flat(residuals)).sum(1) / weight - regression.leverage
        count, axes = shapes.shape[1:]
        across, fixed = tangents.projectors(count, axes), tangents.fixed_axes(count, axes)
        blocks = (
            across @ np.array([precision.among(own) for own in np.arange(count)[:, None]]) @ across
        )
        inverses = np.linalg.pinv(blocks, rtol=1e-9, hermitian=True)
        left = np.maximum(spare, 1e-12)[:, None]
        squared = np.einsum("nli,lij,nlj->nl", pulls, inverses, pulls) / (weight * left)
        taken = squared / (1 + squared)  # of the individual's whole squared distance
        freedom = weight + self.regression.freedom - 1 + self.centre.dimension - fixed
        return chdtrc(fixed, freedom * taken / np.maximum(1 - taken, left))[~self.missing]
