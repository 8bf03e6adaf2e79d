"""Missing landmarks, from the rest of their individual and from how the others vary."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy import ndarray
from scipy.linalg import cholesky, solve_triangular
from scipy.special import chdtrc

from bayeswarp.conjugate.covariance import learned_directions
from bayeswarp.geometry.displacements import flat
from bayeswarp.geometry.tangents import Tangents
from bayeswarp.linear.least_squares import LeastSquares, on_rows
from bayeswarp.linear.stationary import Precision, Stationary

_MOST_ROUNDS, _SETTLED = 40, 0.02  # conditional sds
_DAMPING = 0.8  # all individuals move at once, and would overshoot together
_WARM_UP, _SWEEPS = 3, 16


@dataclass(frozen=True)
class Gap:
    """The t law of one individual's missing coordinates, given everything else."""

    individual: int
    landmarks: ndarray
    step: ndarray  # from their present values to its centre
    root: ndarray  # of its scale, with no column for a direction in which a landmark slides
    freedom: float

    def moves(self, count: int, rng: np.random.Generator) -> ndarray:
        normals = rng.standard_normal((count, self.root.shape[1])) @ self.root.T
        normals *= np.sqrt(self.freedom / rng.chisquare(self.freedom, (count, 1)))
        return self.step + normals.reshape(count, *self.step.shape)


@dataclass(frozen=True)
class Gaps:
    missing: ndarray  # (individual, landmark)
    regression: LeastSquares
    centre: Stationary
    weight: float
    tangents: Tangents

    def _pulls(
        self, shapes: ndarray, coefficients: ndarray | None
    ) -> tuple[Precision, ndarray, ndarray]:
        regression, weight = self.regression, self.weight
        residuals = regression.residuals(shapes, coefficients)
        learned = learned_directions(self.centre.whitened(residuals), weight)
        precision = self.centre.precision.less(self.centre.pulled_back(learned))
        residuals = on_rows(regression.by_individual, residuals)
        pulls = precision.times(residuals)
        # Each individual is judged by a covariance that it has had no part in.
        spare = 1 - (flat(pulls) * flat(residuals)).sum(1) / weight
        spare -= regression.leverage if coefficients is None else 0
        return precision, pulls, np.maximum(spare, 1e-12)

    def laws(self, shapes: ndarray, coefficients: ndarray | None = None) -> Iterator[Gap]:
        """With the `coefficients` given, or integrated out."""
        if not self.missing.any():
            return
        regression, weight, units = self.regression, self.weight, self.regression.units
        precision, pulls, spare = self._pulls(shapes, coefficients)
        rows = regression.freedom if coefficients is None else len(shapes)
        for index in np.flatnonzero(self.missing.any(1)):
            landmarks, left = np.flatnonzero(self.missing[index]), spare[index]
            normals = self.tangents.normals(landmarks, shapes.shape[-1])
            pull = pulls[index, landmarks].ravel() @ normals
            block = normals.T @ precision.among(landmarks) @ normals
            block += np.outer(pull, pull) / (weight * left)
            root = solve_triangular(cholesky(block), np.eye(len(block)))
            reach = root.T @ pull / left
            freedom = weight + rows - 1 + self.centre.dimension - len(pull)
            scale = np.sqrt(max(weight / left - reach @ reach, weight) / freedom)
            root = normals @ root / units[index]
            step = -(root @ reach).reshape(len(landmarks), -1)
            yield Gap(int(index), landmarks, step, scale * root, freedom)

    def filled(self, shapes: ndarray) -> ndarray:
        """Complete `shapes` with the gaps moved to their most probable places."""
        shapes = shapes.copy()
        for _ in range(_MOST_ROUNDS):
            largest = 0.0
            for gap in list(self.laws(shapes)):
                shapes[gap.individual, gap.landmarks] += _DAMPING * gap.step
                largest = max(largest, float(np.linalg.norm(gap.step) / np.linalg.norm(gap.root)))
            if largest < _SETTLED:
                break
        return shapes

    def _sweeps(
        self, shapes: ndarray, count: int, rng: np.random.Generator
    ) -> Iterator[tuple[ndarray, list[Gap]]]:
        """Draws of the whole sample, each with the laws of its gaps."""
        laws = list(self.laws(shapes))
        for sweep in range(-_WARM_UP, count):
            shapes = shapes.copy()
            for gap in laws:
                shapes[gap.individual, gap.landmarks] += gap.moves(1, rng)[0]
            laws = list(self.laws(shapes))
            if sweep >= 0:
                yield shapes, laws

    def completions(
        self, shapes: ndarray, count: int, rng: np.random.Generator
    ) -> Iterator[ndarray]:
        """Draws of the whole sample. At their most probable places, gaps would vary too little."""
        return (drawn for drawn, _ in self._sweeps(shapes, count, rng))

    def moments(self, shapes: ndarray, rng: np.random.Generator) -> tuple[ndarray, ndarray]:
        """The mean of the whole sample, and (individual, landmark, axis, axis) covariances."""
        axes = shapes.shape[-1]
        shifts, squares = np.zeros(shapes.shape), np.zeros((*shapes.shape, axes))
        for drawn, laws in self._sweeps(shapes, _SWEEPS, rng):
            for gap in laws:
                place, roots = (
                    (gap.individual, gap.landmarks),
                    gap.root.reshape(*gap.step.shape, -1),
                )
                shift = drawn[place] + gap.step - shapes[place]
                shifts[place] += shift
                squares[place] += roots @ roots.mT * gap.freedom / max(gap.freedom - 2, 1)
                squares[place] += shift[:, None] * shift[..., None]
        shifts, squares = shifts / _SWEEPS, squares / _SWEEPS
        return shapes + shifts, squares - shifts[..., None, :] * shifts[..., None]

    def surprises(self, shapes: ndarray) -> ndarray:
        """The tail probability of each landmark that was marked, were it a gap in its turn."""
        (precision, pulls, spare), weight = self._pulls(shapes, None), self.weight
        count, axes = shapes.shape[1:]
        across, fixed = self.tangents.projectors(count, axes), self.tangents.fixed_axes(count, axes)
        blocks = (
            across @ np.array([precision.among(own) for own in np.arange(count)[:, None]]) @ across
        )
        inverses, left = np.linalg.pinv(blocks, rtol=1e-9, hermitian=True), spare[:, None]
        squared = np.einsum("nli,lij,nlj->nl", pulls, inverses, pulls) / (weight * left)
        taken = squared / (1 + squared)  # of the individual's whole squared distance
        freedom = weight + self.regression.freedom - 1 + self.centre.dimension - fixed
        return chdtrc(fixed, freedom * taken / np.maximum(1 - taken, left))[~self.missing]
