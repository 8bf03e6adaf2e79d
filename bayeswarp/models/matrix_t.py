"""The matrix t: Gaussian rows that share one covariance, whose inverse-Wishart prior is integrated.

The prior is centred on the identity and has ν + d - 1 degrees of freedom in d dimensions, so that
each row alone is a multivariate t with ν degrees of freedom.
"""

from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor.linalg import solve, solve_triangular

from bayeswarp.models.fields import as_rows
from bayeswarp.models.joint import Draws
from bayeswarp.ops.matrix_t_op import MatrixTDensity, MatrixTInputs
from bayeswarp.ops.symbolic import inverse_cholesky


def _half_log_determinant(matrix: Any, nugget: float = 0.0) -> Any:
    return -pt.log(pt.diagonal(inverse_cholesky(matrix, nugget))).sum()


def _log_density(rows: Any, dimension: Any, dof: Any, is_wide: bool) -> Any:
    """The determinant is taken on the shorter side."""
    spread = _half_log_determinant((rows @ rows.T if is_wide else rows.T @ rows) / dof, 1.0)
    halves = (dof + pt.cumsum(pt.ones_like(rows[:, 0])) - 1) / 2
    ratios = pt.gammaln(halves + dimension / 2) - pt.gammaln(halves)
    constant = (ratios - dimension / 2 * pt.log(np.pi * dof)).sum()
    return constant - (dof + rows.shape[0] + dimension - 1) * spread


def _of_strata(is_wide: tuple[bool, ...], inputs: MatrixTInputs) -> Any:
    strata = [mixing @ inputs.rows for mixing in inputs.mixings] or [inputs.rows]
    parts = zip(strata, inputs.degrees_of_freedom, is_wide, strict=True)
    return sum(_log_density(rows, inputs.dimension, dof, wide) for rows, dof, wide in parts)


@cache
def _node(is_wide: tuple[bool, ...], is_mixed: bool) -> MatrixTDensity:
    mixings = [pt.dmatrix() for _ in is_wide if is_mixed]
    inputs = MatrixTInputs(pt.dmatrix(), pt.dscalar(), [pt.dscalar() for _ in is_wide], mixings)
    node = MatrixTDensity(inputs.flat, [_of_strata(is_wide, inputs)], inline=True)
    node.write = partial(_of_strata, is_wide)
    return node


@dataclass(frozen=True)
class MatrixT:
    """With a square `mixing`, each stratum of `mixing @ rows` is a matrix t of its own."""

    is_wide: tuple[bool, ...]  # by stratum: whether it has no more rows than dimensions
    degrees_of_freedom: Any  # by stratum
    mixing: Any
    ends: Any  # of the strata, among the mixed rows
    levels: Any  # by row, a factor for its sd

    def _strata(self, rows: Any) -> list[Any]:
        ends = [0, *(self.ends[index] for index in range(len(self.is_wide)))]
        return [rows[start:end] for start, end in pairwise(ends)]

    @property
    def _dofs(self) -> list[Any]:
        return [self.degrees_of_freedom[index] for index in range(len(self.is_wide))]

    def logp_of_rows(self, rows: Any, dimension: Any) -> Any:
        """They may lie in a subspace of their coordinates, which has that `dimension`."""
        is_mixed, dimension = self.mixing is not None, dimension.astype("float64")
        mixings = self._strata(self.mixing) if is_mixed else []
        total = _node(self.is_wide, is_mixed)(
            rows / self.levels[:, None], dimension, *self._dofs, *mixings
        )
        total -= dimension * pt.log(self.levels).sum()
        if not is_mixed:
            return total
        return total + dimension * _half_log_determinant(self.mixing @ self.mixing.T)

    def draw_rows(self, draws: Draws, count: Any, columns: Any) -> Any:
        """Their projection on any subspace is a matrix t there."""
        normals = draws.normal(count, columns)
        strata = [normals] if self.mixing is None else self._strata(normals)
        parts = zip(strata, self._dofs, self.is_wide, strict=True)
        rows = pt.concatenate(
            [
                _scale_mixture(own, dof, draws) if wide else _scale_mixture(own.T, dof, draws).T
                for own, dof, wide in parts
            ]
        )
        return self.levels[:, None] * (rows if self.mixing is None else solve(self.mixing, rows))

    def logp(self, value: Any) -> Any:
        rows = as_rows(value)
        return self.logp_of_rows(rows, rows.shape[1])

    def draw(self, draws: Draws, size: Any) -> list[Any]:
        return [self.draw_rows(draws, size[0], size[1] * size[2]).reshape(size[:3], ndim=3)]


def _scale_mixture(normals: Any, dof: Any, draws: Draws) -> Any:
    """By Bartlett's decomposition of a covariance between rows: a matrix t's transpose is one."""
    side = normals.shape[0]
    diagonal = pt.sqrt(draws.chi_square(dof + pt.arange(side)))
    bartlett = pt.triu(draws.normal(side, side), 1) + pt.diag(diagonal[::-1])
    return pt.sqrt(dof) * solve_triangular(bartlett, normals)
