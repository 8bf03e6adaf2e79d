"""Find the posterior mode: L-BFGS in coordinates whitened by the latest Hessian."""

from dataclasses import dataclass, replace
from itertools import chain
from typing import Protocol

import numpy as np
from numpy import ndarray
from scipy.optimize import minimize

from bayeswarp.base.errors import ConvergenceError
from bayeswarp.base.fit_options import Options
from bayeswarp.base.progress import Progress
from bayeswarp.inference import time_steps
from bayeswarp.inference.block_matrices import Arrow, Root
from bayeswarp.inference.density import Density

# The mode is reached when Newton's method would move less than this many posterior sds.
_CLOSE_ENOUGH = 1e-3
# Beyond this many Hessian columns, MAP relies on the hints alone; sooner if they have a curvature.
_AFFORDABLE_COLUMNS, _AFFORDABLE_BESIDE_CURVATURE = 1300, 750
_ITERATIONS_FOR_A_CURVATURE = 24
_ABSURD_ERROR = 3.0  # noise sds
_STAGE_RATIO = 2.5
_NEWTON_STEPS = 3


def _columns(density: Density) -> int:
    return density.layout.shared_size + density.layout.local_size


def affords_hessian(density: Density) -> bool:
    is_guided = density.hints.curvature or density.hints.joint_spread
    most = _AFFORDABLE_BESIDE_CURVATURE if is_guided else _AFFORDABLE_COLUMNS
    # The cost is cubic in the momenta, and linear in the points that ride on each.
    return _columns(density) * density.hints.points_per_momentum ** (1 / 3) <= most


def _goes_by_curvature(density: Density) -> bool:
    return density.hints.curvature is not None and not affords_hessian(density)


class Whitening(Protocol):
    def times(self, vectors: ndarray) -> ndarray: ...

    def transposed_times(self, vectors: ndarray) -> ndarray: ...


class _Spread:
    """The hints' rough covariance root."""

    def __init__(self, density: Density) -> None:
        self.layout = density.layout
        self.roots = [
            np.asarray(density.hints.spread.get(name, 1.0)) for name in self.layout.shapes
        ]
        names, root = density.hints.joint_spread or ((), np.eye(0))
        places = (self.layout.indices.get(name, np.arange(0)).flat for name in names)
        self.joined = np.fromiter(chain(*places), np.intp)
        # If the user has fixed one of them, what is left is still a triangular root.
        self.joint = root[: len(self.joined), : len(self.joined)]

    def _by(self, roots: list[ndarray], joint: ndarray, vectors: ndarray) -> ndarray:
        pairs = zip(roots, self.layout.unpack(vectors), strict=True)
        found = self.layout.pack([np.dot(root, part) for root, part in pairs])
        found[self.joined] = joint @ vectors[self.joined]
        return found

    def times(self, vectors: ndarray) -> ndarray:
        return self._by(self.roots, self.joint, vectors)

    def transposed_times(self, vectors: ndarray) -> ndarray:
        return self._by([root.T for root in self.roots], self.joint.T, vectors)


@dataclass(frozen=True)
class Mode:
    density: Density  # with the step count that the search settled on
    point: ndarray
    distance: float = np.inf  # left to go, in posterior sds
    hessian: Arrow | None = None
    root: Root | None = None
    iterations: int = 0

    @property
    def tolerance(self) -> float:
        """Where no Hessian can finish the job, it is enough to be close in a typical direction."""
        return _CLOSE_ENOUGH if affords_hessian(self.density) else 0.01 * np.sqrt(self.point.size)

    @property
    def converged(self) -> bool:
        return self.distance < self.tolerance and (self.root is None or not self.root.bent.any())

    @property
    def figures(self) -> dict[str, float]:
        return {"objective": self.density.objective(self.point), "converged": int(self.converged)}

    @property
    def problems(self) -> list[str]:
        if self.converged:
            return []
        where = (
            "at a saddle or on a flat ridge"
            if self.distance < self.tolerance
            else f"about {self.distance:.2g} posterior sds short of a mode"
        )
        return [
            f"The optimiser did not converge: it stopped {where} after {self.iterations} "
            "iterations. Check that the landmarks correspond, or try a larger noise, nugget, "
            "length_scale or max_iterations."
        ]


