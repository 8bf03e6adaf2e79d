"""Warps driven by recorded paths of momenta and positions, which need not be geodesics."""

import math
from collections.abc import Callable
from dataclasses import astuple, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy import ndarray

from bayeswarp.dynamics.inversion import inverted, warn_if_lost
from bayeswarp.geometry.alignment import Frames
from bayeswarp.ops.integrators import integrator_named
from bayeswarp.ops.numeric import Scheme

_INVERSE_TOLERANCE = 1e-9  # length scales, for each step
_AVERAGED = 32  # paths


@dataclass(frozen=True)
class RecordedWarps:
    """Φ for each draw, with the interface of `GeodesicWarps`.

    Steps lead away from the time index `pivot`, as the simulation's did, so that an Euler warp
    takes each landmark exactly along its path. A step towards it is the exact inverse of one away.
    """

    # From draws to states (draw, time, 2, landmark, axis) in the working frame, in length scales.
    # A fit makes its paths when they are asked for, so a slice of its draws needs little memory.
    record: Callable[[ndarray], ndarray]
    draws: ndarray
    frames: Frames  # (draw, set, ...), for every draw that `record` knows
    length_scale: float
    kernel: int
    integrator: str
    pivot: int = 0

    def __len__(self) -> int:
        return len(self.draws)

    def __getitem__(self, draws: Any) -> "RecordedWarps":
        return replace(self, draws=np.atleast_1d(self.draws[draws]))

    def averaged(self) -> "RecordedWarps":
        """One warp, along the mean of an even selection of the paths."""
        few = self[:: -(-len(self) // _AVERAGED)]
        states = few.states.mean(0, keepdims=True)
        frames = Frames(*(own[few.draws].mean(0, keepdims=True) for own in astuple(self.frames)))
        return replace(self, record=lambda _: states, draws=np.zeros(1, int), frames=frames)

    @cached_property
    def states(self) -> ndarray:
        return self.record(self.draws)

    @property
    def source(self) -> "_Half":
        return _Half(self, 0)

    @property
    def destination(self) -> "_Half":
        return _Half(self, 1)

    def forward(self, points: ndarray) -> ndarray:
        return self.part_way(points, 1.0)

    def inverse(self, points: ndarray) -> ndarray:
        return self._leave(self._carried(self._enter(points, 1), self._steps, 0), 0)

    def part_way(self, points: ndarray, time: float) -> ndarray:
        """Where source points are at `time` in [0, 1], seen in the destination's frame."""
        before, share = divmod(time * self._steps, 1)
        moved = self._carried(self._enter(points, 0), 0, int(before))
        if share:
            moved += share * (self._carried(moved, int(before), int(before) + 1) - moved)
        return self._leave(moved, 1)

    def inconsistency(self) -> ndarray:
        """(draw, landmark): the distance from Φ(q(0)) to q(1), in the destination's units."""
        start, end = self.states[:, 0, 1], self.states[:, -1, 1]
        reached = self._leave(self._carried(start, 0, self._steps), 1)
        return np.linalg.norm(reached - self._leave(end, 1), axis=-1)

    @property
    def _steps(self) -> int:
        return self.states.shape[1] - 1

    def _frame(self, index: int) -> Frames:
        return Frames(self.frames.linear[self.draws, index], self.frames.shift[self.draws, index])

    def _enter(self, points: ndarray, index: int) -> ndarray:
        return self._frame(index).to_working(points) / self.length_scale

    def _leave(self, points: ndarray, index: int) -> ndarray:
        return self._frame(index).from_working(points * self.length_scale)

    def _carried(self, points: ndarray, first: int, last: int) -> ndarray:
        direction, start = int(math.copysign(1, last - first)), points
        for here in range(first, last, direction):
            there = here + direction
            is_outward = abs(there - self.pivot) > abs(here - self.pivot)
            points = (
                self._step(points, here, there) if is_outward else self._undo(points, there, here)
            )
        warn_if_lost(start, points)
        return points

    def _step(self, points: ndarray, here: int, there: int, draws: Any = slice(None)) -> ndarray:
        """One Runge–Kutta step, with the state taken as linear between the two times."""
        method, euler = integrator_named(self.integrator), Scheme(self.kernel, 1, "euler")
        state = self.states[draws, here]
        change = self.states[draws, there] - state
        duration, moved, slope = (there - here) / self._steps, points, 0 * points
        for weight, lead in zip(method.weights, method.leads, strict=True):
            momenta, positions = (state + lead * change).swapaxes(0, 1)
            probe = points + lead * slope
            slope = euler.carry(duration * momenta, positions, probe) - probe
            moved = moved + weight * slope
        return moved

    def _undo(self, wanted: ndarray, here: int, there: int) -> ndarray:
        """The points that `_step` takes to `wanted`: step back, then correct."""
        return inverted(
            lambda start, draws: self._step(start, here, there, draws),
            lambda end, draws: self._step(end, there, here, draws),
            wanted,
            _INVERSE_TOLERANCE,
        )


@dataclass(frozen=True)
class _Half:
    """Between the middle of the path, in the working frame, and one end, in its own."""

    warps: RecordedWarps
    end: int

    def outward(self, points: ndarray) -> ndarray:
        warps, steps = self.warps, self.warps._steps
        moved = warps._carried(points / warps.length_scale, steps // 2, self.end * steps)
        return warps._leave(moved, self.end)

    def inward(self, points: ndarray) -> ndarray:
        warps, steps = self.warps, self.warps._steps
        moved = warps._carried(warps._enter(points, self.end), self.end * steps, steps // 2)
        return moved * warps.length_scale
