"""Run a PyTensor graph on NumPy straight away.

PyTensor's compiling linkers take many seconds to start, and its Python linker spends most of its
time on checks and loops over batch axes. MAP and Laplace need only hundreds of evaluations, so
here each node becomes one NumPy call, and any Op not known here runs its own `perform`.
"""

import operator
import threading
from collections.abc import Callable, Hashable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
import pytensor
import pytensor.scalar as ps
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.op import HasInnerGraph
from pytensor.graph.traversal import toposort
from pytensor.tensor.basic import Alloc, MakeVector
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import Dot, Sum
from pytensor.tensor.shape import Reshape, Shape, SpecifyShape

from bayeswarp.base.threads import matmul
from bayeswarp.ops.base import KernelOp
from bayeswarp.ops.flow_ops import Flow


def constant_key(constant: Any) -> Hashable:
    data = constant.data
    is_array = isinstance(data, np.ndarray | np.generic)
    return constant.type, (data.shape, data.tobytes()) if is_array else repr(data)


def _fill(template: np.ndarray, value: np.ndarray) -> np.ndarray:
    if template.shape == value.shape:
        return value
    result = np.empty(np.broadcast(template, value).shape, value.dtype)
    result[...] = value
    return result


def _elementwise(node: Apply) -> Callable | None:
    scalar, dtype = node.op.scalar_op, node.outputs[0].dtype
    if isinstance(scalar, ps.Second):
        return _fill
    if isinstance(scalar, ps.Cast):
        return partial(np.asarray, dtype=dtype)
    if isinstance(scalar, ps.Add | ps.Mul):
        binary = operator.add if isinstance(scalar, ps.Add) else operator.mul
        if dtype == "float64":
            return binary if len(node.inputs) == 2 else lambda *terms: reduce(binary, terms)
        return None
    name, arity, _ = getattr(scalar, "nfunc_spec", None) or ("", 0, 0)
    same_type = dtype == "bool" or dtype in (variable.dtype for variable in node.inputs)
    return getattr(np, name, None) if arity == len(node.inputs) and same_type else None


def _shuffle(op: Any) -> Callable:
    order = [*op.shuffle, *op.drop]
    index = (*(None if axis == "x" else slice(None) for axis in op.new_order), *[0] * len(op.drop))
    if order == sorted(order):
        return operator.itemgetter((*index, ...))
    return lambda array: array.transpose(order)[(*index, ...)]


def _single_output(node: Apply) -> Callable | None:
    op = node.op
    if isinstance(op, Elemwise):
        return _elementwise(node) if len(node.outputs) == 1 else None
    if isinstance(op, DimShuffle):
        return _shuffle(op)
    if isinstance(op, Sum):
        return partial(np.add.reduce, axis=op.axis, dtype=node.outputs[0].dtype)
    if isinstance(op, Alloc):
        return lambda value, *shape: np.full([int(size) for size in shape], value)
    if isinstance(op, Reshape):
        return lambda array, shape: np.reshape(array, shape.tolist())
    if isinstance(op, Shape):
        return lambda array: np.array(np.shape(array), np.int64)
    if isinstance(op, MakeVector):
        return lambda *entries: np.array(entries, op.dtype)
    return matmul if isinstance(getattr(op, "core_op", op), Dot) else None


def _changes_nothing(op: Any) -> bool:
    is_copy = isinstance(getattr(op, "scalar_op", None), ps.Identity)
    return is_copy or isinstance(getattr(op, "core_op", op), SpecifyShape | ViewOp)


def _by_pytensor(node: Apply) -> Callable:
    """The Op's own implementation."""
    if isinstance(getattr(node.op, "core_op", node.op), HasInnerGraph):
        inputs = [variable.type() for variable in node.inputs]
        outputs = node.op.make_node(*inputs).outputs
        return pytensor.function(inputs, outputs, mode="FAST_COMPILE", on_unused_input="ignore")
    node = node.clone_with_new_inputs([_detached(variable) for variable in node.inputs])
    node.op.prepare_node(node, None, None, "py")

    def run(*values: Any) -> list[Any]:
        storage: list[list] = [[None] for _ in node.outputs]
        node.op.perform(node, [np.asarray(v) if np.isscalar(v) else v for v in values], storage)
        return [cell[0] for cell in storage]

    return run


