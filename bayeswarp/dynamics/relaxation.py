"""A first guess at a hard geodesic: bend a polygonal path until its energy is least.

Shooting needs a good start, but the energy only has to fall, so this works from straight lines.
A path is an array (corner, landmark, axis).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy import ndarray
from scipy.linalg import LinAlgError, solveh_banded

from bayeswarp.dynamics.hamiltonian import gram, joined, rate_jacobian, rates, split

_MOST_ITERATIONS = 60
_EASY_CONDITION = 1e5
_GROWTH = 1.2  # of the length scale, at each stage of the continuation
# Far from the minimum only a share of the curvature can be kept with the Hessian definite, and
# where 𝒢 is nearly singular rounding spoils even the convex part unless its diagonal is raised.
_HESSIANS = ((1.0, 0.0), (0.9, 0.0), (0.6, 1e-15), (0.0, 1e-14), (0.0, 1e-11))


def corner_times(path: ndarray) -> ndarray:
    """Closer near the ends, where crowded landmarks are first spread out and last gathered in."""
    return (1 - np.cos(np.linspace(0, np.pi, len(path)))) / 2


class Pieces(NamedTuple):
    """Arrays lead with (end of the piece, piece)."""

    states: ndarray
    metric: ndarray  # 𝒢 + εI
    durations: ndarray
    energy: float

    @classmethod
    def of(cls, path: ndarray, kernel: int, nugget: float) -> "Pieces":
        durations = np.diff(corner_times(path))[:, None, None]
        moves = np.diff(path, axis=0)
        metric = gram(path, kernel) + (nugget + 1e-14) * np.eye(path.shape[1])
        # The trapezium rule: the midpoint rule would let landmarks collapse at a corner cheaply.
        metric, corners = (np.stack([array[:-1], array[1:]]) for array in (metric, path))
        momenta = np.linalg.solve(metric, (moves / durations)[None])
        return cls(joined(momenta, corners), metric, durations, (momenta * moves).sum() / 4)

    def corner_momenta(self, kernel: int) -> tuple[ndarray, ndarray]:
        """On leaving and on arriving, for each piece. They meet at a minimum of the energy."""
        mean = split(self.states)[0].mean(0)
        impulses = self.durations * split(rates(self.states, kernel))[0] / 2
        return mean - impulses[0], mean + impulses[1]


def _banded(blocks: ndarray) -> ndarray:
    """The Hessian over the inner corners, in LAPACK's lower form, from that of each piece."""
    size = blocks.shape[1] // 2
    columns = np.zeros((len(blocks) - 1, 3 * size, size))
    columns[:, :size] = blocks[:-1, size:, size:] + blocks[1:, :size, :size]
    columns[:-1, size : 2 * size] = blocks[1:-1, size:, :size]
    bands = columns[:, np.arange(2 * size)[:, None] + np.arange(size), np.arange(size)]
    return bands.swapaxes(0, 1).reshape(2 * size, -1)


def _newton_step(pieces: Pieces, kernel: int) -> tuple[ndarray, float]:
    """A move of the inner corners, and twice the fall in energy that it promises."""
    leaving, arriving = pieces.corner_momenta(kernel)
    gradient, size = arriving[:-1] - leaving[1:], leaving[0].size
    convex, curved = np.zeros((2, len(leaving), 2 * size, 2 * size))
    whitening = np.linalg.inv(np.linalg.cholesky(pieces.metric))
    for end, piece in np.ndindex(pieces.states.shape[:2]):
        step, own = pieces.durations[piece].item(), slice(end * size, (end + 1) * size)
        slopes = step * rate_jacobian(pieces.states[end, piece], kernel, size)
        strain = np.hstack([-np.eye(size), np.eye(size)])
        strain[:, own] -= slopes[size:]
        root = (whitening[end, piece] @ strain.reshape(leaving.shape[1], -1)).reshape(strain.shape)
        convex[piece] += root.T @ root / (2 * step)
        curved[piece, own, own] = slopes[:size] / 2
    convex, curved = _banded(convex), _banded(curved)
    for share, raised in _HESSIANS:
        hessian = convex + share * curved
        hessian[0] *= 1 + raised
        try:
            move = -solveh_banded(hessian, gradient.ravel(), lower=True, check_finite=False)
        except LinAlgError:
            continue
        return move.reshape(gradient.shape), -float(move @ gradient.ravel())
    return 0 * gradient, 0.0


def relaxed(
    path: ndarray, kernel: int, tolerance: float, advance: Callable[[], None], nugget: float = 0.0
) -> ndarray:
    """`path` with its ends fixed and its energy near a minimum."""
    pieces = Pieces.of(path, kernel, nugget)
    for _ in range(_MOST_ITERATIONS):
        advance()
        move, promised = _newton_step(pieces, kernel)
        if not promised > tolerance * pieces.energy:
            break
        for length in 0.5 ** np.arange(14):
            trial = path.copy()
            trial[1:-1] += length * move
            found = Pieces.of(trial, kernel, nugget)
            if 0 < found.energy < pieces.energy - 0.1 * length * promised:
                path, pieces = trial, found
                break
        else:
            break
    return path


def condition(ends: ndarray, kernel: int) -> float:
    return float(np.linalg.cond(gram(ends, kernel)).max())


def easing_stages(ends: ndarray, kernel: int, limit: float) -> ndarray:
    """Factors that spread the landmarks out, falling to 1 from one that meets `limit`."""
    count = 0
    while condition(ends * _GROWTH**count, kernel) > limit and count < 200:
        count += 1
    return _GROWTH ** np.arange(count, -1, -1)


def straight(ends: ndarray, pieces: int) -> ndarray:
    times = corner_times(np.empty(pieces + 1))[:, None, None]
    return ends[0] + times * (ends[1] - ends[0])


def continued(ends: ndarray, kernel: int, pieces: int, advance: Callable[[], None]) -> ndarray:
    """A path of low energy, continued from a length scale at which 𝒢 is well conditioned."""
    spreads = easing_stages(ends, kernel, _EASY_CONDITION)
    path = straight(ends, pieces) * spreads[0]
    # Straight lines may cross. A nugget makes that finite, and a slight bow picks a side.
    path[1:-1] += 1e-3 * np.random.default_rng(0).standard_normal(ends.shape[1:])
    for nugget in 10.0 ** -np.arange(1, 6):
        path = relaxed(path, kernel, 1e-3, advance, nugget)
        if nugget < np.linalg.eigvalsh(gram(path, kernel)).min():
            break
    for _ in spreads[1:]:
        path = relaxed(path / _GROWTH, kernel, 1e-3, advance)
    path[[0, -1]] = ends
    return path


def halved(path: ndarray) -> ndarray:
    """The same path with twice the pieces."""
    from scipy.interpolate import CubicSpline  # slow to import, and every plot imports this file

    return CubicSpline(np.arange(len(path)), path)(np.arange(2 * len(path) - 1) / 2)
