"""Append the points of curves to the landmarks."""

from collections import Counter
from typing import Any

import numpy as np

from bayeswarp.base.errors import InputError
from bayeswarp.geometry.landmarks import CURVE, LOOP
from bayeswarp.io.limits import MAX_POINTS, check_limit
from bayeswarp.io.notices import Notices
from bayeswarp.io.specimen import Specimen


def stack_curves(
    specimens: list[Specimen], notices: Notices, before: int
) -> tuple[np.ndarray, list[str], dict[str, Any]]:
    """The (specimen, point, axis) points of all curves, and names for them.

    Last come the coordinates that say which curve each is on, after that many other landmarks.
    """
    first = specimens[0]
    for other in specimens:
        if len(other.curves) != len(first.curves):
            raise InputError(
                f"{first.where} has {len(first.curves)} curves but {other.where} has "
                f"{len(other.curves)}; read them without curves, or mend the file."
            )
    by_curve = zip(*(specimen.curves for specimen in specimens), strict=True)
    counts = [Counter(map(len, curves)).most_common(1)[0][0] for curves in by_curve]
    check_limit(str(first.path), len(specimens) * sum(counts), MAX_POINTS, "points")
    points = np.full((len(specimens), sum(counts), first.points.shape[1]), np.nan)
    for row, specimen in zip(points, specimens, strict=True):
        parts = zip(np.split(row, np.cumsum(counts)), specimen.curves, strict=False)
        for place, (part, curve) in enumerate(parts):
            if len(curve) != len(part):
                notices.add(
                    "Curves were resampled evenly to the number of points that most specimens have",
                    specimen.name or specimen.path.name,
                )
                _resample(curve, place in first.closed_curves, into=part)
            elif len(curve):
                part[:] = curve
    names = [f"curve{c}_{p + 1}" for c, count in enumerate(counts, 1) for p in range(count)]
    labels = (own.curve_labels for own in specimens if len(own.curve_labels or ()) == len(names))
    titles = ["", *(f"curve{number}" for number in range(1, len(counts) + 1))]
    coords = {CURVE: ("landmark", np.repeat(titles, [before, *counts]))}
    if first.closed_curves:
        are_closed = np.isin(np.arange(-1, len(counts)), first.closed_curves)
        coords[LOOP] = "landmark", are_closed.repeat([before, *counts])
    return points, next(labels, None) or names, coords


def _resample(curve: np.ndarray, is_closed: bool, into: np.ndarray) -> None:
    """Space points evenly by arc length. A curve with a gap has none, and stays missing."""
    if len(curve) < 2 or np.isnan(curve).any():
        return
    curve = np.vstack([curve, curve[:is_closed]])
    distance = np.r_[0.0, np.cumsum(np.linalg.norm(np.diff(curve, axis=0), axis=1))]
    stations = np.linspace(0.0, distance[-1], len(into), endpoint=not is_closed)
    for axis, values in enumerate(curve.T):
        into[:, axis] = np.interp(stations, distance, values)
