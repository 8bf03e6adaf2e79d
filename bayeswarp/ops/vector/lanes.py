"""Arithmetic that emits LLVM vector instructions, and its forward derivative.

Writing the vectors out makes the speed independent of what LLVM's auto-vectoriser decides, and
`Dual` turns any formula into its directional derivative while the code is being generated.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from llvmlite import ir

from bayeswarp.ops.vector.control import declared

# Landmarks in a block. Narrower hardware splits each vector in two or four.
WIDTH = 8
VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


@dataclass(frozen=True)
class Lanes:
    """`WIDTH` doubles in a register."""

    builder: Any
    value: Any

    def _raw(self, other: Lanes | float) -> Any:
        return other.value if isinstance(other, Lanes) else VECTOR([float(other)] * WIDTH)

    def _emit(self, instruction: str, left: Lanes | float, right: Lanes | float) -> Lanes:
        emit = getattr(self.builder, instruction)
        return Lanes(self.builder, emit(self._raw(left), self._raw(right), flags=["contract"]))

    def __add__(self, other: Lanes | float) -> Lanes:
        return self._emit("fadd", self, other)

    def __sub__(self, other: Lanes | float) -> Lanes:
        return self._emit("fsub", self, other)

    def __mul__(self, other: Lanes | float) -> Lanes:
        return self._emit("fmul", self, other)

    def __truediv__(self, other: Lanes | float) -> Lanes:
        return self._emit("fdiv", self, other)

    def __rtruediv__(self, other: float) -> Lanes:
        return self._emit("fdiv", other, self)

    def __neg__(self) -> Lanes:
        return Lanes(self.builder, self.builder.fneg(self.value))

    __radd__ = __add__
    __rmul__ = __mul__

    def sqrt(self) -> Lanes:
        return Lanes(self.builder, call(self.builder, f"llvm.sqrt.v{WIDTH}f64", self.value))


@dataclass(frozen=True)
class Dual:
    """A value and its derivative along one direction."""

    value: Lanes
    tangent: Lanes

    def __add__(self, other: Dual | float) -> Dual:
        if isinstance(other, Dual):
            return Dual(self.value + other.value, self.tangent + other.tangent)
        return Dual(self.value + other, self.tangent)

    def __sub__(self, other: Dual) -> Dual:
        return Dual(self.value - other.value, self.tangent - other.tangent)

    def __mul__(self, other: Dual | float) -> Dual:
        if isinstance(other, Dual):
            tangent = self.tangent * other.value + self.value * other.tangent
            return Dual(self.value * other.value, tangent)
        return Dual(self.value * other, self.tangent * other)

    def __truediv__(self, other: Dual) -> Dual:
        return self * (1.0 / other)

    def __rtruediv__(self, other: float) -> Dual:
        inverse = 1.0 / self.value
        return Dual(inverse, -self.tangent * inverse * inverse) * other

    def __neg__(self) -> Dual:
        return Dual(-self.value, -self.tangent)

    __radd__ = __add__
    __rmul__ = __mul__

    def sqrt(self) -> Dual:
        root = self.value.sqrt()
        return Dual(root, self.tangent / (2.0 * root))


def call(builder: Any, name: str, *arguments: Any) -> Any:
    """Call an LLVM intrinsic that returns a vector."""
    kind = ir.FunctionType(VECTOR, [argument.type for argument in arguments])
    return builder.call(declared(builder, name, kind), arguments)


def rounded_up(builder: Any, index: Any, power_of_two: int) -> Any:
    return builder.and_(builder.add(index, index.type(power_of_two - 1)), index.type(-power_of_two))


def load(builder: Any, base: Any, index: Any) -> Lanes:
    pointer = builder.bitcast(builder.gep(base, [index]), VECTOR.as_pointer())
    return Lanes(builder, builder.load(pointer, align=8))


def store(base: Any, index: Any, lanes: Lanes) -> None:
    builder = lanes.builder
    pointer = builder.bitcast(builder.gep(base, [index]), VECTOR.as_pointer())
    builder.store(lanes.value, pointer, align=8)


def _shuffle(left: Lanes, right: Lanes, picks: list[int]) -> Lanes:
    mask = ir.VectorType(ir.IntType(32), WIDTH)(picks)
    return Lanes(left.builder, left.builder.shuffle_vector(left.value, right.value, mask))


def repeat(builder: Any, value: Any) -> Lanes:
    """One double in every lane."""
    first = Lanes(builder, builder.insert_element(VECTOR(None), value, ir.IntType(32)(0)))
    return _shuffle(first, first, [0] * WIDTH)


def load_repeated(builder: Any, base: Any, index: Any) -> Lanes:
    return repeat(builder, builder.load(builder.gep(base, [index])))


def totals(vectors: list[Lanes]) -> Lanes:
    """Lane i holds the sum of the lanes of `vectors[i]`."""
    evens, odds = (list(range(first, 2 * WIDTH, 2)) for first in (0, 1))
    while len(vectors) > 1:
        pairs = zip(vectors[::2], vectors[1::2], strict=True)
        vectors = [_shuffle(a, b, evens) + _shuffle(a, b, odds) for a, b in pairs]
    return vectors[0]
