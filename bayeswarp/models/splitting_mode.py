"""The mode of `first_splitting`, about which `linearised_langevin` can be built."""

from collections.abc import Callable

import numpy as np
import pytensor.tensor as pt
from numpy import ndarray
from scipy.optimize import approx_fprime, minimize

from bayeswarp.base.errors import ConvergenceError
from bayeswarp.base.messages import collected
from bayeswarp.base.parameter_checks import resolve_checks
from bayeswarp.dynamics.hamiltonian import joined
from bayeswarp.models.splitting import first_splitting
from bayeswarp.ops.backends.evaluator import Evaluator
from bayeswarp.ops.kernels import kernel_index
from bayeswarp.ops.numeric import choose_steps
from bayeswarp.preparation.hints import STEPS, hints_of
from bayeswarp.preparation.linearised.geodesic import flow_tolerance
from bayeswarp.preparation.prepared import Prepared

_STAGE_RATIO = 2.5
_CLOSE_ENOUGH = 0.01  # posterior sds
_ROUNDS, _ITERATIONS = 50, 200


def midpoint_at_mode(prepared: Prepared) -> ndarray:
    """Its state, in length scales. The noise shrinks by stages, so the flow grows from rest."""
    aligned, scales, kernel = prepared.aligned, prepared.estimate.scales, prepared.estimate.kernel
    with collected():  # whatever is odd about the data has been said already
        model = first_splitting(
            *aligned.working,
            length_scale=scales["length_scale"],
            beta=scales["beta"],
            nugget=scales["nugget"],
            noise=scales["noise"] * prepared.relative_noise,
            align="none",
            kernel=kernel,
            noise_model=aligned.settings.noise_model,
            degrees_of_freedom=aligned.settings.degrees_of_freedom,
        )
    values, logp = model.value_vars, model.logp()
    split = len(hints_of(model).start["position_offset"])  # the rows of momenta follow
    point = np.zeros((split + aligned.working.shape[1], aligned.working.shape[2]))
    outputs = resolve_checks([logp, *pt.grad(logp, values)], keep=False)
    density = Evaluator(values, [model["noise"], model[STEPS]], outputs)
    parts = model.replace_rvs_by_values([model["momenta"], model["template"]])
    state_at, steps = Evaluator(values, [], parts).bind(), 4

    moved = np.sqrt(np.nanmean(np.diff(aligned.working, axis=0) ** 2)) / scales["noise"]
    stages = int(np.log(max(moved, 1)) / np.log(_STAGE_RATIO))
    for stage in (*range(stages, 0, -1), 0, 0):
        noise = model["noise"].get_value() * _STAGE_RATIO**stage
        point, distance = _climbed(density.bind(noise, np.array(steps)), point, split)
        state = state_at(*np.split(point, [split]))
        momenta, positions = (part / scales["length_scale"] for part in state)
        needed = choose_steps(momenta / 2, positions, flow_tolerance(scales), kernel_index(kernel))
        steps = max(steps, needed)
    if not distance < _CLOSE_ENOUGH:
        raise ConvergenceError(
            "No geodesic to linearise about was found. Check that the landmarks correspond, or try "
            "a larger noise, nugget or length_scale."
        )
    return joined(momenta[1], positions)


def _climbed(density: Callable, point: ndarray, split: int) -> tuple[ndarray, float]:
    """A mode and the sds left to it, by L-BFGS in coordinates whitened afresh now and then."""

    def cost(shift: ndarray) -> tuple[float, ndarray]:
        logp, *parts = density(*np.split(point + (root @ shift).reshape(point.shape), [split]))
        gradient = np.concatenate(parts, None)
        if not np.isfinite(logp + gradient.sum()):
            return 1e100, shift
        return -float(logp), -gradient @ root

    origin, root = np.zeros(point.size), np.eye(point.size)
    options = {
        "maxiter": _ITERATIONS,
        "ftol": 0.0,
        "gtol": 0.1 * _CLOSE_ENOUGH / np.sqrt(point.size),
    }
    for _ in range(_ROUNDS):
        curvature = approx_fprime(origin, lambda shift: cost(shift)[1], 1e-6)
        values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        root = root @ vectors / np.sqrt(np.abs(values) + 1e-6)
        result = minimize(cost, origin, jac=True, method="L-BFGS-B", options=options)
        point = point + (root @ result.x).reshape(point.shape)
        if result.nit < _ITERATIONS:
            break
    return point, float(np.linalg.norm(result.jac))
