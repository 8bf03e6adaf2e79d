"""The algebra of a matrix t whose rows are a regression's errors.

Given the residuals R of a stratum, with f degrees of freedom, the part of its rows that the design
can explain is again a matrix t, with ν + f degrees of freedom and scale (νI + RᵀR) / (ν + f).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy import ndarray

from bayeswarp.geometry.displacements import times
from bayeswarp.ops.matrix_t_op import MatrixTInputs


@dataclass(frozen=True)
class Strata:
    law: MatrixTInputs  # as values
    design: ndarray  # (row, column)

    @property
    def is_mixed(self) -> bool:
        return bool(self.law.mixings)

    @property
    def counts(self) -> ndarray:
        return np.array([len(own) for own in self.law.mixings or [self.design]])

    @cached_property
    def between_rows(self) -> list[ndarray]:
        """Each stratum's precision between rows, where they are mixed."""
        return [mixing.T @ mixing for mixing in self.law.mixings]

    def _split(self, stacked: ndarray) -> list[ndarray]:
        return np.split(stacked, np.cumsum(self.counts)[:-1], axis=-2)

    def mixed(self, rows: ndarray) -> list[ndarray]:
        """`rows` may have leading axes, here and below."""
        return [mixing @ rows for mixing in self.law.mixings] or [rows]

    @cached_property
    def _explained(self) -> ndarray:
        return np.linalg.qr(np.vstack(self.mixed(self.design)))[0]

    def _unexplained(self, parts: Sequence[ndarray]) -> list[ndarray]:
        stacked = np.concatenate(parts, axis=-2)
        return self._split(stacked - self._explained @ (self._explained.T @ stacked))

    def residuals(self, rows: ndarray) -> list[ndarray]:
        return self._unexplained(self.mixed(rows))

    def on_rows(self, forces: Sequence[ndarray]) -> ndarray:
        """The transpose of `residuals`, which carries gradients back to the rows."""
        stacked = np.vstack(self._unexplained(forces))
        return np.vstack(self.law.mixings).T @ stacked if self.is_mixed else stacked

    @cached_property
    def residual_freedom(self) -> ndarray:
        return np.array([len(own) - (own**2).sum() for own in self._split(self._explained)])

    @property
    def prior_freedom(self) -> ndarray:
        return np.array(self.law.degrees_of_freedom, float)

    @property
    def posterior_freedom(self) -> ndarray:
        return self.prior_freedom + self.residual_freedom

    def prior_scatters(self) -> list[ndarray]:
        return [dof * np.eye(self.law.rows.shape[1]) for dof in self.prior_freedom]

    @property
    def row_weights(self) -> list[ndarray]:
        return [own.diagonal() for own in self.between_rows] or [np.ones(len(self.design))]

    @cached_property
    def row_freedom(self) -> list[ndarray]:
        """Each row's weight in each stratum's residuals."""
        if not self.is_mixed:
            return [1 - (self._explained**2).sum(1)]
        return [(own**2).sum(0) for own in self.residuals(np.eye(len(self.design)))]

    def row_products(self, moves: ndarray, precisions: Sequence[ndarray]) -> ndarray:
        """(row, move, move): the curvature along each row's own (row, move, coordinate)."""
        pairs = zip(self.row_weights, precisions, strict=True)
        return sum(own[:, None, None] * times(moves, each) for own, each in pairs) @ moves.mT

    def expected_scatters(self, moves: ndarray) -> list[ndarray]:
        """Of the residuals, if each row strays by itself, with a root (row, move, coordinate)."""
        found = []
        for weights, share in zip(
            self.row_weights, self.residual_freedom / self.counts, strict=True
        ):
            scaled = (np.sqrt(share * weights)[:, None, None] * moves).reshape(-1, moves.shape[-1])
            found.append(scaled.T @ scaled)
        return found


def precisions(
    scatters: Sequence[ndarray], rows: Sequence[ndarray], counts: ndarray
) -> list[ndarray]:
    """Of each stratum: `count` over the scatter, to which its rows are added."""
    parts = zip(scatters, rows, counts, strict=True)
    return [count * np.linalg.inv(scatter + own.T @ own) for scatter, own, count in parts]
