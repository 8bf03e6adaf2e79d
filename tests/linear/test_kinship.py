import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from bayeswarp.linear.kinship import Kinship


@given(seed=st.integers(0, 1000), shares=st.tuples(st.floats(0, 0.45), st.floats(0, 0.45)))
def test_kinship_matches_its_dense_twin(seed, shares):
    rng = np.random.default_rng(seed)
    loadings = [np.eye(3)[rng.integers(3, size=7)], rng.normal(size=(7, 9))]
    dense = (1 - sum(shares)) * np.eye(7)
    dense += sum(share * own @ own.T for share, own in zip(shares, loadings, strict=True))
    kinship = Kinship.of(7, loadings, shares)
    whitening = kinship.whitened(np.eye(7))
    assert_allclose(whitening @ dense @ whitening.T, np.eye(7), atol=1e-9)
    assert_allclose(kinship.precisions, np.linalg.inv(dense).diagonal())
    assert kinship.log_determinant == pytest.approx(np.linalg.slogdet(dense)[1], abs=1e-9)
