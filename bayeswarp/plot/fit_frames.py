"""Bring what a fit holds into the one frame in which it is drawn."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy import ndarray

from bayeswarp.io.photographs import Photographs
from bayeswarp.plot.appearance import Appearance
from bayeswarp.plot.canvas import Canvas
from bayeswarp.results.stored import Stored
from bayeswarp.warps.sample import WarpSample

_MOST_CARRIED = 300


def worth_drawing(stored: Stored) -> ndarray:
    """Every landmark; but of those on control points, a sample of the right matches."""
    kept = np.arange(stored.marks.sizes["landmark"])
    if stored.inlier_probability is not None:
        probability = stored.inlier_probability.mean
        kept = kept[probability >= min(0.5, probability.max())]
    return kept[:: -(-len(kept) // _MOST_CARRIED)] if stored.is_carried else kept


def canvas_for(
    stored: Stored, ax: Any, look: Appearance, hidden: int = 2, frame: int = 0
) -> Canvas:
    """`frame` is the set in whose frame the plot is drawn; an average lies in the first's."""
    marks = stored.marks
    look = replace(as_recorded(look, stored), pixel=_pixel(stored, frame))
    return Canvas(ax, marks.sizes["axis"], marks.landmark.values, look, hidden)


def as_recorded(look: Appearance, stored: Stored) -> Appearance:
    return look.with_defaults(stored.settings.links, stored.settings.source.get("y_axis"))


def _pixel(stored: Stored, frame: int) -> float | None:
    if stored.settings.source.get("tps_scale") != "applied":
        return 1.0
    return Photographs.of(stored.settings.source).scale_of_landmarks(stored.marks.values[frame])


def aligned(sample: WarpSample, points: ndarray) -> ndarray:
    """Points of the source frame in the destination's, by the mean alignment alone.

    One motion serves all draws, so that their spread is still that in the source's own frame.
    """
    frames = sample.alignment
    return points @ frames.linear.mean(0) + frames.shift.mean(0)


def aligned_sets(stored: Stored) -> ndarray:
    """The marked sets in the frame of `average`, which for a pair is the reference's."""
    linear, shift = stored.mean_frames.linear, stored.mean_frames.shift
    working = (stored.marks.values - shift[:, None]) @ np.linalg.inv(linear)
    if stored.is_pair:
        return working @ linear[0] + shift[0]
    return working + (stored.average.mean - stored.template.mean).mean(0)


def thinned(sets: ndarray, most_marks: int) -> ndarray:
    """Evenly spaced sets of (set, landmark, axis), few enough to draw."""
    return sets[:: -(-len(sets) * sets.shape[1] // most_marks)]
