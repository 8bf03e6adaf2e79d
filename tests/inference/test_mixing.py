import warnings

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from bayeswarp.base.compat import arviz
from bayeswarp.inference.sampling.diagnostics import Diagnostics
from bayeswarp.inference.sampling.mixing import r_hat_and_ess


@given(
    seed=st.integers(0, 10**6),
    chains=st.integers(2, 4),
    length=st.sampled_from([4, 7, 10, 31, 400]),
    memory=st.sampled_from([-0.8, 0.0, 0.5, 0.99]),
    has_ties=st.booleans(),
)
def test_r_hat_and_ess_are_arvizs(seed, chains, length, memory, has_ties):
    shocks = np.random.default_rng(seed).standard_t(3, (chains, length, 3))
    draws = lfilter([1], [1, -memory], shocks, axis=1)
    if has_ties:
        draws[:, 3::4] = draws[:, 2:-1:4]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        expected = [
            [float(measure(draws[..., entry])) for entry in range(3)]
            for measure in (arviz().rhat, arviz().ess)
        ]
    assert_allclose(r_hat_and_ess(draws), expected, rtol=1e-8)


def test_ess_of_an_autoregression_is_its_closed_form():
    draws = lfilter([1], [1, -0.6], np.random.default_rng(0).normal(size=(4, 5000, 30)), axis=1)
    assert_allclose(r_hat_and_ess(draws)[1].mean(), 20_000 * 0.4 / 1.6, rtol=0.03)


def test_draws_that_cannot_show_convergence_are_reported():
    draws = np.random.default_rng(0).normal(size=(4, 500, 2))
    assert not Diagnostics.of({"x": draws}, [], 0).problems()
    with_nan = draws.copy()
    with_nan[0, 0, 0] = np.nan
    for unusable in (draws[:1], draws[:, :3], np.zeros_like(draws), with_nan):
        assert "R-hat is unknown" in Diagnostics.of({"x": unusable}, [], 0).problems()[0]
    stuck = np.broadcast_to(draws[:, :1], draws.shape)
    assert "do not yet agree" in Diagnostics.of({"x": stuck}, [], 0).problems()[0]
