"""Markov chains, as arrays that lead with (chain, draw)."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy import ndarray

from bayeswarp.base.progress import Progress
from bayeswarp.inference.density import Density


@dataclass(frozen=True)
class Chains:
    points: ndarray  # NaN where a chain has not yet got to
    stats: dict[str, ndarray]
    variables: dict[str, ndarray] = field(default_factory=dict)
    interrupted: bool = False

    @property
    def length(self) -> int:
        return self.points.shape[1]

    @property
    def lengths(self) -> ndarray:
        return np.isfinite(self.points[..., :1]).sum((1, 2))

    def _each(self, function: Callable[..., ndarray], *others: "Chains") -> "Chains":
        both = self, *others
        stats, variables = (
            {name: function(*(own[name] for own in group)) for name in group[0]}
            for group in ([each.stats for each in both], [each.variables for each in both])
        )
        return Chains(function(*(each.points for each in both)), stats, variables)

    def part(self, draws: slice, chains: slice | ndarray = slice(None)) -> "Chains":
        return self._each(lambda array: array[chains, draws])

    def after(self, earlier: "Chains | None") -> "Chains":
        """Two runs with the same settings, end to end."""
        return self if earlier is None else earlier._each(lambda *both: np.hstack(both), self)

    def with_variables(self, density: Density, progress: Progress) -> "Chains":
        shape, flat = self.points.shape[:2], self.points.reshape(-1, self.points.shape[-1])
        found = density.variables(flat, progress).items()
        return replace(
            self, variables={name: own.reshape(shape + own.shape[1:]) for name, own in found}
        )
