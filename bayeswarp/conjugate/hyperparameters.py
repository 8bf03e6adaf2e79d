"""Empirical Bayes for the scales, weight, shares, levels and symmetry of a sample's law."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from numpy import ndarray
from scipy.special import logsumexp

from bayeswarp.conjugate.covariance import Evidence, estimate_scales, spectrum
from bayeswarp.conjugate.gaps import rounds_to_forget
from bayeswarp.conjugate.sample import Sample
from bayeswarp.conjugate.strata import Stratum
from bayeswarp.linear.lattice import peak
from bayeswarp.linear.least_squares import LeastSquares
from bayeswarp.linear.scale_priors import LogPrior

_ROUNDS = 3
_IMPUTATIONS = 12  # in a round of estimation, were all landmarks missing
_ASYMMETRY = np.log(0.5)  # the median of the log-normal prior on a mirror's ratio, with log-sd 1


def estimated(
    start: Sample, priors: dict[str, LogPrior], distinct: ndarray, weight: float | None
) -> Sample:
    """With the covariance unknown, and the scales that have `priors` at their estimates.

    Only the `distinct` landmarks have a say in those. `weight` is estimated too, unless given.
    """
    sample = _estimated_among(start, priors, distinct, weight)
    if sample.shares:
        laws = tuple(_law_in(sample, stratum, weight) for stratum in sample.strata)
        kept = {"regression": sample.regression, "strata": sample.strata}
        sample = sample.same_law(stratum_laws=laws)
        vars(sample).update(kept)
    return sample.filled()


def _estimated_among(
    sample: Sample, priors: dict[str, LogPrior], distinct: ndarray, weight: float | None
) -> Sample:
    distinct = distinct & distinct[sample.mirror.partners] if sample.mirror else distinct
    if distinct.all():
        return _estimated(sample, priors, weight)
    names = "shapes", "missing", "relative_noise"
    part = replace(
        sample,
        **{name: getattr(sample, name)[:, distinct] for name in names},
        positions=sample.positions[distinct],
        tangents=sample.tangents.among(np.flatnonzero(distinct)),
        mirror=sample.mirror.among(distinct),
    )
    part = _estimated(part, priors, weight)
    found = {name: getattr(part, name) for name in ("scales", "weight", "shares", "group_levels")}
    mirror = replace(sample.mirror, ratio=part.mirror.ratio)
    return replace(sample, mirror=mirror, **found).afresh()


def _estimated(start: Sample, priors: dict[str, LogPrior], weight: float | None) -> Sample:
    """Gaps are integrated over by Monte Carlo EM, and are left at a draw."""
    given = {name: value for name, value in start.scales.items() if name not in priors}
    sample, freedom = start.afresh(), len(start.design) - start.design.shape[1]
    # Counted as evidence of no variation, copies would send the centre's variance to zero.
    share = max(freedom - start.copies, 1) / max(freedom, 1)
    freedom = round(share * freedom)
    is_even = np.ptp(start.noise_by_individual) < 1e-9
    rounds = _ROUNDS if not is_even else 2 if start.shares or start.mirror else 1
    rng, drawn = np.random.default_rng(0), sample.shapes[None]
    bases: dict[float, Any] = {}
    for turn in range(max(rounds, 1 + rounds_to_forget(start.missing.mean()))):
        # The first scales are a guess, which would misjudge the gaps and the noise's part.
        if turn:
            count = sample.gaps.imputations(_IMPUTATIONS)
            drawn = np.array(list(sample.gaps.completions(sample.shapes, count, rng)))
        sample = _with_likely_asymmetry(sample.with_shapes(drawn[-1]).with_likely_shares())
        sample = _with_likely_levels(sample, drawn, weight)
        basis_at = bases.setdefault(sample.mirror.ratio, cache(sample.basis_at))
        weights = sample.regression.weights if turn else 1 / sample.levels
        regression = LeastSquares(start.design, weights, sample.kinship_at(sample.shares))
        residuals = np.sqrt(share) * regression.residuals(drawn)
        scales, found = estimate_scales(residuals, freedom, basis_at, priors, given, weight)
        sample = replace(sample, scales={**start.scales, **scales, **given}, weight=found)
    return _with_likely_levels(sample, drawn, weight)


def _law_in(sample: Sample, stratum: Stratum, weight: float | None) -> tuple[float, float]:
    """Its covariance has the same centre as any other's, but a level and weight of its own."""
    rows = stratum.contrasts.T @ sample.centre.whitened(sample.residuals)
    evidence = Evidence.of(spectrum(rows), len(rows), sample.centre.dimension, weight=weight)
    level, weight = evidence.central
    return level, weight / sample.weight


def _with_likely_levels(sample: Sample, imputations: ndarray, weight: float | None) -> Sample:
    if sample.members is None:
        return sample
    return sample.same_law(
        group_levels=sample.likely_levels(imputations, sample.members, weight).sds
    )


def _with_likely_asymmetry(sample: Sample) -> Sample:
    if not sample.mirror:
        return sample
    freedom = len(sample.design) - sample.design.shape[1]

    def log_density(log_ratio: float) -> float:
        centre = sample.narrowed_to(np.exp(log_ratio))
        eigenvalues = spectrum(centre.whitened(sample.residuals))
        total = logsumexp(Evidence.of(eigenvalues, freedom, centre.dimension).log_density)
        is_allowed = abs(log_ratio) < 8  # sides that are copies have no ratio at all
        total -= (freedom * centre.log_determinant + (log_ratio - _ASYMMETRY) ** 2) / 2
        return total if is_allowed else -np.inf

    ratio = float(np.exp(peak(log_density, np.log([sample.mirror.ratio]))[0][0]))
    return replace(sample, mirror=replace(sample.mirror, ratio=ratio))
