"""Each draw's whole warp: the paper's, with the bending that the landmarks cannot see.

Every end of a warp has its own bending, which acts on the template before the flow leads out to
that end. So warps between three ends compose exactly.
"""

from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any

import numpy as np
from numpy import ndarray

from bayeswarp.dynamics.bending import Bending
from bayeswarp.dynamics.recorded_warps import RecordedWarps
from bayeswarp.results.stored import Stored
from bayeswarp.warps.geodesic import End, Ends, GeodesicWarps, geodesic_warps, legs_to
from bayeswarp.warps.through_time import FittedPaths

_STEP = 1e-5  # length scales


@dataclass(frozen=True)
class WholeWarps:
    """With the interface of `GeodesicWarps`. A side is 0 at the source and 1 at the destination."""

    plain: Any  # the paper's warps
    rooted: Any  # the same, by routes that start from the template
    bendings: tuple[Bending, Bending]

    def __len__(self) -> int:
        return len(self.plain)

    def __getitem__(self, draws: Any) -> "WholeWarps":
        source, destination = self.bendings
        return WholeWarps(
            self.plain[draws], self.rooted[draws], (source[draws], destination[draws])
        )

    def _route(self, side: int) -> Any:
        return self.rooted.destination if side else self.rooted.source

    def _bent(self, points: ndarray, side: int, share: float = 1.0) -> ndarray:
        """From one side to the template, and through both bendings."""
        unbent = self.bendings[side].inward(self._route(side).inward(points), share)
        return self.bendings[1 - side].outward(unbent, share)

    def forward(self, points: ndarray) -> ndarray:
        return self._route(1).outward(self._bent(points, 0))

    def inverse(self, points: ndarray) -> ndarray:
        return self._route(0).outward(self._bent(points, 1))

    def part_way(self, points: ndarray, time: float) -> ndarray:
        return self.plain.part_way(self._route(0).outward(self._bent(points, 0, time)), time)

    def variances(self, points: ndarray, given: int, seen: int, directions: ndarray) -> ndarray:
        """(point, direction): what the bending adds, to first order, along those columns.

        The points lie on the side `given`, and are moved on the side `seen`. It hardly differs
        between draws, so their average stands for them.
        """
        rooted, bending = _averaged([self.rooted, self.bendings[1].less(self.bendings[0])])
        routes = rooted.source, rooted.destination
        inner, outward = routes[given].inward(points), routes[seen].outward
        step = _STEP * bending.length_scale.item()
        outer = outward(inner)
        slopes = ((outward(inner + step * way) - outer) / step for way in np.eye(len(directions)))
        gains = sum((slope @ directions) ** 2 for slope in slopes)
        return (gains * bending.variance(inner)[..., None])[0]


def _averaged(part: Any) -> Any:
    """As one draw. Every array within leads with the draw."""
    if isinstance(part, RecordedWarps):
        return part.averaged()
    if isinstance(part, ndarray):
        return part.mean(0, keepdims=True)
    if isinstance(part, list):
        return list(map(_averaged, part))
    if isinstance(part, dict):
        return {name: _averaged(own) for name, own in part.items()}
    if is_dataclass(part) and not isinstance(part, type):
        return replace(
            part, **{own.name: _averaged(getattr(part, own.name)) for own in fields(part)}
        )
    return part


def _parts(stored: Stored, end: End) -> dict[str, Any]:
    """The bending from the template to one end, in sds of a unit-time flow under the Gibbs law.

    It has small eigenvalues of 𝒢, on which friction hardly acts, so it is steady in time.
    """
    scales = stored.scales.by_name
    if stored.paths is not None:
        paths = FittedPaths(stored)
        time, owner = paths.place(end)
        parts = {"flow": (elapsed := paths.segments.offsets(np.array(time)))}
        if owner >= 0:
            parts[f"offset {owner}"] = scales["individual_offset"].draws
            parts[f"drift {owner}"] = scales["individual_drift"].draws * elapsed
        return parts
    if stored.is_pair:
        return {"flow": 1.0} if end else {}
    if not isinstance(end, int):
        return {}
    if stored.legs_share_momenta:  # and each set has the kick that a lone landmark would
        time = stored.settings.leg_time
        return {"flow": time, f"kick {end}": time * np.sqrt(2 * scales["dissipation"].draws)}
    if stored.legs is None:
        individuals = stored.individuals
        return {f"individual {individuals.labels[individuals.owners[end]]}": 1.0}
    return {f"leg {shape}": 1.0 for shape in legs_to(stored, end)}


def _law(stored: Stored) -> tuple[str, ndarray, ndarray]:
    """The bending's kernel, ℓ and β.

    Landmarks say little about smoothness between them, which is just what decides the bending. So
    where the kernel was chosen, this is the roughest one that they do not rule out.
    """
    if (rougher := stored.settings.rougher) is None:
        return stored.settings.kernel, stored.scales.length_scale.draws, stored.scales.beta.draws
    ones = np.ones(stored.draw_count)
    return rougher["kernel"], rougher["length_scale"] * ones, rougher["beta"] * ones


def with_bending(stored: Stored, ends: Ends, plain: Any) -> Any:
    """A mode has none, and neither have repeated markings of one specimen."""
    if stored.method == "map" or stored.is_one_individual:
        return plain
    rooted, (kernel, length_scale, beta) = plain, _law(stored)
    if isinstance(plain, GeodesicWarps):
        rooted = geodesic_warps(stored, ends, by_the_root=True)
    source, destination = (
        Bending(
            stored.template.draws,
            (stored.end if stored.is_pair else stored.template).draws,
            length_scale,
            kernel,
            {name: size / np.sqrt(beta) for name, size in _parts(stored, end).items()},
        )
        for end in ends
    )
    return WholeWarps(plain, rooted, (source, destination))
