"""Shapes regressed on a design. Only the covariance between rows matters to the estimates."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy import ndarray
from scipy.linalg import solve_triangular
from scipy.sparse import csr_array

from bayeswarp.linear.kinship import Kinship


@dataclass(frozen=True)
class LeastSquares:
    design: ndarray  # (individual, column), with the constant first
    weights: ndarray  # the inverse of each individual's relative sd
    kinship: Kinship
    effect_scale: float = np.inf

    def whitened(self, rows: ndarray) -> ndarray:
        """(..., individual, any), as rows that are independent and have one covariance."""
        return self.kinship.whitened(self.weights[:, None] * rows)

    def by_individual(self, whitened: ndarray) -> ndarray:
        """From such rows, how far each individual is from what its relatives predict, in sds."""
        if not self.kinship:
            return whitened
        return self.kinship.whitened(whitened) / np.sqrt(self.kinship.precisions)[:, None]

    @property
    def units(self) -> ndarray:
        """By how much each of those moves with the individual itself."""
        return self.weights * np.sqrt(self.kinship.precisions)

    @cached_property
    def _factors(self) -> tuple[ndarray, ndarray]:
        prior = np.eye(self.design.shape[1])[1:] / self.effect_scale
        rows, triangle = np.linalg.qr(np.vstack([self.whitened(self.design), prior]))
        return rows[: len(self.design)], solve_triangular(triangle, np.eye(len(triangle)))

    @property
    def columns(self) -> ndarray:
        """Of the whitened design, orthonormal but for the prior's part."""
        return self._factors[0]

    @property
    def root(self) -> ndarray:
        """Of the coefficients' covariance between columns."""
        return self._factors[1]

    @property
    def leverage(self) -> ndarray:
        return (self.by_individual(self._factors[0]) ** 2).sum(1)

    @property
    def freedom(self) -> float:
        return max(len(self.design) - float((self._factors[0] ** 2).sum()), 0.0)

    @property
    def log_volume(self) -> float:
        """What each coordinate's evidence owes to the kinship, once the effects are integrated."""
        return float(np.log(np.abs(self.root.diagonal())).sum()) - self.kinship.log_determinant / 2

    def row_precision(self, is_free: bool) -> tuple[ndarray, ndarray]:
        """diag(d) − F Fᵀ between individuals, as d and F. `is_free` integrates coefficients out."""
        shared = [self.kinship.lost, *([self.kinship.whitened(self.columns)] if is_free else [])]
        return self.weights**2 / self.kinship.own, self.weights[:, None] * np.hstack(shared)

    def coefficients(self, shapes: ndarray) -> ndarray:
        """(..., column, landmark, axis), from (..., individual, landmark, axis)."""
        return by_rows(self.root @ self.kinship.whitened(self._factors[0]).T * self.weights, shapes)

    def deviations(self, shapes: ndarray, coefficients: ndarray | None = None) -> ndarray:
        """Of each individual from its predicted shape."""
        coefficients = self.coefficients(shapes) if coefficients is None else coefficients
        return shapes - by_rows(self.design, coefficients)

    def residuals(self, shapes: ndarray, coefficients: ndarray | None = None) -> ndarray:
        """The deviations, whitened."""
        return on_rows(self.whitened, self.deviations(shapes, coefficients))


def indicators(codes: ndarray) -> ndarray:
    """(row, group): one where the row is in the group."""
    return np.eye(codes.max() + 1)[codes]


def averaging(codes: ndarray) -> ndarray:
    """(group, row): the matrix that takes each group's mean."""
    return indicators(codes).T / np.bincount(codes)[:, None]


def summing(codes: ndarray) -> csr_array:
    """(group, row): the sparse matrix that takes each group's sum."""
    return csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))))


def group_sums(codes: ndarray, rows: ndarray) -> ndarray:
    """(group, ...), from (row, ...)."""
    return (summing(codes) @ rows.reshape(len(rows), -1)).reshape(codes.max() + 1, *rows.shape[1:])


def group_means(codes: ndarray, rows: ndarray) -> ndarray:
    """(group, ...), from (row, ...)."""
    return group_sums(codes, rows) / np.bincount(codes).reshape(-1, *[1] * (rows.ndim - 1))


def on_rows(change: Callable[[ndarray], ndarray], fields: ndarray) -> ndarray:
    """A linear map of flat rows, applied to (..., row, landmark, axis)."""
    *batch, rows, landmarks, axes = fields.shape
    product = change(fields.reshape(*batch, rows, landmarks * axes))
    return product.reshape(*product.shape[:-1], landmarks, axes)


def by_rows(matrix: ndarray, fields: ndarray) -> ndarray:
    """A matrix times (..., row, landmark, axis)."""
    return on_rows(matrix.__matmul__, fields)
