"""The node that holds a matrix t's density, by which inference finds it in a model's graph."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Apply


class MatrixTInputs(NamedTuple):
    """Symbolic, or their values. Each stratum is `mixing @ rows`, with a covariance of its own."""

    rows: Any  # (individual, coordinate)
    dimension: Any  # of the space in which they lie
    degrees_of_freedom: Sequence[Any]  # by stratum
    mixings: Sequence[Any]  # by stratum; none where the rows are one stratum as they stand

    @property
    def flat(self) -> list[Any]:
        return [self.rows, self.dimension, *self.degrees_of_freedom, *self.mixings]

    @classmethod
    def from_flat(cls, inputs: Sequence[Any]) -> "MatrixTInputs":
        rows, dimension, *rest = inputs
        strata = -(-len(rest) // 2)
        return cls(rows, dimension, rest[:strata], rest[strata:])


class MatrixTDensity(OpFromGraph):
    """`MatrixTInputs.flat` → the log-density of the strata."""

    write: Callable[[MatrixTInputs], Any]  # makes the graph that is inside


def written_out(node: Apply) -> Any:
    return node.op.write(MatrixTInputs.from_flat(node.inputs))
