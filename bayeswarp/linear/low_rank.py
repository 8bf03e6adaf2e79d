"""The small-deformation limit when momenta sit at control points, at a cost linear in the data."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy import ndarray
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from bayeswarp.dynamics.gibbs import momentum_variances
from bayeswarp.dynamics.hamiltonian import kernel_matrix
from bayeswarp.geometry.alignment import pose_generators
from bayeswarp.linear.scale_priors import LogPrior
from bayeswarp.linear.small_deformation import POSE_SD, Scales
from bayeswarp.ops.kernels import KERNELS

_ROUNDING = 1e-11  # eigenvalues below this share of the largest are left out


class LowRank:
    """Displacement = pose + the field of the control points' momenta + noise."""

    def __init__(
        self,
        pair: ndarray,
        relative: ndarray,
        controls: ndarray,
        kernel: str,
        align: str,
        size: float,
    ) -> None:
        """`relative` is each match's sd over the noise."""
        self.relative, self.controls, self.kernel = relative, controls, kernel
        self.displacements = pair[1] - pair[0]
        self.trend = np.column_stack([pair[0], np.ones(pair.shape[1])])
        linear, shift = pose_generators(align, pair.shape[-1], size)
        self.generators = np.concatenate([linear, shift[:, None]], 1)  # motions = trend @ these
        self._squared = cdist(pair[0], controls, "sqeuclidean")
        self.basis = lru_cache(1)(self._basis)

    def _basis(self, length_scale: float) -> tuple[ndarray, ndarray]:
        """The eigenvalues of 𝒢; and as columns, the field of each eigenvector, then the trend."""
        values, vectors = np.linalg.eigh(kernel_matrix(self.controls, length_scale, self.kernel))
        kept = values > _ROUNDING * values[-1]
        fields = KERNELS[self.kernel](self._squared / length_scale**2, np).value @ vectors[:, kept]
        return values[kept], np.hstack([fields, self.trend])

    def _moments(self, length_scale: float, weights: ndarray) -> tuple[ndarray, ndarray]:
        values, columns = self.basis(length_scale)
        scaled = (
            np.hstack([columns, self.displacements]) * (np.sqrt(weights) / self.relative)[:, None]
        )
        return values, scaled.T @ scaled

    def predictions(self, scales: Scales, weights: ndarray) -> tuple[ndarray, ndarray]:
        """Each match's residual when it is left out, and the variance of that prediction."""
        solution = _Solution(*self._moments(scales["length_scale"], weights), self, scales)
        fitted, variances = solution.at(self.basis(scales["length_scale"])[1])
        kept = np.maximum(1 - variances * weights / (scales["noise"] * self.relative) ** 2, 1e-9)
        return (self.displacements - fitted) / kept[:, None], variances / kept

    def best_scales(
        self, starts: list[Scales], priors: dict[str, LogPrior], weights: ndarray, count: float
    ) -> tuple[float, Scales]:
        """The greatest log posterior, and where. `count` is that of the right matches."""
        moments = lru_cache(4)(lambda length: self._moments(length, weights))

        def scales_at(logs: ndarray) -> Scales:
            return {**starts[0], **dict(zip(priors, np.exp(logs).tolist(), strict=True))}

        def cost(logs: ndarray) -> float:
            scales = scales_at(logs)
            solution = _Solution(*moments(scales["length_scale"]), self, scales)
            prior = sum(own.density(log) for own, log in zip(priors.values(), logs, strict=True))
            return -(solution.log_evidence(count) + prior) / np.sqrt(count)

        if not priors:
            return -cost(np.empty(0)) * np.sqrt(count), starts[0]
        bounds = np.array([prior.bounds for prior in priors.values()])
        logs = [np.clip(np.log([start[name] for name in priors]), *bounds.T) for start in starts]
        options = {"eps": 1e-4, "ftol": 0.0, "gtol": 0.2 / np.sqrt(count), "maxfun": 150}
        result = minimize(cost, min(logs, key=cost), bounds=bounds, options=options)
        return -result.fun * np.sqrt(count), scales_at(result.x)


@dataclass(frozen=True)
class _Solution:
    """The momenta are integrated out axis by axis, and then the pose, which couples the axes."""

    values: ndarray
    moments: ndarray  # weighted products of the fields, the trend and the displacements
    model: LowRank
    scales: Scales

    @property
    def noise_variance(self) -> float:
        return self.scales["noise"] ** 2

    @cached_property
    def _momenta(self) -> tuple[ndarray, ndarray, ndarray, ndarray]:
        """Prior sds; the whitened precision's factor; its pulls; and the moments that are left."""
        rank, moments = len(self.values), self.moments / self.noise_variance
        sds = np.sqrt(momentum_variances(self.values, self.scales["beta"], self.scales["nugget"]))
        precision = moments[:rank, :rank] * sds * sds[:, None] + np.eye(rank)
        factor = cholesky(precision, lower=True, check_finite=False)
        pulls = solve_triangular(factor, sds[:, None] * moments[:rank, rank:], lower=True)
        return sds, factor, pulls, moments[rank:, rank:] - pulls.T @ pulls

    @cached_property
    def _pose(self) -> tuple[ndarray, ndarray]:
        """Its precision, and the data's pull on it."""
        left, generators = self._momenta[3], self.model.generators
        split = generators.shape[1]
        precision = np.einsum("jta,tu,kua->jk", generators, left[:split, :split], generators)
        pull = np.einsum("jta,ta->j", generators, left[:split, split:])
        return precision + np.eye(len(generators)) / POSE_SD**2, pull

    def log_evidence(self, count: float) -> float:
        (_, factor, _, left), (precision, pull) = self._momenta, self._pose
        axes = self.model.displacements.shape[1]
        misfit = left.diagonal()[-axes:].sum() - pull @ np.linalg.solve(precision, pull)
        volume = axes * (count * np.log(self.noise_variance) + 2 * np.log(factor.diagonal()).sum())
        return -(misfit + volume + np.linalg.slogdet(precision)[1]) / 2

    def at(self, columns: ndarray) -> tuple[ndarray, ndarray]:
        """The mean displacement for these rows of the basis, and its variance on a typical axis."""
        (sds, factor, pulls, _), (precision, pull) = self._momenta, self._pose
        generators, rank = self.model.generators, len(sds)
        split, axes = generators.shape[1:]
        whitened = solve_triangular(factor, (columns[:, :rank] * sds).T, lower=True).T
        motions = (columns[:, rank:] - whitened @ pulls[:, :split]) @ generators
        covariance = np.linalg.inv(precision)
        mean = whitened @ pulls[:, split:] + np.tensordot(covariance @ pull, motions, 1)
        by_pose = (np.tensordot(covariance, motions, 1) * motions).sum((0, 2)) / axes
        return mean, (whitened**2).sum(1) + by_pose
