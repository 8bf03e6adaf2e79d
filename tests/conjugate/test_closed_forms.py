"""The small-deformation limit against dense algebra and Monte Carlo."""

import numpy as np
import pytest
from dense_population import dense, log_matrix_t, sample_of
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import null_space
from scipy.special import logsumexp

from bayeswarp.conjugate import bayes_factors
from bayeswarp.conjugate.covariance import (
    Evidence,
    inverse_wishart_roots,
    spectrum,
)
from bayeswarp.conjugate.effects import Coefficients
from bayeswarp.conjugate.predictive import log_densities
from bayeswarp.geometry.alignment import pose_motions
from bayeswarp.geometry.tangent_space import Tangent


@pytest.mark.parametrize("align", ["none", "rigid", "affine"])
def test_whitening_is_that_of_the_dense_covariance(align):
    sample, (basis, covariance) = sample_of(align=align), dense(align)
    rows, whitened = (
        sample.residuals.reshape(9, -1) @ basis,
        sample.centre.whitened(sample.residuals),
    )
    assert_allclose(whitened @ whitened.T, rows @ np.linalg.solve(covariance, rows.T), atol=1e-8)
    precision = basis @ np.linalg.solve(covariance, basis.T)
    assert_allclose(sample.centre.precision.among(np.arange(5)), precision, atol=1e-6)


def test_the_evidence_is_the_matrix_t():
    rows = np.random.default_rng(0).normal(size=(4, 7))
    found = Evidence.of(spectrum(rows), 4, 7)
    for level, place in ((3, 0), (40, 12), (60, 30)):
        weight = found.weights[place]
        expected = log_matrix_t(rows, np.eye(4), found.levels[level] * np.eye(7), weight)
        assert found.log_density[level, place] == pytest.approx(
            expected - (np.log(weight) - 2.5) ** 2 / 2
        )


def test_the_effects_are_those_of_drawing_the_covariance_first():
    sample, (basis, covariance), rng = sample_of(), dense(), np.random.default_rng(0)
    ours = Coefficients.of(sample, 20_000, rng).errors[:, 1].reshape(-1, 10) @ basis

    rows = sample.residuals.reshape(9, -1) @ basis
    drawn = stats.invwishart.rvs(6 + 6 - 1 + 7, 6 * covariance + rows.T @ rows, 20_000, rng)
    theirs = (np.linalg.cholesky(drawn) @ rng.normal(size=(20_000, 6, 1)))[..., 0]
    theirs /= np.linalg.norm(sample.design[:, 1])
    assert_allclose(np.cov(ours.T), np.cov(theirs.T), atol=0.06 * theirs.var(0).max())
    tails = [np.quantile(np.abs(draws / theirs.std(0)), 0.995) for draws in (ours, theirs)]
    assert tails[0] == pytest.approx(tails[1], rel=0.04) and tails[0] > 3


def test_inverse_wishart_roots():
    roots = inverse_wishart_roots(np.full(4000, 7.0), 3, np.random.default_rng(0))
    for variances in (roots @ roots.mT).diagonal(axis1=1, axis2=2).T:
        assert stats.kstest(1 / variances, stats.chi2(7).cdf).pvalue > 0.01


def test_each_individuals_density_is_conditional_on_the_others():
    sample, (_, covariance) = sample_of(align="none"), dense("none")
    coefficients = sample.regression.coefficients(sample.shapes) + 0.01
    rows = sample.regression.residuals(sample.shapes, coefficients).reshape(9, -1)
    whole = log_matrix_t(rows, np.eye(9), covariance, 6.0)
    rest = [log_matrix_t(np.delete(rows, n, 0), np.eye(8), covariance, 6.0) for n in range(9)]
    assert_allclose(log_densities(sample, coefficients[None])[0], whole - np.array(rest), atol=1e-6)


def test_the_bayes_factor_is_a_ratio_of_matrix_t_densities():
    rng = np.random.default_rng(1)
    design = np.c_[np.ones(10), rng.normal(size=(10, 3))]
    reduced = null_space(design[:, :2].T)
    rows = reduced.T @ (rng.normal(size=(10, 4)) + design[:, 2:3])
    term = np.linalg.qr(reduced.T @ design[:, 2:])[0]
    grid, sizes = Evidence.of(spectrum(rows), 8, 4), 0.3 * np.exp(np.linspace(-2.5, 2.5, 11))
    likely = np.argwhere(grid.log_density > grid.log_density.max() - 9)[::3]

    def evidence(size):
        between = np.eye(8) + 10 * size**2 / 2 * term @ term.T
        return logsumexp(
            [
                log_matrix_t(rows, between, grid.levels[level] * np.eye(4), grid.weights[place])
                - (np.log(grid.weights[place]) - 2.5) ** 2 / 2
                for level, place in likely
            ]
        )

    prior = stats.norm.pdf(np.log(sizes / 0.3))
    expected = logsumexp([*map(evidence, sizes)], b=prior / prior.sum()) - evidence(0)
    test = bayes_factors.TermTest.of(reduced @ rows, design, 2, 4, is_known=False)
    assert test.gains(9, rng)[1] == pytest.approx(expected, abs=0.1)


@given(seed=st.integers(0, 1000), align=st.sampled_from(["rigid", "similarity", "affine"]))
def test_tangent_coordinates_are_orthonormal_and_blind_to_pose(seed, align):
    motions = pose_motions(np.random.default_rng(seed).normal(size=(6, 3)), align, 1.0)
    basis = Tangent.of(motions).coordinates(np.eye(18).reshape(18, 6, 3))
    assert_allclose(basis.T @ basis, np.eye(18 - len(motions)), atol=1e-9)
    assert_allclose(motions.reshape(-1, 18) @ basis, 0, atol=1e-9)
