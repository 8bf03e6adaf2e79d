"""The Ops as plain functions that numba compiles into a PyTensor graph, with no Python left."""

from collections.abc import Callable

import numpy as np
from numpy import ndarray

from bayeswarp.ops import matrices, stepping
from bayeswarp.ops.jit import helper
from bayeswarp.ops.numeric import MOST_STEPS

Pair = tuple[ndarray, ndarray]


@helper
def _owned(array: ndarray) -> ndarray:
    """A contiguous, writable copy: the one array type that the cached kernels were built for."""
    result = np.empty(array.shape)
    flat = result.reshape(-1)
    for index, value in enumerate(array.flat):
        flat[index] = value
    return result


@helper
def _check(momenta: ndarray, positions: ndarray, steps: int) -> None:
    if momenta.shape != positions.shape or not 2 <= momenta.shape[2] <= 3 or not momenta.shape[1]:
        raise ValueError("Momenta and positions must share one shape, with 2 or 3 axes.")
    if steps < 1:
        raise ValueError("steps must be a positive whole number.")


def flow(table: ndarray) -> Callable:
    def run(momenta: ndarray, positions: ndarray, kernel: ndarray, steps: ndarray) -> tuple:
        _check(momenta, positions, steps.item())
        items, count, axes = momenta.shape
        ends = np.empty(momenta.shape), np.empty(momenta.shape)
        stages = np.empty((items, steps.item() * table.shape[1], 2 * axes * stepping.padded(count)))
        stepping.flow(
            np.intp(0), items, kernel.item(), steps.item(), _owned(table),
            _owned(momenta), _owned(positions), ends[0], ends[1], stages,
        )  # fmt: skip
        return ends[0], ends[1], stages

    return run


def pull_back(table: ndarray) -> Callable:
    def run(
        momenta: ndarray, positions: ndarray, stages: ndarray,
        by_momenta: ndarray, by_positions: ndarray, kernel: ndarray, steps: ndarray,
    ) -> Pair:  # fmt: skip
        _check(momenta, by_momenta, steps.item())
        _check(positions, by_positions, steps.item())
        starts = np.empty(momenta.shape), np.empty(momenta.shape)
        stepping.pull_back(
            np.intp(0), len(momenta), kernel.item(), steps.item(), _owned(table),
            np.ascontiguousarray(stages), _owned(by_momenta), _owned(by_positions),
            starts[0], starts[1],
        )  # fmt: skip
        return starts

    return run


def curvature(table: ndarray, curved: bool) -> Callable:
    def run(
        momenta: ndarray, positions: ndarray, along_momenta: ndarray, along_positions: ndarray,
        by_momenta: ndarray, by_positions: ndarray, kernel: ndarray, steps: ndarray,
    ) -> tuple:  # fmt: skip
        inputs = (
            _owned(momenta), _owned(positions), _owned(along_momenta), _owned(along_positions),
            _owned(by_momenta), _owned(by_positions),
        )  # fmt: skip
        for array in inputs:
            _check(inputs[0], array, steps.item())
        shape = momenta.shape
        outputs = np.empty(shape), np.empty(shape), np.empty(shape), np.empty(shape)
        stepping.differentiate(
            np.intp(0), shape[0], kernel.item(), steps.item(), _owned(table),
            inputs, outputs, np.bool_(curved),
        )  # fmt: skip
        return outputs

    return run


def push_forward(table: ndarray) -> Callable:
    differentiate = helper(curvature(table, False))

    def run(
        momenta: ndarray, positions: ndarray, along_momenta: ndarray, along_positions: ndarray,
        kernel: ndarray, steps: ndarray,
    ) -> Pair:  # fmt: skip
        return differentiate(
            momenta, positions, along_momenta, along_positions, momenta, positions, kernel, steps
        )[:2]

    return run


def enough_steps(table: ndarray, order: int, tolerance: float) -> Callable:
    advance = helper(flow(table))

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


def radial(order: int) -> Callable:
    def run(positions: ndarray, kernel: ndarray) -> ndarray:
        batch = _owned(positions).reshape((1, *positions.shape))
        return matrices.radial(batch, kernel.item(), np.intp(order))[0]

    return run


def lower_half(matrix: ndarray) -> ndarray:
    return matrices.lower_half(_owned(matrix).reshape((1, *matrix.shape)))[0]


def inverse_cholesky(matrix: ndarray, nugget: ndarray) -> ndarray:
    batch = _owned(matrix).reshape((1, *matrix.shape))
    return matrices.inverse_cholesky(batch, np.full(1, nugget.item()))[0]


def delay(reverse: bool) -> Callable:
    def run(matrix: ndarray, pulses: ndarray) -> ndarray:
        items = max(len(matrix), len(pulses))
        return matrices.delay(_owned(matrix), _owned(pulses), items, np.bool_(reverse))

    return run


def outer(left: ndarray, right: ndarray) -> ndarray:
    items, terms, rows, columns = left.shape
    result = np.zeros((items, columns, columns))
    right = _owned(right)
    for item, term, row, first in np.ndindex(items, terms, rows, columns):
        weight = left[item, term, row, first]
        for second in range(columns):
            result[item, first, second] += weight * right[item, term, row, second]
    return result


def poisson_series(rate: ndarray) -> tuple:
    pulses, weights = matrices.poisson_series(np.full(1, rate.item()))
    return pulses[0], weights[0], np.array(rate.item())
