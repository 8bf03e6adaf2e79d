"""Each group's level of variation: the factor by which it scales its members' deviations.

An individual's log-variance is a sum of one number for each group that it is in. Those are
exchangeable and Gaussian, and are fitted to the matrix t's likelihood by Fisher scoring.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray
from scipy.special import softmax

from bayeswarp.conjugate.covariance import Evidence
from bayeswarp.linear.least_squares import LeastSquares

# The sd between groups of the log-variance is log-normal, with median 0.5 and a log-sd of 1.
_STEPS = np.linspace(-3, 3, 25)
_VARIANCES = (0.5 * np.exp(_STEPS))[:, None] ** 2
_MOST_ROUNDS, _SETTLED, _LONGEST_STEP = 30, 0.01, 1.0  # the last two in log-variance


@dataclass(frozen=True)
class Levels:
    """A Gaussian posterior, on axes along which it is uncorrelated."""

    loadings: ndarray  # (individual, axis): of the log-variance
    means: ndarray
    variances: ndarray
    # By individual, the slope and the expected curvature of the log-likelihood in its log-variance.
    scores: ndarray
    information: ndarray
    # Real individuals differ in their own levels too, which makes the scores this much more
    # variable than the matrix t expects. It has been divided out of both, as in quasi-likelihood.
    dispersion: float

    @classmethod
    def of(
        cls,
        rows: ndarray,
        members: ndarray,
        regression: LeastSquares,
        dimension: int,
        weight: float | None,
    ) -> "Levels":
        """`rows` are (imputation, individual, coordinate), whitened by the covariance's centre.

        `members` is (individual, group), and `regression` has unrelated individuals of one level.
        """
        if rows.shape[2] > rows.shape[1]:
            rows = np.swapaxes(np.linalg.qr(rows.mT, "r"), 1, 2)
        regression = replace(regression, effect_scale=np.inf)
        freedom = np.maximum(1 - regression.leverage, 0)
        centred = members - freedom @ members / freedom.sum()  # the overall level is the centre's
        counts, axes = np.linalg.eigh(centred.T * freedom @ centred)
        loadings, counts = centred @ axes, np.maximum(counts, 0)
        means, variances = np.zeros((2, len(counts)))
        for _ in range(_MOST_ROUNDS):
            own = replace(regression, weights=regression.weights * np.exp(-loadings @ means / 2))
            scores, each = _scores(rows, own, dimension, weight)
            scores -= freedom * scores.sum() / freedom.sum()
            squares = scores**2 / (each * np.maximum(freedom, 1e-6))
            dispersion = max(float(squares.sum() / max((freedom > 1e-6).sum() - 1, 1)), 1.0)
            scores, each = scores / dispersion, each / dispersion
            pulls = scores @ loadings + each * counts * means
            variances = _shrunk(pulls, each * counts)
            step = variances * pulls - means
            length = np.abs(loadings @ step).max()
            means = means + step / max(length / _LONGEST_STEP, 1)
            if length < _SETTLED:
                break
        return cls(loadings, means, variances, scores, each * freedom, dispersion)

    @property
    def sds(self) -> ndarray:
        """By individual: the posterior median."""
        return np.exp(self.loadings @ self.means / 2)

    def change_without(self, index: int) -> ndarray:
        """Of the `means`, by one Newton step, had this individual been left out."""
        gains = self.variances * self.loadings[index]
        leverage = self.information[index] * gains @ self.loadings[index]
        return -gains * self.scores[index] / max(1 - leverage, 1e-6)


def _scores(
    rows: ndarray, regression: LeastSquares, dimension: int, weight: float | None
) -> tuple[ndarray, float]:
    """By individual; and the information in one degree of freedom."""
    residuals, freedom = regression.residuals(rows[..., None])[..., 0], round(regression.freedom)
    values, vectors = np.linalg.eigh(residuals.mT @ residuals)
    values = np.maximum(values, 0)
    level, weight = Evidence.of(values, freedom, dimension, weight=weight).central
    taken = ((residuals @ vectors) ** 2 / (level * weight + values[:, None])).sum(-1).mean(0)
    known = weight + freedom
    scores = ((known + dimension - 1) * taken - dimension * (1 - regression.leverage)) / 2
    return scores, dimension * known / (dimension + known) / 2


def _shrunk(pulls: ndarray, information: ndarray) -> ndarray:
    """Each axis's posterior variance, averaged over the unknown variance between groups."""
    variances = _VARIANCES / (1 + information * _VARIANCES)
    evidence = (pulls**2 * variances + np.log(variances / _VARIANCES)).sum(1)
    return softmax((evidence - _STEPS**2) / 2) @ variances
