"""The flow for unit length scale and time, and its first two derivatives, as Ops.

Tensors are (item, landmark, axis). The last two inputs of each Op are the kernel's index and the
step count: as inputs they stay out of every cache key. An Op that `carries` takes more positions
than momenta, and moves the rest with the velocity field.
"""

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_type
from pytensor.graph.basic import Apply

from bayeswarp.base.compat import no_tangent
from bayeswarp.ops.backends import for_numba
from bayeswarp.ops.base import KernelOp, as_float, as_index, or_zeros
from bayeswarp.ops.integrators import integrator_named
from bayeswarp.ops.numeric import Scheme, choose_steps

_STATE = "(b,m,d),(b,n,d)"


class Stepped(KernelOp):
    __props__: tuple[str, ...] = ("integrator", "carries")
    state_outputs, carries = 2, False

    def __init__(self, integrator: str, *, carries: bool = False) -> None:
        self.integrator, self.carries = integrator, carries

    def but(self, **changes: Any) -> Self:
        return type(self)(**{name: getattr(self, name) for name in self.__props__} | changes)

    def _kin(self, kind: type["Stepped"]) -> "Stepped":
        return kind(self.integrator, carries=self.carries)

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [as_float(tensor, 3) for tensor in inputs[:-2]]
        outputs = [tensors[at % 2 * self.carries].type() for at in range(self.state_outputs)]
        return Apply(self, [*tensors, *map(as_index, inputs[-2:])], outputs)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[tensor.ndim == 3] * len(node.outputs) for tensor in node.inputs]

    def _scheme(self, kernel: np.ndarray, steps: np.ndarray) -> Scheme:
        return Scheme(kernel.item(), steps.item(), self.integrator, self.carries)

    @property
    def _table(self) -> np.ndarray:
        return integrator_named(self.integrator).table


class Flow(Stepped):
    """(momenta, positions) → their values at time one, and the stages on the way.

    The stages are only a cache for `FlowPullback`. That Op also takes the starting state and owes
    its whole derivative to it, so no cotangent ever flows through the stages.
    """

    __props__ = ("integrator", "record", "carries")
    gufunc_signature = f"{_STATE},(),()->{_STATE},(b,s,w)"

    def __init__(self, integrator: str, record: bool = True, *, carries: bool = False) -> None:
        self.integrator, self.record, self.carries = integrator, record, carries

    def make_node(self, *inputs: Any) -> Apply:
        checked = super().make_node(*inputs)
        return Apply(
            self, checked.inputs, [*(end.type() for end in checked.outputs), pt.dtensor3()]
        )

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[tensor.ndim == 3, tensor.ndim == 3, False] for tensor in node.inputs]

    def evaluate(self, *inputs: Any) -> Sequence[Any]:
        return self._scheme(*inputs[2:]).flow(inputs[0], inputs[1], self.record)

    def for_numba(self) -> Callable:
        return for_numba.flow(self._table, self.carries)

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Any) -> Any:
        ends = or_zeros(cotangents[:2], outputs)
        gradients = self._kin(FlowPullback)(*inputs[:2], outputs[2], *ends, *inputs[2:])
        return [*gradients, disconnected_type(), disconnected_type()]

    def pushforward(self, inputs: Sequence[Any], outputs: Sequence[Any], tangents: Any) -> Any:
        along = or_zeros(tangents[:2], inputs)
        return [*self._kin(FlowTangent)(*inputs[:2], *along, *inputs[2:]), no_tangent()]


class FlowPullback(Stepped):
    """(start, stages, cotangent at the end) → cotangent at the start."""

    gufunc_signature = f"{_STATE},(b,s,w),{_STATE},(),()->{_STATE}"

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[position in (0, 1, 3, 4)] * 2 for position in range(len(node.inputs))]

    def evaluate(self, *inputs: Any) -> Sequence[Any]:
        return self._scheme(*inputs[5:]).pull_back(*inputs[2:5])

    def for_numba(self) -> Callable:
        return for_numba.pull_back(self._table, self.carries)

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Any) -> Any:
        along = or_zeros(cotangents, outputs)
        results = self._kin(FlowCurvature)(*inputs[:2], *along, *inputs[3:])
        unused = [disconnected_type() for _ in range(3)]
        return [*results[2:], unused[0], *results[:2], *unused[1:]]

    def pushforward(self, inputs: Sequence[Any], outputs: Sequence[Any], tangents: Any) -> Any:
        along = or_zeros(tangents[:2], inputs)
        curved = self._kin(FlowCurvature)(*inputs[:2], *along, *inputs[3:])[2:]
        linear = self(*inputs[:3], *or_zeros(tangents[3:5], inputs[3:5]), *inputs[5:])
        return [first + second for first, second in zip(curved, linear, strict=True)]


class FlowTangent(Stepped):
    """(start, tangent at the start) → tangent at the end."""

    gufunc_signature = f"{_STATE},{_STATE},(),()->{_STATE}"

    def evaluate(self, *inputs: Any) -> Sequence[Any]:
        return self._scheme(*inputs[4:]).push_forward(*inputs[:4])

    def for_numba(self) -> Callable:
        return for_numba.push_forward(self._table, self.carries)

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Any) -> Any:
        ends, settings = or_zeros(cotangents, outputs), inputs[4:]
        by_start = self._kin(FlowCurvature)(*inputs[:4], *ends, *settings)[2:]
        stages = self._kin(Flow)(*inputs[:2], *settings)[2]
        by_tangent = self._kin(FlowPullback)(*inputs[:2], stages, *ends, *settings)
        return [*by_start, *by_tangent, disconnected_type(), disconnected_type()]


class FlowCurvature(Stepped):
    """(start, tangent, cotangent) → the tangent at the end, and the pullback's change along it.

    With `curved=False` the change is zero: the flow is taken as linear, as in Gauss–Newton.
    """

    __props__ = ("integrator", "curved", "carries")
    gufunc_signature = f"{_STATE},{_STATE},{_STATE},(),()->{_STATE},{_STATE}"
    state_outputs = 4

    def __init__(self, integrator: str, curved: bool = True, *, carries: bool = False) -> None:
        self.integrator, self.curved, self.carries = integrator, curved, carries

    def evaluate(self, *inputs: Any) -> Sequence[Any]:
        return self._scheme(*inputs[6:]).differentiate(*inputs[:6], curved=self.curved)

    def for_numba(self) -> Callable:
        return for_numba.curvature(self._table, self.curved, self.carries)

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Any) -> Any:
        raise NotImplementedError("The flow has first and second derivatives, but no third.")


class EnoughSteps(KernelOp):
    """(momenta, positions, kernel) → a step count from the error estimate."""

    __props__ = ("integrator", "tolerance")

    def __init__(self, integrator: str, tolerance: float) -> None:
        self.integrator, self.tolerance = integrator, tolerance

    def make_node(self, momenta: Any, positions: Any, kernel: Any) -> Apply:
        inputs = [as_float(momenta, 3), as_float(positions, 3), as_index(kernel)]
        return Apply(self, inputs, [pt.lscalar()])

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[False] for _ in node.inputs]

    def evaluate(self, *inputs: Any) -> Sequence[Any]:
        momenta, positions, kernel = inputs
        steps = choose_steps(momenta, positions, self.tolerance, kernel.item(), self.integrator)
        return [np.full(kernel.shape, steps)]

    def for_numba(self) -> Callable:
        method = integrator_named(self.integrator)
        return for_numba.enough_steps(method.table, method.order, self.tolerance)

    def pushforward(self, inputs: Sequence[Any], outputs: Sequence[Any], tangents: Any) -> Any:
        return [no_tangent()]
