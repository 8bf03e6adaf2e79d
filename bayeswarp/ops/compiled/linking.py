"""Call compiled code by name, so that it is optimised once.

An ordinary call in numba copies the callee into the caller, which optimises it all over again, and
PyTensor and nutpie nest callers five deep. This needs parts of numba that it does not document;
without them, the calls are ordinary ones.
"""

import inspect
from functools import cache
from typing import Any

from llvmlite.binding import add_symbol
from numba import types
from numba.extending import intrinsic

from bayeswarp.base.private_names import private
from bayeswarp.ops.compiled.jit import SOURCE_HASH, helper
from bayeswarp.ops.vector.control import declared, members

_CONTEXT = "numba.core.registry:cpu_target.target_context"
_NEEDED = (
    "numba.core.dispatcher:Dispatcher.compile",
    "numba.core.compiler:CompileResult.library",
    "numba.core.compiler:CompileResult.fndesc",
    "numba.core.compiler:CompileResult.signature",
    "numba.core.codegen:JITCodeLibrary.get_pointer_to_function",
    "numba.core.funcdesc:FunctionDescriptor.llvm_func_name",
    "numba.core.callconv:Status.is_error",
    "numba:types.unliteral",
    f"{_CONTEXT}.cast",
    f"{_CONTEXT}.call_conv.get_function_type",
    f"{_CONTEXT}.call_conv.call_function",
    f"{_CONTEXT}.call_conv.return_status_propagate",
)


@cache
def can_link() -> bool:
    has_overloads = hasattr(helper(lambda: None), "overloads")
    return has_overloads and all(private(name) is not None for name in _NEEDED)


def _ordinary_call(kernel: Any) -> Any:
    return helper(lambda arguments: kernel(*arguments))


def external(kernel: Any, *kinds: Any) -> Any:
    """A way for numba code to call `kernel`, with arguments of these `kinds` in one tuple."""
    if not can_link():
        return _ordinary_call(kernel)
    returns, generate = _call(kernel, kinds)
    return intrinsic(lambda _, arguments: (returns(arguments), generate))


def external_on_demand(function: Any) -> Any:
    """`external`, for whatever kinds it is given. Its callers cannot be cached."""
    if not can_link():
        return _ordinary_call(function)

    def resolve(_: Any, arguments: Any) -> tuple:
        returns, generate = _call(function, tuple(map(types.unliteral, arguments)))
        return returns(arguments), generate

    return intrinsic(resolve)


def _call(kernel: Any, kinds: tuple) -> tuple:
    """Compile or load `kernel`; give the type that it returns, and what writes a call to it."""
    is_starred = inspect.getfullargspec(kernel.py_func).varargs is not None  # as some graphs are
    kinds = (types.Tuple(kinds),) if is_starred else kinds
    kernel.compile(kinds)
    built = kernel.overloads[kinds]
    address = built.library.get_pointer_to_function(built.fndesc.llvm_func_name)
    # Cached callers need a name that lasts. A graph's is not unique, but its callers are uncached.
    name = f"{kernel.py_func.__module__}.{kernel.py_func.__qualname__}"
    symbol = f"bayeswarp_{name if SOURCE_HASH in name else address}"
    add_symbol(symbol, address)
    returns = built.signature.return_type

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        given = signature.args
        if not is_starred:
            arguments, given = members(builder, arguments[0]), given[0]
        values = [
            context.cast(builder, *each) for each in zip(arguments, given, kinds, strict=True)
        ]
        convention = context.call_conv
        function = declared(builder, symbol, convention.get_function_type(returns, kinds))
        status, result = convention.call_function(builder, function, returns, kinds, values)
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)
        return result

    return returns, generate
