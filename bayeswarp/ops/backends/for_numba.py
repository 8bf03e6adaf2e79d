"""The Ops as plain functions that numba compiles into a PyTensor graph, with no Python left."""

from collections.abc import Callable

import numpy as np
from numba import types
from numpy import ndarray

from bayeswarp.ops.compiled import chain, matrices, stepping
from bayeswarp.ops.compiled.jit import helper
from bayeswarp.ops.compiled.linking import external
from bayeswarp.ops.numeric import MOST_STEPS

Pair = tuple[ndarray, ndarray]
_INDEX, _BATCH = types.intp, types.float64[:, :, ::1]
_VECTOR, _SERIES = types.float64[::1], types.float64[:, :, :, ::1]
_ANY_BATCH = types.Array(types.float64, 3, "A", readonly=True)
_MATRIX = types.float64[:, ::1]
_STEPPING = (*[_INDEX] * 4, _MATRIX)


@helper
def _owned(array: ndarray) -> ndarray:
    """A contiguous, writable copy: the one array type that the cached kernels were built for."""
    return array.copy()


@helper
def _check(momenta: ndarray, positions: ndarray, steps: int, carried: int) -> None:
    items, count, axes = momenta.shape
    if positions.shape != (items, count + max(carried, 0), axes) or not 2 <= axes <= 3 or not count:
        raise ValueError("Momenta and positions must share one shape, with 2 or 3 axes.")
    if steps < 1:
        raise ValueError("steps must be a positive whole number.")


def flow(table: ndarray, carries: bool) -> Callable:
    call = external(stepping.flow, *_STEPPING, *[_BATCH] * 5)

    def run(momenta: ndarray, positions: ndarray, kernel: ndarray, steps: ndarray) -> tuple:
        starts = _owned(momenta), _owned(positions)
        items, count, axes = positions.shape
        _check(*starts, steps.item(), carries * (count - momenta.shape[1]))
        width = stepping.record_width(count, axes, steps.item())
        stages = np.empty((items, steps.item() * table.shape[1], width))
        outputs = np.empty(momenta.shape), np.empty(positions.shape), stages
        call((0, items, kernel.item(), steps.item(), _owned(table), *starts, *outputs))
        return outputs

    return run


def pull_back(table: ndarray, carries: bool) -> Callable:
    call = external(stepping.pull_back, *_STEPPING, *[_BATCH] * 5)

    def run(
        momenta: ndarray, positions: ndarray, stages: ndarray,
        by_momenta: ndarray, by_positions: ndarray, kernel: ndarray, steps: ndarray,
    ) -> Pair:  # fmt: skip
        ends = _owned(by_momenta), _owned(by_positions)
        starts = np.empty(momenta.shape), np.empty(positions.shape)
        _check(starts[0], ends[0], steps.item(), np.intp(0))
        _check(starts[1], ends[1], steps.item(), np.intp(0))
        settings = 0, len(momenta), kernel.item(), steps.item(), _owned(table)
        call((*settings, np.ascontiguousarray(stages), *ends, *starts))
        return starts

    return run


def curvature(table: ndarray, curved: bool, carries: bool) -> Callable:
    groups = types.UniTuple(_BATCH, 6), types.UniTuple(_BATCH, 4)
    call = external(stepping.differentiate, *_STEPPING, *groups, types.boolean)

    def run(
        momenta: ndarray, positions: ndarray, along_momenta: ndarray, along_positions: ndarray,
        by_momenta: ndarray, by_positions: ndarray, kernel: ndarray, steps: ndarray,
    ) -> tuple:  # fmt: skip
        inputs = (
            _owned(momenta), _owned(positions), _owned(along_momenta), _owned(along_positions),
            _owned(by_momenta), _owned(by_positions),
        )  # fmt: skip
        shape, whole = momenta.shape, positions.shape
        for place, array in enumerate(inputs):
            _check(inputs[0], array, steps.item(), place % 2 * carries * (whole[1] - shape[1]))
        outputs = np.empty(shape), np.empty(whole), np.empty(shape), np.empty(whole)
        call((0, shape[0], kernel.item(), steps.item(), _owned(table), inputs, outputs, curved))
        return outputs

    return run


def push_forward(table: ndarray, carries: bool) -> Callable:
    differentiate = helper(curvature(table, False, carries))

    def run(
        momenta: ndarray, positions: ndarray, along_momenta: ndarray, along_positions: ndarray,
        kernel: ndarray, steps: ndarray,
    ) -> Pair:  # fmt: skip
        return differentiate(
            momenta, positions, along_momenta, along_positions, momenta, positions, kernel, steps
        )[:2]

    return run


