"""The shapes at the nodes of a tree, given those at its tips."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from bayeswarp.conjugate.sample import Sample
from bayeswarp.linear.least_squares import by_rows

_PICKS = 16


@dataclass(frozen=True)
class Ancestry:
    """For known shares, each node is a weighted sum of the individuals, with a matrix-t error."""

    mixes: ndarray  # (node, individual)
    variances: ndarray  # (node,), against that of an individual

    @classmethod
    def of(cls, sample: Sample) -> "Ancestry":
        """`sample` has the constant for its whole design."""
        relatives, regression = sample.relatives, sample.regression
        branches = np.sqrt(sample.shares[0]) * relatives.branches
        tips, precision = branches[relatives.tips].T, regression.kinship.inverse
        shared, gains = sample.shares[0] * relatives.history, branches @ (tips @ precision)
        weights = regression.weights
        pulls = precision @ weights
        # The root has no prior, so it takes whatever weight the relatives leave.
        left = (1 - gains @ weights) / (weights @ pulls)
        variances = (branches**2).sum(1) - (gains * shared).sum(1) + left**2 * (weights @ pulls)
        return cls((gains + np.outer(left, pulls)) * weights, variances)


def without_terms(sample: Sample) -> Sample:
    """An ancestor's covariates are unknown, so their effects count as part of what evolved."""
    return sample.with_design(sample.design[:, :1]).with_likely_shares()


def node_moments(sample: Sample, rng: np.random.Generator) -> tuple[ndarray, ndarray]:
    """(node, landmark, axis) and (node, landmark, axis, axis), over the shares and any gaps."""
    sample = without_terms(sample)
    prior = sample.share_posterior.level * _landmark_blocks(_centre_fields(sample))
    completions = sample.gaps.completions(sample.shapes, _PICKS, rng)
    means, covariances = [], 0.0
    for (own, scale), shapes in zip(sample.over_shares(_PICKS, rng), completions, strict=True):
        ancestry, regression = Ancestry.of(own), own.regression
        means.append(sample.tangent(by_rows(ancestry.mixes, shapes - sample.positions)))
        scatter = scale**2 * prior + _landmark_blocks(sample.tangent(regression.residuals(shapes)))
        scatter /= sample.weight + regression.freedom - 2
        covariances += np.multiply.outer(ancestry.variances, scatter)
    mean = np.mean(means, 0)
    return sample.positions + mean, (covariances + _landmark_blocks(means - mean)) / _PICKS


def _centre_fields(sample: Sample) -> ndarray:
    """Fields whose products add up to the centre of the covariance, in the tangent space."""
    root, axes = sample.centre.root, sample.positions.shape[-1]
    fields = np.kron(root.T, np.eye(axes)).reshape(-1, len(root), axes)
    return sample.tangent(sample.mirror.narrowed(fields))


def _landmark_blocks(fields: ndarray) -> ndarray:
    return np.einsum("k...i,k...j->...ij", fields, fields)
