import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from bayeswarp.linear.residual_fields import Regression
from bayeswarp.preparation.replicates import WithinIndividuals


@given(seed=st.integers(0, 1000), raters=st.integers(0, 4), are_linked=st.booleans())
def test_the_regression_is_that_on_a_column_for_each_individual(seed, raters, are_linked):
    rng = np.random.default_rng(seed)
    owner, sets = np.r_[0:6, rng.integers(6, size=9)], rng.normal(size=(15, 4, 2))
    sets[3, 1] = np.nan
    columns = np.empty((15, 0))
    if raters:
        rater = rng.integers(raters, size=15) if are_linked else owner % raters
        columns = np.eye(raters)[rater] - 1 / raters
    ours = WithinIndividuals.among(sets, columns, owner)
    dense = Regression.of(sets, np.c_[np.eye(6)[owner], columns])
    # A constant with next to no penalty takes up the mean shape.
    centred = Regression.of(sets, np.c_[dense.design, np.full(15, 1e4)])
    assert_allclose(ours.coefficients[6:], centred.coefficients[6:-1], atol=1e-6)
    assert_allclose(ours.residuals, dense.residuals, atol=1e-9)
