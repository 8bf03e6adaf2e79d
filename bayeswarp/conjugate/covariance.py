"""The inverse-Wishart law of the covariance between individuals, and the scales at its centre.

With centre C, each individual's deviation is a multivariate t with scale C and ν degrees of
freedom, which is the `weight` that the centre has against the individuals. The residuals enter
only through the eigenvalues of their whitened products.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy import ndarray
from scipy.special import gammaln, softmax

from bayeswarp.geometry.displacements import flat, times
from bayeswarp.linear.lattice import explored
from bayeswarp.linear.scale_priors import LogPrior
from bayeswarp.linear.small_deformation import Scales
from bayeswarp.linear.stationary import Basis, Stationary

KNOWN = 1e12  # a weight that leaves the data no say
_STEP = 0.125  # of the logarithm of the overall variance
_LEVELS, _WEIGHT_STEPS = np.arange(-40, 25), np.arange(0, 66, 2)
_LOG_WEIGHT = 2.5  # the median of the log-normal prior on ν, with log-sd 1
_LENGTH_STEP, _SHARE_STEP = math.log(2), 0.5
_FIRST_SHARE = 0.1  # δ²β, the noise's variance over the flow's


def spectrum(whitened: ndarray) -> ndarray:
    """The eigenvalues of the rows' products, by way of the smaller matrix."""
    small = whitened if whitened.shape[-2] <= whitened.shape[-1] else whitened.mT
    return np.maximum(np.linalg.eigvalsh(small @ small.mT), 0)


def learned_directions(whitened: ndarray, weight: float) -> ndarray:
    """Rows L, with I − LᵀL the centre's whitened precision once these rows have been seen."""
    _, singular, directions = np.linalg.svd(whitened, full_matrices=False)
    return (singular / np.sqrt(weight + singular**2))[:, None] * directions


@cache
def _normaliser(freedom: int, dimension: int, weights: tuple[float, ...]) -> ndarray:
    halves = (weights + np.arange(freedom)[:, None]) / 2
    prior = -((np.log(weights) - _LOG_WEIGHT) ** 2) / 2
    return (gammaln(halves + dimension / 2) - gammaln(halves)).sum(0) + prior


@dataclass(frozen=True)
class Evidence:
    """For a centre known but for a factor: a grid of that `level` by the weight ν."""

    levels: ndarray
    weights: ndarray
    products: ndarray  # (level, weight)
    log_density: ndarray  # (level, weight), with the prior on the weight

    @classmethod
    def of(
        cls,
        eigenvalues: ndarray,
        freedom: int,
        dimension: int,
        level: float | None = None,
        least: float = 1e-200,
        weight: float | None = None,
    ) -> "Evidence":
        """`level` and `weight` fix those. Else levels lie about the residuals' own variance.

        With a row of `eigenvalues` for each imputation, the log-density is their mean.
        """
        imputations = len(eigenvalues) if eigenvalues.ndim > 1 else 1
        eigenvalues = eigenvalues.ravel()
        steps = _LEVELS if level is None else np.zeros(1, int)
        level = level or max(float(eigenvalues.sum()) / (imputations * freedom * dimension), least)
        weight_steps = _WEIGHT_STEPS if weight is None else _WEIGHT_STEPS[:1]
        weights = (weight or 1.0) * np.exp(_STEP * weight_steps)
        # Only the product of level and weight meets the eigenvalues.
        places = steps[:, None] - steps[0] + weight_steps
        products = level * weights[0] * np.exp(_STEP * (steps[0] + np.arange(places.max() + 1)))
        spread = np.log1p(eigenvalues / products[:, None]).sum(1)[places] / imputations
        log_density = (
            _normaliser(freedom, dimension, tuple(weights))
            - freedom * dimension / 2 * np.log(np.pi * products)[places]
            - (weights + freedom + dimension - 1) / 2 * spread
        )
        return cls(level * np.exp(_STEP * steps), weights, products[places], log_density)

    @property
    def points(self) -> tuple[ndarray, ndarray, ndarray]:
        """Each point's weight, level × weight and log-probability, under a flat prior on levels."""
        weights = np.broadcast_to(self.weights, self.products.shape).ravel()
        return weights, self.products.ravel(), self.log_density.ravel() - _total(self.log_density)

    @property
    def central(self) -> tuple[float, float]:
        """The level and the weight to hold."""
        return _held(self.log_density, self.levels[:, None], self.weights)


def _held(log_density: ndarray, levels: ndarray, weights: ndarray) -> tuple[float, float]:
    """From the posterior means of the level and of 1/ν, in which variances are nearly linear.

    Geometric means would leave a small sample's intervals too narrow.
    """
    probabilities = softmax(log_density)
    return float((probabilities * levels).sum()), float(1 / (probabilities / weights).sum())


