"""The section of a registration's report that says where to mark next."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray

from bayeswarp.geometry.landmarks import shape_size
from bayeswarp.plot.appearance import Appearance
from bayeswarp.plot.canvas import BLUE, VERMILION
from bayeswarp.plot.fit_frames import canvas_for
from bayeswarp.plot.labels import add_labels
from bayeswarp.report.finding import Finding
from bayeswarp.report.run import Run
from bayeswarp.warps.suggestions import best_places

_NAMES = list("ABCDE")


def _draw(run: Run, places: ndarray, ax: Any) -> None:
    canvas = canvas_for(run.stored, ax, Appearance(y_axis=run.y_axis))
    canvas.points(run.stored.marks.values[0], BLUE, "reference")
    canvas.points(places, VERMILION, "mark next", marker="*", size=11 / canvas.fineness)
    canvas.finish()
    add_labels(ax, places, _NAMES, True)


def next_landmarks(run: Run) -> Finding | None:
    if not run.stored.is_pair or run.stored.is_carried:
        return None
    if len(candidates := run.imagery.points(run.fits[-1])) < len(_NAMES):
        return None
    chosen, left = best_places(run.stored, candidates, len(_NAMES), shape_size(candidates) / 5)
    index, axes = pd.Index(_NAMES, name="place"), run.stored.marks.axis.values
    return Finding(
        "Where to mark next",
        [
            f"{len(_NAMES)} more landmarks, at the best places, would cut the warp's sd "
            f"{run.imagery.where} by about {1 - np.sqrt(left[-1]):.0%}."
        ],
        "Places in the reference, best first. Mark the nearest feature that you can find in both "
        "sets. sd_left is the share of the sd that is left once that place and those above it are "
        "marked.",
        "next-landmarks.csv",
        pd.DataFrame(candidates[chosen], index, axes).assign(sd_left=np.sqrt(left)),
        [partial(_draw, run, candidates[chosen])],
        "Where a landmark would teach most about the warp.",
    )
