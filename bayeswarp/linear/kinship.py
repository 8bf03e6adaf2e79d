"""The correlation between individuals that are related."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy import ndarray


@dataclass(frozen=True)
class Kinship:
    """R = own × I + U diag(shared) Uᵀ, for orthonormal columns U."""

    own: float
    shared: ndarray
    directions: ndarray  # (individual, direction)

    @classmethod
    def of(cls, count: int, loadings: Sequence[ndarray] = (), shares: Sequence = ()) -> "Kinship":
        """Each source has its share of an individual's variance, and the rest is its own."""
        if not loadings:
            return cls(1.0, np.empty(0), np.empty((count, 0)))
        scaled = [np.sqrt(share) * own for own, share in zip(loadings, shares, strict=True)]
        directions, singular, _ = np.linalg.svd(np.hstack(scaled), full_matrices=False)
        return cls(1 - float(np.sum(shares)), singular**2, directions)

    def __bool__(self) -> bool:
        return bool(len(self.shared))

    def whitened(self, rows: ndarray) -> ndarray:
        """R^(-1/2) times (..., individual, any). The symmetric root keeps each near its own row."""
        if not self:
            return rows
        change = (self.own + self.shared) ** -0.5 - self.own**-0.5
        return rows / np.sqrt(self.own) + self.directions * change @ (self.directions.T @ rows)

    @property
    def lost(self) -> ndarray:
        """Columns L, with R⁻¹ = I / own − L Lᵀ."""
        return self.directions * np.sqrt(1 / self.own - 1 / (self.own + self.shared))

    @property
    def precisions(self) -> ndarray:
        """Of each individual, given all the others."""
        return 1 / self.own + self.directions**2 @ (1 / (self.own + self.shared) - 1 / self.own)

    @property
    def log_determinant(self) -> float:
        return float(
            len(self.directions) * np.log(self.own) + np.log1p(self.shared / self.own).sum()
        )
