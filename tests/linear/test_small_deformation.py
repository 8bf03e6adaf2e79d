import numpy as np
import pytest
import twin
from numpy.testing import assert_allclose
from scipy import stats

from bayeswarp.linear.small_deformation import POSE_SD, Posterior


def test_the_evidence_is_that_of_the_dense_gaussian():
    rng = np.random.default_rng(7)
    residuals, motions = rng.normal(size=(2, 3, 5, 2))
    variances = rng.uniform(0.1, 1, (3, 5))
    variances[1, 2] = np.inf
    covariance = twin.gram(twin.random_state(7, 5)[1], 0.7)
    posed = POSE_SD**2 * motions.reshape(3, -1).T @ motions.reshape(3, -1)
    expected = 0.0
    for residual, variance in zip(residuals, variances, strict=True):
        seen = np.repeat(np.isfinite(variance), 2)
        dense = np.kron(covariance, np.eye(2)) + posed + np.diag(np.repeat(variance, 2))
        normal = stats.multivariate_normal(cov=dense[np.ix_(seen, seen)])
        expected += normal.logpdf(residual.ravel()[seen]) + seen.sum() / 2 * np.log(2 * np.pi)
    found = Posterior(covariance, variances, residuals, motions).log_evidence
    assert found - 9 * np.log(POSE_SD) == pytest.approx(expected)


def test_with_noise_by_axis_the_evidence_is_a_gaussian_density():
    rng = np.random.default_rng(0)
    covariance, residuals = twin.gram(twin.shape_pair(count=6)[0], 0.8), rng.normal(size=(1, 6, 2))
    motions, variances = rng.normal(size=(3, 6, 2)), rng.uniform(1, 2, (1, 6))

    def gap(by_axis):
        whole = np.kron(covariance, np.eye(2)) + np.diag(np.outer(variances, by_axis).ravel())
        whole += POSE_SD**2 * motions.reshape(3, -1).T @ motions.reshape(3, -1)
        ours = Posterior(covariance, variances, residuals, motions, np.array(by_axis))
        assert_allclose(ours.weights.ravel(), np.linalg.solve(whole, residuals.ravel()))
        return ours.log_evidence - stats.multivariate_normal(cov=whole).logpdf(residuals.ravel())

    assert gap([0.2, 3.0]) == pytest.approx(gap([1.0, 1.0]))
