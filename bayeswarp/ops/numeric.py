"""The flow on NumPy arrays, for unit length scale and unit time. Leading axes broadcast.

Any other length scale ℓ and time t reduce to these with positions q / ℓ and momenta p t / ℓ.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy import ndarray

from bayeswarp.base.errors import InputError
from bayeswarp.base.threads import run_batch
from bayeswarp.ops.batching import flatten_batches
from bayeswarp.ops.compiled import stepping
from bayeswarp.ops.integrators import integrator_named

MOST_STEPS = 4096


@cache
def _table(integrator: str) -> ndarray:
    return integrator_named(integrator).table


@dataclass(frozen=True)
class Scheme:
    """How the flow is discretised; `kernel` comes from `kernel_index`."""

    kernel: int
    steps: int
    integrator: str = "rk4"
    carries: bool = False  # whether positions may go on beyond the momenta, as points to carry

    def __post_init__(self) -> None:
        if self.steps < 1:
            raise InputError(f"steps must be a positive whole number, not {self.steps}.")

    @property
    def settings(self) -> tuple[int, int, ndarray]:
        return self.kernel, self.steps, _table(self.integrator)

    @property
    def stage_count(self) -> int:
        return self.steps * _table(self.integrator).shape[1]

    def _counts(self, *states: ndarray) -> tuple[int, int, int]:
        """Of momenta, positions and axes. The kernels check no bounds, so this checks shapes."""
        shapes = [array.shape[-2:] for array in states]
        (pushing, axes), count = shapes[0], shapes[1][0]
        wanted = [(pushing, axes), (max(count, pushing) if self.carries else pushing, axes)]
        if shapes != wanted * (len(shapes) // 2) or axes not in (2, 3) or pushing < 1:
            raise InputError(
                "Momenta and positions must share one shape (landmark, axis) with 2 or 3 axes; "
                f"got {' and '.join(map(str, sorted(set(shapes))))}."
            )
        return pushing, count, axes

    def flow(
        self, momenta: ndarray, positions: ndarray, record: bool = False, memo: bool = True
    ) -> tuple[ndarray, ndarray, ndarray]:
        """End momenta, end positions and, if `record`, the stages that `pull_back` needs.

        With `memo` those hold kernel values too, which makes the reverse pass faster.
        """
        pushing, count, axes = self._counts(momenta, positions)
        batch, inputs = flatten_batches(momenta, positions)
        items = math.prod(batch)
        ends = [np.empty((items, rows, axes)) for rows in (pushing, count)]
        width = 2 * axes * stepping.padded(count)
        if record and memo:
            width = stepping.record_width(count, axes, self.steps)
        stages = np.empty((items, self.stage_count if record else 1, width))
        pairs = pushing * count * self.stage_count
        run_batch(stepping.flow, items, pairs, *self.settings, *inputs, *ends, stages)
        end_momenta, end_positions, stages = (
            array.reshape(batch + array.shape[1:]) for array in (*ends, stages)
        )
        return end_momenta, end_positions, stages

    def pull_back(
        self, stages: ndarray, by_momenta: ndarray, by_positions: ndarray
    ) -> list[ndarray]:
        """Gradients at the start, from gradients at the end."""
        pushing, count, axes = self._counts(by_momenta, by_positions)
        batch, inputs = flatten_batches(stages, by_momenta, by_positions)
        items = math.prod(batch)
        outputs = [np.empty((items, rows, axes)) for rows in (pushing, count)]
        pairs = 2 * pushing * count * self.stage_count
        run_batch(stepping.pull_back, items, pairs, *self.settings, *inputs, *outputs)
        return [output.reshape(*batch, *output.shape[1:]) for output in outputs]

    def differentiate(self, *arrays: ndarray, curved: bool) -> list[ndarray]:
        """See `stepping.differentiate`; takes its six inputs and returns its four outputs."""
        pushing, count, axes = self._counts(*arrays)
        batch, inputs = flatten_batches(*arrays)
        items = math.prod(batch)
        outputs = tuple(np.empty((items, rows, axes)) for rows in (pushing, count) * 2)
        pairs = 5 * pushing * count * self.stage_count
        run_batch(
            stepping.differentiate, items, pairs, *self.settings, tuple(inputs), outputs, curved
        )
        return [output.reshape(*batch, *output.shape[1:]) for output in outputs]

    def push_forward(
        self, momenta: ndarray, positions: ndarray, along_momenta: ndarray, along_positions: ndarray
    ) -> list[ndarray]:
        """The Jacobian times a tangent."""
        tangent = along_momenta, along_positions
        return self.differentiate(momenta, positions, *tangent, *tangent, curved=False)[:2]

    def carry(self, momenta: ndarray, positions: ndarray, points: ndarray) -> ndarray:
        """Where the landmarks' velocity field takes other points."""
        _, count, axes = self._counts(momenta, positions)
        if points.shape[-1] != axes:
            raise InputError(f"The points have {points.shape[-1]} axes; the landmarks have {axes}.")
        batch, inputs = flatten_batches(
            self.flow(momenta, positions, record=True, memo=False)[2], points
        )
        items = math.prod(batch)
        moved = np.empty((items, *points.shape[-2:]))
        pairs = count * points.shape[-2] * self.stage_count
        run_batch(stepping.carry, items, pairs, *self.settings, count, *inputs, moved)
        return moved.reshape(batch + points.shape[-2:])


def integration_error(coarse: ndarray, fine: ndarray, integrator: str) -> ndarray:
    """Richardson's estimate of the error in `coarse`, from a result with twice the steps."""
    return np.abs(coarse - fine) / (1 - 0.5 ** integrator_named(integrator).order)


def steps_for(steps: int, excess: float, integrator: str) -> int:
    """The step count that should divide the error by `excess`, with a margin."""
    growth = 1.1 * excess ** (1 / integrator_named(integrator).order) if excess < np.inf else 4.0
    return min(max(math.ceil(steps * min(growth, 8.0)), steps + 1), MOST_STEPS)


def choose_steps(
    momenta: ndarray, positions: ndarray, tolerance: float, kernel: int, integrator: str = "rk4"
) -> int:
    """A step count, up to `MOST_STEPS`, that gets the end positions within `tolerance`."""
    steps = 1
    while steps < MOST_STEPS:
        coarse, fine = (
            Scheme(kernel, count, integrator).flow(momenta, positions)[1]
            for count in (steps, 2 * steps)
        )
        excess = integration_error(coarse, fine, integrator).max() / tolerance
        if excess <= 1:
            break
        steps = steps_for(steps, excess, integrator)
    return steps
