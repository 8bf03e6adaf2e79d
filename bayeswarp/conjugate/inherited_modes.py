"""Shapes on a tree, whose leading modes may each have a phylogenetic signal of their own.

With one signal for all directions, the many minor ones would outvote the few that hold most of
the variance. So the leading phylogenetic principal components are unmixed into independent modes,
and the rest of shape is regressed on them, with one set of shares for all its directions.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy import ndarray
from scipy.special import betaincinv, expit

from bayeswarp.conjugate.covariance import spectrum
from bayeswarp.conjugate.sample import Sample
from bayeswarp.conjugate.shares import Shares
from bayeswarp.conjugate.unmixing import Unmixed, Unmixing
from bayeswarp.design.relatives import Relatives
from bayeswarp.geometry.displacements import flat
from bayeswarp.linear.kinship import Kinship
from bayeswarp.linear.least_squares import LeastSquares

_MOST_MODES = 8
_FREEDOM_PER_MODE = 4
_ROUNDING = 1e-6  # of the largest singular value
_IMPUTATIONS = 8
_TOTALS = expit(np.arange(-6, 9, 0.25))  # of a mode's shares; finest near one, where it matters
_SPLITS = 16  # of that total between the tree and any grouping terms


@dataclass(frozen=True)
class InheritedModes:
    sample: Sample
    deviations: ndarray  # of complete shapes from the sample's positions, in the tangent space
    axes: ndarray  # (score, coordinate), orthonormal

    @classmethod
    def of(cls, sample: Sample, shapes: ndarray) -> "InheritedModes":
        """Whitening first keeps the choice of components from favouring deep splits."""
        deviations = sample.tangent(shapes - sample.positions)
        kinship = sample.kinship_at(sample.shares)
        regression = LeastSquares(sample.design, sample.regression.weights, kinship)
        left, singular, axes = np.linalg.svd(flat(regression.residuals(deviations)), False)
        rank = int((singular > _ROUNDING * singular[0]).sum())
        # Some directions must be left for the rest's shares to be estimated from.
        count = min(_MOST_MODES, round(regression.freedom) // _FREEDOM_PER_MODE, 3 * rank // 4)
        signs = np.sign(left[np.abs(left).argmax(0), np.arange(len(singular))])
        return cls(sample, deviations, (signs[:, None] * axes)[:count])

    @classmethod
    def imputed(
        cls, sample: Sample, draws: int, rng: np.random.Generator
    ) -> Iterator[tuple["InheritedModes", int]]:
        """By multiple imputation of any missing landmarks, each with its part of the draws."""
        if not sample.missing.any():
            return iter([(cls.of(sample, sample.shapes), draws)])
        parts = np.array_split(np.arange(draws), min(_IMPUTATIONS, draws))
        completions = sample.gaps.completions(sample.shapes, len(parts), rng)
        return ((cls.of(sample, own), len(p)) for own, p in zip(completions, parts, strict=True))

    @cached_property
    def scores(self) -> ndarray:
        return flat(self.deviations) @ self.axes.T

    def regression(self, kinship: Kinship) -> LeastSquares:
        """On the sample's design, and then the scores."""
        design = np.hstack([self.sample.design, self.scores])
        return LeastSquares(design, self.sample.regression.weights, kinship)

    @cached_property
    def rest(self) -> Shares:
        """The shares of the rest of shape, given the scores."""
        centre, relatives = self.sample.centre, self.sample.relatives
        return Shares.of(
            centre.whitened(self.deviations),
            centre.dimension - len(self.axes),
            lambda shares: self.regression(self.sample.kinship_at(shares)),
            len(relatives.sources),
        )

    @cached_property
    def _prior(self) -> tuple[ndarray, ndarray]:
        """The prior of a cluster of modes: as likely the rest's shares as any of its own."""
        shares, probabilities = _jeffreys_prior(len(self.sample.relatives.sources))
        is_possible = self.rest.chances > 0
        shares = np.vstack([shares, self.rest.nodes[is_possible]])
        return shares, np.r_[probabilities, self.rest.chances[is_possible]] / 2

    @property
    def shares(self) -> ndarray:
        """(place, source): the values that a mode's may take."""
        return self._prior[0]

    @cached_property
    def _unmixing(self) -> tuple[Unmixing, ndarray]:
        weights, design = self.sample.regression.weights[:, None], self.sample.design
        scatters, factors = _scatters(
            self.sample.relatives, self.shares, weights * design, weights * self.scores
        )
        return Unmixing(scatters, len(design) - design.shape[1], self._prior[1]), factors

    @property
    def variances(self) -> ndarray:
        """Of a mode in one individual, by the place of its shares."""
        return self._unmixing[1]

    def draws(self, count: int, rng: np.random.Generator) -> Unmixed:
        return self._unmixing[0].draws(count, rng)

    def variance_components(self, count: int, rng: np.random.Generator) -> ndarray:
        """(draw, source and then residual): the Procrustes variance that is owed to each."""
        regression = self.regression(self.sample.kinship_at(self.rest.central))
        coefficients, draws = regression.coefficients(self.deviations), self.draws(count, rng)
        slopes = flat(coefficients[self.sample.design.shape[1] :])
        of_modes = (slopes @ slopes.T @ draws.loadings * draws.loadings).sum(1)
        own = self.variances[:, None] * np.c_[self.shares, 1 - self.shares.sum(1)]
        # The components that were taken out are orthogonal to the rest, and cost it no freedom.
        squares = spectrum(flat(regression.residuals(self.deviations, coefficients)))
        divisors = rng.chisquare(regression.freedom + len(slopes), (count, len(squares)))
        of_rest = (squares / divisors).sum(1, keepdims=True) * self.rest.draws(count, rng)
        return (of_modes[..., None] * own[draws.places]).sum(1) + of_rest


