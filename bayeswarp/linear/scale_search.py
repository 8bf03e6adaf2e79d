"""Estimate the hyperparameters that were left out, by empirical Bayes in the linear limit."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
from numpy import ndarray
from scipy.optimize import minimize

from bayeswarp.base.blas import one_blas_thread
from bayeswarp.base.memory import require_memory
from bayeswarp.dynamics.hamiltonian import kernel_matrix
from bayeswarp.geometry.tangents import Tangents
from bayeswarp.linear.residual_fields import ResidualFields
from bayeswarp.linear.sample_residuals import outliers_in_replicates, outliers_in_sample
from bayeswarp.linear.scale_priors import LogPrior
from bayeswarp.linear.small_deformation import Posterior, Scales, Spectrum
from bayeswarp.linear.stationary import Basis, Stationary

_MOST_LANDMARKS = 300  # an even subsample stands in for more when scales are searched for
_DISTRUSTED = 1e-6
DECISIVE = 100.0  # the Bayes factor that rules a kernel out
_PRIOR_MARKINGS = 4.0  # the weight, in landmarks, that holds a group's noise to the common level


@dataclass(frozen=True)
class AxisNoise:
    """The noise along each of a set's own axes, as a multiple of the geometric mean."""

    sds: ndarray = field(default_factory=lambda: np.ones(1))  # a single 1 if they are alike
    # (working axis, own axis): squared cosines, averaged over the sets.
    shares: ndarray = field(default_factory=lambda: np.ones((1, 1)))
    is_estimated: bool = False

    @property
    def working_variances(self) -> ndarray:
        return self.shares @ self.sds**2

    def rescaled(self, squared: ndarray, freedom: ndarray) -> "AxisNoise":
        """From sums along each working axis, shrunk towards the common level."""
        total = squared @ self.shares * self.sds**2 + _PRIOR_MARKINGS
        sds = np.sqrt(total / (freedom @ self.shares + _PRIOR_MARKINGS))
        return replace(self, sds=sds / np.exp(np.log(sds).mean()))


@dataclass(frozen=True)
class Task:
    """What is known, and what is wanted."""

    spectrum: Spectrum | None  # None if the sets differ by pose and noise alone
    align: str
    size: float
    priors: dict[str, LogPrior]  # of the scales to estimate
    kernels: Sequence[str]  # the smoothest first
    tails: float | None
    # The landmarks that have a say. One that may repeat another's error would hide the noise.
    distinct: ndarray
    noise_groups: Sequence[ndarray] = ()  # labels that broadcast to (set, landmark)
    axis_noise: AxisNoise = field(default_factory=AxisNoise)
    tangents: Tangents = field(default_factory=Tangents)

    def with_noise_above(self, floor: float) -> "Task":
        prior = self.priors["noise"]
        low, high = prior.bounds
        bounds = float(np.clip(np.log(floor + 1e-300), low, high - 1)), high
        return replace(self, priors=self.priors | {"noise": replace(prior, bounds=bounds)})


