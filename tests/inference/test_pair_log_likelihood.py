import numpy as np
import pytest
from fits import fit
from scipy import stats
from scipy.special import logsumexp

import bayeswarp as bw
from bayeswarp.base.compat import arviz
from bayeswarp.inference.pair_log_likelihood import _precisions
from bayeswarp.results.stored import Stored
from bayeswarp.warps.leave_one_out import leave_one_out_errors

RNG = np.random.default_rng(0)
PLACES = RNG.uniform(0, 100, (16, 2))
PAIR = np.array([PLACES, 2 * (PLACES + 2 * np.sin(PLACES[:, ::-1] / 25))])
PAIR += RNG.normal(0, 0.3, PAIR.shape) * np.array([1, 2])[:, None, None]
SCALES = {"length_scale": 45.0, "beta": 0.15, "noise": 0.4, "align": "similarity"}


def terms(pair, **changes):
    model = bw.first_splitting(*pair, **SCALES | changes)
    return fit(model, "laplace", draws=200, log_likelihood=True)


def test_a_term_is_the_models_prediction_of_a_mark_that_it_has_not_seen():
    result, errors = terms(PAIR), []
    for landmark in (3, 8):
        hidden = PAIR.copy()
        hidden[1, landmark] = np.nan
        refit = fit(bw.first_splitting(*hidden, **SCALES), "laplace", draws=4000)
        ends, stored = refit.posterior["end"].values[0, :, landmark], Stored.of(refit)
        noise = SCALES["noise"] * stored.relative_noise[1, landmark]
        law = stats.multivariate_normal(ends.mean(0), np.cov(ends.T) + noise**2 * np.eye(2))
        found = result.log_likelihood["marked"][..., landmark].mean()
        assert found == pytest.approx(law.logpdf(PAIR[1, landmark]), abs=0.15)
        errors.append(np.linalg.norm(ends.mean(0) - PAIR[1, landmark]))
    np.testing.assert_allclose(leave_one_out_errors(Stored.of(result))[[3, 8]], errors, atol=0.15)


@pytest.mark.parametrize("freedom", [1.0, 4.0, 50.0])
def test_the_quadrature_adds_two_student_t_errors(freedom):
    misses, nodes = np.array([0.0, 2.0, 6.0]), np.array(list(_precisions(freedom, np.array(36.0))))
    sds = np.sqrt(0.5 + 1 / nodes[:, :1] + 1 / nodes[:, 1:2])
    found = logsumexp(nodes[:, 2:] + stats.norm.logpdf(misses, 0, sds), 0)
    sums = np.random.default_rng(0).standard_t(freedom, (2, 400_000, 1)).sum(0)
    np.testing.assert_allclose(found, np.log(stats.norm.pdf(misses, sums, 0.5**0.5).mean(0)), 0.02)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_az_compare_refuses_to_overfit_and_prefers_heavy_tails_for_a_wrong_mark():
    wrong = PAIR.copy()
    wrong[1, 5] += 14
    wrong[0, 9] = np.nan
    fits = {
        "good": terms(wrong, noise_model="student-t"),
        "gaussian": terms(wrong),
        "overfitted": terms(wrong, length_scale=3.0, beta=0.002, noise=0.02),
    }
    assert all(each.log_likelihood["marked"].sizes["landmark"] == 15 for each in fits.values())
    assert arviz().compare(fits).index[0] == "good"
