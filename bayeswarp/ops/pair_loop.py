"""Emit the vector loop that sums a rule from `equations` over pairs of landmarks.

A state is a flat array of rows, one for each coordinate: momenta, then positions, then (if it is
dual) their tangents. Rows are padded to whole blocks of `WIDTH` landmarks. A block sits in the
lanes while the landmarks it meets are visited one by one, so padding never adds to a real total.
"""

from collections.abc import Callable, Sequence
from typing import Any

from numba.core import cgutils

from bayeswarp.ops import lanes
from bayeswarp.ops.equations import Vectors
from bayeswarp.ops.kernels import KERNELS
from bayeswarp.ops.lanes import VECTOR, WIDTH, Dual, Lanes


def blocks(builder: Any, stop: Any) -> Any:
    """A loop over the first index of each block below `stop`."""
    return cgutils.for_range_slice(builder, stop.type(0), stop, stop.type(WIDTH))


class Memo:
    """Keeps each pair's exponential on the way forward, and hands it back in the reverse pass."""

    def __init__(self, builder: Any, values: Any, stride: Any, recall: bool) -> None:
        self.builder, self.values, self.stride, self.recall = builder, values, stride, recall
        self.position = cgutils.alloca_once_value(builder, stride.type(0))

    sqrt = staticmethod(Lanes.sqrt)

    def exp(self, power: Lanes) -> Lanes:
        position = self.builder.load(self.position)
        self.builder.store(self.builder.add(position, self.stride), self.position)
        if self.recall:
            return lanes.load(self.builder, self.values, position)
        result = power.exp()
        lanes.store(self.values, position, result)
        return result


class PairLoop:
    """The loops for one rule, kernel, number of axes and kind of number."""

    def __init__(
        self, builder: Any, rule: Callable, kernel: int, axes: int, functions: Any
    ) -> None:
        """`functions` supplies `exp` and `sqrt`: it is `Lanes`, `Dual` or a `Memo`."""
        self.builder, self.rule, self.axes, self.dual = builder, rule, axes, functions is Dual
        profile = list(KERNELS.values())[kernel]
        self.profile = lambda squared: profile(squared, functions)
        self.zero = Lanes(builder, VECTOR(None))

    def among(self, count: Any, arrays: Sequence[Any], out: Any) -> None:
        """Sum over the pairs within one set. Pairs from different blocks are evaluated once."""
        builder = self.builder
        rows = len(self._indices(2, count, count.type(0)))
        # For each landmark of the later block, its share from each lane of the earlier blocks.
        scratch = cgutils.alloca_once(builder, VECTOR, size=WIDTH * rows)
        shares = [
            [builder.gep(scratch, [count.type(lane * rows + row)]) for row in range(rows)]
            for lane in range(WIDTH)
        ]
        with blocks(builder, count) as (later, _):
            left = builder.sub(count, later)
            is_full = builder.icmp_signed(">", left, left.type(WIDTH))
            visited = (count, arrays, later, builder.select(is_full, left.type(WIDTH), left))
            for slots in shares:
                self._write(slots, [self.zero] * rows)

            with blocks(builder, later) as (earlier, _):
                indices = self._indices(2, count, earlier)
                so_far = [lanes.load(builder, out, index) for index in indices]
                self._visit(arrays, indices, so_far, out, *visited, shares=shares[0])

            so_far = [lanes.totals(self._read(column)) for column in zip(*shares, strict=True)]
            self._visit(arrays, self._indices(2, count, later), so_far, out, *visited)

    def between(self, size: Any, points: Any, count: Any, state: Any, out: Any) -> None:
        """Sum over all landmarks at each of `size` other points."""
        with blocks(self.builder, size) as (block, _):
            indices = self._indices(1, size, block)
            so_far = [self.zero] * len(indices)
            self._visit([points], indices, so_far, out, count, [state], count.type(0), count)

    def _visit(
        self, arrays: Sequence[Any], indices: list[Any], so_far: list[Lanes], out: Any,
        count: Any, others: Sequence[Any], first: Any, length: Any, shares: Sequence[Any] = (),
    ) -> None:  # fmt: skip
        """Add `length` landmarks of `others`, from `first` on, to the block at `indices`."""
        builder = self.builder
        own = self._gather(arrays, indices, lanes.load)
        ours = [cgutils.alloca_once_value(builder, row.value) for row in so_far]
        with cgutils.for_range(builder, length) as loop:
            landmark = self._indices(2, count, builder.add(first, loop.index))
            other = self._gather(others, landmark, _load_repeated)
            offset = builder.mul(loop.index, count.type(len(shares)))
            theirs = [builder.gep(slot, [offset]) for slot in shares]
            before = [self._vectors(self._read(slots)) for slots in (ours, theirs or ours)]
            after = self.rule(self.profile, own, other, *before)
            self._write(ours, self._rows(after[0]))
            if shares:
                self._write(theirs, self._rows(after[1]))
        for index, total in zip(indices, self._read(ours), strict=True):
            lanes.store(out, index, total)

    def _indices(self, vectors: int, count: Any, column: Any) -> list[Any]:
        builder = self.builder
        stride = builder.and_(builder.add(count, count.type(WIDTH - 1)), count.type(-WIDTH))
        rows = range(vectors * self.axes * (2 if self.dual else 1))
        return [builder.add(builder.mul(stride, stride.type(row)), column) for row in rows]

    def _gather(self, arrays: Sequence[Any], indices: list[Any], reader: Callable) -> Vectors:
        rows = ([reader(self.builder, array, index) for index in indices] for array in arrays)
        return [vector for array_rows in rows for vector in self._vectors(array_rows)]

    def _vectors(self, rows: list[Any]) -> Vectors:
        if self.dual:
            rows = list(map(Dual, rows[: len(rows) // 2], rows[len(rows) // 2 :]))
        return [rows[first : first + self.axes] for first in range(0, len(rows), self.axes)]

    def _rows(self, vectors: Vectors) -> list[Lanes]:
        rows = [row for vector in vectors for row in vector]
        return [row.value for row in rows] + [row.tangent for row in rows] if self.dual else rows

    def _read(self, slots: Sequence[Any]) -> list[Lanes]:
        return [Lanes(self.builder, self.builder.load(slot)) for slot in slots]

    def _write(self, slots: Sequence[Any], rows: Sequence[Lanes]) -> None:
        for slot, row in zip(slots, rows, strict=True):
            self.builder.store(row.value, slot)


def _load_repeated(builder: Any, base: Any, index: Any) -> Lanes:
    return lanes.repeat(builder, builder.load(builder.gep(base, [index])))
