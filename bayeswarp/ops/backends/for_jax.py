"""The Ops in JAX, for `nuts_sampler="numpyro"` and accelerators. Loaded only along with JAX."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from pytensor.graph.basic import Apply, Constant
from pytensor.link.jax.dispatch import jax_funcify

from bayeswarp.ops import chain_ops, flow_ops, matrix_ops
from bayeswarp.ops.integrators import integrator_named
from bayeswarp.ops.kernels import KERNELS, Profile


def _known(variable: Any, name: str) -> Any:
    if not isinstance(variable, Constant):
        raise NotImplementedError(f"JAX needs {name} to be given as a plain number.")
    return variable.data


def _pairs(positions: Any, kernel: int, pushing: int | None = None) -> tuple[Any, Profile]:
    offsets = positions[..., :, None, :] - positions[..., None, :pushing, :]
    return offsets, list(KERNELS.values())[kernel]((offsets**2).sum(-1), jnp)


def _flow_of(op: Any, node: Apply) -> Callable:
    kernel, steps = int(_known(node.inputs[-2], "kernel")), int(_known(node.inputs[-1], "steps"))
    method = integrator_named(op.integrator)

    def hamilton(momenta: Any, positions: Any) -> tuple:
        pushing = momenta.shape[-2]
        offsets, profile = _pairs(positions, kernel, pushing)
        push = profile.force[:, :pushing] * (momenta @ momenta.swapaxes(-1, -2))
        return (push[..., None] * offsets[:, :pushing]).sum(-2), profile.value @ momenta

    def moved(state: tuple, share: float, slope: tuple) -> tuple:
        return tuple(part + share / steps * rate for part, rate in zip(state, slope, strict=True))

    def step(start: tuple, _: None) -> tuple[tuple, None]:
        state, slope = start, (0.0, 0.0)
        for weight, lead in zip(method.weights, method.leads, strict=True):
            slope = hamilton(*moved(start, lead, slope))
            state = moved(state, weight, slope)
        return state, None

    return lambda *start: jax.lax.scan(step, start, length=steps)[0]


def _pull_back(flow: Callable, cotangent: tuple, *start: Any) -> tuple:
    return jax.vjp(flow, *start)[1](cotangent)


@jax_funcify.register(flow_ops.Flow)
def _flow(op: Any, node: Apply, **_: Any) -> Callable:
    flow = _flow_of(op, node)
    return lambda *inputs: (*flow(*inputs[:2]), jnp.zeros((len(inputs[0]), 0, 0)))


@jax_funcify.register(flow_ops.FlowPullback)
def _flow_pullback(op: Any, node: Apply, **_: Any) -> Callable:
    flow = _flow_of(op, node)
    return lambda *inputs: _pull_back(flow, inputs[3:5], *inputs[:2])


@jax_funcify.register(flow_ops.FlowTangent)
def _flow_tangent(op: Any, node: Apply, **_: Any) -> Callable:
    flow = _flow_of(op, node)
    return lambda *inputs: jax.jvp(flow, inputs[:2], inputs[2:4])[1]


@jax_funcify.register(flow_ops.FlowCurvature)
def _flow_curvature(op: Any, node: Apply, **_: Any) -> Callable:
    flow = _flow_of(op, node)

    def run(*inputs: Any) -> tuple:
        change = jax.jvp(partial(_pull_back, flow, inputs[4:6]), inputs[:2], inputs[2:4])[1]
        tangent = jax.jvp(flow, inputs[:2], inputs[2:4])[1]
        return (*tangent, *(part * op.curved for part in change))

    return run


def _chain_of(op: Any, node: Apply) -> Callable:
    flow, kernel = _flow_of(op, node), int(_known(node.inputs[-2], "kernel"))

    def segment(state: tuple, parts: tuple) -> tuple[tuple, tuple]:
        shove, friction, time = parts[0], *(each[:, None, None] for each in parts[1:])
        arrived, positions = flow(time * state[0], state[1])
        system = jnp.eye(shove.shape[1]) + friction * _pairs(positions, kernel)[1].value
        state = 2 * jnp.linalg.solve(system, arrived / time + shove) - arrived / time, positions
        return state, state

    def run(momenta: Any, positions: Any, *parts: Any) -> tuple:
        start = momenta, positions
        later = jax.lax.scan(segment, start, tuple(each.swapaxes(0, 1) for each in parts))[1]
        pairs = zip(start, later, strict=True)
        return tuple(jnp.concatenate([first[None], rest]).swapaxes(0, 1) for first, rest in pairs)

    return run


@jax_funcify.register(chain_ops.Chain)
def _chain(op: Any, node: Apply, **_: Any) -> Callable:
    chain = _chain_of(op, node)
    return lambda *inputs: chain(*inputs[:5])


@jax_funcify.register(chain_ops.ChainPullback)
def _chain_pullback(op: Any, node: Apply, **_: Any) -> Callable:
    chain = _chain_of(op, node)
    return lambda *inputs: _pull_back(chain, inputs[7:9], *inputs[:5])[:4]


@jax_funcify.register(flow_ops.EnoughSteps)
def _enough_steps(op: Any, **_: Any) -> Callable:
    raise NotImplementedError("JAX cannot choose a step count as it runs; pass steps= to the flow.")


@jax_funcify.register(matrix_ops.Radial)
def _radial(op: Any, node: Apply, **_: Any) -> Callable:
    kernel = int(_known(node.inputs[1], "kernel"))
    return lambda positions, _: _pairs(positions, kernel)[1][op.order]


@jax_funcify.register(matrix_ops.LowerHalf)
def _lower_half(op: Any, **_: Any) -> Callable:
    return lambda matrix: (jnp.tril(matrix) + jnp.tril(matrix, -1)) / 2


@jax_funcify.register(matrix_ops.InverseCholesky)
def _inverse_cholesky(op: Any, **_: Any) -> Callable:
    def run(matrix: Any, nugget: Any) -> Any:
        identity = jnp.eye(len(matrix))
        factor = jnp.linalg.cholesky(matrix + nugget * identity)
        return solve_triangular(factor, identity, lower=True)

    return run


@jax_funcify.register(matrix_ops.Delay)
def _delay(op: Any, **_: Any) -> Callable:
    def run(matrix: Any, pulses: Any) -> Any:
        def step(state: Any, pulse: Any) -> tuple[Any, Any]:
            return state @ matrix + pulse, state

        rest = jnp.zeros_like(pulses[:, 0] @ matrix)
        return jax.lax.scan(step, rest, pulses.swapaxes(0, 1), reverse=op.reverse)[1].swapaxes(0, 1)

    return run


@jax_funcify.register(matrix_ops.Outer)
def _outer(op: Any, **_: Any) -> Callable:
    return partial(jnp.einsum, "btri,btrj->bij")


@jax_funcify.register(matrix_ops.PoissonSeries)
def _poisson_series(op: Any, node: Apply, **_: Any) -> Callable:
    series = tuple(op.evaluate(_known(node.inputs[0], "dissipation")))
    return lambda _: series
