"""A posterior of a few numbers, on a lattice that is explored from its peak out."""

import heapq
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from numpy import ndarray

NEGLIGIBLE = 4.0  # nats below the best node
_WIDEST, _FINEST = 2.0, 2.0**-7


def explored(log_density: Callable[..., float], reaches: Sequence[int]) -> list[tuple[int, ...]]:
    """The nodes that matter, and their neighbours. None is more than `reaches` steps from zero."""
    start = (0,) * len(reaches)
    found, waiting = {start: None}, [(best := -log_density(*start), start)]
    while waiting and waiting[0][0] < best + NEGLIGIBLE:
        _, centre = heapq.heappop(waiting)
        for axis in reversed(range(len(reaches))):
            for step in (centre[axis] + 1, centre[axis] - 1):
                place = (*centre[:axis], step, *centre[axis + 1 :])
                if place not in found and abs(step) <= reaches[axis]:
                    found[place] = None
                    heapq.heappush(waiting, (cost := -log_density(*place), place))
                    best = min(best, cost)
    return list(found)


def peak(log_density: Callable[..., float], start: ndarray) -> tuple[ndarray, ndarray]:
    """A point near the mode, and for each axis a step of about one sd."""
    value, point, steps = cache(log_density), start.astype(float), np.full(len(start), _WIDEST)
    while True:
        is_settled = True
        for axis, move in enumerate(np.diag(steps)):
            gains = [value(*(point + sign * move)) - value(*point) for sign in (1, -1)]
            if max(gains) > 0:
                point, is_settled = point + move * (1 if gains[0] > gains[1] else -1), False
            elif sum(gains) < -2 and steps[axis] > _FINEST:
                steps[axis], is_settled = steps[axis] / 2, False
        if is_settled:
            return point, steps
