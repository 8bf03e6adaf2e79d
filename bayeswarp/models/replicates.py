"""Estimate digitising error from repeated markings, and real variation from their means."""

from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray
from scipy.special import chdtri

from bayeswarp.models.design import Design
from bayeswarp.models.estimation import Estimate, estimate
from bayeswarp.models.preparation import Aligned, Prepared
from bayeswarp.models.scatter import Regression
from bayeswarp.models.small_deformation import gibbs_spectrum


@dataclass(frozen=True)
class Replicated:
    prepared: Prepared  # its estimate is that of the variation between individuals
    within: Estimate
    bias: ndarray  # (rater, landmark, axis)
    bias_sd: ndarray  # (landmark,)


def _indicators(codes: ndarray) -> ndarray:
    return np.eye(codes.max() + 1)[codes]


def _variance_of_means(variances: ndarray, codes: ndarray) -> ndarray:
    return _indicators(codes).T @ variances / np.bincount(codes)[:, None] ** 2


def prepare_replicates(aligned: Aligned, design: Design) -> Replicated:
    people = len(design.individuals)
    columns = _indicators(design.owner)
    if design.rater is not None:
        # Raters' biases sum to zero; what they all share cannot be told from the shape.
        columns = np.hstack([columns, _indicators(design.rater) - 1 / len(design.raters)])
    task, given = aligned.task(None, design.rater)
    # Gaussian noise or a rater's bias would excuse gross errors, so they are sought without either.
    robust = replace(task, tails=task.tails or aligned.settings.degrees_of_freedom)
    plain = Regression.of(aligned.working, _indicators(design.owner))
    suspects = aligned.suspects_in(estimate(robust, plain, given, aligned.relative_noise()))
    within = estimate(
        task, Regression.of(aligned.working, columns), given, aligned.relative_noise()
    )
    assert isinstance(within.scatter, Regression)
    means, bias = np.split(within.scatter.coefficients, [people])
    noise = within.scales["noise"]

    relative = np.sqrt(_variance_of_means(within.relative_noise**2, design.owner))
    task, given = aligned.task(gibbs_spectrum, design.rater)
    wanted = tuple(task.priors)
    priors = {name: prior for name, prior in task.priors.items() if name != "noise" and people > 1}
    given |= {name: float(np.exp(prior.centre)) for name, prior in task.priors.items()}
    kernels = task.kernels if people > 1 else task.kernels[:1]
    task = replace(task, priors=priors, noise_groups=(), tails=None, kernels=kernels)
    scatter = Regression.of(means, design.with_constant)
    between = estimate(task, scatter, given | {"noise": noise}, relative)
    wanted = wanted if people > 1 else tuple(name for name in wanted if name == "noise")
    prepared = Prepared(aligned, between, wanted, suspects, within.relative_noise)
    return Replicated(prepared, within, bias, _bias_sd(bias, within, design))


def _bias_sd(bias: ndarray, within: Estimate, design: Design) -> ndarray:
    """By landmark: the spread of raters' means beyond what their own scatter explains."""
    if design.rater is None or len(design.raters) < 2:
        return np.zeros(bias.shape[1])
    variances = (within.scales["noise"] * within.relative_noise) ** 2
    chance = _variance_of_means(variances, design.rater).mean(0)
    spread = bias.var(0, ddof=1).mean(-1)
    if within.task.tails is not None:  # only heavy tails can take up what a robust spread omits
        squared = ((bias - np.median(bias, 0)) ** 2).sum(-1)
        spread = np.median(squared, 0) / chdtri(bias.shape[-1], 0.5)
    return np.sqrt(np.maximum(spread - chance, 0.1 * chance))
