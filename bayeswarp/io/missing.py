"""Turn missing-value codes into NaN."""

from collections.abc import Sequence

import numpy as np

from bayeswarp.io.specimen import Specimen

_CODES = (9999.0, -9999.0, -999.0, 99999.0, -99999.0)
# A plausible pixel position, so a code only when it stands far from everything else.
_DOUBTFUL_CODES = (999.0,)


def usual_codes(points: np.ndarray) -> np.ndarray:
    """Flag points that are a usual code on every axis, or on one and far from the rest."""
    size = np.abs(points)
    candidates = np.isin(points, _CODES + _DOUBTFUL_CODES)
    extent = np.nanmax(size[~candidates], initial=0.0)
    stray = np.any(candidates & (size / 2 > extent), axis=-1)
    return np.asarray(stray | _equal_to(points, _CODES))


def _equal_to(points: np.ndarray, codes: Sequence[float] | float) -> np.ndarray:
    return np.asarray(np.isin(points[..., 0], codes) & np.all(points == points[..., :1], axis=-1))


def mark_missing(specimens: list[Specimen], codes: float | Sequence[float] | None) -> None:
    """Blank, in one file's specimens, each point that is coded or lacks a coordinate."""
    parts = [(s, points) for s in specimens for points in (s.points, *s.curves) if len(points)]
    # Whether a value is far from the rest is judged over the whole file.
    for width in (2, 3):
        alike = [(specimen, points) for specimen, points in parts if points.shape[1] == width]
        if not alike:
            continue
        flags = usual_codes(np.concatenate([points for _, points in alike]))
        ends = np.cumsum([len(points) for _, points in alike])[:-1]
        for (specimen, points), usual in zip(alike, np.split(flags, ends), strict=True):
            if codes is not None:
                points[_equal_to(points, np.asarray(codes, dtype=float).tolist())] = np.nan
            elif not specimen.literal:
                points[usual | _equal_to(points, specimen.missing_codes)] = np.nan
            points[np.isnan(points).any(axis=1)] = np.nan
