import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
import twin
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from bayeswarp.base.errors import InputError
from bayeswarp.ops.kernels import KERNELS, kernel_index
from bayeswarp.ops.numeric import Scheme
from bayeswarp.ops.symbolic import carry

PYTHON = pytensor.compile.Mode("py", None)


@given(
    seed=st.integers(0, 10**6),
    count=st.integers(1, 80),
    carried=st.integers(0, 200),
    axes=st.sampled_from([2, 3]),
    kernel=st.sampled_from(list(KERNELS)),
)
def test_carried_points_act_as_landmarks_with_no_momentum(seed, count, carried, axes, kernel):
    rng = np.random.default_rng(seed)
    arrays = [0.05 * rng.normal(size=(count + carried, axes)) for _ in range(6)]
    arrays[1] *= 20
    for momenta in arrays[::2]:
        momenta[count:] = 0
    short = [array if at % 2 else array[:count] for at, array in enumerate(arrays)]

    def results(scheme, arrays):
        *ends, stages = scheme.flow(*arrays[:2], record=True)
        pulled = scheme.pull_back(stages, *arrays[4:])
        return [*ends, *pulled, *scheme.differentiate(*arrays, curved=True)]

    index = kernel_index(kernel)
    found = results(Scheme(index, 2, carries=True), short)
    for at, expected in enumerate(results(Scheme(index, 2), arrays)):
        assert_allclose(found[at], expected if at % 2 else expected[:count], atol=1e-10)


def test_fewer_positions_than_momenta_are_refused():
    with pytest.raises(InputError, match="share one shape"):
        Scheme(0, 1, carries=True).flow(np.zeros((5, 2)), np.zeros((4, 2)))


def scalar_and_point():
    vector = pt.dvector("vector")
    rows = vector[:-1].reshape((-1, 2))
    moved = carry(rows[:3], rows[3:6], rows[6:], vector[-1], 0.8, 6, kernel="matern52")
    p, q = twin.random_state(1, 3)
    x = np.append(np.vstack([p, q, twin.random_state(2, 10)[1]]), 0.7)
    return vector, moved, pt.sin(3 * moved).sum(), x


def test_values_match_an_adaptive_solver_and_derivatives_finite_differences():
    (vector, moved, scalar, x), direction = scalar_and_point(), pt.dvector()
    gradient = pt.grad(scalar, vector)
    first = pytensor.function([vector], [scalar, gradient, moved], mode=PYTHON)
    product = pt.grad(gradient @ direction, vector)
    second = pytensor.function([vector, direction], product, mode=PYTHON)
    p, q, points = np.split(x[:-1].reshape(-1, 2), [3, 6])
    assert_allclose(first(x)[2], twin.flow(p, q, 0.7, 0.8, "matern52", points)[2], atol=1e-5)
    assert_allclose(first(x)[1], twin.finite_differences(lambda y: first(y)[0], x), atol=1e-6)
    hessian = [second(x, unit) for unit in np.eye(x.size)]
    assert_allclose(hessian, twin.finite_differences(lambda y: first(y)[1], x), atol=1e-5)


def test_jax_agrees():
    pytest.importorskip("jax")
    rng = np.random.default_rng(0)
    momenta, (positions, points) = pt.dmatrix(), np.split(rng.normal(size=(14, 2)), [3])
    scalar = pt.sin(carry(momenta, positions, points, 0.9, 1.0, 3)).sum()
    outputs, at = [scalar, pt.grad(scalar, momenta)], rng.normal(size=(3, 2))
    found, expected = (pytensor.function([momenta], outputs, mode=m)(at) for m in ("JAX", PYTHON))
    assert_allclose(np.append(*found), np.append(*expected), rtol=1e-9)
