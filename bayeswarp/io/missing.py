"""Turn missing-value codes into NaN, and find the zeros that stand for unmarked points."""

import warnings
from collections.abc import Sequence

import numpy as np

from bayeswarp.io.specimen import Specimen

_CODES = (9999.0, -9999.0, -999.0, 99999.0, -99999.0)
# A plausible pixel position, so a code only when it stands far from everything else.
_DOUBTFUL_CODES = (999.0,)
# In shape sizes: a landmark this near the origin in other specimens may really lie on it.
_NEAR_ORIGIN = 0.25
# In the reach of a specimen's other points from their centroid: a zero beyond this is astray.
_ASTRAY = 3.0


def usual_codes(sets: np.ndarray) -> np.ndarray:
    """Flag the (specimen, landmark) that would by default be read back as missing."""
    return _coded(sets) | np.array([is_all_zeros(points) for points in sets])[:, None]


def is_all_zeros(points: np.ndarray) -> bool:
    """Whether this is a shape that a program filled with zeros, for want of any marks."""
    present = points[~np.isnan(points).any(axis=1)]
    return len(present) > 2 and not present.any()


def count_doubtful_zeros(landmarks: np.ndarray, specimens: list[Specimen]) -> np.ndarray:
    """How many points of each specimen are at exactly zero, and unlikely to belong there."""
    counts = _doubtful_zeros(landmarks).sum(axis=1)
    for index, specimen in enumerate(specimens):
        for curve in specimen.curves:
            is_zero = np.asarray(~curve.points.any(axis=1))
            # A loop may begin and end at the origin.
            counts[index] += is_zero.sum() * (is_zero.sum() > 1 and is_zero[1:-1].any())
    return np.asarray(counts * [not specimen.literal for specimen in specimens])


def _doubtful_zeros(sets: np.ndarray) -> np.ndarray:
    """Flag the (specimen, landmark) at exactly zero, but for a landmark that serves as origin."""
    is_zero = np.asarray(np.all(sets == 0, axis=-1))
    if not is_zero.any():
        return is_zero
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # means of nothing
        others = np.where(is_zero[..., None], np.nan, sets)
        centres = np.nanmean(others, axis=1, keepdims=True)
        reach = np.nanmax(np.linalg.norm(others - centres, axis=-1), axis=1, keepdims=True)
        is_astray = np.linalg.norm(centres, axis=-1) > _ASTRAY * reach
        usual_distance = np.nanmedian(np.linalg.norm(others[:, is_zero.any(0)], axis=-1), axis=0)
        is_elsewhere = is_zero.copy()
        is_elsewhere[:, is_zero.any(0)] &= usual_distance > _NEAR_ORIGIN * np.nanmedian(reach)
    is_astray &= np.isfinite(others[..., 0]).sum(1, keepdims=True) > 2
    is_repeated = is_zero.sum(1, keepdims=True) > 1
    return np.asarray(is_zero & (is_repeated | is_astray) | is_elsewhere & (is_elsewhere.sum() > 1))


def _coded(points: np.ndarray) -> np.ndarray:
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
    parts = [(s, points) for s in specimens for points in s.parts if len(points)]
    # Whether a value is far from the rest is judged over the whole file.
    for width in (2, 3):
        alike = [(specimen, points) for specimen, points in parts if points.shape[1] == width]
        if not alike:
            continue
        flags = _coded(np.concatenate([points for _, points in alike]))
        ends = np.cumsum([len(points) for _, points in alike])[:-1]
        for (specimen, points), usual in zip(alike, np.split(flags, ends), strict=True):
            if codes is not None:
                points[_equal_to(points, np.asarray(codes, dtype=float).tolist())] = np.nan
            elif not specimen.literal:
                points[usual | _equal_to(points, specimen.missing_codes)] = np.nan
            points[np.isnan(points).any(axis=1)] = np.nan
