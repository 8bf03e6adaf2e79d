"""A graph for a batch of inputs, from the graph for one."""

from collections.abc import Sequence
from typing import Any

from pytensor.graph.basic import Constant
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import toposort
from pytensor.tensor.shape import Shape, Shape_i


def vectorised(outputs: Sequence[Any], batches: dict[Any, Any]) -> list[Any]:
    """As `vectorize_graph`, but a shape stays one vector for the whole batch.

    PyTensor repeats it for each item. Every reshape then loops over the batch, and building the
    graph takes time that grows exponentially with their depth.
    """
    known = dict(batches)
    for node in toposort(outputs, blockers=batches):
        if known.keys().isdisjoint(node.inputs):
            continue
        inputs = [known.get(each, each) for each in node.inputs]
        if isinstance(node.op, Shape | Shape_i):
            shape = inputs[0].shape[inputs[0].ndim - node.inputs[0].ndim :]
            found = [shape[node.op.i] if isinstance(node.op, Shape_i) else shape]
        else:
            apart = [each if isinstance(each, Constant) else each.type() for each in node.inputs]
            alone = node.clone_with_new_inputs(apart).outputs
            found = vectorize_graph(alone, dict(zip(apart, inputs, strict=True)))
        known.update(zip(node.outputs, found, strict=True))
    return [known.get(output, output) for output in outputs]
