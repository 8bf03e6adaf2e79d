"""Keep Laplace draws on the data.

With small noise the posterior is a thin, curved sheet. A Gaussian in the momenta lies in its
tangent plane, so the flow takes such draws further from the landmarks than the Hessian allows.
Each draw is therefore moved until its landmarks are where the linearised flow puts them. That is
Laplace's method in coordinates that bend with the sheet: the mode and Hessian are the same.
"""

from collections.abc import Callable

import numpy as np
from numpy import ndarray

from bayeswarp.base.progress import Progress
from bayeswarp.inference.block_matrices import Arrow
from bayeswarp.inference.density import Density

_STRAIGHT_ENOUGH = 0.025  # noise sds, as a root mean square over a draw's landmarks
_MOST_CORRECTIONS = 6
_URGENCY = 10.0  # the weight of the gap, against that of the posterior's own curvature
_NUDGE = 1e-4


def straightened(
    density: Density, mode: ndarray, hessian: Arrow, points: ndarray, progress: Progress
) -> ndarray:
    """`points` come in two halves that mirror each other in the mode."""
    hints, moved = density.hints, points
    assert hints.fitted is not None
    for variable, names in (hints.straighten_first | {hints.fitted.name: hints.straighten}).items():
        moved = _corrected(density, mode, hessian, points, moved, variable, names, progress)
    return moved


def _corrected(
    density: Density,
    mode: ndarray,
    hessian: Arrow,
    drawn: ndarray,
    points: ndarray,
    variable: str,
    names: tuple[str, ...],
    progress: Progress,
) -> ndarray:
    """Move `names` in `points` until `variable` is where linearising puts it for `drawn`."""
    layout, fitted = density.layout, density.hints.fitted
    assert fitted is not None
    if set(names) <= set(density.hints.local):
        entries = np.arange(layout.shared_size, layout.size).reshape(layout.blocks, -1)
        blocks, curvature = fitted.blocks, hessian.blocks
    else:
        entries = np.concatenate([layout.indices[name].ravel() for name in names])[None]
        blocks, curvature = np.zeros(1, int), hessian.corner[np.ix_(entries[0], entries[0])][None]

    def fitted_at(points: ndarray) -> ndarray:
        values = density.variables(points, progress, [variable])[variable] / fitted.noise
        return (fitted.seen[..., None] * values).reshape(len(points), len(blocks), -1)

    centre = fitted_at(mode[None])
    probes = np.zeros((entries.shape[1], len(mode)))
    probes[np.arange(entries.shape[1]), entries] = 1
    slopes = ((fitted_at(mode + _NUDGE * probes) - centre) / _NUDGE).swapaxes(0, 1)
    linear = (fitted_at(mode + _NUDGE * (drawn[: len(drawn) // 2] - mode)) - centre) / _NUDGE
    wanted = centre + np.concatenate([linear, -linear])

    stiffness = curvature / _URGENCY
    np.add.at(stiffness, blocks, slopes @ slopes.mT)
    gains = np.linalg.solve(stiffness[blocks], slopes).mT

    def move(gaps: ndarray) -> ndarray:
        moves = np.zeros((len(gaps), len(mode)))
        for block, own in zip(blocks, gaps.swapaxes(0, 1) @ gains, strict=True):
            moves[:, entries[block]] += own
        return moves

    return closing_gaps(points, wanted, fitted_at, move, _STRAIGHT_ENOUGH)[0]


def gap_sizes(gaps: ndarray) -> ndarray:
    return np.sqrt((gaps**2).reshape(len(gaps), -1).mean(1))


def closing_gaps(
    points: ndarray,
    wanted: ndarray,
    value_at: Callable[[ndarray], ndarray],
    move: Callable[[ndarray], ndarray],
    aim: float,
) -> tuple[ndarray, ndarray]:
    """`points` moved until their values are `wanted`, and the gaps that are left."""
    points, gaps = points.copy(), wanted - value_at(points)
    sizes = gap_sizes(gaps)
    active = np.flatnonzero(sizes > aim)
    for _ in range(_MOST_CORRECTIONS):
        if not len(active):
            break
        trial = points[active] + move(gaps[active])
        new_gaps = wanted[active] - value_at(trial)
        new_sizes = gap_sizes(new_gaps)
        # A draw that stops getting much closer keeps its best place.
        better = new_sizes < sizes[active]
        goes_on = (new_sizes < 0.8 * sizes[active]) & (new_sizes > aim)
        moved = active[better]
        points[moved], gaps[moved], sizes[moved] = (
            trial[better],
            new_gaps[better],
            new_sizes[better],
        )
        active = active[goes_on]
    return points, gaps
