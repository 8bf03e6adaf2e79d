import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_up import ARCH, ARCH_PARTNERS
from numpy.testing import assert_allclose
from scipy.linalg import null_space
from twin import rotation

from bayeswarp.geometry.alignment import pose_motions
from bayeswarp.geometry.mirror import Mirror
from bayeswarp.linear.stationary import Basis, Stationary


@given(seed=st.integers(0, 1000), ratio=st.floats(0.1, 3))
def test_a_narrowed_law_matches_its_dense_twin(seed, ratio):
    shape = ARCH @ rotation(seed)
    mirror, motions = Mirror.of(shape, ARCH_PARTNERS, ratio), pose_motions(shape, "similarity", 1.0)
    plain = Basis.of(shape, 0.7, 0.01, "matern32", np.ones(10), motions)
    law = Stationary(Basis(plain.smooth, plain.vectors, np.ones(10), motions, 0, mirror), 50, 0.1)
    flip = np.kron(np.eye(10)[ARCH_PARTNERS], rotation(seed).T @ np.diag([-1, 1]) @ rotation(seed))
    narrowing = (np.eye(20) + flip) / 2 + ratio * (np.eye(20) - flip) / 2
    covariance = narrowing @ np.kron(law.root @ law.root.T, np.eye(2)) @ narrowing
    free = null_space(motions.reshape(4, -1))
    precision = free @ np.linalg.inv(free.T @ covariance @ free) @ free.T
    assert_allclose(law.precision.among(np.arange(10)), precision, atol=1e-6)
    change = law.log_determinant - Stationary(plain, 50, 0.1).log_determinant
    both = covariance, np.kron(law.root @ law.root.T, np.eye(2))
    assert change == pytest.approx(
        np.subtract(*(np.linalg.slogdet(free.T @ c @ free)[1] for c in both)), abs=1e-6
    )
