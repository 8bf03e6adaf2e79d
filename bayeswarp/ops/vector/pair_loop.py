"""Emit the vector loop that sums a rule from `equations` over pairs of landmarks.

A state is a flat array of (block, row, lane), with `WIDTH` landmarks in each block. Its rows are
the coordinates: momenta, then positions, then (if it is dual) their tangents. A block sits in the
lanes while the landmarks it meets are visited one by one, so padding never adds to a real total.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from bayeswarp.ops.vector import control, lanes
from bayeswarp.ops.vector.equations import Vector, Vectors, squared_distance
from bayeswarp.ops.vector.exponential import exponentials
from bayeswarp.ops.vector.exponential_store import AT_ONCE, STRIP, Memo
from bayeswarp.ops.vector.lanes import VECTOR, WIDTH, Dual, Lanes
from bayeswarp.ops.vector.profiles import powers_in, profile_with


def blocks(builder: Any, stop: Any, size: int = WIDTH) -> Any:
    """A loop over the first index of each block below `stop`."""
    return control.counting(builder, stop.type(0), stop, size)


def scratch_for_strip(builder: Any) -> Any:
    """Room for `among` with three axes and tangents. All variants share it, to spare the stack."""
    return control.slot(builder, VECTOR, STRIP * 12)


class PairLoop:
    """The loops for one rule, kernel, number of axes and kind of number."""

    def __init__(
        self, builder: Any, rule: Callable, kernel: int, axes: int, dual: bool, memo: Memo
    ) -> None:
        self.builder, self.rule, self.kernel, self.axes = builder, rule, kernel, axes
        self.dual, self.memo = dual, memo
        self.zero = Lanes(builder, VECTOR(None))

    def among(self, counts: Any, arrays: Sequence[Any], out: Any, scratch: Any) -> None:
        """Sum over the pairs within one set. Pairs from different blocks are evaluated once.

        `counts` are those of the landmarks that push, which come first, and of all. Two that have
        no momentum add nothing, so blocks of those never meet.
        """
        builder = self.builder
        pushing, count = control.members(builder, counts)
        number, pushing = count.type, lanes.rounded_up(builder, pushing, WIDTH)
        rows = len(self._indices(2, number(0)))
        ours = [control.slot(builder, VECTOR) for _ in range(rows)]
        with self._spans(count, STRIP) as (strip, stop):

            def shares(landmark: Any, further: int = 0) -> list[Any]:
                """What each lane of the earlier blocks has added to a landmark of the strip."""
                first = builder.mul(builder.sub(landmark, strip), number(rows))
                base = builder.gep(scratch, [first])
                return [builder.gep(base, [number(further * rows + row)]) for row in range(rows)]

            # No block comes before the first, so its shares are neither cleared nor read.
            start = builder.select(_exceeds(builder, strip, number(0)), strip, number(WIDTH))
            end = lanes.rounded_up(builder, stop, WIDTH)
            with control.counting(builder, start, end, 1) as landmark:
                self._write(shares(landmark), [self.zero] * rows)

            skipped = builder.sub(strip, _least(builder, strip, pushing))
            with blocks(builder, builder.sub(stop, skipped)) as turn:
                pushes = _exceeds(builder, pushing, turn)
                block = builder.select(pushes, turn, builder.add(turn, skipped))
                indices = self._indices(2, block)
                own = self._gather(arrays, indices, lanes.load)
                is_earlier = _exceeds(builder, strip, block)
                with builder.if_else(is_earlier) as (earlier, within):
                    with earlier:
                        self._write(ours, [lanes.load(builder, out, index) for index in indices])
                    with within:
                        self._write(ours, [self.zero] * rows)
                        with builder.if_then(_exceeds(builder, block, number(0))):
                            columns = zip(*(shares(block, n) for n in range(WIDTH)), strict=True)
                            self._write(ours, [lanes.totals(self._read(c)) for c in columns])
                first = builder.select(is_earlier, strip, block)
                last = builder.select(pushes, stop, first)
                after = _least(builder, builder.add(block, number(WIDTH)), last)
                later = builder.select(is_earlier, strip, after)
                with self._prepared(own[1], arrays[0], first, last):
                    self._visit(own, ours, arrays, first, later)
                    self._visit(own, ours, arrays, later, last, shares)
                self._store(out, indices, ours)

    def between(self, size: Any, points: Any, count: Any, state: Any, out: Any) -> None:
        """Sum over all landmarks at each of `size` other points."""
        with blocks(self.builder, size) as block:
            indices = self._indices(1, block)
            ours = [control.slot_holding(self.builder, self.zero.value) for _ in indices]
            own = self._gather([points], indices, lanes.load)
            with self._spans(count, STRIP) as strip, self._prepared(own[0], state, *strip):
                self._visit(own, ours, [state], *strip)
            self._store(out, indices, ours)

    @contextmanager
    def _spans(self, stop: Any, size: int) -> Iterator[tuple[Any, Any]]:
        builder = self.builder
        with blocks(builder, stop, size) as first:
            yield first, _least(builder, builder.add(first, stop.type(size)), stop)

    @contextmanager
    def _prepared(self, positions: Vector, state: Any, first: Any, stop: Any) -> Iterator[None]:
        """Have the exponentials ready for a block's visits to landmarks `first` to `stop`.

        They get a loop of their own, since a rule that waits for one stalls the processor.
        """
        builder, number = self.builder, first.type
        with self.memo.holding(first, stop):
            if not self.memo.is_filled:
                with control.counting(builder, first, stop, AT_ONCE) as start:
                    powers, indices = [], self._indices(2, start)
                    for further in map(number, range(AT_ONCE)):
                        shifted = builder.gep(state, [further])
                        other = self._gather([shifted], indices, lanes.load_repeated)[1]
                        powers += powers_in(self.kernel, squared_distance(positions, other))
                    self.memo.keep(start, exponentials(powers))
            yield

    def _visit(
        self, own: Vectors, ours: list[Any], arrays: Sequence[Any], first: Any, stop: Any,
        shares: Callable[[Any], list[Any]] | None = None,
    ) -> None:  # fmt: skip
        """Add landmarks `first` to `stop` to a block's totals, and the block to their `shares`."""
        with control.counting(self.builder, first, stop, 1) as landmark:
            other = self._gather(arrays, self._indices(2, landmark), lanes.load_repeated)
            theirs = shares(landmark) if shares else ours
            before = [self._vectors(self._read(slots)) for slots in (ours, theirs)]
            profile = profile_with(self.kernel, lambda _: self.memo.recall(landmark))
            after = self.rule(profile, own, other, *before)
            self._write(ours, self._rows(after[0]))
            if shares:
                self._write(theirs, self._rows(after[1]))

    def _indices(self, vectors: int, landmark: Any) -> list[Any]:
        builder, number = self.builder, landmark.type
        rows = vectors * self.axes * (2 if self.dual else 1)
        block = builder.mul(builder.and_(landmark, number(-WIDTH)), number(rows))
        first = builder.add(block, builder.and_(landmark, number(WIDTH - 1)))
        return [builder.add(first, number(row * WIDTH)) for row in range(rows)]

    def _gather(self, arrays: Sequence[Any], indices: list[Any], reader: Callable) -> Vectors:
        rows = ([reader(self.builder, array, index) for index in indices] for array in arrays)
        return [vector for array_rows in rows for vector in self._vectors(array_rows)]

    def _store(self, out: Any, indices: list[Any], slots: list[Any]) -> None:
        for index, total in zip(indices, self._read(slots), strict=True):
            lanes.store(out, index, total)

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


def _exceeds(builder: Any, left: Any, right: Any) -> Any:
    return builder.icmp_signed(">", left, right)


def _least(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(_exceeds(builder, left, right), right, left)
