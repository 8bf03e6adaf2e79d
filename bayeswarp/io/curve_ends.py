"""Find the landmarks on which a curve begins and ends."""

from collections import Counter

import numpy as np

from bayeswarp.io.notices import Notices
from bayeswarp.io.specimen import Curve, Specimen

Ends = tuple[int | None, int | None]

_ROUNDING = 1e-4  # of a curve's length
_STEPS = 1.5  # A trace stops at a whole pixel, and a landmark need not.


def landmarks_at_ends(
    curves: dict[int, Curve],
    landmarks: np.ndarray,
    specimens: list[Specimen],
    name: str,
    notices: Notices,
) -> Ends:
    """Those of most specimens, by place. Curves that run between them backwards are turned."""
    found = {
        index: _ends(curve, landmarks[index])
        for index, curve in curves.items()
        if len(curve.points) > 2 and not np.isnan(curve.points[[0, -1]]).any()
    }
    votes = Counter(found.values())

    def support(pair: Ends) -> tuple[int, int]:
        """A specimen that lacks a landmark, or runs the other way, still bears a pair out."""
        fitting = (
            _fits(own, pair, landmarks[index]) or _fits(own[::-1], pair, landmarks[index])
            for index, own in found.items()
        )
        return sum(fitting), votes[pair]

    usual = max(votes, key=support, default=(None, None))
    for index, own in found.items():
        if _fits(own, usual, landmarks[index]):
            continue
        place = f"{specimens[index].name or specimens[index].path.name} ({name})"
        if _fits(own[::-1], usual, landmarks[index]):
            curves[index].points = curves[index].points[::-1]
            notices.add("Curves that run the other way between their landmarks were turned", place)
        elif usual != (None, None):
            notices.add("Curves do not end on the landmarks that most do; check them", place)
    return usual


def _fits(own: Ends, pair: Ends, landmarks: np.ndarray) -> bool:
    return all(
        end == wanted or (end is None and np.isnan(landmarks[wanted]).any())
        for end, wanted in zip(own, pair, strict=True)
    )


def _ends(curve: Curve, landmarks: np.ndarray) -> Ends:
    with np.errstate(over="ignore"):
        steps = np.linalg.norm(np.diff(curve.points, axis=0), axis=1)
        gaps = np.linalg.norm(curve.points[[0, -1], None] - landmarks, axis=-1)
    reach = np.nansum(steps) * (_STEPS / len(steps) if curve.is_traced else _ROUNDING)
    first, last = (int(np.nanargmin(own)) if np.any(own <= reach) else None for own in gaps)
    return first, last