def _descend(mode: Mode, whitening: Whitening, budget: int, progress: Progress) -> Mode:
    first = mode.density.logp_and_gradient(mode.point)[0]

    def cost(shift: ndarray) -> tuple[float, ndarray]:
        advance()
        logp, gradient = mode.density.logp_and_gradient(mode.point + whitening.times(shift))
        if not np.isfinite(logp + gradient.sum()):
            # SciPy's line search backs away from a steep bowl, but gives up at a NaN.
            return 1 + shift @ shift, 2 * shift
        slope = -whitening.transposed_times(gradient)
        # SciPy tests the largest entry, which is needlessly strict when there are thousands.
        is_flat = np.linalg.norm(slope) < 0.5 * mode.tolerance
        return first - logp, slope * (not is_flat)

    memory = 20 if affords_hessian(mode.density) else 100
    options = {"maxiter": budget, "gtol": 0.0, "ftol": 0.0, "maxcor": memory}
    with progress.bar("Finding the mode", None) as advance:
        result = minimize(cost, 0 * mode.point, jac=True, method="L-BFGS-B", options=options)
    point = mode.point + whitening.times(result.x)
    distance = float(np.linalg.norm(result.jac))
    return Mode(mode.density, point, distance, iterations=mode.iterations + max(result.nit, 1))


def _with_hessian(mode: Mode, progress: Progress) -> Mode:
    hessian = mode.density.hessian(mode.point, progress)
    hessian = mode.density.coupled(hessian, mode.point, progress)
    if not hessian.is_finite():
        raise ConvergenceError(
            "The density's curvature is not finite. Try a larger nugget or noise, or more steps."
        )
    root = hessian.inverse_root()
    point, distance = mode.point, np.inf
    # This close, the Hessian hardly changes, and Newton's steps go on where rounding has stalled
    # the line search.
    for _ in range(_NEWTON_STEPS):
        slope = root.transposed_times(mode.density.logp_and_gradient(point)[1])
        distance = float(np.linalg.norm(slope))
        if not distance < max(0.05, 3 * mode.tolerance) or root.bent.any():
            break
        point = point + root.times(slope)
        if distance < mode.tolerance:
            break
    return replace(mode, point=point, hessian=hessian, root=root, distance=distance)


def _off_the_saddle(mode: Mode, root: Root) -> ndarray:
    """A point downhill along the directions of negative curvature, if there is one."""
    direction = root.times(root.bent / np.sqrt(root.bent.sum()))
    trials = [mode.point + size * direction for size in (0, 1, -1, 0.1, -0.1, 0.01, -0.01)]
    heights = [mode.density.logp_and_gradient(trial)[0] for trial in trials]
    return trials[int(np.nanargmax(heights))]


def _with_enough_steps(mode: Mode) -> Mode:
    while True:
        error = time_steps.step_error(mode.density, mode.point[None])
        finer = time_steps.with_more_steps(mode.density, error, time_steps.AT_MODE)
        if finer is None:
            return mode
        mode = replace(mode, density=finer, distance=np.inf)


def _descend_truly(mode: Mode, whitening: Whitening, budget: int, progress: Progress) -> Mode:
    """Descend, but take back a descent that only exploited the error of too few time steps."""
    lower = _descend(mode, whitening, budget, progress)
    error = time_steps.step_error(lower.density, lower.point[None])
    finer = time_steps.with_more_steps(
        lower.density, min(error, 16 * time_steps.AT_MODE), time_steps.AT_MODE
    )
    if finer is not None and error > _ABSURD_ERROR:
        return Mode(finer, mode.point, iterations=lower.iterations)
    return lower if finer is None else _with_enough_steps(lower)


