"""The curves and surfaces through each set's own points, along which semilandmarks move."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy import ndarray
from scipy.interpolate import CubicSpline
from scipy.spatial import KDTree

from bayeswarp.geometry.tangents import orthonormal_by_landmark

_NEIGHBOURS = 8  # of a point on a surface, as in a grid
_FLATNESS = 0.01  # the weight that settles what those leave open of its curvature


@dataclass(frozen=True)
class Semilandmarks:
    """By index. Slides are numbered as the sliders, and then two to each point of the surface."""

    sliders: ndarray = field(default_factory=lambda: np.empty((0, 3), int))  # before, it, after
    surface: ndarray = field(default_factory=lambda: np.empty(0, int))

    @property
    def landmarks(self) -> ndarray:
        """Of each slide."""
        return np.r_[self.sliders[:, 1], self.surface.repeat(2)]

    def chains(self) -> Iterator[list[int]]:
        """Runs of sliders that name one another, with the point beyond each end.

        A loop of them ends with its first slider and begins with its last.
        """
        beside = {int(point): (int(before), int(after)) for before, point, after in self.sliders}

        def onwards(last: int, point: int) -> Iterator[int]:
            start = last
            yield point
            while point != start and last in beside.get(point, ()):
                last, point = point, sum(beside[point]) - last
                yield point

        waiting = dict(beside)
        while waiting:
            point, (before, after) = next(iter(waiting.items()))
            ahead = list(onwards(point, after))
            is_loop = ahead[-1] == point and ahead[-2] == before
            chain = [*([before] if is_loop else list(onwards(point, before))[::-1]), point, *ahead]
            for member in chain[1:-1]:
                waiting.pop(member, None)
            yield chain


class Carriers:
    """For complete and superimposed `shapes`. A place is how far each slide has gone."""

    def __init__(self, semilandmarks: Semilandmarks, shapes: ndarray, mean: ndarray) -> None:
        self._shapes, self._landmarks = shapes, semilandmarks.landmarks
        slide_of = {point: slide for slide, point in enumerate(semilandmarks.sliders[:, 1])}
        self._parts: list[tuple[ndarray, _Curve | _Patches]] = [
            (np.array([slide_of[point] for point in chain[1:-1]]), _Curve(shapes[:, chain], chain))
            for chain in semilandmarks.chains()
        ]
        if len(semilandmarks.surface):
            slides = np.arange(len(slide_of), len(self._landmarks))
            self._parts.append((slides, _Patches(shapes, mean, semilandmarks.surface)))

    def limited(self, places: ndarray) -> ndarray:
        """Kept to where the points tell of the curve or surface."""
        places = places.copy()
        for slides, part in self._parts:
            places[:, slides] = np.clip(places[:, slides], *part.limits)
        return places

    def at(self, places: ndarray) -> tuple[ndarray, ndarray]:
        """The shapes, and their unit tangents as (set, slide, axis)."""
        shapes, tangents = self._shapes.copy(), np.empty((*places.shape, self._shapes.shape[-1]))
        for slides, part in self._parts:
            shapes[:, self._landmarks[slides]], tangents[:, slides] = part.at(places[:, slides])
        return shapes, orthonormal_by_landmark(self._landmarks, tangents)


class _Curve:
    """A cubic spline for each set, by the length along its chords."""

    def __init__(self, points: ndarray, chain: list[int]) -> None:
        is_loop = len(chain) > 4 and chain[:2] == chain[-2:]
        points = points[:, is_loop:]
        chords = np.linalg.norm(np.diff(points, axis=1), axis=-1)
        lengths = np.pad(chords.cumsum(1), ((0, 0), (1, 0)))
        self._splines = [_spline(*own, is_loop) for own in zip(lengths, points, strict=True)]
        self._starts = lengths[:, 1 - is_loop : -1]
        self.limits = (
            (-np.inf, np.inf) if is_loop else (-self._starts, lengths[:, -1:] - self._starts)
        )

    def at(self, places: ndarray) -> tuple[ndarray, ndarray]:
        pairs = list(zip(self._splines, self._starts + places, strict=True))
        points, slopes = (np.array([curve(own, order) for curve, own in pairs]) for order in (0, 1))
        return points, slopes


def _spline(lengths: ndarray, points: ndarray, is_loop: bool) -> CubicSpline:
    """A point that all but repeats the one before would set the direction by its error."""
    is_new = np.r_[True, np.diff(lengths) > 0.1 * np.median(np.diff(lengths))]
    is_new[np.flatnonzero(is_new)[1:][-1:]], is_new[-1] = False, True
    knots = lengths[is_new] if lengths[-1] > 0 else np.arange(2)
    return CubicSpline(knots, points[is_new], bc_type="periodic" if is_loop else "not-a-knot")


class _Patches:
    """About each point, a quadric height over the plane that its neighbours lie nearest."""

    def __init__(self, shapes: ndarray, mean: ndarray, surface: ndarray) -> None:
        # Other landmarks need not be on the surface, so they help only where it has too few.
        pool = surface if len(surface) > _NEIGHBOURS else np.arange(len(mean))
        near = pool[KDTree(mean[pool]).query(mean[surface], min(_NEIGHBOURS + 1, len(pool)))[1]]
        self._origins, self._normals = shapes[:, surface], _axes_of(shapes[:, near])[..., 2:, :]
        axes = _axes_of(mean[near])[:, :2]  # so that a slide means the same in every set
        axes = axes - axes @ self._normals.mT * self._normals
        left, _, right = np.linalg.svd(axes, full_matrices=False)
        self._axes, offsets = left @ right, shapes[:, near] - self._origins[..., None, :]
        self._radii = np.sqrt((offsets**2).sum(-1).mean(-1))[..., None, None] + 1e-300
        terms = _terms(offsets @ self._axes.mT / self._radii)
        products = terms.mT @ terms + _FLATNESS * np.eye(terms.shape[-1])
        self._heights = np.linalg.solve(products, terms.mT @ offsets @ self._normals.mT)
        self.limits = np.multiply.outer([-1, 1], self._radii[..., 0, 0].repeat(2, 1))

    def at(self, places: ndarray) -> tuple[ndarray, ndarray]:
        places = places.reshape(len(places), -1, 1, 2)
        scaled, steps = places / self._radii, np.eye(2) / 2
        moves = places @ self._axes + _terms(scaled) @ self._heights * self._normals
        slopes = (_terms(scaled + steps) - _terms(scaled - steps)) @ self._heights / self._radii
        tangents = (self._axes + slopes * self._normals).reshape(len(places), -1, 3)
        return (self._origins + moves[..., 0, :]).repeat(2, 1), tangents


def _axes_of(points: ndarray) -> ndarray:
    """Rows, from the widest spread to the narrowest."""
    centred = points - points.mean(-2, keepdims=True)
    return np.linalg.eigh(centred.mT @ centred)[1].mT[..., ::-1, :]


def _terms(places: ndarray) -> ndarray:
    u, v = np.moveaxis(places, -1, 0)
    return np.stack([u, v, u * u, np.sqrt(2) * u * v, v * v], -1)
