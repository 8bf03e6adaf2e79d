"""The legs of a fitted Langevin path, to any time and beyond the marked ones."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from bayeswarp.base.errors import InputError
from bayeswarp.dynamics.legs import Leg, scheme_of
from bayeswarp.dynamics.segments import Segments
from bayeswarp.geometry.alignment import Frames, superimpose
from bayeswarp.geometry.landmarks import listed
from bayeswarp.ops import chain_numeric
from bayeswarp.results.parts import IndividualPaths
from bayeswarp.results.stored import Stored


@dataclass(frozen=True)
class Moment:
    """A time on a fitted Langevin path, to stand for a set in `specimen=`.

    Its frame is that of `bw.shape_at`.

    Parameters
    ----------
    time : float
    individual : optional
        Whose path it is on; the mean path if left out.

    Examples
    --------
    >>> import bayeswarp as bw
    >>> sets = [bw.shapes.circle(6, 1 + 0.05 * age) for age in (0, 1, 4)]
    >>> scales = dict(length_scale=1.5, beta=10, dissipation=1, noise=0.01)
    >>> fit = bw.fit(bw.langevin_series(sets, [0, 1, 4], **scales), "map")
    >>> bw.transform(fit, [[0.5, 0.0]], specimen=(bw.Moment(0.5), bw.Moment(3))).shape
    (1, 1, 1, 2)
    """

    time: float
    individual: Any = None

    def __post_init__(self) -> None:
        time = self.time
        if isinstance(time, bool) or not isinstance(time, Real) or not math.isfinite(time):
            raise InputError(f"A time must be a finite number, not {time!r}.")

    def __str__(self) -> str:
        return f"{'time' if self.individual is None else f'{self.individual} at'} {self.time:g}"


class Place(NamedTuple):
    time: float
    owner: int  # -1 on the mean path


class FittedPaths:
    """Arrays lead with the draw, and are in the working frame."""

    def __init__(self, stored: Stored) -> None:
        if stored.paths is None:
            raise InputError("Times need a fit of bw.langevin or bw.langevin_series.")
        self.stored, self.paths, self.scheme = stored, stored.paths, scheme_of(stored.settings)
        self.segments = Segments.of(self.paths.times, self.paths.segments)
        self._length_scale = stored.scales.length_scale.draws[:, None, None]
        self._known: dict[tuple[int, int], list[tuple[ndarray, ndarray]]] = {}

    @property
    def individuals(self) -> list[str]:
        return [] if self.paths.individuals is None else self.paths.individuals.names

    @property
    def _own(self) -> IndividualPaths:
        assert self.paths.individuals is not None
        return self.paths.individuals

    def sets_of(self, individual: Any) -> ndarray:
        """The positions of the sets that mark one individual."""
        return np.flatnonzero(self._own.of_sets == self.individuals.index(str(individual)))

    def place(self, end: int | Moment | None) -> Place:
        """Of a set, a moment, or the average."""
        nodes = self.segments.nodes
        if end is None:
            return Place(float(nodes[len(nodes) // 2]), -1)
        if not isinstance(end, Moment):
            owner = self._own.of_sets[end] if self.individuals else -1
            return Place(float(self.paths.times[end]), int(owner))
        self.segments.check(np.array([end.time]))
        if end.individual is None:
            return Place(end.time, -1)
        if str(end.individual) not in self.individuals:
            known = f"only {listed(self.individuals)}" if self.individuals else "just one path"
            raise InputError(f"This fit has no individual {end.individual!r}, {known}.")
        return Place(end.time, self.individuals.index(str(end.individual)))

    def _leg(self, momenta: ndarray, positions: ndarray, duration: float) -> Leg:
        return Leg(momenta * duration, positions, self._length_scale, self.scheme, duration)

    def _offset(self, owner: int) -> list[Leg]:
        if owner < 0:
            return []
        momenta = self._own.offset_momenta.draws[:, owner]
        return [self._leg(momenta, self.stored.template.draws, 1.0)]

    def _states(self, owner: int, side: int, segments: Segments) -> list[tuple[ndarray, ndarray]]:
        """Momenta and positions, one state more than `segments` has kicks on a side."""
        if (owner, side) not in self._known:
            stored = self.stored
            momenta = self._own.momenta.draws[:, owner] if owner >= 0 else self.paths.momenta.draws
            momenta = momenta[:, side].swapaxes(0, 1)
            positions = [self._offset(owner)[0].end if owner >= 0 else stored.template.draws]
            for own, duration in zip(momenta, self.segments.legs[side], strict=False):
                positions.append(self._leg(own, positions[-1], duration).end)
            self._known[owner, side] = list(zip(momenta, positions, strict=True))
        states = self._known[owner, side]
        if len(states) <= segments.count // 2:
            fitted = self.segments.count // 2
            states[fitted + 1 :] = self._forecast(states[fitted], owner, side, segments)
        return states

    def _forecast(
        self, last: tuple[ndarray, ndarray], owner: int, side: int, segments: Segments
    ) -> list[tuple[ndarray, ndarray]]:
        """Fresh kicks from the prior, the same in every call so that warps and shapes agree."""
        stored, later = self.stored, slice(self.segments.count // 2, None)
        lengths, legs = segments.lengths[side, later], segments.legs[side, later]

        def normals(path: int) -> ndarray:
            rng = np.random.default_rng([path + 1, side])
            return rng.standard_normal((len(legs), *last[0].shape)) * (stored.method != "map")

        kicks = normals(-1)
        if owner >= 0:
            kicks += self._own.drift.draws[:, None, None] * normals(owner)
        frictions = self.paths.dissipation.draws[:, None] * lengths / 2
        spreads = np.sqrt(frictions / stored.scales.beta.draws[:, None])[..., None, None]
        shoves = (kicks / self._length_scale).swapaxes(0, 1) * spreads
        start = (part / self._length_scale for part in last)
        momenta, positions = chain_numeric.advance(self.scheme, *start, shoves, frictions, legs)
        after = (part.swapaxes(0, 1)[1:] * self._length_scale for part in (momenta, positions))
        return list(zip(*after, strict=True))

    def _outward(self, place: Place) -> tuple[int, list[Leg]]:
        """The side, and the legs from that path's middle. The last may be cut short."""
        segments = self.segments.reaching(np.array(place.time))
        side, held, elapsed = (part.item() for part in segments.locate(np.array(place.time)))
        durations = [*segments.legs[side, :held], elapsed]
        states = self._states(place.owner, side, segments)
        return side, [self._leg(*own, time) for own, time in zip(states, durations, strict=False)]

    def positions(self, place: Place) -> ndarray:
        return self._outward(place)[1][-1].end

    def routes(self, first: Place, second: Place) -> list[list[Leg]]:
        """The legs out to each of two places, from the last point that they have in common."""
        places = first, second
        sides, routes = (list(part) for part in zip(*map(self._outward, places), strict=True))
        if first.owner != second.owner:
            routes = [
                self._offset(own.owner) + legs for own, legs in zip(places, routes, strict=True)
            ]
        elif sides[0] == sides[1]:
            near, far = np.argsort(
                np.abs(self.segments.offsets(np.array([first.time, second.time])))
            )
            shared, rest = routes[near][-1], routes[far][len(routes[near]) - 1 :]
            if shared.duration:
                rest[0] = rest[0].split(shared.duration / rest[0].duration)[1]
            routes[near], routes[far] = [], rest
        return [[leg for leg in legs if leg.duration > 0] for legs in routes]

    def frames(self, shapes: ndarray) -> Frames:
        """Those in which unmarked shapes are shown.

        The marks say nothing of a path's pose, so a series superimposes each on its `average`.
        """
        stored, (draws, _, axes) = self.stored, shapes.shape
        if stored.is_pair:
            return Frames(stored.frames.linear[:, 1], stored.frames.shift[:, 1])
        if stored.settings.align == "none":
            return Frames(np.tile(np.eye(axes), (draws, 1, 1)), np.zeros((draws, axes)))
        return superimpose(shapes, stored.average.mean, stored.settings.align)
