"""Raters' biases, from how their markings of the same individuals differ."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from bayeswarp.linear.least_squares import by_rows, group_means, indicators


@dataclass(frozen=True)
class Biases:
    mean: ndarray  # (rater, landmark, axis)
    root: ndarray  # (landmark, rater, rater), of their covariance on each axis
    prior_sd: ndarray  # (landmark,)
    shares: ndarray  # (individual, rater): how much of its mean marking each rater made

    @classmethod
    def of(
        cls, sets: ndarray, owner: ndarray, rater: ndarray, noise: ndarray, prior_sd: ndarray
    ) -> "Biases":
        """`noise` is by landmark. What all raters share keeps its prior: no marking can show it."""
        marks = indicators(rater)
        shares = group_means(owner, marks)
        within, weights = marks - shares[owner], noise[:, None, None] ** -2.0
        prior = np.eye(marks.shape[1]) / prior_sd[:, None, None] ** 2
        covariance = np.linalg.inv(weights * (within.T @ within) + prior)
        mean = covariance @ (weights * by_rows(within.T, sets).swapaxes(0, 1))
        return cls(mean.swapaxes(0, 1), np.linalg.cholesky(covariance), prior_sd, shares)

    def errors(self, count: int, rng: np.random.Generator) -> ndarray:
        normals = rng.standard_normal((count, *self.mean.swapaxes(0, 1).shape))
        return (self.root @ normals).swapaxes(1, 2)
