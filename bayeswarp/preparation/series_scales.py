"""The scales of a series, by their posterior in its small-deformation limit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy import ndarray
from scipy.linalg import lapack
from scipy.optimize import minimize

from bayeswarp.base.blas import one_blas_thread
from bayeswarp.base.checks import check_positive
from bayeswarp.base.errors import InputError
from bayeswarp.base.settings import INDIVIDUAL_SCALES, Scale, Settings, is_prior
from bayeswarp.design.timing import Timing
from bayeswarp.dynamics.hamiltonian import kernel_matrix
from bayeswarp.dynamics.path_law import langevin_spectrum, series_covariance
from bayeswarp.dynamics.segments import Segments
from bayeswarp.geometry.alignment import pose_motions
from bayeswarp.linear.residual_fields import Regression
from bayeswarp.linear.scale_priors import weak_prior
from bayeswarp.linear.scale_search import Estimate, Task
from bayeswarp.linear.small_deformation import POSE_SD
from bayeswarp.linear.users_priors import users_prior
from bayeswarp.preparation.prepared import Aligned, Prepared

Scales = Mapping[str, float]
_MOST_WORK = 3e7  # landmarks × sets³; a subsample of the sets stands in for more


@dataclass(frozen=True)
class SeriesSettings(Settings):
    individual_offset: Scale = None
    individual_drift: Scale = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in INDIVIDUAL_SCALES:
            if (value := getattr(self, name)) is not None and not is_prior(value):
                check_positive(name, value)


class SeriesEvidence:
    """The density of the aligned marks, with paths, poses and missing landmarks integrated out."""

    def __init__(self, aligned: Aligned, timing: Timing, scatter: Regression, kernel: str) -> None:
        distinct = aligned.repeats.distinct
        positions = scatter.positions[distinct]
        chosen = _subsample(timing, len(positions))
        marked = np.ix_(chosen, distinct)
        self.marks = scatter.cleaned[marked] - positions
        self.offsets = Segments.of(timing.times, 2).offsets(timing.times[chosen])
        self.owners = timing.owners[chosen]
        self.variances = (aligned.relative_noise()[marked] ** 2).mean(1)
        self.motions = pose_motions(positions, aligned.settings.align, aligned.size)
        self.gaps, self.size = np.nonzero(np.isnan(aligned.working[marked])), aligned.size
        self.eigen = lru_cache(2)(
            lambda length: np.linalg.eigh(kernel_matrix(positions, length, kernel))
        )

    def __call__(self, scales: Scales) -> float:
        values, vectors = self.eigen(scales["length_scale"])
        stack = series_covariance(np.maximum(values, 1e-15), scales, self.offsets, self.owners)
        stack += np.diag(self.variances * scales["noise"] ** 2)
        volume = sum(map(_invert, stack))
        # The middle shape has a flat prior.
        sums = stack.sum(1)
        stack -= sums[:, :, None] * sums[:, None] / sums.sum(1)[:, None, None]
        volume += np.log(sums.sum(1)).sum()

        marks = (vectors.T @ self.marks).swapaxes(0, 1)  # (eigenvector, set, axis)
        weights = stack @ marks
        information, pull = self._nuisance(stack, vectors, weights)
        volume = marks.shape[-1] * volume + _invert(information)
        return -(volume + np.vdot(weights, marks) - pull @ information @ pull) / 2

    def _nuisance(self, stack: ndarray, vectors: ndarray, weights: ndarray) -> tuple[ndarray, ...]:
        """The precision of every set's pose and then of the gaps, and the marks' pull on them."""
        sets, landmarks, axes = self.gaps
        motions = (vectors.T @ self.motions).swapaxes(0, 1)  # (eigenvector, parameter, axis)
        poses = len(self.marks) * len(self.motions)
        own = np.tensordot(stack, motions @ motions.mT, (0, 0)).swapaxes(1, 2).reshape(poses, poses)
        reached = stack[:, sets] * vectors[landmarks].T[..., None]  # (eigenvector, gap, set)
        mixed = np.einsum("egs,epg->gsp", reached, motions[..., axes]).reshape(len(sets), poses)
        gaps = np.einsum("egh,he->gh", reached[..., sets], vectors[landmarks])
        information = np.block([[own, mixed.T], [mixed, gaps * (axes[:, None] == axes)]])
        information += np.diag(np.repeat([POSE_SD, self.size], [poses, len(sets)]) ** -2.0)
        by_gap = (vectors[landmarks].T * weights[:, sets, axes]).sum(0)
        return information, np.append((weights @ motions.mT).sum(0), by_gap)


def _invert(matrix: ndarray) -> float:
    """Invert in place, and return the log-determinant from before; NaN if it is not positive."""
    if not matrix.size:
        return 0.0
    factor, failed = lapack.dpotrf(matrix)
    if failed:
        return np.nan
    upper = lapack.dpotri(factor)[0]
    matrix[:] = upper + np.triu(upper, 1).T
    return 2 * np.log(factor.diagonal()).sum()


def _subsample(timing: Timing, landmarks: int) -> ndarray:
    """Whole individuals where at least four fit in, and otherwise sets spread over the times."""
    most = int((_MOST_WORK / landmarks) ** (1 / 3))
    if timing.individuals and np.bincount(timing.owners).max() <= most / 4:
        shuffled = np.random.default_rng(0).permutation(len(timing.individuals))
        return np.argsort(shuffled[timing.owners], kind="stable")[:most]
    order = np.lexsort((timing.times, timing.owners))
    return order[np.unique(np.linspace(0, len(order) - 1, most).round().astype(int))]


def _task(aligned: Aligned, timing: Timing) -> tuple[Task, dict[str, float]]:
    task, given = aligned.task(langevin_spectrum)
    priors = dict(task.priors)
    if aligned.settings.dissipation is None:  # unlike a pair, a series says much about it
        priors["dissipation"] = weak_prior("series_dissipation", aligned.size)
    for name in INDIVIDUAL_SCALES:
        value = getattr(aligned.settings, name)
        if not timing.individuals:
            if value is not None:
                raise InputError(f"{name} needs individual=, to say whose each set is.")
        elif value is None:
            priors[name] = weak_prior(name, aligned.size)
        elif is_prior(value):
            priors[name] = users_prior(name, value)
        else:
            given[name] = float(value)
    return replace(task, priors=priors), given


def _best(
    evidence: SeriesEvidence, task: Task, guesses: Sequence[Scales]
) -> tuple[float, dict[str, float]]:
    priors, bounds = task.priors, np.array([prior.bounds for prior in task.priors.values()])

    def scales_at(logs: ndarray) -> dict[str, float]:
        return {**guesses[0], **dict(zip(priors, np.exp(logs).tolist(), strict=True))}

    def cost(logs: ndarray) -> float:
        prior = sum(own.density(log) for own, log in zip(priors.values(), logs, strict=True))
        return np.nan_to_num(-(evidence(scales_at(logs)) + prior) / evidence.marks.size, nan=1e6)

    starts = [np.clip(np.log([guess[name] for name in priors]), *bounds.T) for guess in guesses]
    options = {"eps": 1e-4, "ftol": 1e-7, "gtol": 1e-4}
    result = minimize(cost, min(starts, key=cost), bounds=bounds, options=options)
    return result.fun, scales_at(result.x)


@one_blas_thread()
def prepared_series(aligned: Aligned, timing: Timing) -> Prepared:
    aligned.settings.refuse_noise_by_axis("langevin_series")
    task, given = _task(aligned, timing)
    scatter = Regression.of(aligned.working, np.ones((len(timing.times), 1)))
    scales = given | {name: float(np.exp(prior.centre)) for name, prior in task.priors.items()}
    kernel, found = task.kernels[0], list[tuple[float, dict[str, float], str]]()
    moved = np.sqrt((scatter.residuals**2).mean()) + 1e-6 * task.size
    for kernel in task.kernels if task.priors else ():
        changes = [
            {"length_scale": length * task.size, "beta": (3 * moved) ** -2, "noise": share * moved}
            for length in (0.6, 1.5)
            for share in (0.05, 0.3)
        ]
        guesses = [scales | change | given for change in changes]
        guesses += [result[1] for result in found]
        found.append(
            (*_best(SeriesEvidence(aligned, timing, scatter, kernel), task, guesses), kernel)
        )
    if found:
        _, scales, kernel = min(found, key=lambda result: result[0])
    relative = aligned.relative_noise()
    estimate = Estimate(task, scatter, scales, kernel, relative, np.ones(relative.shape))
    return Prepared(aligned, estimate, tuple(task.priors), [], relative)
