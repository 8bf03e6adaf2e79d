"""Markov chains, as arrays that lead with (chain, draw)."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy import ndarray

from bayeswarp.base.progress import Progress
from bayeswarp.inference.density import Density


def _joined(earlier: dict[str, ndarray], later: dict[str, ndarray]) -> dict[str, ndarray]:
    return {name: np.hstack([own, later[name]]) for name, own in earlier.items()}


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

    def part(self, draws: slice, chains: slice | ndarray = slice(None)) -> "Chains":
        stats = {name: own[chains, draws] for name, own in self.stats.items()}
        variables = {name: own[chains, draws] for name, own in self.variables.items()}
        return Chains(self.points[chains, draws], stats, variables)

    def after(self, earlier: "Chains | None") -> "Chains":
        """Two runs with the same settings, end to end."""
        if earlier is None:
            return self
        points = np.hstack([earlier.points, self.points])
        stats = _joined(earlier.stats, self.stats)
        return Chains(points, stats, _joined(earlier.variables, self.variables))

    def with_variables(self, density: Density, progress: Progress) -> "Chains":
        shape, flat = self.points.shape[:2], self.points.reshape(-1, self.points.shape[-1])
        found = density.variables(flat, progress).items()
        return replace(
            self, variables={name: own.reshape(shape + own.shape[1:]) for name, own in found}
        )
