"""Under numba, send every matrix product in a graph with our Ops to one compiled kernel.

PyTensor's own is compiled for each layout of its operands and then copied into the graph at each
use, which takes longer than the rest of a model.
"""

from collections.abc import Callable, Sequence
from typing import Any

import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.graph.basic import Apply
from pytensor.graph.rewriting.basic import GraphRewriter
from pytensor.tensor.math import Dot

from bayeswarp.base.private_names import private
from bayeswarp.ops.backends import for_numba
from bayeswarp.ops.base import KernelOp, holds_kernel

_PRODUCTS = Dot, private("pytensor.tensor.blas:BatchedDot") or Dot


class Product(KernelOp):
    """`left @ right` for two matrices or two stacks of them. It comes after differentiation."""

    __props__ = ("is_stack",)

    def __init__(self, is_stack: bool) -> None:
        self.is_stack = is_stack

    def make_node(self, left: Any, right: Any) -> Apply:
        pairs = zip(left.type.shape[:-2], right.type.shape[:-2], strict=True)
        items = [first if second is None else second for first, second in pairs]
        shape = (*items, left.type.shape[-2], right.type.shape[-1])
        return Apply(self, [left, right], [pt.tensor(dtype="float64", shape=shape)])

    def evaluate(self, *inputs: Any) -> Sequence[Any]:
        return [inputs[0] @ inputs[1]]

    def for_numba(self) -> Callable:
        return for_numba.product(self.is_stack)


def _is_product(node: Apply) -> bool:
    kinds = {(tensor.dtype, tensor.ndim) for tensor in node.inputs}
    return kinds in ({("float64", 2)}, {("float64", 3)})


class _UseProduct(GraphRewriter):
    def apply(self, graph: Any) -> None:
        for node in graph.toposort() if holds_kernel(graph) else ():
            if isinstance(node.op, _PRODUCTS) and _is_product(node):
                (output,) = node.outputs
                graph.replace(output, Product(output.ndim == 3)(*node.inputs), reason="Product")


# After the rewrites that simplify products and shapes, and before those that work in place.
optdb.register("bayeswarp_products", _UseProduct(), "numba", position=47)
