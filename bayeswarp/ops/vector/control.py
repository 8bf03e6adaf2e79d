"""Loops, stack slots and declarations, by llvmlite's documented builder alone."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir

FALSE, TRUE = ir.IntType(1)(0), ir.IntType(1)(1)


def slot(builder: Any, kind: Any, count: int | None = None) -> Any:
    """Room on the stack, taken once for the whole function even if asked for in a loop."""
    with builder.goto_entry_block():
        return builder.alloca(kind, size=count)


def slot_holding(builder: Any, value: Any) -> Any:
    pointer = slot(builder, value.type)
    builder.store(value, pointer)
    return pointer


def members(builder: Any, aggregate: Any) -> list[Any]:
    return [builder.extract_value(aggregate, at) for at in range(len(aggregate.type.elements))]


def declared(builder: Any, name: str, kind: Any) -> Any:
    """A function that is defined elsewhere."""
    try:
        return builder.module.get_global(name)
    except KeyError:
        return ir.Function(builder.module, kind, name)


@contextmanager
def counting(builder: Any, start: Any, stop: Any, step: int) -> Iterator[Any]:
    """The body of a loop over `range(start, stop, step)`, for a positive step."""
    before = builder.block
    test, body, after = map(builder.append_basic_block, ("test", "body", "after"))
    builder.branch(test)
    builder.position_at_end(test)
    index = builder.phi(stop.type)
    index.add_incoming(start, before)
    builder.cbranch(builder.icmp_signed("<", index, stop), body, after)
    builder.position_at_end(body)
    yield index
    index.add_incoming(builder.add(index, stop.type(step)), builder.block)
    builder.branch(test)
    builder.position_at_end(after)