@dataclass(frozen=True)
class Estimate:
    task: Task
    scatter: ResidualFields
    scales: Scales
    kernel: str
    relative_noise: ndarray  # (set, landmark)
    trust: ndarray  # (field, landmark): Student-t's weight on each residual
    # A rougher kernel than the best, if the data allow one, with its own best scales.
    rougher: tuple[str, Scales] | None = None

    def posterior(self) -> Posterior:
        return self._posteriors(slice(None))(self.scales)

    def _posteriors(self, chosen: slice | ndarray) -> "_Family":
        with np.errstate(divide="ignore"):
            trust = self.trust * self.task.distinct
            variances = self.scatter.noise_variances(self.relative_noise**2) / trust
        positions = self.scatter.positions[chosen]
        residuals = self.scatter.residuals[:, chosen]
        tangents = self.task.tangents.among(np.arange(variances.shape[1])[chosen])
        task = replace(self.task, tangents=tangents)
        return _Family(task, self.kernel, positions, residuals, variances[:, chosen])

    def searched(self, thoroughly: bool) -> "Estimate":
        """With the best scales; `thoroughly` tries every kernel and several starts."""
        if not self.task.priors:
            return self
        distinct = np.flatnonzero(self.task.distinct)
        chosen, results = distinct[:: -(-len(distinct) // _MOST_LANDMARKS)], []
        for kernel in self.task.kernels if thoroughly else [self.kernel]:
            family = replace(self, kernel=kernel)._posteriors(chosen)
            results.append((*family.best(self.scales, thoroughly), kernel))
        least, scales, kernel = min(results, key=lambda result: result[0])
        found = replace(self, scales=scales, kernel=kernel)
        if not thoroughly:
            return found
        limit = least + np.log(DECISIVE) / family.residuals.size
        allowed = [(name, own) for cost, own, name in results if cost <= limit]
        return replace(found, rougher=next((own for own in allowed[-1:] if own[0] != kernel), None))

    def reweighted(self) -> "Estimate":
        """One fixed-point step for the positions, Student-t's weights and each group's noise."""
        posterior = self.posterior()
        axes = posterior.residuals.shape[-1]
        variances = self.scatter.noise_variances((self.scales["noise"] * self.relative_noise) ** 2)
        present = np.isfinite(variances)
        squared = (posterior.residuals - posterior.explained) ** 2 / posterior.by_axis
        squared /= variances[..., None]
        # The share of a residual's freedom that the smooth part has not used up.
        usable = np.isfinite(posterior.variances)
        freedom = np.where(usable, posterior.variances, 0)[..., None] * posterior.by_axis
        freedom = freedom * posterior.held_out_precision
        task, trust, relative = self.task, self.trust, self.relative_noise
        if (dof := task.tails) is not None:
            uncertainty = np.where(usable, (1 - freedom.mean(-1)) / np.maximum(trust, 1e-9), 0)
            trust = (dof + axes) / (dof + squared.sum(-1) + axes * np.minimum(uncertainty, 1))
        squared *= (trust * task.distinct)[..., None]
        for labels in task.noise_groups:
            relative = _rescaled(relative, labels, squared.mean(-1), freedom.mean(-1))
        if task.axis_noise.is_estimated:
            sums = squared.sum((0, 1)), freedom.sum((0, 1))
            task = replace(task, axis_noise=task.axis_noise.rescaled(*sums))
        scatter = self.scatter.refined(
            posterior.posed, posterior.explained, np.minimum(trust, 1) * present
        )
        return replace(self, task=task, scatter=scatter, trust=trust, relative_noise=relative)

    @one_blas_thread()
    def outliers(self) -> list[tuple[int, int]]:
        """Among many sets: (set, landmark), worst first."""
        posterior = self.posterior()
        present = np.isfinite(self.scatter.noise_variances(self.relative_noise))
        residuals = np.where(present[..., None], posterior.residuals, posterior.explained)
        fixed_axes = self.task.tangents.fixed_axes(*residuals.shape[1:])
        by_landmark, find = np.ones(len(fixed_axes)), outliers_in_sample
        if self.task.spectrum is None:  # all is noise, so its level in each set divides out
            by_landmark, find = np.exp(np.log(self.relative_noise).mean(0)), outliers_in_replicates
            residuals /= (self.relative_noise / by_landmark).mean(1)[:, None, None]
        smooth, vectors = np.linalg.eigh(posterior.covariance)
        basis = Basis(np.maximum(smooth, 0), vectors, by_landmark, posterior.motions)
        precision = Stationary(basis, 1.0, self.scales["noise"]).precision
        return find(residuals, precision, present, fixed_axes)


def _rescaled(relative: ndarray, labels: ndarray, squared: ndarray, freedom: ndarray) -> ndarray:
    """Each group's noise moved to fit its residuals, shrunk towards the common level."""
    groups = np.broadcast_to(labels, squared.shape).ravel()
    cells = np.broadcast_to(labels, relative.shape)
    current = np.exp(
        np.bincount(cells.ravel(), 2 * np.log(relative).ravel()) / np.bincount(cells.ravel())
    )
    total = np.bincount(groups, squared.ravel()) + _PRIOR_MARKINGS / current
    relative = (
        relative * np.sqrt(total / (np.bincount(groups, freedom.ravel()) + _PRIOR_MARKINGS))[cells]
    )
    return relative / np.exp(np.log(relative).mean())


class _Family:
    """The small-deformation posterior as a function of the scales."""

    def __init__(
        self, task: Task, kernel: str, positions: ndarray, residuals: ndarray, variances: ndarray
    ) -> None:
        self.task, self.residuals, self.variances = task, residuals, variances
        self.motions = task.tangents.motions(positions, task.align, task.size)
        self.eigen = lru_cache(2)(
            lambda length: np.linalg.eigh(kernel_matrix(positions, length, kernel))
        )

    def __call__(self, scales: Scales) -> Posterior:
        count = self.variances.shape[1]
        covariance = np.zeros((count, count))
        if self.task.spectrum is not None:
            values, vectors = self.eigen(scales["length_scale"])
            covariance = vectors * self.task.spectrum(np.maximum(values, 1e-15), scales) @ vectors.T
        variances = self.variances * scales["noise"] ** 2
        by_axis = self.task.axis_noise.working_variances
        return Posterior(covariance, variances, self.residuals, self.motions, by_axis)

    def best(self, scales: Scales, thoroughly: bool) -> tuple[float, Scales]:
        priors = self.task.priors

        def scales_at(logs: ndarray) -> Scales:
            return {**scales, **dict(zip(priors, np.exp(logs).tolist(), strict=True))}

        def cost(logs: ndarray) -> float:
            prior = sum(own.density(log) for own, log in zip(priors.values(), logs, strict=True))
            return -(self(scales_at(logs)).log_evidence + prior) / self.residuals.size

        bounds = np.array([prior.bounds for prior in priors.values()])
        moved = np.sqrt((self.residuals**2).mean())
        tried = guesses(scales, moved, self.task.size) if thoroughly else [scales]
        starts = [np.clip(np.log([guess[name] for name in priors]), *bounds.T) for guess in tried]
        options = {"eps": 1e-5, "ftol": 1e-9, "gtol": 1e-5}
        result = minimize(cost, min(starts, key=cost), bounds=bounds, options=options)
        return result.fun, scales_at(result.x)


def guesses(scales: Scales, moved: float, size: float) -> list[Scales]:
    """The evidence often has one peak that calls it all noise and one that calls none so."""
    moved += 1e-6 * size
    return [
        {**scales, "length_scale": length * size, "beta": moved**-2, "noise": noise}
        for length in (0.25, 0.6, 1.5)
        for noise in (0.05 * moved, 0.3 * moved)
    ]


@one_blas_thread()
def estimate(
    task: Task,
    scatter: ResidualFields,
    given: Scales,
    relative_noise: ndarray,
    outliers: Sequence[int] = (),
) -> Estimate:
    """Alternate between the scales and everything that `reweighted` updates.

    A pair's `outliers` have no say in the warp's scales, which would make it bend to them.
    """
    centres = {name: float(np.exp(prior.centre)) for name, prior in task.priors.items()}
    trust = np.ones(scatter.residuals.shape[:2])
    trust[:, list(outliers)] = _DISTRUSTED
    sets, landmarks = relative_noise.shape
    require_memory(4 * sets * landmarks**2, f"Estimating the scales of {landmarks} landmarks")
    current = Estimate(task, scatter, {**given, **centres}, task.kernels[0], relative_noise, trust)
    current = current.searched(thoroughly=True)
    if outliers and task.tails is None:  # Gaussian noise must then take them up
        task = replace(task, priors={name: task.priors[name] for name in {"noise"} & {*centres}})
        current = replace(current, task=task, trust=np.ones_like(trust)).searched(thoroughly=False)
    is_complete = np.isfinite(scatter.noise_variances(relative_noise)).all()
    if (
        task.tails is None
        and is_complete
        and not (task.noise_groups or task.axis_noise.is_estimated)
    ):
        return current
    if task.tails is not None:
        # Scales fitted to gross errors would excuse them, so the weights start without those.
        for _ in range(2):
            weights = trust.copy()
            for place in current.outliers() if len(trust) > 1 else ():  # a pair's are given
                weights[place] = _DISTRUSTED
            current = replace(current, trust=weights)
            posterior = current.posterior()
            refined = current.scatter.refined(posterior.posed, posterior.explained, current.trust)
            current = replace(current, scatter=refined).searched(thoroughly=True)
    for _ in range(4):
        for _ in range(3):
            current = current.reweighted()
        current = current.searched(thoroughly=False)
    return current
