"""Bring what a fit holds into the one frame in which it is drawn."""

from typing import Any

import numpy as np
from numpy import ndarray

from bayeswarp.plot.canvas import Canvas
from bayeswarp.storage import Stored
from bayeswarp.warps.sample import WarpSample


def canvas_for(stored: Stored, ax: Any, look: dict[str, Any], hidden: int = 2) -> Canvas:
    marks = stored["landmarks"]
    return Canvas(ax, marks.sizes["axis"], marks.landmark.values, hidden, **look)


def marks_of(stored: Stored) -> ndarray:
    """The landmarks as marked, (set, landmark, axis), each set in its own frame."""
    return stored["landmarks"].to_numpy()


def aligned(sample: WarpSample, points: ndarray) -> ndarray:
    """Points of the source frame in the destination's, by the mean alignment alone.

    One motion serves all draws, so that their spread is still that in the source's own frame.
    """
    frames = sample.alignment
    return points @ frames.linear.mean(0) + frames.shift.mean(0)


def aligned_sets(stored: Stored) -> ndarray:
    """The marked sets in the frame of `average`, which for a pair is the reference's."""
    linear, shift, template = (
        _mean(stored, name) for name in ("frame_linear", "frame_shift", "template")
    )
    working = (marks_of(stored) - shift[:, None]) @ np.linalg.inv(linear)
    if "start" in stored:
        return working @ linear[0] + shift[0]
    return working + (_mean(stored, "average") - template).mean(0)


def _mean(stored: Stored, name: str) -> ndarray:
    variable = stored[name]
    return variable.mean([dim for dim in ("chain", "draw") if dim in variable.dims]).to_numpy()
