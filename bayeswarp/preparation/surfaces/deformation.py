"""The warp that best fits given pairs: in the small-deformation limit, or under the flow."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from numpy import ndarray
from scipy.linalg import cho_solve, cholesky, expm, solve_triangular
from scipy.optimize import minimize

from bayeswarp.dynamics.gibbs import GibbsLaw
from bayeswarp.geometry.alignment import pose_generators
from bayeswarp.geometry.landmarks import shape_size
from bayeswarp.geometry.surface_samples import Samples
from bayeswarp.linear.small_deformation import POSE_SD
from bayeswarp.ops.kernels import kernel_index
from bayeswarp.ops.numeric import Scheme, choose_steps
from bayeswarp.preparation.control_points import kernel_between
from bayeswarp.preparation.surfaces.pairing import Pairs

_NUDGE = 1e-4  # in length scales, for finite differences
_STEP_TOLERANCE = 1e-3  # in length scales
_ITERATIONS = 15  # of L-BFGS between two pairings
_WOBBLES = 32
_STAGE_RATIO = 2.5


@dataclass(frozen=True, eq=False)
class Basis:
    """The prior's velocity fields at the template's points, for β = 1."""

    points: ndarray
    controls: ndarray
    length_scale: float
    kernel: str
    nugget: float

    @cached_property
    def to_momenta(self) -> ndarray:
        scales = {"length_scale": self.length_scale, "beta": 1.0, "nugget": self.nugget}
        return GibbsLaw(self.controls, scales, self.kernel).to_momenta

    def gram(self, points: ndarray) -> ndarray:
        return kernel_between(points, self.controls, self.length_scale, self.kernel)

    @cached_property
    def loading(self) -> ndarray:
        return self.gram(self.points) @ self.to_momenta


@dataclass(frozen=True)
class Evidence:
    """A quadratic misfit in each of the template's points y: y·Py / 2 - y·pull."""

    precisions: ndarray  # (point, axis, axis)
    pulls: ndarray  # (point, axis)

    @classmethod
    def of(cls, pairs: Pairs, count: int, noise: float, tie: float = 0.0) -> "Evidence":
        """`tie` is the weight of an offset along the target, beside one across it."""
        axes = pairs.marks.shape[1]
        each = pairs.normals.mT @ pairs.normals + tie * np.eye(axes)
        each *= (pairs.weights / noise**2)[:, None, None]
        precisions, pulls = np.zeros((count, axes, axes)), np.zeros((count, axes))
        np.add.at(precisions, pairs.rows, each)
        np.add.at(pulls, pairs.rows, np.einsum("pab,pb->pa", each, pairs.marks))
        return cls(precisions, pulls)

    @classmethod
    def at(cls, marks: ndarray, noise: float) -> "Evidence":
        """Of points that are seen on every axis."""
        count, axes = marks.shape
        return cls(np.tile(np.eye(axes) / noise**2, (count, 1, 1)), marks / noise**2)

    def with_known(self, marks: ndarray, noise: float) -> "Evidence":
        more = Evidence.at(marks, noise)
        return Evidence(
            np.vstack([self.precisions, more.precisions]), np.vstack([self.pulls, more.pulls])
        )


