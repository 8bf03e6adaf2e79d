"""Curves that were drawn from one end in some sets, and from the other in the rest."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy import ndarray

_MOST_ANCHORS = 12
_GAIN = 0.25  # a curve is backwards when reversing it leaves less than this of the squared misfit
# Reversal must change the distances to the anchors by this share of how far it moves the points,
# and by this share of the shape's size. Otherwise the direction is a matter of chance.
_TELLING, _LEAST_CHANGE = 0.25, 0.02


def backward_curves(
    sets: ndarray, chains: Sequence[list[int]]
) -> Iterator[tuple[list[int], ndarray]]:
    """The inner points of each such chain, and which sets go against the majority.

    Distances to other points tell the direction with no alignment, which a reversal would upset.
    """
    if not chains:
        return
    sizes = np.sqrt(np.nanvar(sets, 1).sum(-1))
    sets = sets / np.where(sizes > 0, sizes, 1)[:, None, None]
    fixed = np.delete(sets, np.concatenate(chains), 1)
    # Of another curve, only the centre is sure not to depend on its own direction.
    centres = np.stack([sets[:, chain[1:-1]].mean(1) for chain in chains], 1)
    for index, (first, *inner, last) in enumerate(chains):
        others = np.concatenate([fixed, np.delete(centres, index, 1)], 1)
        others = others[:, :: others.shape[1] // _MOST_ANCHORS + 1]
        # Its own ends are a last resort, as they may have been reversed with it.
        backward = _backward(sets[:, inner], others)
        if backward is None:
            backward = _backward(sets[:, inner], sets[:, [first, last]])
        if backward is not None and backward.any():
            yield inner, backward


def _backward(points: ndarray, anchors: ndarray) -> ndarray | None:
    """None if the anchors cannot tell."""
    distances = np.linalg.norm(points[:, :, None] - anchors[:, None], axis=-1)
    changes = (distances - distances[:, ::-1]).reshape(len(points), -1)
    seen, lengths = np.isfinite(changes).sum(1), np.nansum(changes**2, 1)
    if not seen.any():
        return None
    fullest = np.flatnonzero(seen == seen.max())
    usual = fullest[np.argsort(lengths[fullest])[len(fullest) // 2]]
    moves = np.sqrt(np.nanmean(((points[usual] - points[usual, ::-1]) ** 2).sum(-1)))
    if np.sqrt(lengths[usual] / seen[usual]) < max(_TELLING * moves, _LEAST_CHANGE):
        return None
    kept, turned = (np.nansum((changes - sign * changes[usual]) ** 2, 1) for sign in (1, -1))
    against, along = turned < _GAIN * kept, kept < _GAIN * turned
    # In a tie, the first set is taken to be right.
    return along if (against.sum(), against[0]) > (along.sum(), False) else against
