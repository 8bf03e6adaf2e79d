"""How aligned sets differ, as displacement fields for the small-deformation model."""

from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np
from numpy import ndarray


class ResidualFields(Protocol):
    """Fields of residuals at common positions."""

    @property
    def positions(self) -> ndarray: ...

    @property
    def residuals(self) -> ndarray: ...

    def noise_variances(self, by_set: ndarray) -> ndarray:
        """Of the fields, from that of each (set, landmark); infinite where missing."""

    def refined(self, posed: ndarray, explained: ndarray, trust: ndarray) -> Self:
        """With the positions re-estimated from landmarks trusted between 0 and 1."""


@dataclass(frozen=True)
class Difference:
    """Target minus reference, at their midpoints."""

    pair: ndarray
    positions: ndarray

    @classmethod
    def of(cls, pair: ndarray) -> "Difference":
        return cls(pair, np.nanmean(pair, 0))

    @property
    def residuals(self) -> ndarray:
        return np.nan_to_num(self.pair[1:] - self.pair[:1])

    def noise_variances(self, by_set: ndarray) -> ndarray:
        return np.where(np.isnan(self.pair[..., 0]), np.inf, by_set).sum(0, keepdims=True)

    def refined(self, posed: ndarray, explained: ndarray, trust: ndarray) -> "Difference":
        # Two sets cannot say which of them is at fault, so the reference is believed.
        forward, backward = self.pair[0] + explained[0] / 2, self.pair[1] - explained[0] / 2
        middle = forward + trust[0, :, None] * np.nan_to_num(backward - forward) / 2
        return replace(self, positions=np.where(np.isnan(middle), backward, middle))


@dataclass(frozen=True)
class Regression:
    """Each set minus its least-squares prediction from a design whose columns span a constant."""

    sets: ndarray
    design: ndarray
    cleaned: ndarray  # the sets, with missing and distrusted landmarks filled in

    @classmethod
    def of(cls, sets: ndarray, design: ndarray) -> "Regression":
        return cls(sets, design, np.where(np.isnan(sets), np.nanmean(sets, 0), sets))

    @property
    def coefficients(self) -> ndarray:
        return np.tensordot(np.linalg.pinv(self.design), self.cleaned, 1)

    @property
    def predicted(self) -> ndarray:
        return np.tensordot(self.design, self.coefficients, 1)

    @property
    def positions(self) -> ndarray:
        return self.cleaned.mean(0)

    @property
    def inflation(self) -> float:
        """Residuals are smaller than errors by the share of freedom that the design takes."""
        spare = len(self.sets) - np.linalg.matrix_rank(self.design)
        return float(np.sqrt(len(self.sets) / max(spare, 1)))

    @property
    def residuals(self) -> ndarray:
        return np.nan_to_num(self.sets - self.predicted) * self.inflation

    def noise_variances(self, by_set: ndarray) -> ndarray:
        return np.where(np.isnan(self.sets[..., 0]), np.inf, by_set)

    def refined(self, posed: ndarray, explained: ndarray, trust: ndarray) -> "Regression":
        own = explained - posed + trust[..., None] * (self.residuals - explained)
        return replace(self, cleaned=self.predicted + own / self.inflation)
