"""Weak priors on the scales, which depend on the shape's size alone."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

# name: (median for a shape of size one, power of size in its unit, sd of its log, bounds / median)
_WEAK = {
    "length_scale": (1.0, 1, 0.75, (0.02, 8.0)),
    "beta": (100.0, -2, 3.0, (1e-3, 1e7)),
    "noise": (0.01, 1, 1.0, (0.01, 100.0)),
    "dissipation": (0.1, 0, 0.5, (0.01, 30.0)),
    "series_dissipation": (1.0, 0, 2.0, (0.01, 100.0)),
    "individual_offset": (0.3, 0, 1.5, (1e-3, 100.0)),
    "individual_drift": (0.3, 0, 1.5, (1e-3, 100.0)),
    "nugget": (0.01, 0, 1.5, (1e-3, 10.0)),
}


@dataclass(frozen=True)
class LogPrior:
    """A prior on the logarithm of a scale."""

    density: Callable[[Any], Any]  # of a number or an array
    centre: float
    bounds: tuple[float, float]

    def bounded(self, logarithms: np.ndarray) -> np.ndarray:
        """The density, falling so steeply beyond the bounds that a search turns back."""
        within = np.clip(logarithms, *self.bounds)
        return self.density(within) - 1e12 * np.abs(logarithms - within)


def log_normal(name: str, size: float) -> tuple[float, float]:
    """The mean and the sd of a scale's logarithm."""
    median, power, spread, _ = _WEAK[name]
    return math.log(median * size**power), spread


def weak_prior(name: str, size: float) -> LogPrior:
    (centre, spread), (low, high) = log_normal(name, size), _WEAK[name][-1]
    bounds = centre + math.log(low), centre + math.log(high)
    return LogPrior(lambda value: -(((value - centre) / spread) ** 2) / 2, centre, bounds)
