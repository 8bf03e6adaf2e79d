"""Digitising error from repeated markings, and each individual's mean marking."""

from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray
from scipy.special import chdtri

from bayeswarp.design.study_design import Design
from bayeswarp.linear.least_squares import averaging, by_rows, indicators
from bayeswarp.linear.residual_fields import Regression
from bayeswarp.linear.scale_search import Estimate, estimate
from bayeswarp.preparation.prepared import Aligned
from bayeswarp.preparation.raters import Biases


@dataclass(frozen=True)
class Replicated:
    within: Estimate
    suspects: list[dict[str, str]]
    biases: Biases | None  # with two raters or more
    means: ndarray  # (individual, landmark, axis), less the biases
    noise_of_means: ndarray  # (individual, landmark), relative

    @classmethod
    def of(cls, aligned: Aligned, design: Design) -> "Replicated":
        owners = columns = indicators(design.owner)
        if design.rater is not None:
            # Raters' biases sum to zero; what they all share cannot be told from the shape.
            columns = np.hstack([columns, indicators(design.rater) - 1 / len(design.raters)])
        task, given = aligned.task(None, design.rater)
        # Gaussian noise or a rater's bias would excuse gross errors, so neither helps to seek them.
        robust = replace(task, tails=task.tails or aligned.settings.degrees_of_freedom)
        seen = owners.T @ ~np.isnan(aligned.working[..., 0])
        # A mark that the individual's other markings lack can show no error.
        is_lone = (seen == 1) & (owners.sum(0) > 1)[:, None] & (seen > 1).any(0)
        repeated = np.where(is_lone[design.owner, :, None], np.nan, aligned.working)
        plain = Regression.of(repeated, owners)
        outliers = estimate(robust, plain, given, aligned.relative_noise()).outliers()
        suspects = aligned.named_suspects(outliers)
        within = estimate(task, Regression.of(repeated, columns), given, aligned.relative_noise())
        assert isinstance(within.scatter, Regression)
        marks, biases = within.scatter.cleaned, None
        if design.rater is not None and len(design.raters) > 1:
            sd = _bias_sd(within.scatter.coefficients[owners.shape[1] :], within, design.rater)
            noise = within.scales["noise"] * np.sqrt((within.relative_noise**2).mean(0))
            biases = Biases.of(marks, design.owner, design.rater, noise, sd)
            marks = marks - biases.mean[design.rater]
        means = by_rows(averaging(design.owner), marks)
        if is_lone.any():
            posed = aligned.working - within.posterior().posed / within.scatter.inflation
            posed -= 0.0 if biases is None else biases.mean[design.rater]
            means[is_lone] = by_rows(owners.T, np.nan_to_num(posed))[is_lone]
        means[seen == 0] = np.nan
        relative = np.sqrt(_variance_of_means(within.relative_noise**2, design.owner))
        return cls(within, suspects, biases, means, relative)


def _variance_of_means(variances: ndarray, codes: ndarray) -> ndarray:
    return indicators(codes).T @ variances / np.bincount(codes)[:, None] ** 2


def _bias_sd(bias: ndarray, within: Estimate, rater: ndarray) -> ndarray:
    """By landmark: the spread of raters' means beyond what their own scatter explains."""
    variances = (within.scales["noise"] * within.relative_noise) ** 2
    chance = _variance_of_means(variances, rater).mean(0)
    spread = bias.var(0, ddof=1).mean(-1)
    if within.task.tails is not None:  # only heavy tails can take up what a robust spread omits
        squared = ((bias - np.median(bias, 0)) ** 2).sum(-1)
        spread = np.median(squared, 0) / chdtri(bias.shape[-1], 0.5)
    return np.sqrt(np.maximum(spread - chance, 0.1 * chance))
