"""The outlier detector: a backward search on leave-one-out residuals.

Each landmark is predicted from the others of its set, and the worst is set aside before its
neighbours are judged. What counts as far comes from `pair_residuals` or `sample_residuals`.
"""

from dataclasses import dataclass
from functools import reduce
from typing import Generic, Protocol, Self, TypeVar

_MOST = 20
_PATIENCE = 2  # outliers mask one another, so this many are set aside on mere suspicion


class HeldOut(Protocol):
    """One set's leave-one-out residuals, with some of its landmarks set aside."""

    @property
    def landmarks(self) -> int:
        """How many it has in all."""

    @property
    def worst_first(self) -> list[int]:
        """Those that can still be judged."""

    def is_outlier(self, index: int) -> bool: ...

    def without(self, index: int) -> Self: ...


Residuals = TypeVar("Residuals", bound=HeldOut)


@dataclass(frozen=True)
class Search(Generic[Residuals]):
    outliers: list[int]  # worst first
    stages: list[Residuals]  # before each landmark was set aside


def search(whole: Residuals) -> Search[Residuals]:
    """At most a quarter of the landmarks are set aside, as the rest must predict them."""
    current, stages, aside, proven = whole, [], dict[int, bool](), 0
    while len(aside) < min(proven + _PATIENCE, whole.landmarks // 4, _MOST):
        if aside:
            current = current.without(next(reversed(aside)))
        if not current.worst_first:
            break
        stages.append(current)
        worst = current.worst_first[0]
        aside[worst] = current.is_outlier(worst)
        proven = len(aside) if aside[worst] else proven
    found = list(aside)[:proven]

    def was_masked(index: int) -> bool:
        others = (other for other in found if other != index)
        return reduce(lambda rest, other: rest.without(other), others, whole).is_outlier(index)

    return Search([index for index in found if aside[index] or was_masked(index)], stages)
