"""The t law of one individual's missing coordinates, given everything else."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy import ndarray
from scipy.linalg.lapack import dtrtri

from bayeswarp.geometry.displacements import flat
from bayeswarp.geometry.tangents import Tangents
from bayeswarp.linear.stationary import Precision


def _inverse_root(matrix: ndarray) -> ndarray:
    return dtrtri(np.linalg.cholesky(matrix).T)[0]


def gap_root(precision: Precision, tangents: Tangents, landmarks: ndarray) -> ndarray:
    """Of the covariance of these landmarks given the rest, with no column for a slide.

    This is the only work that is cubic in their number, and it does not depend on the shapes.
    """
    if not len(tangents.among(landmarks)):
        return _inverse_root(precision.among(landmarks))
    normals = tangents.normals(landmarks, precision.taken.shape[-1])
    return normals @ _inverse_root(precision.among(landmarks, normals))


@dataclass(frozen=True)
class Gap:
    """Its scale has the root `plain` (I + basis change basisᵀ) times `scale`."""

    individual: int
    landmarks: ndarray
    centre: ndarray  # (landmark, axis)
    freedom: float
    scale: float
    plain: ndarray
    basis: ndarray
    change: ndarray

    @cached_property
    def root(self) -> ndarray:
        return self.scale * (self.plain + self.plain @ self.basis @ self.change @ self.basis.T)

    def errors(self, count: int, rng: np.random.Generator) -> ndarray:
        normals = rng.standard_normal((count, len(self.basis)))
        normals += normals @ self.basis @ self.change.T @ self.basis.T
        normals *= self.scale * np.sqrt(self.freedom / rng.chisquare(self.freedom, (count, 1)))
        return (normals @ self.plain.T).reshape(count, *self.centre.shape)


class Scatter:
    """ν (ν C + Σ r rᵀ)⁻¹ over residuals r: C's precision, less signed products of a few fields.

    One residual leaves or joins at the cost of a product with those fields.
    """

    def __init__(self, precision: Precision, learned: ndarray, weight: float, changes: int) -> None:
        """`learned` are the fields that the first residuals take from the precision."""
        self._precision, self._weight, self._count = precision, weight, len(learned)
        size = flat(learned).shape[1]
        room = min(len(learned) + changes, 2 * size + 1)
        self._fields, self._signs = np.empty((room, size)), np.ones(room)
        self._fields[: len(learned)] = flat(learned)

    def _times(self, field: ndarray) -> ndarray:
        fields, signs = self._fields[: self._count], self._signs[: self._count]
        return self._precision.times(field).ravel() - signs * (fields @ field.ravel()) @ fields

    def _take(self, pull: ndarray, factor: float) -> None:
        if self._count == len(self._fields):
            values, vectors = np.linalg.eigh(self._fields.T * self._signs @ self._fields)
            self._count = len(values)
            self._fields[: self._count] = (vectors * np.sqrt(np.abs(values))).T
            self._signs[: self._count] = np.sign(values)
        self._fields[self._count] = np.sqrt(abs(factor)) * pull
        self._signs[self._count] = np.sign(factor)
        self._count += 1

    def add(self, residual: ndarray) -> None:
        pull = self._times(residual)
        self._take(pull, 1 / (self._weight + pull @ residual.ravel()))

    def remove(self, residual: ndarray) -> ndarray:
        """Returns the residual times the precision that is left."""
        pull = self._times(residual)
        spare = max(1 - pull @ residual.ravel() / self._weight, 1e-12)
        self._take(pull, -1 / (self._weight * spare))
        return pull / spare

    def stretch(self, places: ndarray, plain: ndarray) -> tuple[ndarray, ndarray]:
        """The `basis` and `change` of a gap at these flat coordinates."""
        fields = self._fields[: self._count, places] @ plain
        is_wide = fields.shape[1] > len(fields)
        basis = np.linalg.qr(fields.T)[0] if is_wide else np.eye(fields.shape[1])
        fields, same = fields @ basis, np.eye(basis.shape[1])
        return basis, _inverse_root(same - fields.T * self._signs[: self._count] @ fields) - same
