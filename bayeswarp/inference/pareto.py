"""The Pareto k of importance weights.

ArviZ has this too, and the tests compare the two; but importing it takes longer than a whole
Laplace fit, and its versions disagree on the sign of their input.
"""

import numpy as np
from numpy import ndarray
from scipy.special import softmax

_FEWEST_WEIGHTS = 50


def pareto_k(log_weights: ndarray) -> float:
    """The shape of the weights' upper tail, by Zhang and Stephens' estimator as PSIS uses it."""
    count = len(log_weights)
    if count < _FEWEST_WEIGHTS or not np.isfinite(log_weights.max()):
        return np.nan
    if np.ptp(log_weights) < 1e-3:  # equal weights have no tail: the proposal is exact
        return -np.inf
    length = int(np.ceil(min(count / 5, 3 * np.sqrt(count))))
    top = np.exp(np.maximum(np.sort(log_weights)[-length - 1 :] - log_weights.max(), -300))
    excess = top[top > top[0]] - top[0]
    if len(excess) < 5:
        return np.inf

    # Average the rate over a grid of candidates, each weighted by its profile likelihood.
    size = 30 + int(np.sqrt(len(excess)))
    quartile = excess[int(len(excess) / 4 + 0.5) - 1]
    rates = 1 / excess[-1] + (1 - np.sqrt(size / (np.arange(size) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-rates[:, None] * excess).mean(1)
    rate = rates @ softmax(len(excess) * (np.log(-rates / shapes) - shapes - 1))
    # Ten imaginary draws pull the estimate towards one half.
    return float((np.log1p(-rate * excess).sum() + 5) / (len(excess) + 10))
