"""One geodesic for each draw, as a map of points."""

import math
from dataclasses import dataclass, replace
from typing import Any

from numpy import ndarray

from bayeswarp.dynamics.inversion import inverted, warn_if_lost
from bayeswarp.ops.kernels import kernel_index
from bayeswarp.ops.numeric import Scheme
from bayeswarp.results.parts import FitSettings

_INVERSE_TOLERANCE = 1e-8  # length scales


def steps_in_leg(steps: int, leg_time: float) -> int:
    """From the count for unit time. A share such as a sixth is not exact in floating point."""
    return math.ceil(round(steps * leg_time, 6))


def scheme_of(settings: FitSettings) -> Scheme:
    """How a fit with these settings steps along each leg."""
    steps = steps_in_leg(settings.steps, settings.leg_time)
    return Scheme(kernel_index(settings.kernel), steps, settings.integrator)


@dataclass(frozen=True)
class Leg:
    """Arrays lead with the draw."""

    momenta: ndarray  # times the leg's duration
    positions: ndarray
    length_scale: ndarray  # (draw, 1, 1)
    scheme: Scheme
    duration: float = 1.0  # beside the other legs of a warp

    def __getitem__(self, draws: Any) -> "Leg":
        parts = {
            name: getattr(self, name)[draws] for name in ("momenta", "positions", "length_scale")
        }
        return replace(self, **parts)

    def shortened(self, fraction: float) -> "Leg":
        """The same leg, stopped after `fraction` of its time."""
        return replace(self, momenta=fraction * self.momenta, duration=fraction * self.duration)

    def split(self, fraction: float) -> tuple["Leg", "Leg"]:
        first = self.shortened(fraction)
        momenta, positions, _ = (
            part * self.length_scale for part in self.scheme.flow(*first._state)
        )
        whole = replace(self, momenta=momenta / fraction, positions=positions)
        return first, whole.shortened(1 - fraction)

    @property
    def _state(self) -> tuple[ndarray, ndarray]:
        return self.momenta / self.length_scale, self.positions / self.length_scale

    @property
    def end(self) -> ndarray:
        return self.scheme.flow(*self._state)[1] * self.length_scale

    def outward(self, points: ndarray) -> ndarray:
        return self.scheme.carry(*self._state, points / self.length_scale) * self.length_scale

    def inward(self, points: ndarray) -> ndarray:
        """The exact inverse of `outward`: flow backwards, then correct for the time stepping."""
        momenta, positions = self._state
        end_momenta, end_positions, _ = self.scheme.flow(momenta, positions)
        wanted = points / self.length_scale
        found = inverted(
            lambda start, draws: self.scheme.carry(momenta[draws], positions[draws], start),
            lambda end, draws: self.scheme.carry(-end_momenta[draws], end_positions[draws], end),
            wanted,
            _INVERSE_TOLERANCE,
        )
        warn_if_lost(wanted, found)
        return found * self.length_scale
