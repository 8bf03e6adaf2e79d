"""Compiled time stepping for unit length scale and unit time, with its discrete adjoint.

Every kernel fills items `first` to `last` of its outputs, so threads can share one call. An input
with fewer items than the output repeats. States are arrays of (item, landmark, axis). Positions
beyond the count of the momenta are those of points that the flow only carries.
"""

import numpy as np
from numba.extending import register_jitable
from numpy import ndarray

from bayeswarp.ops.compiled.jit import compiled, helper
from bayeswarp.ops.vector.exponential_store import AT_ONCE
from bayeswarp.ops.vector.intrinsics import combine, hamilton, hamilton_reverse, velocity
from bayeswarp.ops.vector.lanes import WIDTH

Variant = tuple[int, ...]  # see `intrinsics`
Counts = tuple[int, int]  # of the momenta, and of the positions
_POINTS_AT_ONCE = 256
_MOST_REMEMBERED = 2**14  # vectors for each stage of the integrator: 4 MB in all with RK4


@register_jitable
def padded(count: int) -> int:
    return (count + WIDTH - 1) // WIDTH * WIDTH


@register_jitable
def record_width(count: int, axes: int, steps: int) -> int:
    """Room for one stage's state and, while they would stay in cache, its exponentials."""
    blocks = padded(count) // WIDTH
    visits = blocks * (count + -count % AT_ONCE) - WIDTH * blocks * (blocks - 1) // 2
    return 2 * axes * padded(count) + (WIDTH * visits if visits * steps <= _MOST_REMEMBERED else 0)