@dataclass(frozen=True, eq=False)
class Deformation:
    """A point goes to (its flow or displacement) @ linear + shift."""

    basis: Basis
    coefficients: ndarray  # (control point, axis); over √β they are standard normals
    linear: ndarray
    shift: ndarray
    align: str
    is_flow: bool = False
    pose_sd: float = POSE_SD  # of the prior on a further change of pose

    @cached_property
    def _state(self) -> tuple[ndarray, ndarray]:
        """Momenta and control points, in length scales."""
        basis = self.basis
        momenta = basis.to_momenta @ self.coefficients
        return momenta / basis.length_scale, basis.controls / basis.length_scale

    @cached_property
    def _scheme(self) -> Scheme:
        kernel = kernel_index(self.basis.kernel)
        return Scheme(kernel, choose_steps(*self._state, _STEP_TOLERANCE, kernel), carries=True)

    def _warped(self, points: ndarray) -> ndarray:
        unit = self.basis.length_scale
        if self.is_flow:
            return unit * self._scheme.carry(*self._state, points / unit)
        return points + unit * self.basis.gram(points) @ self._state[0]

    @cached_property
    def warped(self) -> ndarray:
        """The template's points, before the pose."""
        return self._warped(self.basis.points)

    @property
    def placed(self) -> ndarray:
        return self.warped @ self.linear + self.shift

    def moved(self, samples: Samples) -> Samples:
        axes, nudge = len(self.shift), _NUDGE * self.basis.length_scale
        nudged = samples.points[:, None] + nudge * np.vstack([np.zeros(axes), np.eye(axes)])
        ends = self._warped(nudged.reshape(-1, axes)).reshape(nudged.shape) @ self.linear
        return samples.mapped(ends[:, 0] + self.shift, (ends[:, 1:] - ends[:, :1]) / nudge)

    @cached_property
    def _generators(self) -> tuple[ndarray, ndarray]:
        return pose_generators(self.align, len(self.shift), shape_size(self.basis.points))

    @property
    def motions(self) -> ndarray:
        """(generator, point, axis): how a change of pose moves the points, before the pose."""
        turns, moves = self._generators
        return self.warped @ turns + moves[:, None]

    @property
    def linearisation_error(self) -> float:
        """How far the flow strays from its limit, in which the noise is estimated."""
        limit = self.basis.points + self.basis.loading @ self.coefficients
        flow = self if self.is_flow else replace(self, is_flow=True)
        return float(np.sqrt(((flow.warped - limit) ** 2).mean()))

    def refitted(
        self, evidence: Evidence, beta: float, basis: Basis | None = None
    ) -> "Deformation":
        """One Gauss-Newton step in the small-deformation limit, perhaps in another basis."""
        basis, evidence = basis or self.basis, self._before_pose(evidence)
        forces = evidence.pulls - np.einsum("pab,pb->pa", evidence.precisions, basis.points)
        pulls = np.append(forces.T @ basis.loading, np.tensordot(self.motions, forces))
        solution = cho_solve((self._factor(evidence, beta, basis), False), pulls)
        return replace(self._with(solution, basis), is_flow=False)

    def flowed(self, evidence: Evidence, beta: float) -> "Deformation":
        """Steps of L-BFGS under the flow, preconditioned by the limit's curvature."""
        basis, evidence, scheme = self.basis, self._before_pose(evidence), self._scheme
        factor, unit = self._factor(evidence, beta, basis), basis.length_scale
        (turns, moves), count = self._generators, self.coefficients.size
        start = np.append(self.coefficients.T, np.zeros(len(turns)))
        prior = np.where(np.arange(len(start)) < count, beta, self.pose_sd**-2)
        positions, controls = np.vstack([basis.controls, basis.points]) / unit, len(basis.controls)

        def unknowns(step: ndarray) -> ndarray:
            return start + solve_triangular(factor, step, check_finite=False)

        def objective(step: ndarray) -> tuple[float, ndarray]:
            values = unknowns(step)
            momenta = basis.to_momenta @ values[:count].reshape(-1, controls).T / unit
            _, ends, stages = scheme.flow(momenta, positions, record=True, memo=False)
            warped, pose = unit * ends[controls:], values[count:]
            linear = np.eye(len(self.shift)) + np.tensordot(pose, turns, 1)
            placed = warped @ linear + pose @ moves
            forces = np.einsum("pab,pb->pa", evidence.precisions, placed) - evidence.pulls
            by_ends = np.vstack([0 * momenta, forces @ linear.T])
            by_momenta = scheme.pull_back(stages, 0 * momenta, by_ends)[0]
            by_pose = np.tensordot(turns, warped.T @ forces) + moves @ forces.sum(0)
            gradient = np.append(by_momenta.T @ basis.to_momenta, by_pose) + prior * values
            value = np.vdot(placed, forces - evidence.pulls) + prior @ values**2
            return value / 2, solve_triangular(factor, gradient, trans="T", check_finite=False)

        options = {"maxiter": _ITERATIONS, "gtol": 0.05, "ftol": 0.0}
        found = minimize(objective, 0 * start, jac=True, method="L-BFGS-B", options=options)
        return replace(self._with(unknowns(found.x), basis), is_flow=True)

    def into_the_flow(self, beta: float, noise: float) -> "Deformation":
        """A flow that puts the points about where this limit does.

        The limit's own momenta can be wild under the flow, so it is approached by stages.
        """
        error = self.linearisation_error
        if error < _STAGE_RATIO * noise:
            return replace(self, is_flow=True)
        sd = min(_STAGE_RATIO * error, shape_size(self.basis.points))
        fitted = self.refitted(Evidence.at(self.placed, sd), beta)
        while sd > noise:
            fitted, sd = fitted.flowed(Evidence.at(self.placed, sd), beta), sd / _STAGE_RATIO
        return fitted

    def wobbles(self, evidence: Evidence, beta: float) -> ndarray:
        """(draw, point, axis): draws of the placed points about their mean, in the limit."""
        factor = self._factor(self._before_pose(evidence), beta, self.basis)
        normals = np.random.default_rng(0).standard_normal((len(factor), _WOBBLES))
        fields, poses = np.split(solve_triangular(factor, normals).T, [self.coefficients.size], 1)
        moves = self.basis.loading @ fields.reshape(_WOBBLES, len(self.shift), -1).mT
        return (moves + np.tensordot(poses, self.motions, 1)) @ self.linear

    def _before_pose(self, evidence: Evidence) -> Evidence:
        pulls = (evidence.pulls - evidence.precisions @ self.shift) @ self.linear.T
        return Evidence(self.linear @ evidence.precisions @ self.linear.T, pulls)

    def _factor(self, evidence: Evidence, beta: float, basis: Basis) -> ndarray:
        """Cholesky's, of the precision of the coefficients, axis by axis, and then the pose."""
        loading, motions, (count, axes) = basis.loading, self.motions, basis.controls.shape
        upper = np.diag([beta] * (count * axes) + [self.pose_sd**-2] * len(motions))
        blocks = [slice(axis * count, (axis + 1) * count) for axis in range(axes)]
        for row, column in combinations_with_replacement(range(axes), 2):
            weights = evidence.precisions[:, row, column]
            upper[blocks[row], blocks[column]] += loading.T * weights @ loading
        forces = np.einsum("pab,gpb->gap", evidence.precisions, motions)
        by_field = (forces @ loading).reshape(len(motions), count * axes)
        by_pose = np.einsum("gap,hpa->gh", forces, motions)
        upper[:, count * axes :] += np.hstack([by_field, by_pose]).T
        return cholesky(upper, check_finite=False)

    def _with(self, solution: ndarray, basis: Basis) -> "Deformation":
        coefficients, pose = np.split(solution, [basis.controls.size])
        turns, moves = self._generators
        return replace(
            self,
            basis=basis,
            coefficients=coefficients.reshape(len(self.shift), -1).T,
            linear=expm(np.tensordot(pose, turns, 1)) @ self.linear,
            shift=pose @ moves @ self.linear + self.shift,
        )