def enough_steps(table: ndarray, order: int, tolerance: float) -> Callable:
    advance = helper(flow(table, False))

    def run(momenta: ndarray, positions: ndarray, kernel: ndarray) -> ndarray:
        steps = 1
        coarse = advance(momenta, positions, kernel, np.array(steps))[1]
        while steps < MOST_STEPS:
            fine = advance(momenta, positions, kernel, np.array(2 * steps))[1]
            if np.abs(coarse - fine).max() <= tolerance * (1 - 0.5**order):
                break
            steps, coarse = 2 * steps, fine
        return np.array(steps)

    return run


def advance_chain(table: ndarray) -> Callable:
    kinds = _BATCH, _BATCH, _SERIES, _MATRIX, _MATRIX, _SERIES, _SERIES
    call = external(chain.advance, *_STEPPING, *kinds)

    def run(
        momenta: ndarray, positions: ndarray, shoves: ndarray, frictions: ndarray,
        durations: ndarray, kernel: ndarray, steps: ndarray,
    ) -> Pair:  # fmt: skip
        starts, times = (_owned(momenta), _owned(positions)), (_owned(frictions), _owned(durations))
        _check(*starts, steps.item(), np.intp(0))
        (items, count, axes), kicks = momenta.shape, durations.shape[1]
        if shoves.shape != (items, kicks, count, axes) or not (
            frictions.shape == durations.shape == (items, kicks)
        ):
            raise ValueError("The parts of a Langevin path differ in landmarks, axes or kicks.")
        shape = items, kicks + 1, count, axes
        states = np.empty(shape), np.empty(shape)
        settings = 0, items, kernel.item(), steps.item(), _owned(table)
        call((*settings, *starts, _owned(shoves), *times, *states))
        return states

    return run


def pull_back_chain(table: ndarray) -> Callable:
    kinds = _MATRIX, _MATRIX, *[_SERIES] * 4, _BATCH, _BATCH, _SERIES, _MATRIX
    call = external(chain.pull_back, *_STEPPING, *kinds)

    def run(
        momenta: ndarray, positions: ndarray, shoves: ndarray, frictions: ndarray,
        durations: ndarray, states_p: ndarray, states_q: ndarray, by_p: ndarray, by_q: ndarray,
        kernel: ndarray, steps: ndarray,
    ) -> tuple:  # fmt: skip
        states = _owned(states_p), _owned(states_q), _owned(by_p), _owned(by_q)
        shape = momenta.shape
        outputs = (
            np.empty(shape),
            np.empty(shape),
            np.empty(shoves.shape),
            np.empty(frictions.shape),
        )
        settings = 0, len(momenta), kernel.item(), steps.item(), _owned(table)
        call((*settings, _owned(frictions), _owned(durations), *states, *outputs))
        return outputs

    return run


def radial(order: int) -> Callable:
    call = external(matrices.radial, _BATCH, _INDEX, _INDEX)

    def run(positions: ndarray, kernel: ndarray) -> ndarray:
        batch = _owned(positions).reshape((1, *positions.shape))
        return call((batch, kernel.item(), order))[0]

    return run


def lower_half() -> Callable:
    call = external(matrices.lower_half, _BATCH)

    def run(matrix: ndarray) -> ndarray:
        return call((_owned(matrix).reshape((1, *matrix.shape)),))[0]

    return run


def inverse_cholesky() -> Callable:
    call = external(matrices.inverse_cholesky, _BATCH, _VECTOR)

    def run(matrix: ndarray, nugget: ndarray) -> ndarray:
        return call((_owned(matrix).reshape((1, *matrix.shape)), np.full(1, nugget.item())))[0]

    return run


def delay(reverse: bool) -> Callable:
    call = external(matrices.delay, _BATCH, _SERIES, _INDEX, types.boolean)

    def run(matrix: ndarray, pulses: ndarray) -> ndarray:
        return call((_owned(matrix), _owned(pulses), max(len(matrix), len(pulses)), reverse))

    return run


def outer() -> Callable:
    call = external(matrices.outer, *[_SERIES.copy(readonly=True)] * 2)

    def run(left: ndarray, right: ndarray) -> ndarray:
        return call((np.ascontiguousarray(left), np.ascontiguousarray(right)))

    return run


def product(is_stack: bool) -> Callable:
    call = external(matrices.product, _ANY_BATCH, _ANY_BATCH, _BATCH)

    def of_stacks(left: ndarray, right: ndarray) -> ndarray:
        out = np.empty((len(left), left.shape[1], right.shape[2]))
        call((left, right, out))
        return out

    def of_matrices(left: ndarray, right: ndarray) -> ndarray:
        out = np.empty((1, len(left), right.shape[1]))
        call((left[None, :, :], right[None, :, :], out))
        return out[0]

    return of_stacks if is_stack else of_matrices


def poisson_series() -> Callable:
    call = external(matrices.poisson_series, _VECTOR)

    def run(rate: ndarray) -> tuple:
        pulses, weights = call((np.full(1, rate.item()),))
        return pulses[0], weights[0], np.array(rate.item())

    return run
