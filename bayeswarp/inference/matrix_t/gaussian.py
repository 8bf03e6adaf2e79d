"""The model with a Gaussian in place of its matrix t, under which individuals are blocks again."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy import ndarray

from bayeswarp.base.progress import SILENT, Progress
from bayeswarp.geometry.displacements import flat, times
from bayeswarp.inference.block_matrices import Arrow, Root, inverse_roots
from bayeswarp.inference.density import Density
from bayeswarp.inference.matrix_t.strata import Strata, precisions
from bayeswarp.ops.matrix_t_op import MatrixTInputs
from bayeswarp.preparation.hints import GROUP_LEVEL

_NUDGE = 1e-5
_FAINT = 0.1  # of a direction's curvature
_MOST_OPEN = 400  # each costs as much memory as a shared variable; among many, each matters little


def strata_of(density: Density) -> Strata:
    values = density.graph.matrix_t_inputs.bind(*density.data)(
        *density.layout.unpack(density.start)
    )
    law, design = MatrixTInputs.from_flat(values), density.hints.design
    if design is None:
        return Strata(law, np.empty((len(law.rows), 0)))
    return Strata(law, design / density.value_of(GROUP_LEVEL)[:, None])


class Gaussian(Density):
    """Each stratum has its own precision, and `forces` add a linear term in the rows."""

    def __init__(self, exact: Density, strata: Strata | None = None) -> None:
        """At first the precisions are those of the prior's centre."""
        vars(self).update(vars(exact.with_data()))
        self.graph, self._exact = exact.graph.gaussian, exact
        self.strata = strata or strata_of(exact)
        shape = self.strata.law.rows.shape
        self.precisions: Sequence[ndarray] = [np.eye(shape[1]) for _ in self.strata.counts]
        self.forces, self._between_rows = np.zeros(shape), self.strata.between_rows

    def but(self, **changes: Any) -> Self:
        other = self.with_data()
        vars(other).update(changes)
        return other

    def exact(self) -> Density:
        return self._exact.with_data(**self.overrides)

    def with_free_scales(self) -> Self:
        free = self.exact().with_free_scales()
        return self.but(**vars(free) | {"graph": free.graph.gaussian, "_exact": free})

    @cached_property
    def data(self) -> list[Any]:
        return [*self._model_data(), self.forces, *self.precisions, *self._between_rows]

    def rows(self, points: ndarray, progress: Progress = SILENT) -> ndarray:
        """Of the matrix t, at each of the points."""
        return self._over(points, progress, ("other", "rows"))[0]

    def slopes(self, point: ndarray, directions: ndarray, progress: Progress) -> ndarray:
        """(direction, row, coordinate)"""
        return (self.rows(point + _NUDGE * directions, progress) - self.rows(point[None])) / _NUDGE

    def _ties(self) -> list[ndarray]:
        return [between - np.diag(between.diagonal()) for between in self._between_rows]

    def hessian(self, point: ndarray, progress: Progress, gauss_newton: bool = False) -> Arrow:
        """Mixed rows tie the blocks together. Here each block has its own curvature, exactly."""
        if not self.strata.is_mixed:
            return super().hessian(point, progress, gauss_newton)
        pairs, rows = zip(self._ties(), self.precisions, strict=True), self.rows(point[None])[0]
        apart = self.but(
            _between_rows=list(map(np.subtract, self._between_rows, self._ties())),
            forces=self.forces - sum(tie @ rows @ precision for tie, precision in pairs),
        )
        return Density.hessian(apart, point, progress, gauss_newton)

    def block_moves(self, point: ndarray, root: Root, progress: Progress) -> ndarray:
        """(row, move, coordinate): a root of what the data leave open in each row, as at a gap."""
        layout = self.layout
        # One direction moves the same entry of every block.
        own = root.local.transpose(2, 0, 1).reshape(layout.local_size, -1)
        directions = np.hstack([np.zeros((len(own), layout.shared_size)), own])
        return np.ascontiguousarray(self.slopes(point, directions, progress).swapaxes(0, 1))

    def _open_slopes(self, point: ndarray, root: Root, progress: Progress) -> ndarray:
        """Along those of the blocks' whitened directions that the matrix t does most to settle."""
        if not self.layout.blocks:
            return np.empty((0, *self.forces.shape))
        moves = self.block_moves(point, root, progress)
        shares = self.strata.row_products(moves, self.precisions)
        rows = np.flatnonzero(shares.trace(axis1=1, axis2=2) > _FAINT)
        values, vectors = np.linalg.eigh(shares[rows])
        order = np.argsort(-values, None)[: min(_MOST_OPEN, (values > _FAINT).sum())]
        slopes = np.zeros((len(order), *self.forces.shape))
        for own, place, entry in zip(slopes, *np.unravel_index(order, values.shape), strict=True):
            own[rows[place]] = vectors[place, :, entry] @ moves[rows[place]]
        return slopes

    def coupled(self, hessian: Arrow, point: ndarray, progress: Progress) -> Arrow:
        """The rows are all that ties the blocks, so only the directions that move them matter.

        Those are the shared variables, with the blocks following, and what is open in each block.
        The latter are eliminated.
        """
        if not (self.is_coupled and hessian.is_finite()):
            return hessian
        shared = self.layout.shared_size
        root = hessian.inverse_root().with_shared(np.eye(shared), hessian)
        slopes = self.slopes(point, root.times(np.eye(shared, self.layout.size)), progress)
        slopes = np.concatenate([slopes, self._open_slopes(point, root, progress)])
        added = self._coupling(point, slopes)
        added = (added + added.T) / 2
        among_open = np.eye(len(added) - shared) + added[shared:, shared:]
        eased = added[:shared, shared:] @ inverse_roots(among_open[None])[0][0]
        return replace(hessian, corner=hessian.corner + added[:shared, :shared] - eased @ eased.T)

    @property
    def is_coupled(self) -> bool:
        return self.strata.is_mixed

    def _coupling(self, point: ndarray, slopes: ndarray) -> ndarray:
        pairs = zip(self._ties(), self.precisions, strict=False)
        none = np.zeros((len(slopes),) * 2)
        return sum((products(tie @ slopes @ each, slopes) for tie, each in pairs), none)


