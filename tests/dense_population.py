"""A small sample, and its matrix t with the covariances written out."""

import numpy as np
import twin
from scipy.linalg import null_space
from scipy.special import multigammaln

from bayeswarp.conjugate.sample import Sample
from bayeswarp.geometry.alignment import pose_motions

POINTS = twin.shape_pair(count=5)[0]
SCALES = {"length_scale": 0.8, "beta": 400.0, "noise": 0.02, "nugget": 0.01}
BY_LANDMARK = np.array([1, 1, 2, 1, 0.5])


def sample_of(count=9, align="similarity", weight=6.0, seed=0):
    return Sample(
        twin.small_population(seed, count, POINTS, noise=0.03),
        np.zeros((count, 5), bool),
        np.tile(BY_LANDMARK, (count, 1)),
        np.c_[np.ones(count), np.linspace(-1, 1, count)],
        *(np.inf, POINTS, align, 1.0, "gaussian", SCALES, weight),
    )


def dense(align="similarity"):
    """A basis of the shape space, and the stationary covariance in it."""
    gram = twin.gram(POINTS, 0.8)
    own = gram @ np.linalg.solve(gram + 0.01 * np.eye(5), gram) / 400
    own += np.diag(0.02 * BY_LANDMARK) ** 2
    motions = pose_motions(POINTS, align, 1.0).reshape(-1, 10)
    basis = null_space(motions) if len(motions) else np.eye(10)
    return basis, basis.T @ np.kron(own, np.eye(2)) @ basis


def log_matrix_t(rows, row_covariance, scale, weight):
    count, dimension = rows.shape
    freedom = weight + dimension - 1
    scatter = rows.T @ np.linalg.solve(row_covariance, rows)
    return (
        multigammaln((freedom + count) / 2, dimension)
        - multigammaln(freedom / 2, dimension)
        - count * dimension / 2 * np.log(np.pi)
        - dimension / 2 * np.linalg.slogdet(row_covariance)[1]
        + freedom / 2 * np.linalg.slogdet(weight * scale)[1]
        - (freedom + count) / 2 * np.linalg.slogdet(weight * scale + scatter)[1]
    )


def joint_density(sample, level=1.0):
    """Of the shapes, with the coefficients integrated out."""
    (basis, covariance), contrasts = dense(sample.align), null_space(sample.design.T)
    between = np.diag(sample.levels**2)
    for share, codes in zip(sample.shares, sample.relatives.groups.values(), strict=True):
        between += share * ((codes[:, None] == codes) - np.eye(len(codes)))
    between = contrasts.T @ between @ contrasts

    def density(shapes):
        rows = contrasts.T @ shapes.reshape(len(shapes), -1) @ basis
        return log_matrix_t(rows, between, level * covariance, sample.weight)

    return density