@helper
def _pack(state: ndarray, total: int, slot: int, source: ndarray, item: int) -> None:
    """Write one vector of a state; `pair_loop` gives the layout."""
    items, count, axes = source.shape
    item %= items
    rows = state.size // padded(total)
    for landmark in range(padded(total)):
        first = (landmark // WIDTH * rows + slot * axes) * WIDTH + landmark % WIDTH
        for axis in range(axes):
            state[first + axis * WIDTH] = source[item, landmark, axis] if landmark < count else 0.0


@helper
def _unpack(state: ndarray, total: int, slot: int, target: ndarray, item: int) -> None:
    _, count, axes = target.shape
    rows = state.size // padded(total)
    for landmark in range(count):
        first = (landmark // WIDTH * rows + slot * axes) * WIDTH + landmark % WIDTH
        for axis in range(axes):
            target[item, landmark, axis] = state[first + axis * WIDTH]


@helper
def _workspace(size: int) -> ndarray:
    """Five rows that start on cache lines. Row 4 stays zero, so `combine` can copy."""
    spare = np.zeros(5 * size + WIDTH)
    skip = -np.intp(spare.ctypes.data) // 8 % WIDTH
    return spare[skip : skip + 5 * size].reshape(5, size)


@helper
def _forward(
    variant: Variant, counts: Counts, steps: int, table: ndarray, work: ndarray, stages: ndarray
) -> None:
    """Advance `work[0]`, leaving each stage's state in `stages` if that has room for them all."""
    state, start, slope, current, zero = work[0], work[1], work[2], work[3], work[4]
    size, step, done = state.size, 1.0 / steps, 0
    for _ in range(steps):
        combine(size, start, state, 0.0, zero)
        for stage in range(table.shape[1]):
            combine(size, current, start, table[1, stage] * step, slope if stage else zero)
            record = stages[min(done, len(stages) - 1)]
            combine(size, record, current, 0.0, zero)
            hamilton(variant, counts, current, slope, record[size:], record.size > size)
            combine(size, state, state, table[0, stage] * step, slope)
            done += 1


@helper
def _backward(
    variant: Variant, counts: Counts, steps: int, table: ndarray, work: ndarray, stages: ndarray
) -> None:
    """Carry the cotangent in `work[0]` back through the recorded stages."""
    cotangent, end, by_stage, by_slope, zero = work[0], work[1], work[2], work[3], work[4]
    size, step, remaining = end.size, 1.0 / steps, len(stages)
    for _ in range(steps):
        combine(size, end, cotangent, 0.0, zero)
        for stage in range(table.shape[1] - 1, -1, -1):
            remaining -= 1
            combine(size, by_slope, zero, table[0, stage] * step, end)
            if stage + 1 < table.shape[1]:
                combine(size, by_slope, by_slope, table[1, stage + 1] * step, by_stage)
            record = stages[remaining]
            if len(variant) == 2 and record.size > size:
                hamilton_reverse(variant, counts, record, by_slope, by_stage, record[size:])
            else:
                hamilton_reverse(variant, counts, record, by_slope, by_stage, None)
            combine(size, cotangent, cotangent, 1.0, by_stage)


@compiled
def flow(
    first: int, last: int, kernel: int, steps: int, table: ndarray,
    momenta: ndarray, positions: ndarray,
    end_momenta: ndarray, end_positions: ndarray, stages: ndarray,
) -> None:  # fmt: skip
    _, count, axes = positions.shape
    work = _workspace(2 * axes * padded(count))
    for item in range(first, last):
        _pack(work[0], count, np.intp(0), momenta, item)
        _pack(work[0], count, np.intp(1), positions, item)
        _forward((kernel, axes), (momenta.shape[1], count), steps, table, work, stages[item])
        _unpack(work[0], count, np.intp(0), end_momenta, item)
        _unpack(work[0], count, np.intp(1), end_positions, item)


@compiled
def pull_back(
    first: int, last: int, kernel: int, steps: int, table: ndarray,
    stages: ndarray, by_end_momenta: ndarray, by_end_positions: ndarray,
    by_momenta: ndarray, by_positions: ndarray,
) -> None:  # fmt: skip
    _, count, axes = by_positions.shape
    counts = by_momenta.shape[1], count
    work = _workspace(2 * axes * padded(count))
    for item in range(first, last):
        _pack(work[0], count, np.intp(0), by_end_momenta, item)
        _pack(work[0], count, np.intp(1), by_end_positions, item)
        _backward((kernel, axes), counts, steps, table, work, stages[item % len(stages)])
        _unpack(work[0], count, np.intp(0), by_momenta, item)
        _unpack(work[0], count, np.intp(1), by_positions, item)


@compiled
def differentiate(
    first: int, last: int, kernel: int, steps: int, table: ndarray,
    inputs: tuple[ndarray, ...], outputs: tuple[ndarray, ...], curved: bool,
) -> None:  # fmt: skip
    """Push a tangent forward and, if `curved`, differentiate the pullback along it.

    `inputs` are (momenta, positions) for the start, the tangent and the cotangent; `outputs` are
    the same for the tangent at the end, and for the change in the pulled-back cotangent.
    """
    _, count, axes = outputs[1].shape
    variant, counts = (kernel, axes, np.intp(1)), (outputs[0].shape[1], count)
    half = 2 * axes * padded(count)
    work = _workspace(2 * half)
    stages = np.empty((steps * table.shape[1] if curved else 1, 2 * half))
    for item in range(first, last):
        for slot in range(4):
            _pack(work[0], count, slot, inputs[slot], item)
        _forward(variant, counts, steps, table, work, stages)
        for slot in range(2):
            _unpack(work[0], count, 2 + slot, outputs[slot], item)
        combine(2 * half, work[0], work[4], 0.0, work[4])
        if curved:
            for slot in range(2):
                _pack(work[0], count, slot, inputs[4 + slot], item)
            _backward(variant, counts, steps, table, work, stages)
        for slot in range(2):
            _unpack(work[0], count, 2 + slot, outputs[2 + slot], item)


@compiled
def carry(
    first: int, last: int, kernel: int, steps: int, table: ndarray,
    count: int, stages: ndarray, points: ndarray, moved: ndarray,
) -> None:  # fmt: skip
    """Move points with the velocity field of recorded stages, a cache-sized group at a time."""
    _, total, axes = moved.shape
    variant = (kernel, axes)
    for item in range(first, last):
        source, field = points[item % len(points)], stages[item % len(stages)]
        for offset in range(0, total, _POINTS_AT_ONCE):
            size = min(_POINTS_AT_ONCE, total - offset)
            work = _workspace(axes * padded(size))
            state, start, slope, current = work[0], work[1], work[2], work[3]
            group = source[offset : offset + size].reshape(1, size, axes)
            _pack(state, size, np.intp(0), group, item)
            for step in range(steps):
                combine(state.size, start, state, 0.0, work[4])
                for stage in range(table.shape[1]):
                    landmarks = field[step * table.shape[1] + stage]
                    combine(state.size, current, start, table[1, stage] / steps, slope)
                    velocity(variant, size, current, count, landmarks, slope)
                    combine(state.size, state, state, table[0, stage] / steps, slope)
            arrived = moved[item][offset : offset + size].reshape(1, size, axes)
            _unpack(state, size, np.intp(0), arrived, np.intp(0))