def coefficient_errors(
    centre: Stationary,
    weight: float,
    residuals: ndarray,
    freedom: float,
    shape: tuple[int, int],
    rng: np.random.Generator,
) -> ndarray:
    """Matrix-t fields of `shape` (draw, row), for rows of unit variance factor."""
    # On axes that turn with the data, a seed gives the same draws however the data are turned.
    axes, triangle = np.linalg.qr(residuals[0].T, "complete")
    axes[:, : len(triangle.diagonal())] *= np.copysign(1, triangle.diagonal())
    errors = times(rng.standard_normal((*shape, *residuals.shape[1:])), axes.T)
    errors *= np.repeat(np.sqrt(weight) * centre.sds, len(axes), -1)
    errors = flat(centre.basis.fields(errors))
    errors += times(rng.standard_normal((*shape, len(residuals))), flat(residuals))
    mixed = inverse_wishart_roots(np.full(shape[0], weight + freedom), shape[1], rng) @ errors
    return mixed.reshape(*shape, *residuals.shape[1:])


def inverse_wishart_roots(freedom: ndarray, side: int, rng: np.random.Generator) -> ndarray:
    """Roots of matrices whose diagonal entries are each 1/χ² with these degrees of freedom."""
    bartlett = np.tril(rng.standard_normal((len(freedom), side, side)), -1)
    diagonal = np.arange(side)
    bartlett[:, diagonal, diagonal] = np.sqrt(rng.chisquare(freedom[:, None] + diagonal[::-1]))
    return np.linalg.inv(bartlett).mT


def estimate_scales(
    residuals: ndarray,
    freedom: int,
    basis_at: Callable[[float], Basis],
    priors: dict[str, LogPrior],
    given: Scales,
    weight: float | None,
) -> tuple[dict[str, float], float]:
    """The scales that are not `given`, and the `weight` if it is not, by empirical Bayes.

    Their posterior is taken on a lattice of length scales and noise shares, from its peak out.
    `residuals` lead with the imputations of any missing landmarks.
    """
    are_both_given = "beta" in given and "noise" in given
    first_share = given["noise"] ** 2 * given["beta"] if are_both_given else _FIRST_SHARE

    @cache
    def rotated(length: float) -> ndarray:
        return basis_at(length).coordinates(residuals)

    def log_prior(name: str, values: ndarray) -> ndarray:
        return priors[name].bounded(np.log(values)) if name in priors else 0 * values

    @cache
    def node(length_step: float, share_step: float) -> tuple[ndarray, ndarray]:
        length = given.get("length_scale") or math.exp(
            priors["length_scale"].centre + _LENGTH_STEP * length_step
        )
        share = first_share * math.exp(_SHARE_STEP * share_step)
        unit = Stationary(basis_at(length), 1.0, math.sqrt(share))
        level = given["noise"] ** 2 / share if "noise" in given else None
        level = 1 / given["beta"] if "beta" in given else level
        eigenvalues = spectrum(unit.standardised(rotated(length)))
        least = math.exp(2 * priors["noise"].bounds[0]) / share if "noise" in priors else 0.0
        evidence = Evidence.of(eigenvalues, freedom, unit.dimension, level, least, weight)
        beta, noise = 1 / evidence.levels, np.sqrt(share * evidence.levels)
        prior = log_prior("beta", beta) + log_prior("noise", noise)
        prior += log_prior("length_scale", np.array([length])) - freedom / 2 * unit.log_determinant
        grids = np.broadcast_arrays(length, beta[:, None], noise[:, None], evidence.weights)
        return (evidence.log_density + prior[:, None]).ravel(), np.stack(grids, -1).reshape(-1, 4)

    reaches = 5 * ("length_scale" not in given), 60 * (not are_both_given)
    places = explored(lambda *place: _total(node(*place)[0]), reaches)
    totals = [_total(node(*place)[0]) for place in places]
    # Where flow and noise are hard to tell apart, the geometric means of their variances would add
    # up to too little. So the level is found afresh, at the mean length and share.
    own, grid = node(*softmax(totals) @ np.array(list(places)))
    length, beta, noise, weights = grid.T
    level, found = _held(own, 1 / beta, weights)
    scales = float(length[0]), 1 / level, float(noise[0] * np.sqrt(beta[0] * level))
    return dict(zip(("length_scale", "beta", "noise"), scales, strict=True)), weight or found


def _total(log_density: ndarray) -> float:
    peak = log_density.max()
    return float(peak + np.log(np.exp(log_density - peak).sum()))
