"""The mixture of right matches, near misses and stray ones, as Gaussians for closed forms.

Its density is `models.match_mixture`. Here each match is judged by its leave-one-out prediction,
since a flexible warp would bend to a wrong match and then vouch for it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import ndarray
from scipy.special import log_softmax, logsumexp

# A near miss's sd lies between a few times the noise's and the target's own, a share of the way on
# a log scale. That share has a symmetric beta prior with this parameter.
NEAR_CONCENTRATION = 6.0
_NEAREST = 5.0  # noise sds; any nearer, and near misses would pass for imprecise right matches
_NEAR_LEVELS = np.linspace(0.02, 0.98, 49)
_LOG_PRECISIONS = np.linspace(-12, 2.5, 30)  # over which Student's t is a mixture of Gaussians


def near_sd(noise: Any, spread: Any, level: Any) -> Any:
    return _NEAREST * noise * (spread / (_NEAREST * noise)) ** level


@dataclass(frozen=True)
class Background:
    """Where a stray match lands: a Gaussian over the target's marks, whatever its source."""

    centre: ndarray
    covariance: ndarray

    @classmethod
    def of(cls, marks: ndarray, noise: float) -> "Background":
        """The noise gives a flat target some thickness."""
        return cls(marks.mean(0), np.cov(marks.T) + noise**2 * np.eye(marks.shape[1]))

    @property
    def spread(self) -> float:
        return float(np.sqrt(self.covariance.diagonal().mean()))

    @property
    def whitening(self) -> ndarray:
        """Triangular, and such that offsets @ whitening are standard normals."""
        return np.linalg.inv(np.linalg.cholesky(self.covariance)).T

    def log_density(self, marks: ndarray) -> ndarray:
        """Less the factor of 2π that all the components share."""
        squared = (((marks - self.centre) @ self.whitening) ** 2).sum(1)
        return np.log(self.whitening.diagonal()).sum() - squared / 2


@dataclass(frozen=True)
class Verdicts:
    kinds: ndarray  # (match, 3): the probabilities that it is right, a near miss, and stray
    weights: ndarray  # its precision, over that of Gaussian noise
    right_weights: ndarray  # the part of that which comes of being right

    @classmethod
    def certain(cls, is_right: ndarray) -> "Verdicts":
        return cls(np.eye(3)[np.where(is_right, 0, 2)], 1.0 * is_right, 1.0 * is_right)

    @property
    def right(self) -> ndarray:
        return self.kinds[:, 0]

    def joined(self, other: "Verdicts") -> "Verdicts":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Verdicts(*map(np.concatenate, pairs))

    def towards(self, other: "Verdicts") -> "Verdicts":
        """Half way, as neighbours that are judged at once could otherwise take turns for ever."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Verdicts(*((own + new) / 2 for own, new in pairs))


@dataclass(frozen=True)
class MatchErrors:
    degrees_of_freedom: float
    shares: ndarray  # of right matches, near misses and stray ones
    near_level: float = 0.5
    log_score: float = -np.inf  # of the leave-one-out predictions that were last judged

    def judged(
        self, marks: ndarray, residuals: ndarray, variances: ndarray, noise: ndarray
    ) -> tuple["MatchErrors", Verdicts]:
        """One step of EM, from leave-one-out predictions. `noise` is that of each match."""
        background, axes = Background.of(marks, np.median(noise)), marks.shape[1]
        squared, variances, noise = (
            own[:, None] for own in ((residuals**2).sum(1), variances, noise)
        )

        def log_densities(sds: ndarray) -> ndarray:
            total = variances + sds**2
            return -(squared / total + axes * np.log(total)) / 2

        def log_hollows(sds: ndarray) -> ndarray:
            """A near miss's factor, averaged over the prediction's own error."""
            kept = sds**2 / (variances + sds**2)
            length = axes * kept * variances + kept**2 * squared
            return np.log((noise**2 + length) / (noise**2 + axes * sds**2))

        half, logs = self.degrees_of_freedom / 2, _LOG_PRECISIONS
        near = near_sd(noise, background.spread, self.near_level)
        sds, shares = np.hstack([noise * np.exp(-logs / 2), near]), np.log(self.shares)
        priors = np.append(shares[0] + log_softmax(half * (logs - np.exp(logs))), shares[1])
        stray = shares[2] + background.log_density(marks)
        terms = np.column_stack([priors + log_densities(sds), stray])
        terms[:, -2:-1] += log_hollows(near)
        totals = logsumexp(terms, 1, keepdims=True)
        parts = np.exp(terms - totals)
        kinds = np.column_stack([parts[:, :-2].sum(1), parts[:, -2:]])

        # The one precision that moves the prediction as far as the mixture does on average.
        pulls = parts[:, :-1] / (variances + sds**2)
        weights = (
            noise[:, 0] ** 2 * total / np.maximum(1 - total * variances[:, 0], 1e-12)
            for total in (pulls.sum(1), pulls[:, :-1].sum(1))
        )
        levels = _NEAR_LEVELS
        tried = near_sd(noise, background.spread, levels)
        scores = kinds[:, 1] @ (log_densities(tried) + log_hollows(tried))
        scores += NEAR_CONCENTRATION * np.log(levels * (1 - levels))
        counts = kinds.sum(0) + 1
        found = counts / counts.sum(), levels[scores.argmax()], float(totals.sum())
        updated = MatchErrors(self.degrees_of_freedom, *found)
        return updated, Verdicts(kinds, *weights)