class _InTurn:
    """PyTensor's functions, and some of its Ops, keep state during a call."""

    def __init__(self, function: Callable) -> None:
        self._function, self._lock = function, threading.Lock()

    def __call__(self, *values: Any) -> Any:
        with self._lock:
            return self._function(*values)

    def __reduce__(self) -> tuple:
        return _InTurn, (self._function,)


def _detached(variable: Any) -> Any:
    return variable if isinstance(variable, Constant) else variable.type()


class Evaluator:
    """Outputs of a graph as a function of `arguments`, once `bind` has supplied the `data`.

    `swap` may replace each of our own Ops with a variant of it.
    """

    def __init__(
        self,
        arguments: Sequence[Any],
        data: Sequence[Any],
        outputs: Sequence[Any],
        swap: Callable[[KernelOp], KernelOp] = lambda op: op,
    ) -> None:
        inputs = [*arguments, *data]
        self._slots: dict[Any, Any] = {variable: slot for slot, variable in enumerate(inputs)}
        self._values: list[Any] = [None] * len(inputs)
        self._argument_count = len(arguments)
        nodes = self._merged(toposort(outputs, blockers=inputs))
        self._outputs = [self._slot(output) for output in outputs]

        last_reader = {slot: index for index, (_, reads, _) in enumerate(nodes) for slot in reads}
        last_reader.update(dict.fromkeys(self._outputs, -1))
        varying = set(range(len(arguments)))
        self._once: list[tuple] = []
        self._each_call: list[tuple] = []
        for index, (node, reads, fills) in enumerate(nodes):
            function = _single_output(node)
            target = fills[0] if function else fills
            function = function or self._multiple(node, swap, fills[-1] in last_reader)
            if varying.isdisjoint(reads):
                self._once.append((function, reads, target, ()))
            else:
                varying.update(fills)
                spent = [slot for slot in reads if last_reader[slot] == index]
                self._each_call.append((function, reads, target, spent))

    def bind(self, *data: Any) -> Callable[..., list[Any]]:
        """Do the work that depends on the data alone; return the rest as a function."""
        values = self._values.copy()
        values[self._argument_count : self._argument_count + len(data)] = data
        _run(self._once, values)
        fixed = values[self._argument_count :]

        def evaluate(*arguments: Any) -> list[Any]:
            values = [*arguments, *fixed]
            _run(self._each_call, values)
            return [values[slot] for slot in self._outputs]

        return evaluate

    def _new_slot(self, value: Any = None) -> int:
        self._values.append(value)
        return len(self._values) - 1

    def _slot(self, variable: Any) -> int:
        if variable not in self._slots:
            if isinstance(variable, Constant):
                key = constant_key(variable)
                if key not in self._slots:
                    self._slots[key] = self._new_slot(variable.data)
                return self._slots[key]
            self._slots[variable] = self._new_slot(variable.get_value(borrow=True))
        return self._slots[variable]

    def _merged(self, nodes: Any) -> list[tuple[Apply, list[int], list[int]]]:
        """Each distinct computation once, with the slots it reads and fills."""
        distinct: dict[Hashable, tuple[Apply, list[int], list[int]]] = {}
        for node in nodes:
            reads = [self._slot(variable) for variable in node.inputs]
            if _changes_nothing(node.op):
                self._slots.setdefault(node.outputs[0], reads[0])
                continue
            key = (node.op, *reads)
            if key not in distinct:
                distinct[key] = node, reads, [self._new_slot() for _ in node.outputs]
            for output, slot in zip(node.outputs, distinct[key][2], strict=True):
                self._slots.setdefault(output, slot)
        return list(distinct.values())

    @staticmethod
    def _multiple(node: Apply, swap: Callable, last_output_is_read: bool) -> Callable:
        op = node.op.core_op if isinstance(node.op, Blockwise) else node.op
        if isinstance(op, Flow) and not last_output_is_read:
            op = op.but(record=False)
        return swap(op).evaluate if isinstance(op, KernelOp) else _InTurn(_by_pytensor(node))


def _run(steps: list[tuple], values: list[Any]) -> None:
    with np.errstate(all="ignore"):  # optimisers and samplers are handed NaN, and deal with it
        for function, reads, target, spent in steps:
            result = function(*[values[slot] for slot in reads])
            if target.__class__ is int:
                values[target] = result
            else:
                for slot, value in zip(target, result, strict=True):
                    values[slot] = value
            for slot in spent:
                values[slot] = None
