"""How PyTensor's numba linker treats our Ops, and whole graphs that hold one.

`numba_funcify` is the public route. The rest only keeps compiled code on disk.
"""

import hashlib
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import numba
from pytensor import config
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import numba_funcify

from bayeswarp.base.private_names import private
from bayeswarp.ops.base import KernelOp, holds_kernel
from bayeswarp.ops.chain_ops import ChainCurvature
from bayeswarp.ops.compiled.disk_cache import building_our_graph, tolerate_faults_in_graph
from bayeswarp.ops.compiled.jit import SOURCE_HASH
from bayeswarp.ops.compiled.linking import can_link, external_on_demand

_BASIC = "pytensor.link.numba.dispatch.basic"
_njit = private(f"{_BASIC}:numba_njit") or numba.njit
_funcify_with_key = private(f"{_BASIC}:numba_funcify_and_cache_key")
_ANY_GRAPH = private("pytensor.graph.fg:AbstractFunctionGraph") or FunctionGraph
_compile_source = private("pytensor.link.numba.cache:compile_numba_function_src")


@numba_funcify.register(KernelOp)
def _funcify_op(op: KernelOp, **_: Any) -> Callable:
    return _njit(op.for_numba())


numba_funcify.register(ChainCurvature, numba_funcify.dispatch(Op))  # which calls `perform`


def _op_with_key(op: KernelOp, **options: Any) -> tuple[Callable, str | None]:
    """The default key ignores the kernels' source, and would serve stale code after an upgrade."""
    function = numba_funcify(op, **options)
    if isinstance(op, ChainCurvature):
        return function, None
    properties = [getattr(op, name) for name in op.__props__]
    identity = repr((type(op), properties, SOURCE_HASH, can_link()))
    return function, hashlib.sha256(identity.encode()).hexdigest()


def _graph_with_key(graph: Any, *arguments: Any, **options: Any) -> tuple[Callable, str | None]:
    """Compile and cache the graph itself, and give its callers only a stub to copy.

    PyTensor would optimise it again in a wrapper, and nutpie a third time in every process.
    """
    is_outermost = isinstance(graph, FunctionGraph) and "order" in options  # the linker gives it
    has_kernel = is_outermost and holds_kernel(graph)
    with building_our_graph() if has_kernel else nullcontext():
        function, key = _any_graph_with_key(graph, *arguments, **options)
        body = _cached(function.py_func, key) if has_kernel and key is not None else None
        tolerate_faults_in_graph(body or function)
    if body is None:
        return function, key
    call = external_on_demand(body)

    def stub(*inputs: Any) -> Any:
        return call(inputs)

    return _njit(stub), None


def _cached(source: Any, key: str) -> Any:
    """A graph's function with a cache of its own, or None to leave its caching to PyTensor."""
    try:
        key = f"{key}_fastmath{int(config.numba__fastmath)}"
        body = _compile_source(
            source.__source__, source.__name__, source.__globals__, cache_key=key
        )
    except (AttributeError, TypeError):  # a name or a signature has changed
        return None
    # Numba finds code by this name, and graphs cached by different processes can meet in one.
    body.__qualname__ = f"{source.__name__}_{key[:16]}"
    return _njit(body, cache=True)


if _funcify_with_key is not None:
    _any_graph_with_key = _funcify_with_key.dispatch(FunctionGraph)
    _funcify_with_key.register(KernelOp, _op_with_key)
    _funcify_with_key.register(_ANY_GRAPH, _graph_with_key)
