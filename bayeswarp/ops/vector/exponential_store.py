"""Where a pair loop's exponentials wait: for a moment, or until the reverse pass."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from bayeswarp.ops.vector import control, lanes
from bayeswarp.ops.vector.lanes import VECTOR, WIDTH, Lanes

# Landmarks that a block meets in one go. Their running totals must stay in the nearest cache.
STRIP = 64
AT_ONCE = 4  # exponentials computed side by side; it divides `WIDTH`


class Memo:
    """One vector for each visit of a block to a landmark, in the order of the visits."""

    def __init__(
        self, builder: Any, record: Any = None, lasts: Any = None, is_filled: bool = False
    ) -> None:
        """Values go to `record` if `lasts` is true at run time, and otherwise to the stack."""
        self.builder, self.is_filled = builder, is_filled
        self._lasts = control.FALSE if lasts is None else lasts
        stack = control.slot(builder, VECTOR, STRIP)
        stack = builder.bitcast(stack, VECTOR.element.as_pointer())
        start = stack if record is None else builder.select(self._lasts, record, stack)
        self._next = control.slot_holding(builder, start)

    @contextmanager
    def holding(self, first: Any, stop: Any) -> Iterator[None]:
        """Within this, `keep` and `recall` take landmarks from `first` to `stop`."""
        builder = self.builder
        self._values, self._first = builder.load(self._next), first
        yield
        used = self._place(lanes.rounded_up(builder, stop, AT_ONCE))
        step = builder.select(self._lasts, used, used.type(0))
        builder.store(builder.gep(self._values, [step]), self._next)

    def keep(self, landmark: Any, values: list[Lanes]) -> None:
        for further, value in enumerate(values):
            place = self._place(self.builder.add(landmark, landmark.type(further)))
            lanes.store(self._values, place, value)

    def recall(self, landmark: Any) -> Lanes:
        return lanes.load(self.builder, self._values, self._place(landmark))

    def _place(self, landmark: Any) -> Any:
        return self.builder.mul(self.builder.sub(landmark, self._first), landmark.type(WIDTH))
