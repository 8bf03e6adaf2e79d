import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
import twin
from numpy.testing import assert_allclose
from scipy.linalg import expm

from bayeswarp.ops import flow, flow_jacobian, kernel_matrix
from bayeswarp.ops.kernels import KERNELS
from bayeswarp.ops.matrix_ops import InverseCholesky
from bayeswarp.ops.symbolic import damp, inverse_cholesky, small_exponential

PYTHON = pytensor.compile.Mode("py", None)


def value(output):
    return pytensor.function([], output, mode=PYTHON)()


def circle(count):
    """Its kernel matrix has repeated eigenvalues."""
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return np.stack([np.cos(angles), np.sin(angles)], 1)


def through_every_op(vector, kernel, rate=None):
    positions = vector[:-3].reshape((-1, 2))
    matrix = kernel_matrix(positions, vector[-3], kernel=kernel)
    whitened = pt.dot(inverse_cholesky(matrix, vector[-2]).T, positions)
    turn = small_exponential(0.2 * pt.expand_dims(positions[:2], 0), np.eye(2))[0]
    return pt.sin(pt.dot(damp(matrix, rate or vector[-1], whitened), turn)).sum()


@pytest.mark.parametrize("kernel", KERNELS)
def test_kernel_matrix(kernel):
    q = 4 * twin.random_state(0, 13, 3)[1]
    expected = twin.gram(q, 0.6, kernel)
    assert_allclose(value(kernel_matrix(q, 0.6, kernel=kernel)), expected, rtol=1e-12, atol=1e-80)


@pytest.mark.parametrize("count", [5, 80])
def test_inverse_cholesky_or_nan(count):
    matrix = twin.gram(circle(count), 0.5)
    expected = np.linalg.inv(np.linalg.cholesky(matrix + 0.01 * np.eye(count)))
    assert_allclose(value(inverse_cholesky(matrix, 0.01)), expected, atol=1e-9)
    assert np.isnan(value(inverse_cholesky(-matrix, 0.01))).any()


@pytest.mark.parametrize("rate", [1e-8, 0.1, 30.0])
def test_damping_is_the_matrix_exponential(rate):
    p, q = twin.random_state(1, 12)
    matrix = twin.gram(q, 0.8)
    actual = value(damp(pt.as_tensor(matrix), pt.as_tensor(np.float64(rate)), pt.as_tensor(p)))
    assert_allclose(actual, expm(-rate * matrix) @ p, atol=1e-11)


def test_small_exponential():
    matrices = 0.5 * np.random.default_rng(2).normal(size=(4, 3, 3))
    assert_allclose(value(small_exponential(matrices, np.eye(3))), expm(matrices), atol=1e-10)


@pytest.mark.parametrize("kernel", KERNELS)
def test_two_derivatives_match_finite_differences(kernel):
    vector, direction = pt.dvectors("vector", "direction")
    scalar = through_every_op(vector, kernel)
    gradient = pt.grad(scalar, vector)
    first = pytensor.function([vector], [scalar, gradient], mode=PYTHON)
    second = pytensor.function(
        [vector, direction], pt.grad(gradient @ direction, vector), mode=PYTHON
    )
    x = np.append(circle(6), [0.9, 0.05, 0.3])
    assert_allclose(first(x)[1], twin.finite_differences(lambda y: first(y)[0], x), atol=1e-7)
    hessian = [second(x, unit) for unit in np.eye(x.size)]
    assert_allclose(hessian, twin.finite_differences(lambda y: first(y)[1], x), atol=1e-6)


@pytest.mark.parametrize(
    "kernel", [pytest.param("gaussian", marks=pytest.mark.validation), "matern32"]
)
def test_jax_agrees_with_numba(kernel):
    pytest.importorskip("jax", reason="needs the jax extra")
    vector = pt.dvector("vector", shape=(15,))
    q = vector[:-3].reshape((6, 2))
    ends = flow(0.2 * pt.cos(3 * q), q, vector[-3], steps=3, kernel=kernel)
    scalar = through_every_op(vector, kernel, np.float64(0.3)) + (ends[0] * ends[1]).sum()
    gradient = pt.grad(scalar, vector)
    jacobian = flow_jacobian(0.2 * q, q, steps=2, kernel=kernel, integrator="euler")
    outputs = [scalar, gradient, pt.grad(gradient.sum(), vector), jacobian]
    x = np.append(circle(6), [0.9, 0.05, 0.3])
    results = (pytensor.function([vector], outputs, mode=mode)(x) for mode in ("JAX", PYTHON))
    for actual, expected in zip(*results, strict=True):
        assert_allclose(actual, expected, atol=1e-7)


@pytest.mark.parametrize("count", [70, 601])
def test_large_inverse_factors_match_numpy_and_are_nan_where_there_is_none(count):
    positions = np.random.default_rng(0).uniform(size=(count, 2))
    matrix = np.exp(-((positions[:, None] - positions) ** 2).sum(-1))
    (found,) = InverseCholesky().evaluate(matrix, np.array(1e-6))
    factor = np.linalg.cholesky(matrix + 1e-6 * np.eye(count))
    assert_allclose(found @ factor, np.eye(count), atol=1e-7)
    assert not np.triu(found, 1).any()
    for row in (0, -1):
        broken = matrix.copy()
        broken[row, row] = -1
        assert np.isnan(InverseCholesky().evaluate(broken, np.array(1e-6))[0]).all()
