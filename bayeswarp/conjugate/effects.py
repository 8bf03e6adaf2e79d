"""The posterior of the average and the effects: a matrix t, mixed over missing landmarks."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray
from scipy.sparse.linalg import LinearOperator, cg

from bayeswarp.base.threads import spans
from bayeswarp.conjugate.covariance import coefficient_errors
from bayeswarp.conjugate.sample import Sample
from bayeswarp.geometry.displacements import across, flat
from bayeswarp.linear.least_squares import by_rows

# From the residuals, errors (draw, row) of coefficients whose rows have a unit variance factor.
_Spread = Callable[[ndarray, tuple[int, int], np.random.Generator], ndarray]


def _pooled(sample: Sample) -> _Spread:
    centre, weight, freedom = sample.centre, sample.weight, sample.regression.freedom
    return lambda own, shape, rng: coefficient_errors(centre, weight, own, freedom, shape, rng)


def _by_strata(sample: Sample) -> _Spread:
    """Each stratum adds an error, in so far as the coefficients rest on it."""
    parts, left = [], np.eye(sample.design.shape[1])
    for stratum, (level, ratio) in zip(sample.strata, sample.stratum_laws, strict=True):
        rows = stratum.span.T @ sample.regression.columns
        share = left if stratum is sample.strata[-1] else rows.T @ rows
        left, (values, vectors) = left - share, np.linalg.eigh(share)
        root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
        beta, noise = sample.centre.beta / level, sample.centre.noise * np.sqrt(level)
        centre = replace(sample.centre, beta=beta, noise=noise)
        parts.append((root, stratum.contrasts.T, centre, ratio * sample.weight))

    def spread(residuals: ndarray, shape: tuple[int, int], rng: np.random.Generator) -> ndarray:
        errors = np.zeros((*shape, *residuals.shape[1:]))
        for root, contrasts, centre, weight in parts:
            own = by_rows(contrasts, residuals)
            errors += by_rows(root, coefficient_errors(centre, weight, own, len(own), shape, rng))
        return errors

    return spread


@dataclass(frozen=True)
class Coefficients:
    """A mean, and deviations from it that are as likely as their negatives."""

    mean: ndarray  # (column, landmark, axis)
    errors: ndarray  # (draw, column, landmark, axis)
    gap_errors: ndarray  # (draw, missing landmark, axis), from the sample's own filling

    @classmethod
    def of(cls, sample: Sample, count: int, rng: np.random.Generator) -> "Coefficients":
        """With gaps, the draws are shared out among imputations."""
        regression, missing, gaps = sample.regression, sample.missing, sample.gaps
        mean = regression.coefficients(sample.shapes)
        errors = np.empty((count, *mean.shape))
        gap_errors = np.empty((count, int(missing.sum()), mean.shape[-1]))
        firsts = np.cumsum(missing.sum(1)) - missing.sum(1)
        batches = spans(count, min(count, gaps.sweeps))
        spread_of = _by_strata(sample) if sample.shares else _pooled(sample)
        chain = gaps.chain(sample.shapes, len(batches), rng)
        for batch, (shapes, laws) in zip(batches, chain, strict=True):
            size = batch.stop - batch.start
            spread = spread_of(regression.residuals(shapes), (size, len(mean)), rng)
            drawn = regression.coefficients(shapes) + by_rows(regression.root, spread)
            errors[batch] = sample.tangent(drawn - mean)
            for gap in laws:
                first, offset = firsts[gap.individual], sample.shapes[gap.individual, gap.landmarks]
                moved = gap.centre - offset + gap.errors(size, rng)
                gap_errors[batch, first : first + len(gap.landmarks)] = moved
        return cls(cls.centre(sample), errors, gap_errors)

    @staticmethod
    def centre(sample: Sample) -> ndarray:
        mean = sample.regression.coefficients(sample.shapes)
        mean[0] -= sample.positions
        mean = sample.tangent(mean)
        mean[0] += sample.positions
        return mean

    def with_prior(
        self, sample: Sample, centre: ndarray, sd: float, rng: np.random.Generator
    ) -> "Coefficients":
        """After a Gaussian prior on the template, taken in as one more observation of it."""
        regression, root = sample.regression, sample.centre.root
        residuals, narrowed = flat(sample.residuals), sample.mirror.narrowed
        factor = (regression.root[0] ** 2).sum() / (sample.weight + regression.freedom - 2)
        gaps = np.concatenate([[centre - self.mean[0]], -self.errors[:, 0]])
        gaps[1:] += sd * rng.standard_normal(gaps[1:].shape)

        def covariance(vector: ndarray) -> ndarray:
            fields = sample.tangent(vector.reshape(gaps.shape))
            own = (flat(fields) @ residuals.T @ residuals).reshape(gaps.shape)
            own += sample.weight * narrowed(across(root, across(root.T, narrowed(fields))))
            return factor * sample.tangent(own).ravel()

        total = LinearOperator((gaps.size,) * 2, lambda v: covariance(v) + sd**2 * v, dtype=float)
        moves = covariance(cg(total, gaps.ravel(), rtol=1e-6)[0]).reshape(gaps.shape)
        mean, errors = self.mean.copy(), self.errors.copy()
        mean[0] += moves[0]
        errors[:, 0] += moves[1:]
        return replace(self, mean=mean, errors=errors)
