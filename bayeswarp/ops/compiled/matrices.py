"""Compiled routines on the kernel matrix. Arrays have one leading batch axis."""

import math

import numpy as np
from numpy import ndarray

from bayeswarp.ops.compiled.jit import compiled, helper
from bayeswarp.ops.compiled.stepping import padded
from bayeswarp.ops.vector.intrinsics import apply_profile

_LARGEST_RATE = 1e4
_BLAS_WINS_FROM = 100  # multiplications


@compiled
def radial(positions: ndarray, kernel: int, order: int) -> ndarray:
    """One field of the kernel's `Profile` at every pair of positions."""
    items, count, axes = positions.shape
    size = items * count * count
    flat = np.zeros(padded(size))
    result = flat[:size].reshape(items, count, count)
    columns = np.empty((axes, count))
    for item in range(items):
        for landmark in range(count):
            for axis in range(axes):
                columns[axis, landmark] = positions[item, landmark, axis]
        for landmark in range(count):
            for axis in range(axes):
                own = columns[axis, landmark]
                for other in range(count):
                    result[item, landmark, other] += (own - columns[axis, other]) ** 2
    apply_profile(kernel, order, size, flat)
    return result


@compiled
def inverse_cholesky(matrices: ndarray, nuggets: ndarray) -> ndarray:
    """L⁻¹, where L Lᵀ = matrix + nugget I. NaN, not an exception, if there is no such L."""
    items, count, _ = matrices.shape
    result = np.zeros(matrices.shape)
    upper = np.empty((count, count))
    for item in range(items):
        inverse = result[item]
        for row in range(count):
            for column in range(count):
                upper[row, column] = matrices[item, row, column]
            upper[row, row] += nuggets[item % len(nuggets)]
            inverse[row, row] = 1.0
            # Whole rows vectorise better than the triangle; the part left of it is never read.
            for earlier in range(row):
                weight = upper[earlier, row]
                for column in range(count):
                    upper[row, column] -= weight * upper[earlier, column]
                    inverse[row, column] -= weight * inverse[earlier, column]
            scale = 1.0 / np.sqrt(upper[row, row]) if upper[row, row] > 0 else np.nan
            for column in range(count):
                upper[row, column] = scale * upper[row, column] if column > row else 0.0
                inverse[row, column] *= scale
    return result


@compiled
def delay(matrices: ndarray, pulses: ndarray, items: int, reverse: bool) -> ndarray:
    """x₀ = 0 and xₖ₊₁ = xₖ A + pulseₖ, for arrays of (item, term, row, column)."""
    _, terms, rows, columns = pulses.shape
    result = np.zeros((items, terms, rows, columns))
    for item in range(items):
        matrix, pulse = matrices[item % len(matrices)], pulses[item % len(pulses)]
        for index in range(terms - 1):
            term = terms - 1 - index if reverse else index
            following = result[item, term - 1 if reverse else term + 1]
            for row in range(rows):
                for column in range(columns):
                    following[row, column] = pulse[term, row, column]
                for inner in range(columns):
                    weight = result[item, term, row, inner]
                    for column in range(columns):
                        following[row, column] += weight * matrix[inner, column]
    return result


@helper
def _by_blas(left: ndarray, right: ndarray, out: ndarray) -> None:
    """BLAS reads a transposed operand where it lies."""
    if right.strides[0] < right.strides[1]:
        np.dot(left, np.ascontiguousarray(right.T).T, out)
    else:
        np.dot(left, np.ascontiguousarray(right), out)


@helper
def _row_by_blas(row: ndarray, right: ndarray, out: ndarray) -> None:
    """As a product of matrices, it would copy all of `right` first."""
    if right.strides[0] < right.strides[1]:
        np.dot(np.ascontiguousarray(right.T), row, out)
    else:
        np.dot(row, np.ascontiguousarray(right), out)


@compiled
def product(left: ndarray, right: ndarray, out: ndarray) -> None:
    """Fill `out` with `left @ right`, whatever their strides."""
    items, rows, columns = out.shape
    inner = left.shape[2]
    if len(right) != items or right.shape[1] != inner:
        raise ValueError("The shapes in a matrix product do not match.")
    for item in range(items):
        if rows * inner * columns < _BLAS_WINS_FROM:
            for row in range(rows):
                for column in range(columns):
                    total = 0.0
                    for index in range(inner):
                        total += left[item, row, index] * right[item, index, column]
                    out[item, row, column] = total
        elif rows == 1:
            _row_by_blas(left[item, 0].copy(), right[item], out[item, 0])
        elif left.strides[1] < left.strides[2]:
            _by_blas(np.ascontiguousarray(left[item].T).T, right[item], out[item])
        else:
            _by_blas(np.ascontiguousarray(left[item]), right[item], out[item])


@compiled
def outer(left: ndarray, right: ndarray) -> ndarray:
    """Σ xᵀ y over the terms of two arrays of (item, term, row, column)."""
    items, terms, rows, columns = left.shape
    result = np.zeros((items, columns, columns))
    for item, term, row, first in np.ndindex(items, terms, rows, columns):
        weight = left[item, term, row, first]
        for second in range(columns):
            result[item, first, second] += weight * right[item, term, row, second]
    return result


@compiled
def lower_half(matrices: ndarray) -> ndarray:
    result = np.zeros(matrices.shape)
    for item in range(len(matrices)):
        for row in range(matrices.shape[1]):
            for column in range(row):
                result[item, row, column] = matrices[item, row, column]
            result[item, row, row] = 0.5 * matrices[item, row, row]
    return result


@compiled
def poisson_series(rates: ndarray) -> tuple[ndarray, ndarray]:
    """A pulse in term 0, and Poisson probabilities from term 1 until the rest is below 1e-14."""
    largest = 0.0
    for rate in rates:
        largest = max(largest, rate if rate <= _LARGEST_RATE else 0.0)
    terms = int(largest + 8 * math.sqrt(largest)) + 11
    pulses, weights = np.zeros((len(rates), terms)), np.zeros((len(rates), terms))
    for item, rate in enumerate(rates):
        pulses[item, 0] = 1.0
        log_weight = -rate if rate <= _LARGEST_RATE else np.nan
        for term in range(1, terms):
            weights[item, term] = math.exp(log_weight)
            log_weight += math.log(rate / term)
    return pulses, weights
