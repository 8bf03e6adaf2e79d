"""Which point of the target each point of the template is taken to be."""

from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from bayeswarp.geometry.surface_samples import Samples, direction_features

_FREEDOM = 4.0  # of the Student-t misfit by which pairs are weighted
_MOST_STRETCH = 3.0  # of one curve along another
_LEAST_COSINE = 0.5  # between the normals of a pair


@dataclass(frozen=True)
class Pairs:
    rows: ndarray  # (pair,): which of the template's points
    marks: ndarray  # (pair, axis): where on the target
    normals: ndarray  # (pair, normal, axis): the target's there
    weights: ndarray  # (pair,)

    def offsets(self, moved: ndarray) -> ndarray:
        """(pair, normal): how far each point lies off the target's tangent plane or line."""
        return np.einsum("pna,pa->pn", self.normals, moved[self.rows] - self.marks)

    def robust(self, moved: ndarray, scale: float) -> "Pairs":
        """With the weights under which least squares is a step of EM for Student's t."""
        squared = (self.offsets(moved) ** 2).sum(1) / scale**2
        weights = (_FREEDOM + self.normals.shape[1]) / (_FREEDOM + squared)
        return replace(self, weights=self.weights * weights)

    def allowing_for_curvature(self, target: Samples, wobbles: ndarray, noise: float) -> "Pairs":
        """With the variance added by which the target leaves its tangent where a point may slide.

        This is statistical linearisation. Without it, a smooth outline would have next to no noise.
        """
        reached = target.points[KDTree(target.points).query(self.marks + wobbles[:, self.rows])[1]]
        heights = np.einsum("pna,dpa->dpn", self.normals, reached - self.marks)
        return replace(self, weights=1 / (1 / self.weights + (heights**2).mean((0, 2)) / noise**2))


def in_order(moved: Samples, target: Samples, normal_weight: float) -> Pairs:
    """Pairs that keep their order along two whole curves, by dynamic time warping.

    Both are evenly spaced and run the same way. Closest points cannot tell a finger from the next
    once it has moved by half their spacing, but their order can.
    """
    costs = cdist(*_features(moved, target, normal_weight), "sqeuclidean")
    pace = len(target) / len(moved)
    advances = np.arange(round(_MOST_STRETCH * pace) + 1)
    stretching = (normal_weight * (advances / pace - 1)) ** 2
    # A closed curve wraps round; an open one would pay far too much for doing so.
    origins = np.arange(len(target)) - advances[:, None]
    totals, choices = costs[0], []
    for row in costs[1:]:
        options = totals[origins] + stretching[:, None]
        choices.append(options.argmin(0))
        totals = row + options.min(0)
    path = [int(totals.argmin())]
    for choice in reversed(choices):
        path.append((path[-1] - choice[path[-1]]) % len(target))
    partners = target[np.array(path[::-1])]
    return Pairs(np.arange(len(moved)), partners.points, partners.normals, np.full(len(moved), 2.0))


def _features(shape: Samples, others: Samples, normal_weight: float) -> list[ndarray]:
    is_oriented = shape.is_oriented and others.is_oriented
    return [
        np.hstack([each.points, normal_weight * direction_features(each.directions, is_oriented)])
        for each in (shape, others)
    ]


def closest(shape: Samples, others: Samples, normal_weight: float) -> tuple[ndarray, ndarray]:
    """For each point, the index of the other shape's that is closest in position and normal.

    The distance to it follows. A radian between normals counts as `normal_weight`.
    """
    own, other = _features(shape, others, normal_weight)
    distances, partners = KDTree(other, balanced_tree=False, compact_nodes=False).query(own)
    return partners, distances


def both_ways(moved: Samples, target: Samples, count: int, normal_weight: float) -> Pairs:
    """Each shape's points with their closest on the other, so that neither can be left bare.

    `count` of the target's points take part. A pair counts less the further its partner's own
    partner lies, which leaves out what only one shape has.
    """
    forward, ahead = closest(moved, target, normal_weight)
    backward, behind = closest(target, moved, normal_weight)
    rows = np.concatenate([np.arange(len(moved)), backward[:count]])
    partners = np.concatenate([forward, np.arange(len(target))[:count]])
    returns = np.vstack(
        [
            moved.points[backward[forward]] - moved.points,
            (target.points[forward[backward]] - target.points)[:count],
        ]
    )
    reach = 2 * max(min(np.median(ahead), np.median(behind)), normal_weight)
    weights = 1 / (1 + (returns**2).sum(1) / reach**2) ** 2
    return Pairs(rows, target.points[partners], target.normals[partners], weights)


def matched(moved: Samples, target: Samples, normal_weight: float, noise: float) -> Pairs:
    """The template's points that have a partner: one of like normal that they lie over.

    Beyond the target's rim, or over a hole, the closest point is off to one side.
    """
    partners = target[closest(moved, target, normal_weight)[0]]
    cosines = (moved.directions * partners.directions).sum(1)
    if not (moved.is_oriented and target.is_oriented):
        cosines = np.abs(cosines)
    aside = np.einsum("pta,pa->pt", partners.tangents, moved.points - partners.points)
    is_over = np.linalg.norm(aside, axis=1) < 1.5 * target.spacing + 2 * noise
    rows = np.flatnonzero(is_over & (cosines > _LEAST_COSINE))
    return Pairs(rows, partners.points[rows], partners.normals[rows], np.ones(len(rows)))
