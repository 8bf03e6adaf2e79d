"""Match the specimens' curves, give each one number of points, and append those as landmarks."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayeswarp.base.errors import InputError
from bayeswarp.base.messages import log
from bayeswarp.geometry.landmarks import CURVE, CURVE_ENDS, CURVE_NAME, LOOP
from bayeswarp.io.curve_ends import Ends, landmarks_at_ends
from bayeswarp.io.limits import MAX_POINTS, check_limit
from bayeswarp.io.matching import Matching
from bayeswarp.io.names import comparable, storable
from bayeswarp.io.notices import Notices, some
from bayeswarp.io.options import Options
from bayeswarp.io.specimen import TRACED_POINTS, Curve, Specimen

# One curve in every specimen that has it whole or in part, by the specimen's place.
_Homologues = dict[int, Curve]


def with_curves(
    points: np.ndarray,
    landmarks: list[str],
    specimens: list[Specimen],
    options: Options,
    notices: Notices,
) -> tuple[np.ndarray, list[str], dict[str, Any]]:
    """Return all points, their names, and the coordinates that say which curve each is on."""
    matched, names = _matched(specimens, options.match, notices)
    chosen = _chosen_counts(options.curve_points, names)
    counts = [own or _usual_count(curves) for own, curves in zip(chosen, matched, strict=True)]
    where, total = str(specimens[0].path), len(landmarks) + sum(counts)
    check_limit(where, total, options.max_landmarks, "landmarks and points of curves")
    check_limit(where, len(specimens) * total, MAX_POINTS, "points")

    blocks, labels = [points], list(landmarks)
    rows: list[tuple[object, ...]] = [("", "", False, "", "")] * len(landmarks)
    for place, (curves, count) in enumerate(zip(matched, counts, strict=True)):
        if not curves:
            continue
        title, first = f"curve{place + 1}", next(iter(curves.values()))
        is_chosen = bool(chosen[place]) or any(curve.is_traced for curve in curves.values())
        ends: Ends = None, None
        if (chosen[place] or first.joins_landmarks) and not first.is_closed:
            ends = landmarks_at_ends(curves, points, specimens, names[place] or title, notices)
        block = np.full((len(specimens), count, points.shape[2]), np.nan)
        for index, curve in curves.items():
            if len(curve.points) == count and not chosen[place]:
                block[index] = curve.points
                continue
            block[index] = _resampled(curve.points, count, first.is_closed)
            if not is_chosen:
                notices.add(
                    "Curves were resampled evenly to the number of points that most specimens have",
                    specimens[index].name or specimens[index].path.name,
                )
        given = (curve.labels for curve in curves.values() if len(curve.labels or ()) == count)
        own = next(given, None) or [f"{title}_{number + 1}" for number in range(count)]
        kept = slice(int(ends[0] is not None), count - (ends[1] is not None))
        blocks.append(block[:, kept])
        labels += map(storable, own[kept])
        anchors = ["" if end is None else landmarks[end] for end in ends]
        rows += [(title, storable(names[place]), first.is_closed, *anchors)] * len(own[kept])

    pairs = zip(chosen, matched, strict=True)
    if any(curve.is_traced for own, curves in pairs if not own for curve in curves.values()):
        log.info(
            "Traced curves were resampled to %d points; curve_points (--curve-points) sets that.",
            TRACED_POINTS,
        )
    columns = zip((CURVE, CURVE_NAME, LOOP, *CURVE_ENDS), zip(*rows, strict=True), strict=True)
    coords = {name: ("landmark", np.array(values)) for name, values in columns if any(values)}
    return np.concatenate(blocks, axis=1), labels, coords


def _matched(
    specimens: list[Specimen], match: str, notices: Notices
) -> tuple[list[_Homologues], list[str]]:
    """Return each curve across the specimens, and its name if it has one."""
    given = [[curve.name for curve in specimen.curves] for specimen in specimens]
    # Programs number their curves, and a lone one may be named after its specimen. Other names
    # were chosen to tell curves apart.
    stems = {tuple(re.sub(r"[\W\d_]+", "", name) for name in own) for own in given if any(own)}
    are_lone = all(len(own.curves) == 1 and not len(own.points) for own in specimens)
    matching = Matching(specimens, "curve", match, notices, are_lone or len(stems) == 1)
    places, names = matching.places(given)
    matched: list[_Homologues] = [{} for _ in names]
    for index, (specimen, own) in enumerate(zip(specimens, places, strict=True)):
        for place, curve in zip(own, specimen.curves, strict=True):
            if len(curve.points):
                matched[place][index] = curve
    known = set().union(*given)
    return matched, [name if name in known else "" for name in names]


def _chosen_counts(chosen: int | Mapping[str, int] | None, names: list[str]) -> list[int | None]:
    if not isinstance(chosen, Mapping):
        return [chosen] * len(names)
    titles = [f"curve{place + 1}" for place in range(len(names))]
    places = {comparable(name): at for own in (titles, names) for at, name in enumerate(own)}
    counts: list[int | None] = [None] * len(names)
    for name, count in chosen.items():
        if comparable(name) not in places:
            known = some((own or title for own, title in zip(names, titles, strict=True)), 12)
            raise InputError(f"curve_points names {name!r}, but the curves are {known}.")
        counts[places[comparable(name)]] = count
    return counts


def _usual_count(curves: _Homologues) -> int:
    if any(curve.is_traced for curve in curves.values()):
        return TRACED_POINTS
    counts = Counter(len(curve.points) for curve in curves.values())
    return max(counts, key=counts.__getitem__, default=0)


def _resampled(curve: np.ndarray, count: int, is_closed: bool) -> np.ndarray | float:
    """Space points evenly by arc length. A curve with a gap has none, and stays missing."""
    if len(curve) < 2 or np.isnan(curve).any():
        return np.nan
    curve = np.vstack([curve, curve[:is_closed]])
    distance = np.r_[0.0, np.cumsum(np.linalg.norm(np.diff(curve, axis=0), axis=1))]
    stations = np.linspace(0.0, distance[-1], count, endpoint=not is_closed)
    return np.column_stack([np.interp(stations, distance, values) for values in curve.T])
