"""Digitising error from repeated markings, and each individual's mean marking."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy import ndarray
from scipy.special import chdtri

from bayeswarp.design.study_design import Design
from bayeswarp.linear.least_squares import by_rows, group_means, group_sums, indicators
from bayeswarp.linear.residual_fields import Regression
from bayeswarp.linear.scale_search import Estimate, estimate
from bayeswarp.preparation.prepared import Aligned
from bayeswarp.preparation.raters import Biases


@dataclass(frozen=True)
class WithinIndividuals(Regression):
    """A mean for each individual, and then the columns of `design`, at a cost linear in the sets.

    Where those columns are aliased with the individuals, the coefficients have the least norm
    about the mean shape, which would otherwise pass in part for a rater's bias.
    """

    owner: ndarray

    @classmethod
    def among(cls, sets: ndarray, design: ndarray, owner: ndarray) -> Regression:
        return cls(sets, design, Regression.of(sets, design).cleaned, owner)

    @cached_property
    def _solver(self) -> tuple[ndarray, ndarray, ndarray]:
        """Each individual's mean row, the pseudo-inverse of the rest, and that one's null space."""
        shares = group_means(self.owner, self.design)
        left, singular, right = np.linalg.svd(self.design - shares[self.owner], False)
        is_seen = singular > 1e-9 * np.sqrt(len(self.owner))
        return shares, right[is_seen].T / singular[is_seen] @ left.T[is_seen], right[~is_seen].T

    @cached_property
    def coefficients(self) -> ndarray:
        (shares, inverse, aliased), means = self._solver, group_means(self.owner, self.cleaned)
        slopes = by_rows(inverse, self.cleaned)
        overlap = (shares - shares.mean(0)) @ aliased
        gain = aliased @ np.linalg.solve(np.eye(aliased.shape[1]) + overlap.T @ overlap, overlap.T)
        slopes += by_rows(gain, means - by_rows(shares, slopes))
        return np.concatenate([means - by_rows(shares, slopes), slopes])

    @cached_property
    def predicted(self) -> ndarray:
        means, slopes = np.split(self.coefficients, [self.owner.max() + 1])
        return means[self.owner] + by_rows(self.design, slopes)

    @property
    def inflation(self) -> float:
        shares, inverse, aliased = self._solver
        spare = len(self.sets) - len(shares) - len(inverse) + aliased.shape[1]
        return float(np.sqrt(len(self.sets) / max(spare, 1)))


@dataclass(frozen=True)
class Replicated:
    within: Estimate
    suspects: list[dict[str, str]]
    biases: Biases | None  # with two raters or more
    means: ndarray  # (individual, landmark, axis), less the biases
    noise_of_means: ndarray  # (individual, landmark), relative

    @classmethod
    def of(cls, aligned: Aligned, design: Design) -> "Replicated":
        owner, columns = design.owner, np.empty((len(design.owner), 0))
        if design.rater is not None:
            # Raters' biases sum to zero; what they all share cannot be told from the shape.
            columns = indicators(design.rater) - 1 / len(design.raters)
        task, given = aligned.task(None, design.rater)
        # Gaussian noise or a rater's bias would excuse gross errors, so neither helps to seek them.
        robust = replace(task, tails=task.tails or aligned.settings.degrees_of_freedom)
        seen = group_sums(owner, ~np.isnan(aligned.working[..., 0]))
        # A mark that the individual's other markings lack can show no error.
        is_lone = (seen == 1) & (np.bincount(owner) > 1)[:, None] & (seen > 1).any(0)
        repeated = np.where(is_lone[owner, :, None], np.nan, aligned.working)
        plain = WithinIndividuals.among(repeated, columns[:, :0], owner)
        outliers = estimate(robust, plain, given, aligned.relative_noise()).outliers()
        suspects = aligned.named_suspects(outliers)
        scatter = WithinIndividuals.among(repeated, columns, owner)
        within = estimate(task, scatter, given, aligned.relative_noise())
        assert isinstance(within.scatter, Regression)
        marks, biases = within.scatter.cleaned, None
        if design.rater is not None and len(design.raters) > 1:
            sd = _bias_sd(within.scatter.coefficients[len(seen) :], within, design.rater)
            noise = within.scales["noise"] * np.sqrt((within.relative_noise**2).mean(0))
            biases = Biases.of(marks, owner, design.rater, noise, sd)
            marks = marks - biases.mean[design.rater]
        means = group_means(owner, marks)
        if is_lone.any():
            posed = aligned.working - within.posterior().posed / within.scatter.inflation
            posed -= 0.0 if biases is None else biases.mean[design.rater]
            means[is_lone] = group_sums(owner, np.nan_to_num(posed))[is_lone]
        means[seen == 0] = np.nan
        relative = np.sqrt(_variance_of_means(within.relative_noise**2, owner))
        return cls(within, suspects, biases, means, relative)


def _variance_of_means(variances: ndarray, codes: ndarray) -> ndarray:
    return group_sums(codes, variances) / np.bincount(codes)[:, None] ** 2


def _bias_sd(bias: ndarray, within: Estimate, rater: ndarray) -> ndarray:
    """By landmark: the spread of raters' means beyond what their own scatter explains."""
    variances = (within.scales["noise"] * within.relative_noise) ** 2
    chance = _variance_of_means(variances, rater).mean(0)
    spread = bias.var(0, ddof=1).mean(-1)
    if within.task.tails is not None:  # only heavy tails can take up what a robust spread omits
        squared = ((bias - np.median(bias, 0)) ** 2).sum(-1)
        spread = np.median(squared, 0) / chdtri(bias.shape[-1], 0.5)
    return np.sqrt(np.maximum(spread - chance, 0.1 * chance))
