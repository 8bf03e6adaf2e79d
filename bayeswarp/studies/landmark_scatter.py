"""How far each landmark strays from where matched surfaces put it, learned from a few templates.

A landmark's covariance is inverse-Wishart about a pooled shape, times a size of its own that is
log-normal over the landmarks. With so few templates the hyperparameters are uncertain too, so they
are integrated out on a grid. A new residual then follows a mixture of multivariate t's.
"""

import numpy as np
from numpy import ndarray
from scipy.special import gammaln, softmax

# Each grid is a uniform prior.
_LOG_SIZES = np.linspace(-8, 6, 57)  # of a landmark's variance, about the mean of all
_SPREADS = np.linspace(0.2, 2, 7)  # the sd of that over landmarks
_ROUNDNESS = np.geomspace(1e-3, 1, 10)  # the share of the pooled shape that ignores the surface
_WORTH = np.geomspace(1, 64, 7)  # of the pooled shape, in templates
_DRAWS = 4000  # give a radius to about 1.5%


def learned_scatter(
    squares: ndarray, freedom: ndarray, along: ndarray, level: float
) -> tuple[ndarray, ndarray]:
    """Each landmark's predictive covariance, and the Mahalanobis radius that holds `level`.

    `squares`, (landmark, axis, axis), are Wishart, each with so many degrees of `freedom`. `along`
    is the shape of the surface about each landmark, with a trace of one.
    """
    axes, roundness = squares.shape[-1], _ROUNDNESS[:, None, None]
    shapes = (1 - roundness) * along[:, None] + roundness * np.eye(axes) / axes
    scales = np.trace(squares.sum(0)) / freedom.sum() * np.exp(_LOG_SIZES) * _WORTH[:, None]
    weights = _posterior(_log_evidence(squares, freedom, shapes, scales))

    rng, covariances, radii = np.random.default_rng(0), [], []
    for own, shape, square, count in zip(weights, shapes, squares, freedom, strict=True):
        matrices = scales[..., None, None] * shape[:, None, None] + square
        spare = np.broadcast_to(_WORTH[:, None] + count, own.shape).ravel()
        own, matrices = own.ravel(), matrices.reshape(-1, axes, axes)
        covariances.append(np.tensordot(own / spare, matrices, 1))
        drawn = rng.choice(len(own), _DRAWS, p=own)
        errors = np.linalg.cholesky(matrices[drawn]) @ rng.standard_normal((_DRAWS, axes, 1))
        lengths = (errors * (np.linalg.inv(covariances[-1]) @ errors)).sum((1, 2))
        radii.append(np.quantile(lengths / rng.chisquare(spare[drawn] + 2), level) ** 0.5)
    return np.array(covariances), np.array(radii)


def _log_evidence(squares: ndarray, freedom: ndarray, shapes: ndarray, scales: ndarray) -> ndarray:
    """(landmark, roundness, worth, size), with the covariance integrated out."""
    axes, whiten = squares.shape[-1], np.linalg.inv(np.linalg.cholesky(shapes))
    seen = np.linalg.eigvalsh(whiten @ squares[:, None] @ whiten.mT).clip(0)[:, :, None, None]
    before, count = (_WORTH + axes + 1)[:, None, None], freedom.reshape(-1, 1, 1, 1, 1)
    lost = np.arange(axes)
    by_axis = gammaln((before + count - lost) / 2) - gammaln((before - lost) / 2)
    by_axis = by_axis - (before + count) / 2 * np.log1p(seen / scales[..., None])
    volumes = np.linalg.slogdet(shapes)[1][..., None, None] + axes * np.log(scales)
    return by_axis.sum(-1) - count[..., 0] / 2 * volumes


def _posterior(log_evidence: ndarray) -> ndarray:
    """Of each landmark's roundness, worth and size, given the residuals of all."""
    evidence = softmax(log_evidence, (1, 2, 3)) + 1e-200  # so that its logarithm is finite
    gaps = (_LOG_SIZES - _LOG_SIZES[:, None]) / _SPREADS[:, None, None]
    laws = softmax(-(gaps**2) / 2, -1).reshape(-1, len(_LOG_SIZES))  # by spread and centre
    marginals = evidence @ laws.T
    shared = softmax(np.log(marginals).sum(0))
    return evidence * (shared / marginals @ laws)
