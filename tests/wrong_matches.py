"""Pairs with wrong matches among the right ones."""

import numpy as np
from scipy.spatial import KDTree

from bayeswarp.validation.rivals import smoothing_spline

NEAR_SHARE = 0.25  # of the wrong matches
NEAR_MISSES = 3.0, 10.0  # their least and greatest distance, in typical errors


def wavy(points):
    """A turn, a shift and a ripple, for points up to 1,000 in the plane or in space."""
    turn = np.eye(points.shape[1])
    turn[:2, :2] = [[0.98, 0.17], [-0.17, 0.98]]
    return points @ turn + 30 + 15 * np.sin(points[:, ::-1] / 130)


def made_up(count, wrong, seed=0, axes=2, near=0.0):
    """Matches under `wavy` with unit noise, and which are right. The wrong ones come first."""
    rng = np.random.default_rng(seed)
    reference = rng.uniform(0, 1000, (count, axes))
    target = wavy(reference) + rng.normal(size=(count, axes))
    misses, strays = round(near * wrong * count), round(wrong * count)
    target[:misses] += offsets(rng, misses, axes, np.sqrt(axes))
    target[misses:strays] = rng.uniform(0, 1000, (strays - misses, axes))
    return np.array([reference, target]), np.arange(count) >= strays


def offsets(rng, count, axes, error):
    directions = rng.normal(size=(count, axes))
    lengths = error * rng.uniform(*NEAR_MISSES, (count, 1))
    return directions * lengths / np.linalg.norm(directions, axis=1, keepdims=True)


def between(points, count, rng):
    """Part of the way from a landmark to one of its neighbours, and so in the tissue."""
    first = rng.integers(len(points), size=count)
    second = KDTree(points).query(points[first], 9)[1][np.arange(count), rng.integers(1, 9, count)]
    return points[first] + (points[second] - points[first]) * rng.uniform(0.2, 0.8, (count, 1))


def typical_error(pair):
    """The root mean square of a smoothing spline's held-out errors, in five folds."""
    folds = np.arange(pair.shape[1]) % 5
    misses = [
        smoothing_spline(*pair[:, folds != fold], pair[0, folds == fold]) - pair[1, folds == fold]
        for fold in range(5)
    ]
    return np.sqrt((np.vstack(misses) ** 2).sum(1).mean())


def contaminated(pair, whole, wrong, rng):
    """`pair` with wrong matches added, shuffled, and which are right. `whole` gives the warp."""
    count, axes = round(pair.shape[1] * wrong / (1 - wrong)), pair.shape[2]
    sources, marks, near = (*(between(own, count, rng) for own in whole), round(NEAR_SHARE * count))
    marks[:near] = smoothing_spline(*whole, sources[:near])
    marks[:near] += offsets(rng, near, axes, typical_error(whole))
    order = rng.permutation(pair.shape[1] + count)
    return np.hstack([pair, [sources, marks]])[:, order], order < pair.shape[1]