class Learning(Gaussian):
    """The residuals' covariance follows them, and what the design explains keeps `precisions`.

    That is the residuals' own matrix t, but for its power. A Gaussian alone would resist a move
    that turns all the residuals together, as the flow does when the template moves.
    """

    is_coupled = True
    # What each stratum's residuals are expected to add to their scatter, where they are latent.
    latent_scatters: Sequence[ndarray]

    def learned(self, rows: ndarray) -> list[ndarray]:
        scatters = list(map(np.add, self.strata.prior_scatters(), self.latent_scatters))
        return precisions(scatters, self.strata.residuals(rows), self.strata.posterior_freedom)

    def frozen(self) -> Gaussian:
        return Gaussian(self.exact(), self.strata).but(precisions=self.precisions)

    def logp_and_gradient(self, point: ndarray) -> tuple[float, ndarray]:
        strata, rows = self.strata, self.rows(point[None])[0]
        if not np.isfinite(rows).all():
            return np.nan, np.full(point.shape, np.nan)
        parts = list(zip(strata.residuals(rows), self.precisions, self.learned(rows), strict=True))
        forces = strata.on_rows([own @ (old - new) for own, old, new in parts])
        logp, gradient = Density.logp_and_gradient(self.but(forces=forces), point)
        for (own, old, new), count in zip(parts, strata.posterior_freedom, strict=True):
            logp += (np.vdot(own @ old, own) + count * np.linalg.slogdet(new)[1]) / 2
        return float(logp - np.vdot(forces, rows)), gradient

    def _coupling(self, point: ndarray, slopes: ndarray) -> ndarray:
        """Less the curvature that the covariance takes up by following."""
        strata, total = self.strata, super()._coupling(point, slopes)
        residuals = strata.residuals(self.rows(point[None])[0])
        parts = zip(residuals, strata.residuals(slopes), self.precisions, strict=True)
        for (own, moves, precision), count in zip(parts, strata.posterior_freedom, strict=True):
            span, own = np.linalg.qr(own)
            moves = span.T @ moves
            pulled = times(moves, precision)
            turns = times(pulled, own.T)
            total -= products(turns, turns.mT) / count
            total -= products(own @ precision @ own.T @ pulled, moves) / count
        return total


def products(fields: ndarray, others: ndarray) -> ndarray:
    """Of each matrix in one stack with each in another."""
    return times(flat(fields), flat(others).T)
