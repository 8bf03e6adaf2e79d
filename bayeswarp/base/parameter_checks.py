"""PyMC's checks of parameters, for graphs that it does not compile itself."""

from typing import Any

import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pytensor.graph.rewriting.basic import node_rewriter, out2in
from pytensor.graph.rewriting.utils import rewrite_graph


def resolve_checks(outputs: list[Any], keep: bool) -> list[Any]:
    """Turn PyMC's parameter checks into a log-density of -inf, as its own compiler does."""
    check = check_parameters(pt.dscalar(), pt.dscalar() > 0).owner.op  # its class is not public

    @node_rewriter([type(check)])
    def resolve(_: Any, node: Any) -> list[Any]:
        value, *conditions = node.inputs
        return [pt.switch(pt.all(conditions), value, -float("inf")) if keep else value]

    return rewrite_graph(outputs, include=(), custom_rewrite=out2in(resolve), clone=False)
