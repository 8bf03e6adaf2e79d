"""The warps of a fit, one for each draw.

A model is a tree: legs of flow join shapes in the working frame, and each set marks one of them
in its own frame. A warp goes in towards the root as far as it must, and out again.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import ndarray

from bayeswarp.base.errors import InputError
from bayeswarp.dynamics.legs import Leg, scheme_of
from bayeswarp.geometry.alignment import Frames
from bayeswarp.geometry.landmarks import images_of, listed
from bayeswarp.inference.set_draws import SetDraws
from bayeswarp.results.stored import Stored
from bayeswarp.warps.through_time import FittedPaths, Moment

# What a warp leaves or reaches: a set by its position, a moment, or None for the average.
End = int | Moment | None
Ends = tuple[End, End]


@dataclass(frozen=True)
class Route:
    """Legs end to end, and the frame in which the last is seen. Arrays lead with the draw."""

    legs: list[Leg]
    frames: Frames

    def __getitem__(self, draws: Any) -> "Route":
        frames = Frames(self.frames.linear[draws], self.frames.shift[draws])
        return Route([leg[draws] for leg in self.legs], frames)

    @property
    def duration(self) -> float:
        return sum(leg.duration for leg in self.legs)

    def carried(self, points: ndarray, duration: float = np.inf) -> ndarray:
        """For so long, in the working frame."""
        for leg in self.legs:
            points = leg.shortened(np.clip(duration / leg.duration, 0, 1)).outward(points)
            duration -= leg.duration
        return points

    def outward(self, points: ndarray) -> ndarray:
        return self.frames.from_working(self.carried(points))

    def inward(self, points: ndarray) -> ndarray:
        points = self.frames.to_working(points)
        for leg in reversed(self.legs):
            points = leg.inward(points)
        return points


@dataclass(frozen=True)
class GeodesicWarps:
    """Φ for each draw. Points are (point, axis), or (draw, point, axis) to differ by draw."""

    source: Route
    destination: Route

    def __len__(self) -> int:
        return len(self.source.frames.shift)

    def __getitem__(self, draws: Any) -> "GeodesicWarps":
        return GeodesicWarps(self.source[draws], self.destination[draws])

    def forward(self, points: ndarray) -> ndarray:
        return self.destination.outward(self.source.inward(points))

    def inverse(self, points: ndarray) -> ndarray:
        return self.source.outward(self.destination.inward(points))

    def part_way(self, points: ndarray, time: float) -> ndarray:
        """Where source points are at `time` in [0, 1], seen in the destination's frame."""
        inward, outward = self.source.duration, self.destination.duration
        beyond = time * (inward + outward) - inward
        route = self.source if beyond < 0 else self.destination
        moved = route.carried(self.source.inward(points), abs(beyond))
        return self.destination.frames.from_working(moved)


def _end(stored: Stored, specimen: Any) -> End:
    if isinstance(specimen, Moment):
        FittedPaths(stored).place(specimen)
        return specimen
    names = stored.marks.specimen.values.tolist()
    if specimen in names:
        return names.index(specimen)
    if specimen in (images := list(images_of(stored.marks).values())):
        return images.index(specimen)
    if isinstance(specimen, int | np.integer) and -len(names) <= specimen < len(names):
        return int(specimen) % len(names)
    advice = "An average has one warp for each set; give specimen= as"
    if stored.paths is not None:
        advice = "Give specimen= the two ends of the warp, each as bw.Moment(time),"
    raise InputError(
        f"{advice} a position or one of {listed(names)}"
        + ("." if specimen is None else f", not {specimen!r}.")
    )


def ends_of(stored: Stored, specimen: Any) -> Ends:
    if (
        isinstance(specimen, tuple)
        and len(specimen) == 2
        and (stored.paths is not None or not stored.is_pair)
    ):
        return _end(stored, specimen[0]), _end(stored, specimen[1])
    if stored.is_pair:
        if specimen is not None:
            raise InputError("specimen= is for averages; a registration has only one warp.")
        return 0, 1
    return None, _end(stored, specimen)


def _unmarked(stored: Stored, moment: Moment) -> tuple[ndarray, Frames]:
    paths = FittedPaths(stored)
    shapes = paths.positions(paths.place(moment))
    return shapes, paths.frames(shapes)


def true_landmarks(stored: Stored, end: End) -> ndarray:
    """In that end's own frame, as (draw, landmark, axis)."""
    if isinstance(end, Moment):
        shapes, frames = _unmarked(stored, end)
        return frames.from_working(shapes)
    return stored.average.draws if end is None else SetDraws(stored, end).fitted


def frames_of(stored: Stored, end: End) -> Frames:
    if isinstance(end, Moment):
        return _unmarked(stored, end)[1]
    if end is not None:
        return SetDraws(stored, end).frames
    shift = (stored.average.draws - stored.template.draws)[:, 0]
    return Frames(np.broadcast_to(np.eye(shift.shape[-1]), (*shift.shape, shift.shape[-1])), shift)


def legs_to(stored: Stored, index: End) -> dict[int, Leg]:
    """From the root to a set, by the number of the shape at which each ends."""
    if not isinstance(index, int):
        return {}
    if stored.legs is not None:
        pushes = stored.legs.momenta_to(index)
    else:  # one leg for each individual
        own = SetDraws(stored, index)
        pushes = {own.owner + 1: own.momenta}
    legs: dict[int, Leg] = {}
    length_scale, last = stored.scales.length_scale.draws[:, None, None], None
    for shape, momenta in pushes.items():
        positions = stored.template.draws if last is None else last.end
        momenta = momenta * stored.settings.leg_time
        legs[shape] = last = Leg(momenta, positions, length_scale, scheme_of(stored.settings))
    return legs


def _parting_legs(stored: Stored, ends: Ends) -> list[list[Leg]]:
    """Out to each end, from the last shape that their ways have in common."""
    if stored.paths is not None:
        paths = FittedPaths(stored)
        return paths.routes(*map(paths.place, ends))
    both = [legs_to(stored, end) for end in ends]
    return [
        [own[shape] for shape in own if not all(shape in each for each in both)] for own in both
    ]


def geodesic_warps(stored: Stored, ends: Ends, by_the_root: bool = False) -> GeodesicWarps:
    routes = (
        [_parting_legs(stored, (None, end))[1] for end in ends]
        if by_the_root
        else _parting_legs(stored, ends)
    )
    pairs = zip(routes, ends, strict=True)
    return GeodesicWarps(*(Route(legs, frames_of(stored, end)) for legs, end in pairs))
