"""The vector loops as functions that numba code can call. Arrays are padded to `WIDTH`.

A `variant` is (kernel, number of axes), with any third entry if tangents are carried. Every kernel
and dimension is compiled in, so nothing recompiles when the data or the kernel changes. For
`counts`, see `PairLoop.among`.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from itertools import product
from typing import Any

from numba import types
from numba.core.cgutils import create_struct_proxy
from numba.extending import intrinsic

from bayeswarp.ops.kernels import KERNELS
from bayeswarp.ops.vector import control, equations, lanes
from bayeswarp.ops.vector.exponential import exponentials
from bayeswarp.ops.vector.exponential_store import Memo
from bayeswarp.ops.vector.pair_loop import PairLoop, blocks, scratch_for_strip
from bayeswarp.ops.vector.profiles import profile_with


def _with_pointers(emit: Callable) -> Callable:
    """Adapt `emit(builder, *arguments)`, which wants arrays as pointers, to numba."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        raw = [
            create_struct_proxy(kind)(context, builder, value=value).data
            if isinstance(kind, types.Array)
            else value
            for kind, value in zip(signature.args, arguments, strict=True)
        ]
        emit(builder, *raw)

    return generate


def _branches(builder: Any, values: Sequence[Any], *options: Sequence[int]) -> Iterator[tuple]:
    """Yield each combination of options inside the branch taken when `values` equal it."""
    for choice in product(*options):
        pairs = zip(values, choice, strict=True)
        matches = [builder.icmp_signed("==", value, value.type(option)) for value, option in pairs]
        with builder.if_then(reduce(builder.and_, matches)):
            yield choice


def _loops(builder: Any, variant: Any, rule: Callable, memo: Memo) -> Iterator[PairLoop]:
    values = control.members(builder, variant)
    for kernel, axes in _branches(builder, values[:2], range(len(KERNELS)), (2, 3)):
        yield PairLoop(builder, rule, kernel, axes, len(values) > 2, memo)


@intrinsic
def hamilton(_: Any, variant: Any, counts: Any, state: Any, out: Any, memo: Any, keep: Any) -> Any:
    """If `keep`, the exponentials are left in `memo`."""

    def emit(builder: Any, variant: Any, counts: Any, state: Any, out: Any, *kept: Any) -> None:
        scratch = scratch_for_strip(builder)
        for loop in _loops(builder, variant, equations.hamilton, Memo(builder, *kept)):
            loop.among(counts, [state], out, scratch)

    return types.void(variant, counts, state, out, memo, types.boolean), _with_pointers(emit)


@intrinsic
def hamilton_reverse(
    _: Any, variant: Any, counts: Any, state: Any, weights: Any, out: Any, memo: Any
) -> Any:
    """`memo` is what `hamilton` kept for this state, or None to compute it again."""
    recalls = isinstance(memo, types.Array)

    def emit(builder: Any, variant: Any, counts: Any, *arrays: Any) -> None:
        kept = Memo(builder, arrays[3], control.TRUE, True) if recalls else Memo(builder)
        scratch = scratch_for_strip(builder)
        for loop in _loops(builder, variant, equations.hamilton_reverse, kept):
            loop.among(counts, arrays[:2], arrays[2], scratch)

    return types.void(variant, counts, state, weights, out, memo), _with_pointers(emit)


@intrinsic
def velocity(_: Any, variant: Any, size: Any, points: Any, count: Any, state: Any, out: Any) -> Any:
    def emit(builder: Any, variant: Any, *arguments: Any) -> None:
        for loop in _loops(builder, variant, equations.velocity, Memo(builder)):
            loop.between(*arguments)

    return types.void(variant, types.intp, points, types.intp, state, out), _with_pointers(emit)


@intrinsic
def apply_profile(_: Any, kernel: Any, field: Any, size: Any, squared: Any) -> Any:
    """Overwrite squared distances with one field of the kernel's `Profile`."""

    def emit(builder: Any, kernel: Any, field: Any, size: Any, squared: Any) -> None:
        for choice in _branches(builder, (kernel, field), range(len(KERNELS)), range(3)):
            profile = profile_with(choice[0], lambda power: exponentials([power])[0])
            with blocks(builder, size) as block:
                lanes.store(squared, block, profile(lanes.load(builder, squared, block))[choice[1]])

    return types.void(types.intp, types.intp, types.intp, squared), _with_pointers(emit)


@intrinsic
def combine(_: Any, size: Any, out: Any, base: Any, weight: Any, slope: Any) -> Any:
    """out = base + weight * slope, without the overlap checks and tail of a compiled loop."""

    def emit(builder: Any, size: Any, out: Any, base: Any, weight: Any, slope: Any) -> None:
        weights = lanes.repeat(builder, weight)
        with blocks(builder, size) as block:
            change = weights * lanes.load(builder, slope, block)
            lanes.store(out, block, lanes.load(builder, base, block) + change)

    return types.void(types.intp, out, base, types.float64, slope), _with_pointers(emit)
