"""A global search for the pose: iterative closest points (ICP) from many starts at once."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from numpy import ndarray
from scipy.spatial.transform import Rotation

from bayeswarp.geometry.alignment import superimpose
from bayeswarp.geometry.landmarks import shape_size
from bayeswarp.geometry.surface_samples import Samples, direction_features

# Rounds of (points of the target, points of the template, iterations, poses kept of each hand).
_ROUNDS = ((48, 300, 5, 60), (120, 600, 10, 16), (250, 1000, 10, 16))
_PARTS = (0.75, 0.5, 0.3)  # shares of the template that a partial target may show
_NORMAL_WEIGHT = 0.15  # in sizes: the distance that counts as much as a radian between normals
_REACH = 0.2  # in sizes: where the cost of a pair levels off
_UNSEEN_WEIGHT = 0.15  # of the template's cost beside the target's, since a target may be partial
_DISTINCT = 0.25  # in sizes: poses that place the target closer than this are one
_BLOCK = 2**20  # distances held at once


@dataclass(frozen=True)
class Pose:
    """The target's points @ linear + shift lie on the template."""

    linear: ndarray
    shift: ndarray
    side: float  # -1 if the target's normals must be reversed
    cost: float
    direction: int = 0  # of a whole curve: 1 if it runs as the template does, or -1; else unknown

    @property
    def is_mirrored(self) -> bool:
        return bool(np.linalg.det(self.linear) < 0)

    def apply(self, points: ndarray) -> ndarray:
        return points @ self.linear + self.shift

    def placed(self, samples: Samples) -> Samples:
        placed = samples.mapped(self.apply(samples.points), self.linear)
        return replace(placed, directions=self.side * placed.directions)


@dataclass(frozen=True)
class _Poses:
    turns: ndarray  # (pose, axis, axis), orthogonal
    scales: ndarray
    shifts: ndarray
    sides: ndarray

    def __getitem__(self, rows: ndarray) -> "_Poses":
        return _Poses(self.turns[rows], self.scales[rows], self.shifts[rows], self.sides[rows])

    def apply(self, points: ndarray) -> ndarray:
        return self.scales[:, None, None] * (points @ self.turns) + self.shifts[:, None]


def candidate_poses(
    template: Samples, target: Samples, known: ndarray, is_scaled: bool
) -> list[Pose]:
    """Distinct local optima, mirrored ones among them, with the best first.

    The samples come from `Samples.even`, and `known` is (2, pair, axis).
    """
    poses = _starts(template, target, is_scaled)
    size = shape_size(_bulk(target.points))
    for own, others, iterations, kept in _ROUNDS:
        search = _Search(template[:others], target[:own], known, size, is_scaled)
        for _ in range(iterations):
            poses = search.improved(poses)
        costs = search.costs(poses)
        best = _distinct(poses, costs, target.points[:own], size, kept)
        poses, costs = poses[best], costs[best]
    linear = poses.scales[:, None, None] * poses.turns
    return [Pose(*pose) for pose in zip(linear, poses.shifts, poses.sides, costs, strict=True)]


def poses_along(template: Samples, target: Samples, is_scaled: bool) -> list[Pose]:
    """For two whole curves in order: the best few ways to pair them by arc length, in each hand."""
    count, found = 100, []
    own, other = (
        each.points[np.linspace(0, len(each), count, endpoint=False).astype(int)]
        for each in (template, target)
    )
    lags = (np.arange(count) + np.arange(count)[:, None]) % count
    for direction, mirror in product((1, -1), (1, -1)):
        flip = np.diag([mirror, 1, 1][: own.shape[1]])
        sets = (other @ flip)[::direction][lags]
        frames = superimpose(sets, own + 0 * sets, "similarity" if is_scaled else "rigid")
        costs = ((frames.from_working(sets) - own) ** 2).sum(-1).mean(-1) / shape_size(own) ** 2
        dips = np.flatnonzero((costs <= np.roll(costs, 1)) & (costs <= np.roll(costs, -1)))
        found += [
            Pose(flip @ frames.linear[lag], frames.shift[lag], 1.0, costs[lag], direction)
            for lag in dips
        ]
    return sorted(found, key=lambda pose: pose.cost)


def mismatch(template: Samples, target: Samples, known: ndarray) -> float:
    """The search's cost for two shapes as they lie: 0 if they coincide, and about 1 at worst."""
    axes = known.shape[-1]
    unmoved = _Poses(np.eye(axes)[None], np.ones(1), np.zeros((1, axes)), np.ones(1))
    search = _Search(template, target, known, shape_size(_bulk(target.points)), False)
    return float(search.costs(unmoved)[0])


def _bulk(points: ndarray) -> ndarray:
    """Without stray pieces far from the rest."""
    radii = np.linalg.norm(points - np.median(points, 0), axis=1)
    return points[radii <= 2 * np.quantile(radii, 0.8)]


def _principal_axes(points: ndarray) -> ndarray:
    return np.linalg.eigh(np.cov(points.T))[1]