def share_draws(sample: Sample, count: int, rng: np.random.Generator) -> ndarray:
    """(draw, source and then residual): their shares of the Procrustes variance."""
    imputed = InheritedModes.imputed(sample, count, rng)
    components = np.vstack([modes.variance_components(own, rng) for modes, own in imputed])
    return components / components.sum(1, keepdims=True)


def _jeffreys_prior(sources: int) -> tuple[ndarray, ndarray]:
    """(place, source), and their probabilities under Dirichlet(½, …, ½).

    A uniform prior would pull every purely local or purely inherited mode towards the middle.
    Each split between sources costs an eigendecomposition, so those are a small Latin hypercube.
    """
    count = _SPLITS if sources > 1 else 1
    quantiles = np.tile((np.arange(count) + 0.5) / count, (sources - 1, 1))
    quantiles = np.random.default_rng(0).permuted(quantiles, axis=1)
    kept = betaincinv(np.arange(sources - 1, 0, -1)[:, None] / 2, 0.5, quantiles)
    splits = -np.diff(kept.cumprod(0), axis=0, prepend=1, append=0).T  # by stick-breaking
    density = np.tile(np.sqrt(_TOTALS**sources * (1 - _TOTALS)), count)
    return (splits[:, None] * _TOTALS[:, None]).reshape(-1, sources), density / density.sum()


def _scatters(
    relatives: Relatives, shares: ndarray, design: ndarray, scores: ndarray
) -> tuple[ndarray, ndarray]:
    """The scores' residual products under each kinship, once that is scaled to determinant one.

    The determinant is the restricted likelihood's. The factors that do so are returned too.
    """
    columns, (count, width) = np.hstack([np.linalg.qr(design)[0], scores]), design.shape
    products = np.empty((len(shares), columns.shape[1], columns.shape[1]))
    log_determinants = np.empty(len(shares))
    for places, shared, directions in relatives.spectra(shares):
        own, along = 1 - shares[places].sum(1, keepdims=True), directions.T @ columns
        outside = columns - directions @ along
        products[places] = along.T / (own + shared)[:, None] @ along
        products[places] += outside.T @ outside / own[..., None]
        log_determinants[places] = count * np.log(own[:, 0]) + np.log1p(shared / own).sum(1)
    log_determinants += np.linalg.slogdet(products[:, :width, :width])[1]
    factors = np.exp(-log_determinants / (count - width))
    roots = np.linalg.cholesky(products)[:, width:, width:]
    return roots @ roots.mT / factors[:, None, None], factors
