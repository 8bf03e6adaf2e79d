"""The prior on effects: Gaussian, in proportion to the estimated covariance of an individual.

That is the ridge of `LeastSquares`, so that every direction of an effect is shrunk alike.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy import ndarray

from bayeswarp.conjugate.sample import Sample
from bayeswarp.geometry.displacements import times

_ROUNDING = 1e-12


@dataclass(frozen=True)
class EffectPrior:
    """In the whitened coordinates of the sample's centre, it has `sds` along the `directions`."""

    sample: Sample

    @cached_property
    def _scatter(self) -> tuple[ndarray, ndarray]:
        rows = self.sample.centre.whitened(self.sample.residuals)
        if len(rows) > rows.shape[1]:
            values, vectors = np.linalg.eigh(rows.T @ rows)
            return np.maximum(values, 0), vectors.T
        values, vectors = np.linalg.eigh(rows @ rows.T)
        values[values < _ROUNDING * values[-1]] = 0  # the design has used those up
        return values, times(vectors.T, rows) / np.sqrt(np.where(values, values, np.inf))[:, None]

    @property
    def directions(self) -> ndarray:
        return self._scatter[1]

    @property
    def other_sd(self) -> float:
        return float((1 + self.sample.regression.freedom / self.sample.weight) ** -0.5)

    @property
    def sds(self) -> ndarray:
        return self.other_sd * np.sqrt(1 + self._scatter[0] / self.sample.weight)

    def whitened(self, effects: ndarray) -> ndarray:
        """As flat rows, in the sds of one individual."""
        rows = self.sample.centre.whitened(effects)
        if self.sample.is_known:
            return rows
        along = times(rows, self.directions.T) * (1 / self.sds - 1 / self.other_sd)
        return rows / self.other_sd + times(along, self.directions)