def _starts(template: Samples, target: Samples, is_scaled: bool) -> _Poses:
    """The target's principal axes, turned every way, on those of the template and of its ends."""
    whole, seen = _bulk(template.points), _bulk(target.points)
    axes, along = whole.shape[1], (whole @ _principal_axes(whole)).T
    parts = [whole] + [
        whole[np.argsort(sign * heights)[: max(3, round(share * len(whole)))]]
        for heights, sign, share in product(along[-2:], (1, -1), _PARTS)
    ]
    if axes == 3:
        turns = Rotation.create_group("O").as_matrix()
    else:
        turns = Rotation.from_rotvec(np.outer(np.arange(12) * np.pi / 6, [0, 0, 1])).as_matrix()
    turns = turns[:, :axes, :axes]
    turns = _principal_axes(seen) @ np.concatenate([turns, turns * [-1, 1, 1][:axes]])
    is_sure = (template.is_closed and target.is_closed) or not (
        template.is_oriented and target.is_oriented
    )
    starts = []
    for part, side in product(parts, [1.0] if is_sure else [1.0, -1.0]):
        scale = shape_size(part) / shape_size(seen) if is_scaled else 1.0
        own = turns @ _principal_axes(part).T
        shifts = part.mean(0) - scale * seen.mean(0) @ own
        starts.append((own, np.full(len(own), scale), shifts, np.full(len(own), side)))
    return _Poses(*map(np.concatenate, zip(*starts, strict=True)))


def _distinct(poses: _Poses, costs: ndarray, points: ndarray, size: float, most: int) -> ndarray:
    """The best of each hand, leaving out any that nearly repeats a better one."""
    placed, hands = poses.apply(points), np.linalg.det(poses.turns) > 0
    kept: dict[bool, list[int]] = {True: [], False: []}
    for index in np.argsort(costs):
        if len(own := kept[hands[index]]) < most:
            gaps = np.sqrt(((placed[own] - placed[index]) ** 2).sum(-1).mean(-1))
            if (gaps > _DISTINCT * size * poses.scales[index]).all():
                own.append(index)
    return np.array(sorted(kept[True] + kept[False], key=costs.__getitem__))


@dataclass(frozen=True)
class _Search:
    """Distances count in sizes of the target, so that shrinking it gains nothing."""

    template: Samples
    target: Samples
    known: ndarray
    size: float
    is_scaled: bool

    def _closest(self, poses: _Poses, of_target: bool) -> tuple[ndarray, ndarray]:
        """For each pose and each point of one shape: its partner, and their squared distance."""
        units, turns = self.size * poses.scales[:, None, None], poses.turns
        centre = self.template.points.mean(0)
        placed = (poses.apply(self.target.points) - centre) / units
        turned = poses.sides[:, None, None] * (self.target.directions @ turns)
        shapes = [
            (placed, turned),
            ((self.template.points - centre) / units, self.template.directions + 0 * units),
        ]
        is_oriented = self.template.is_oriented and self.target.is_oriented
        own, other = (_features(*shape, is_oriented) for shape in shapes[:: 1 if of_target else -1])
        lengths = (own**2).sum(-1)
        own = np.concatenate([-2 * own, np.ones_like(own[..., :1])], -1)
        other = np.concatenate([other, (other**2).sum(-1, keepdims=True)], -1)
        step = max(1, _BLOCK // (own.shape[1] * other.shape[1]))
        blocks = (slice(first, first + step) for first in range(0, len(own), step))
        partners = np.vstack([(own[rows] @ other[rows].mT).argmin(-1) for rows in blocks])
        found = np.take_along_axis(other, partners[..., None], 1)
        return partners, lengths + (own * found).sum(-1)

    def costs(self, poses: _Poses) -> ndarray:
        seen, unseen = (_levelled(self._closest(poses, way)[1]).mean(1) for way in (True, False))
        costs = seen + _UNSEEN_WEIGHT * unseen
        if self.known.size:
            gaps = ((poses.apply(self.known[1]) - self.known[0]) ** 2).sum(-1)
            costs += _levelled(gaps / (self.size * poses.scales[:, None]) ** 2).mean(1)
        return costs

    def improved(self, poses: _Poses) -> _Poses:
        """One step of ICP, by weighted Procrustes analysis."""
        partners, squared = self._closest(poses, of_target=True)
        weights, count = 1 / (1 + squared / _REACH**2), self.known.shape[1]
        weights = np.hstack([weights, np.tile(weights.sum(1)[:, None] / (count + 8), count)])
        weights = (weights / weights.sum(1, keepdims=True))[..., None]
        known = np.broadcast_to(self.known[0], (len(weights), *self.known[0].shape))
        ends = (
            np.vstack([self.target.points, self.known[1]]),
            np.concatenate([self.template.points[partners], known], 1),
        )
        centres = [(weights * points).sum(1, keepdims=True) for points in ends]
        start, end = (points - centre for points, centre in zip(ends, centres, strict=True))
        left, _, right = np.linalg.svd(start.mT @ (weights * end))
        left[..., -1] *= np.sign(np.linalg.det(left @ right @ poses.turns))[:, None]
        turns, scales = left @ right, poses.scales
        if self.is_scaled:
            spreads = [(weights * points**2).sum((1, 2)) for points in (start, end)]
            scales = np.maximum(np.sqrt(spreads[1] / spreads[0]), scales / 2)
        shifts = centres[1] - scales[:, None, None] * centres[0] @ turns
        return _Poses(turns, scales, shifts[:, 0], poses.sides)


def _features(points: ndarray, directions: ndarray, is_oriented: bool) -> ndarray:
    parts = [points, _NORMAL_WEIGHT * direction_features(directions, is_oriented)]
    return np.concatenate(parts, -1, dtype=np.float32)


def _levelled(squared: ndarray) -> ndarray:
    """The Geman-McClure loss."""
    return squared / (squared + _REACH**2)
