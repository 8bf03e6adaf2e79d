"""The functions that users and models call; they hide the Ops and their extra outputs."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayeswarp.base.errors import InputError
from bayeswarp.ops.chain_ops import Chain
from bayeswarp.ops.flow_ops import EnoughSteps, Flow, FlowTangent
from bayeswarp.ops.integrators import integrator_named
from bayeswarp.ops.kernels import kernel_index
from bayeswarp.ops.matrix_ops import Delay, InverseCholesky, PoissonSeries, Radial

# In length scales. For RK4 this is small enough that a change of step count is lost in rounding
# for a sampler; Euler could never reach it.
_TOLERANCES = {"rk4": 1e-8, "euler": 1e-3}
_TAYLOR_TERMS = 18


def _kernel(kernel: Any) -> Any:
    return kernel if isinstance(kernel, pt.TensorVariable) else np.int64(kernel_index(kernel))


def _scalar(value: Any, name: str, positive: bool) -> Any:
    if isinstance(value, Real) and not (
        math.isfinite(value) and (not positive or float(value) > 0)
    ):
        raise InputError(f"{name} must be a {'positive' if positive else 'finite'} number: {value}")
    tensor = pt.as_tensor(np.float64(value) if isinstance(value, Real) else value)
    if tensor.ndim:
        raise InputError(f"{name} must be a single number, not an array.")
    return tensor


def _state(momenta: Any, positions: Any) -> tuple[Any, Any]:
    momenta, positions = (pt.as_tensor(part).astype("float64") for part in (momenta, positions))
    shapes = momenta.type.shape, positions.type.shape
    if min(map(len, shapes)) < 2 or any(shape[-1] not in (None, 2, 3) for shape in shapes):
        raise InputError(f"Momenta and positions must be (..., landmark, 2 or 3); got {shapes}.")
    if any(len({shape[axis] for shape in shapes} - {None}) > 1 for axis in (-2, -1)):
        raise InputError(f"Momenta and positions differ in landmarks or axes: {shapes}.")
    if momenta.broadcastable != positions.broadcastable:
        return pt.second(positions, momenta), pt.second(momenta, positions)
    return momenta, positions


def _as_items(tensor: Any) -> Any:
    if tensor.ndim > 3:
        return tensor.reshape((-1, tensor.shape[-2], tensor.shape[-1]))
    return pt.atleast_Nd(tensor, n=3)


def _shaped_like(items: Any, tensor: Any) -> Any:
    if tensor.ndim > 3:
        return pt.specify_shape(items.reshape(tensor.shape), tensor.type.shape)
    return items.squeeze(0) if tensor.ndim == 2 else items


def _in_units(momenta: Any, positions: Any, length_scale: Any, time: Any) -> tuple[Any, Any, Any]:
    """The state that has unit length scale and time, and those two units."""
    length, duration = _scalar(length_scale, "length_scale", True), _scalar(time, "time", False)
    state = [_as_items(momenta * (duration / length)), _as_items(positions / length)]
    return state, length, duration


def _settings(state: list[Any], kernel: Any, steps: Any, integrator: str) -> tuple[Any, Any]:
    integrator_named(integrator)
    index = _kernel(kernel)
    if steps is None:
        return index, EnoughSteps(integrator, _TOLERANCES[integrator])(*state, index)
    if isinstance(steps, pt.TensorVariable):
        return index, steps
    if not isinstance(steps, Integral) or steps < 1:
        raise InputError(f"steps must be a positive whole number, not {steps!r}.")
    return index, np.int64(int(steps))


def flow(
    momenta: Any,
    positions: Any,
    length_scale: Any = 1.0,
    time: Any = 1.0,
    steps: Any = None,
    *,
    kernel: Any = "gaussian",
    integrator: str = "rk4",
) -> tuple[Any, Any]:
    """Follow Hamilton's equations for H = ½ Σ pᵢ·pⱼ G(qᵢ, qⱼ): the paper's map S.

    Parameters
    ----------
    momenta, positions : tensor_like, (..., landmark, axis)
        p and q, in 2D or 3D. Leading axes broadcast.
    length_scale : scalar tensor_like
        ℓ in exp(-r²/ℓ²).
    time : scalar tensor_like
        How long to flow; negative goes backwards.
    steps : int, optional
        Steps over the whole of `time`. Left out, an error estimate chooses them at every
        evaluation, which takes a few times longer.
    kernel : {"gaussian", "matern52", "matern32", "cauchy"}
    integrator : {"rk4", "euler"}

    Returns
    -------
    momenta, positions : TensorVariable
        Twice differentiable in the momenta, positions, length scale and time.
    """
    momenta, positions = _state(momenta, positions)
    state, length, duration = _in_units(momenta, positions, length_scale, time)
    ends = Flow(integrator)(*state, *_settings(state, kernel, steps, integrator))
    end_momenta, end_positions = (_shaped_like(end, momenta) * length for end in ends[:2])
    if isinstance(time, Real) and time != 0:
        return end_momenta / duration, end_positions
    return _unless_still(duration, end_momenta, momenta), end_positions


def carry(
    momenta: Any, positions: Any, points: Any, length_scale: Any, time: Any, steps: Any, *,
    kernel: Any = "gaussian", integrator: str = "rk4",
) -> Any:  # fmt: skip
    """Where the `flow` of one set of landmarks takes other `points`, at a cost linear in those."""
    positions = pt.as_tensor(positions)
    everything = pt.concatenate([positions, pt.as_tensor(points)])
    state, length, _ = _in_units(pt.as_tensor(momenta), everything, length_scale, time)
    ends = Flow(integrator, carries=True)(*state, *_settings(state, kernel, steps, integrator))
    return ends[1][0, positions.shape[0] :] * length


def _unless_still(duration: Any, scaled: Any, at_rest: Any) -> Any:
    """`scaled / duration`, whose limit at zero is `at_rest`."""
    still = pt.eq(duration, 0)
    return pt.switch(still, at_rest, scaled / pt.switch(still, 1.0, duration))


def flow_jacobian(
    momenta: Any,
    positions: Any,
    length_scale: Any = 1.0,
    time: Any = 1.0,
    steps: Any = None,
    *,
    kernel: Any = "gaussian",
    integrator: str = "rk4",
) -> Any:
    """The Jacobian of `flow`, which takes the same arguments.

    Returns
    -------
    TensorVariable, (..., 2 * landmark * axis, 2 * landmark * axis)
        Entry (i, j) is ∂zᵢ(time)/∂zⱼ(0) for z = [momenta.ravel(), positions.ravel()].
        It can be differentiated once.
    """
    momenta, positions = _state(momenta, positions)
    state, _, duration = _in_units(momenta, positions, length_scale, time)
    items, count, axes = (state[0].shape[axis] for axis in range(3))
    size = 2 * count * axes

    identity = pt.eye(size, dtype="float64")
    basis = pt.tile(identity, (items, 1)).reshape((-1, 2, count, axes))
    copies = [pt.repeat(part, size, axis=0) for part in state]
    settings = _settings(state, kernel, steps, integrator)
    columns = FlowTangent(integrator)(*copies, basis[:, 0] * duration, basis[:, 1], *settings)
    rest = _unless_still(duration, columns[0], basis[:, 0])
    transposed = pt.stack([rest, columns[1]], axis=1)
    return transposed.reshape((*tuple(momenta.shape)[:-2], size, size)).mT


def langevin_states(
    momenta: Any, positions: Any, kicks: Any, lengths: Any, legs: Any, *,
    length_scale: Any, beta: Any, dissipation: Any, steps: Any, kernel: Any, integrator: str,
) -> tuple[Any, Any]:  # fmt: skip
    """Momenta and positions at the start and just after each kick: (item, state, landmark, axis).

    `kicks` (item, kick, landmark, axis) are standard normals. Each follows a leg of flow of
    duration `legs`, and stands for a time `lengths` in the heat bath; both are (item, kick).
    The bath takes the implicit midpoint rule, which keeps the Gibbs law for a step of any length.
    """
    frictions = dissipation * lengths / 2
    shoves = kicks * (pt.sqrt(frictions / beta) / length_scale)[..., None, None]
    start = momenta / length_scale, positions / length_scale
    states = Chain(integrator)(*start, shoves, frictions, legs, _kernel(kernel), steps)
    return states[0] * length_scale, states[1] * length_scale


def kernel_matrix(positions: Any, length_scale: Any = 1.0, *, kernel: Any = "gaussian") -> Any:
    """𝒢, the kernel at every pair of `positions` (landmark, axis); twice differentiable."""
    scaled = pt.as_tensor(positions) / _scalar(length_scale, "length_scale", True)
    return Radial(0)(scaled, _kernel(kernel))


def inverse_cholesky(matrix: Any, nugget: Any) -> Any:
    return InverseCholesky()(matrix, _scalar(nugget, "nugget", False))


def damp(matrix: Any, rate: Any, vectors: Any) -> Any:
    """exp(-rate 𝒢) @ vectors, for a kernel matrix 𝒢, without forming the exponential.

    With c above the norm of rate 𝒢 this is the Poisson(c) average of the powers of
    I - rate 𝒢 / c, a sum with no cancellation.
    """
    count = matrix.shape[0]
    *series, bound = PoissonSeries()(rate * count)
    pulse, weights = (part.dimshuffle("x", 0, "x", "x") for part in series)
    step = pt.eye(count, dtype="float64") - matrix * (rate / bound)
    return (weights * Delay()(pt.expand_dims(step, 0), pulse * vectors.T)).sum((0, 1)).T


def small_exponential(matrices: Any, identity: Any) -> Any:
    """The exponentials of (item, row, row) matrices, to 1e-10 for norms up to 2."""
    terms = np.arange(_TAYLOR_TERMS + 1)[None, :, None, None]
    weights = np.array([0.0, *(1 / math.factorial(power) for power in range(_TAYLOR_TERMS))])
    powers = Delay()(matrices, (terms == 0) * identity)
    return (weights.reshape(terms.shape) * powers).sum(1)
