"""The largest group of matches that one affine map explains, with no threshold to set.

This is a-contrario RANSAC: a group is scored by how many as tight would be expected by chance, if
each wrong match landed where target marks usually lie.
"""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray
from scipy.spatial import KDTree
from scipy.special import gammaln

from bayeswarp.geometry.landmarks import shape_size

_MOST_SCORED = 600
_BATCH, _MOST_BATCHES = 256, 80
_CLEAN_SAMPLES = 20  # that should be drawn from the best group before the search ends
_POLISHED, _POLISHES = 4, 4  # the best maps of each batch, and how often each is refitted
_EXPECTED_BY_CHANCE = 0.01


@dataclass(frozen=True)
class Consensus:
    members: ndarray  # (match,), boolean
    log_false_alarms: float  # how many groups as good are expected among wrong matches alone

    @property
    def is_significant(self) -> bool:
        return self.log_false_alarms < np.log(_EXPECTED_BY_CHANCE)


class _Matches:
    def __init__(self, pair: ndarray) -> None:
        sources, self.marks = ((points - points.mean(0)) / shape_size(points) for points in pair)
        self.trend = np.column_stack([sources, np.ones(len(sources))])
        # A ball of this radius about a mark would hold them all, at the density that it is in.
        count, axes = self.marks.shape
        neighbours = int(np.sqrt(count))
        radii = KDTree(self.marks).query(self.marks, [neighbours + 1])[0][:, 0]
        self.reach = np.maximum(radii * (count / neighbours) ** (1 / axes), 1e-100)

    def maps_through(self, samples: ndarray) -> ndarray:
        return np.linalg.pinv(self.trend[samples]) @ self.marks[samples]

    def misses(self, maps: ndarray) -> ndarray:
        """(map, match), squared and in units of `reach`."""
        offsets = self.trend @ maps - self.marks
        return np.einsum("hna,hna->hn", offsets, offsets) / self.reach**2

    def best_groups(self, maps: ndarray) -> tuple[ndarray, ndarray]:
        """For each map, the least log count of false alarms, and the largest miss in its group."""
        (count, used), axes = self.trend.shape, self.marks.shape[1]
        sizes, misses = np.arange(used + 1, count + 1), np.sort(self.misses(maps))[:, used:]
        ways = gammaln(count + 1) - gammaln(count - sizes + 1) - gammaln(sizes - used + 1)
        ways += np.log(count - used) - gammaln(used + 1)
        # No mark is more precise than rounding, and an exact few must not outweigh all the rest.
        scores = ways + (sizes - used) * axes / 2 * np.log(np.clip(misses, 1e-6, 1))
        best = np.arange(len(maps)), scores.argmin(1)
        return scores[best], misses[best]

    def polished(self, start: ndarray) -> tuple[float, float, ndarray]:
        """The score, largest miss and map, after least squares on its own group."""
        current, found = start[None], []
        for _ in range(_POLISHES):
            score, limit = self.best_groups(current)
            found.append((float(score[0]), float(limit[0]), current[0]))
            current = self.maps_through(np.flatnonzero(self.misses(current) <= limit)[None])
        return min(found, key=lambda each: each[0])


def _once_each(pair: ndarray) -> ndarray:
    """A point that is matched many times would agree with itself, so it counts once."""
    first, second = (np.unique(points, axis=0, return_index=True)[1] for points in pair)
    return np.intersect1d(first, second)


def find_consensus(pair: ndarray, least_share: float = 0.0) -> Consensus:
    """`pair` is (2, match, axis), and complete. A group under `least_share` may be missed."""
    rng, used = np.random.default_rng(0), pair.shape[-1] + 1
    scored = rng.permutation(_once_each(pair))[:_MOST_SCORED]
    if len(scored) <= used:
        return Consensus(np.ones(pair.shape[1], bool), np.inf)
    matches, best = _Matches(pair[:, scored]), None
    for batch in range(1, _MOST_BATCHES + 1):
        maps = matches.maps_through(rng.random((_BATCH, len(scored))).argpartition(used)[:, :used])
        leading = matches.best_groups(maps)[0].argsort()[:_POLISHED]
        rivals = [*map(matches.polished, maps[leading]), *filter(None, [best])]
        score, limit, own = best = min(rivals, key=lambda each: each[0])
        group = matches.misses(own[None])[0] <= limit
        if batch * _BATCH * max(group.mean() * (score < 0), least_share) ** used > _CLEAN_SAMPLES:
            break
    trend = np.column_stack([pair[0] - pair[0].mean(0), np.ones(pair.shape[1])])
    fitted = trend @ np.linalg.lstsq(trend[scored[group]], pair[1, scored[group]])[0]
    misses = np.linalg.norm(fitted - pair[1], axis=1)
    return Consensus(misses <= misses[scored[group]].max(), score)
