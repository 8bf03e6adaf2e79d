"""A start near the mode of a carried pair, and the curvature there, by Gauss–Newton.

Many matches pin the warp down so tightly that the flow's small departure from its linear limit is
hundreds of sds. The slopes of the flow are smooth in space, so they are found exactly at the
control points and interpolated, at a cost that hardly depends on the number of matches.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray
from scipy.linalg import cho_solve, cholesky, expm, solve, solve_triangular

from bayeswarp.base.blas import one_blas_thread
from bayeswarp.dynamics.gibbs import GibbsLaw
from bayeswarp.geometry.alignment import Frames, pose_generators, pose_motions
from bayeswarp.ops.kernels import kernel_index
from bayeswarp.ops.numeric import Scheme, choose_steps
from bayeswarp.preparation.carried import Carried
from bayeswarp.preparation.control_points import kernel_between

_ITERATIONS, _HALVINGS = 30, 8
_POSE_STEPS = 3
_MOST_STEPS = 16
_STEP_ERROR = 0.1  # noise sds
_JITTER = 1e-10


@dataclass(frozen=True)
class Start:
    carried: Carried  # with `whitened`, and the target's frame to go with it
    root: ndarray  # of the covariance of the normals behind the momenta, and then the pose
    is_reached: bool  # whether it is near a mode, by a flow that is not stiff


@dataclass(frozen=True)
class _State:
    whitened: ndarray
    linear: ndarray  # with `shift`, the target's frame
    shift: ndarray
    scheme: Scheme
    moved: ndarray  # the reference's points after the flow, in the working frame


class _Problem:
    """Least squares with the weights of `carried.precisions`, which must be round."""

    def __init__(self, carried: Carried) -> None:
        self.carried, self.length = carried, carried.scales["length_scale"]
        weights = carried.precisions[:, 0, 0] / carried.frames.scales[1] ** 2
        is_used = weights > 0
        self.weights, self.marks = weights[is_used], carried.sets.values[1, is_used]
        self.points = carried.working[0, is_used] / self.length
        self.controls = carried.controls / self.length
        law = GibbsLaw(carried.controls, carried.scales, carried.kernel)
        self.to_momenta = law.to_momenta / self.length
        across = kernel_between(self.controls, self.points, 1.0, carried.kernel)
        self.spreading = solve(law.gram + _JITTER * np.eye(len(across)), across, assume_a="pos")
        self.overlaps = self.spreading * self.weights @ self.spreading.T

    def state(self, whitened: ndarray, linear: ndarray, shift: ndarray) -> _State:
        kernel, momenta = kernel_index(self.carried.kernel), self.to_momenta @ whitened
        tolerance = _STEP_ERROR * self.carried.scales["noise"] / self.length
        steps = choose_steps(momenta, self.controls, tolerance, kernel)
        scheme = Scheme(kernel, min(steps, _MOST_STEPS))
        moved = self.length * scheme.carry(momenta, self.controls, self.points)
        return _State(whitened, linear, shift, scheme, moved)

    def residuals(self, state: _State) -> ndarray:
        return self.marks - state.moved @ state.linear - state.shift

    def misfit(self, state: _State) -> float:
        return self.weights @ (self.residuals(state) ** 2).sum(1)

    def linearised(self, state: _State, temperature: float) -> tuple[ndarray, ndarray]:
        """The precision's upper factor and the pull, for the normals and then the pose."""
        carried, (count, axes) = self.carried, state.whitened.shape
        along = np.kron(self.to_momenta.T, np.eye(axes)).reshape(-1, count, axes)
        momenta = self.to_momenta @ state.whitened
        slopes = state.scheme.push_forward(momenta, self.controls, along, 0 * along)[1]
        slopes = self.length * slopes @ state.linear
        motions = self._motions(state) * carried.pose_unit
        weighted = (
            np.concatenate([motions, [self.residuals(state)]]) * self.weights[:, None] / temperature
        )

        def products(first: ndarray, second: ndarray) -> ndarray:
            return np.tensordot(first, second, ([1, 2], [1, 2]))

        own = products(slopes, self.overlaps @ slopes) / temperature + np.eye(len(slopes))
        border, corner = products(slopes, self.spreading @ weighted), products(motions, weighted)
        corner[:, :-1] += np.eye(len(motions)) * (carried.pose_unit / carried.pose_sd) ** 2
        factor = cholesky(np.block([[own, border[:, :-1]], [border[:, :-1].T, corner[:, :-1]]]))
        return factor, np.append(border[:, -1] - state.whitened.ravel(), corner[:, -1])

    def stepped(self, state: _State, change: ndarray) -> _State:
        """With the pose fitted afresh, as it can take up most of what is not linear in a step."""
        carried, roots = self.carried, np.sqrt(self.weights)[:, None]
        state = self.state(state.whitened + change, state.linear, state.shift)
        generators = pose_generators(carried.settings.align, len(state.shift), carried.size)
        for _ in range(_POSE_STEPS if len(generators[0]) and np.isfinite(state.moved).all() else 0):
            motions = (self._motions(state) * roots).reshape(len(generators[0]), -1)
            pose = np.linalg.lstsq(motions.T, (self.residuals(state) * roots).ravel())[0]
            turn, move = (np.tensordot(pose, own, 1) for own in generators)
            linear, shift = expm(turn) @ state.linear, state.shift + move @ state.linear
            state = replace(state, linear=linear, shift=shift)
        return state

    def _motions(self, state: _State) -> ndarray:
        return (
            pose_motions(state.moved, self.carried.settings.align, self.carried.size) @ state.linear
        )


def _lower(problem: _Problem, state: _State, step: ndarray, temperature: float) -> _State | None:
    def cost(own: _State) -> float:
        return problem.misfit(own) / temperature + (own.whitened**2).sum()

    change = step[: state.whitened.size].reshape(state.whitened.shape)
    trials = (problem.stepped(state, change / 2**halving) for halving in range(_HALVINGS))
    return next((own for own in trials if cost(own) < cost(state)), None)


@one_blas_thread()
def started(carried: Carried) -> Start:
    """The noise is lowered by stages, or the first step would take the limit's huge momenta."""
    problem, frames = _Problem(carried), carried.frames
    state = problem.state(0 * carried.controls, frames.linear[1], frames.shift[1])
    temperature = np.inf
    for left in reversed(range(_ITERATIONS)):
        spare = problem.misfit(state) / problem.marks.size
        temperature = max(min(spare, temperature / 2), 1.0) if left else 1.0
        factor, pull = problem.linearised(state, temperature)
        step = cho_solve((factor, False), pull)
        lower = _lower(problem, state, step, temperature) if step @ pull > 1 else None
        if lower is None and temperature == 1:
            break
        state = lower or state
    linear, shift = (
        np.stack([frames.linear[0], state.linear]),
        np.stack([frames.shift[0], state.shift]),
    )
    root = solve_triangular(factor, np.eye(len(factor)))
    carried = replace(carried, frames=Frames(linear, shift), whitened=state.whitened)
    return Start(carried, root, bool(step @ pull < len(step)) and state.scheme.steps < _MOST_STEPS)
