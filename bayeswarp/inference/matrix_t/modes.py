"""The matrix t's own mode, and the point about which its posterior is approximated.

Where there are more coordinates than individuals, the curvature at the mode is far too sharp: it
is that of the covariance's mode, which all but vanishes in the directions that nobody shows. So
Laplace's method and the whitening for NUTS go by the scale that the residuals leave the matrix t.
"""

from dataclasses import replace

import numpy as np
from numpy import ndarray

from bayeswarp.base.fit_options import Options
from bayeswarp.base.progress import Progress
from bayeswarp.inference.block_matrices import Arrow, inverse_roots
from bayeswarp.inference.density import Density
from bayeswarp.inference.matrix_t.gaussian import Gaussian, Learning
from bayeswarp.inference.matrix_t.strata import precisions
from bayeswarp.inference.mode import Mode, find_mode

_MOST_ROUNDS, _SETTLED = 20, 0.005  # of a row's whole variance, in that of one coordinate


class _Bounded(Density):
    """The exact density, with the curvature of the Gaussian that touches it from below."""

    def __init__(self, gaussian: Gaussian) -> None:
        vars(self).update(vars(gaussian.exact()))
        self._gaussian = gaussian

    def _touching(self, point: ndarray) -> Gaussian:
        gaussian, strata = self._gaussian.with_data(**self.overrides), self._gaussian.strata
        rows = strata.mixed(gaussian.rows(point[None])[0])
        powers = strata.prior_freedom + strata.counts + strata.law.dimension - 1
        return gaussian.but(precisions=precisions(strata.prior_scatters(), rows, powers))

    def hessian(self, point: ndarray, progress: Progress, gauss_newton: bool = False) -> Arrow:
        return self._touching(point).hessian(point, progress, gauss_newton)

    def coupled(self, hessian: Arrow, point: ndarray, progress: Progress) -> Arrow:
        return self._touching(point).coupled(hessian, point, progress)


def _latent_moves(gaussian: Gaussian, mode: Mode, progress: Progress) -> ndarray:
    """`block_moves`. Without blocks every variable moves, so the design's part is taken out."""
    assert mode.root is not None
    if gaussian.layout.blocks:
        return gaussian.block_moves(mode.point, mode.root, progress)
    slopes = gaussian.slopes(mode.point, mode.root.shared.T, progress)
    design = np.linalg.qr(gaussian.strata.design)[0]
    return np.linalg.qr((slopes - design @ (design.T @ slopes)).swapaxes(0, 1))[1]


def _taught(learning: Learning, point: ndarray, moves: ndarray) -> Learning:
    """By EM: the `moves` were taken at the prior's centre, and change with the precision."""
    strata, rows, scaled = learning.strata, learning.rows(point[None])[0], moves
    for _ in range(_MOST_ROUNDS):
        learning = learning.but(latent_scatters=strata.expected_scatters(scaled))
        learning = learning.but(precisions=learning.learned(rows))
        changes = [own - np.eye(len(own)) for own in learning.precisions]
        stiffness = np.eye(moves.shape[1]) + strata.row_products(moves, changes)
        before, scaled = scaled, inverse_roots(stiffness)[0].mT @ moves
        if abs((scaled**2).sum() - (before**2).sum()) < _SETTLED * len(rows):
            break
    return learning


def _search(density: Density, near: Mode, options: Options, **how: bool) -> Mode:
    density = density.with_data(**near.density.overrides)
    found = find_mode(density, options.progress, options.max_iterations, near=near, **how)
    return replace(found, iterations=near.iterations + found.iterations)


def _first_mode(density: Density, options: Options, need_hessian: bool) -> tuple[Gaussian, Mode]:
    """With the covariance at its prior's centre, as it would otherwise learn the misfit."""
    gaussian, progress, most = Gaussian(density), options.progress, options.max_iterations
    return gaussian, find_mode(gaussian, progress, most, need_hessian=need_hessian, is_rough=True)


def matrix_t_mode(density: Density, options: Options) -> Mode:
    gaussian, first = _first_mode(density, options, need_hessian=False)
    return _search(_Bounded(gaussian), first, options, need_hessian=False)


def integrated_mode(density: Density, options: Options) -> Mode:
    """The mode of a density that is `Learning`, with the precisions that its residuals give."""
    gaussian, mode = _first_mode(density, options, need_hessian=True)
    gaussian = gaussian.with_data(**mode.density.overrides)
    moves = _latent_moves(gaussian, mode, options.progress)
    learning = Learning(density, gaussian.strata)
    for is_rough in (True, False):
        learning = _taught(learning.with_data(**mode.density.overrides), mode.point, moves)
        mode = _search(learning, mode, options, is_rough=is_rough)
    return mode