def _gauss_newton(density: Density, point: ndarray, progress: Progress) -> Whitening:
    if _goes_by_curvature(density):
        return density.curvature(point)
    return density.hessian(point, progress, gauss_newton=True).inverse_root()


def _by_stages(density: Density, max_iterations: int, progress: Progress) -> Mode | None:
    """Approach a large deformation from rest, shrinking the noise; None if there is no need.

    The model's own start assumes straight paths, and can be far worse than not moving at all.
    """
    if not density.hints.momenta:
        return None
    rest = density.start.copy()
    for name in density.hints.momenta:
        rest[density.layout.indices[name]] = 0
    at_rest, at_start = (density.objective(point) / rest.size for point in (rest, density.start))
    if not at_rest > _STAGE_RATIO**2 or at_start < max(0.02 * at_rest, _STAGE_RATIO**2):
        return None
    mode, factor = Mode(density, rest), np.sqrt(at_rest)
    budget = _ITERATIONS_FOR_A_CURVATURE // 3 if _goes_by_curvature(density) else 60
    while (factor := factor / _STAGE_RATIO) > 1 and mode.iterations < max_iterations // 2:
        mode = replace(mode, density=mode.density.tempered(factor))
        whitening = _gauss_newton(mode.density, mode.point, progress)
        mode = _descend_truly(mode, whitening, min(budget, max_iterations // 2), progress)
    return Mode(mode.density.tempered(1.0), mode.point, iterations=mode.iterations)


def find_mode(
    density: Density,
    progress: Progress,
    max_iterations: int = Options.max_iterations,
    *,
    need_hessian: bool = True,
    near: Mode | None = None,
    is_rough: bool = False,
) -> Mode:
    """Search from the model's start, or from `near`, the mode of a similar density.

    `is_rough` takes the descent's word that it has arrived, and keeps the root that guided it.
    """
    use_hessian = need_hessian or affords_hessian(density)
    by_curvature = _goes_by_curvature(density)
    may_stage = near is None and (use_hessian or by_curvature)
    staged = _by_stages(density, max_iterations, progress) if may_stage else None
    mode = _with_enough_steps(
        staged or Mode(density, density.start if near is None else near.point)
    )
    if not np.isfinite(mode.density.logp_and_gradient(mode.point)[0]):
        raise ConvergenceError(
            "The density is not finite at the starting point. Try a larger nugget or noise."
        )
    whitening: Whitening | None = None if near is None else near.root
    has_spread = density.hints.spread or density.hints.joint_spread
    if whitening is None and staged is None and (has_spread or not use_hessian):
        whitening = _Spread(density)

    for _ in range(100):
        if whitening is None:
            rough = time_steps.with_half_the_steps(mode.density)
            whitening = _gauss_newton(rough, mode.point, progress)
        # A Hessian costs about as much as a gradient for each of its columns.
        budget = max(_columns(density), 100)
        if by_curvature and mode.root is None:
            budget = _ITERATIONS_FOR_A_CURVATURE + mode.iterations // 4
        budget = min(budget, max_iterations - mode.iterations)
        before = mode.point
        mode = _descend_truly(mode, whitening, budget, progress)
        is_spent = mode.iterations >= max_iterations
        if mode.distance == np.inf and not is_spent:
            continue
        if is_rough and mode.converged:
            return replace(mode, root=whitening if isinstance(whitening, Root) else None)
        if by_curvature and not (mode.converged or is_spent or np.array_equal(mode.point, before)):
            whitening = None
        elif use_hessian:
            mode = _with_hessian(mode, progress)
            whitening = mode.root or whitening
        elif density.hints.joint_spread:  # it has cost as much as a better one would
            whitening = None
        if mode.converged or is_spent:
            break
        if mode.root is not None and mode.root.bent.any() and mode.distance < 1:
            mode = replace(mode, point=_off_the_saddle(mode, mode.root))
        if np.array_equal(mode.point, before):
            break
    return mode if mode.root is not None or not use_hessian else _with_hessian(mode, progress)
