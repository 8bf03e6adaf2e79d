"""Which landmarks slide and which mirror one another: from their labels to checked indices."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from numpy import ndarray

from bayeswarp.base.errors import InputError
from bayeswarp.base.messages import log, warn_of_data
from bayeswarp.geometry.curve_directions import backward_curves
from bayeswarp.geometry.landmarks import (
    CURVE,
    CURVE_ENDS,
    LEFT_OUT,
    LOOP,
    SEMILANDMARK,
    listed,
    shape_size,
    specimen_titles,
)
from bayeswarp.geometry.mirror import Mirror
from bayeswarp.geometry.semilandmarks import Semilandmarks
from bayeswarp.io.landmark_lists import as_rows
from bayeswarp.io.numbers import is_number
from bayeswarp.results.parts import FitSettings

_LOPSIDED = 0.25  # shape sizes, between a landmark and the mirror image of its partner


def _indices(rows: Any, names: ndarray, keyword: str) -> ndarray:
    places = {str(name): place for place, name in enumerate(names)}
    found = [[places[label] for label in row] for row in as_rows(rows, names, keyword)]
    return np.array(found, int).reshape(-1, {"sliders": 3, "pairs": 2, "surface": 1}[keyword])


def _refuse_repeats(indices: ndarray, names: ndarray, fault: str) -> None:
    if (repeated := np.bincount(indices.ravel(), minlength=len(names)) > 1).any():
        raise InputError(f"Landmarks {listed(names[repeated])} {fault}.")


def semilandmarks_of(sets: xr.DataArray, sliders: Any, surface: Any) -> Semilandmarks:
    """Left out, the sliders are those of the curves that the sets were read with."""
    names = sets.landmark.values
    # Those that no set has come last. Numbers that stand for named landmarks skip them already.
    lost = [name for name in sets.attrs.get(LEFT_OUT, ()) if is_number(name)]
    every = np.array([*dict.fromkeys([*map(str, names), *lost])])
    points = _indices(surface, every, "surface")[:, 0]
    points = points[points < len(names)]
    if len(points) and (sets.sizes["axis"] < 3 or len(names) < 3):
        raise InputError("surface needs 3D landmarks. Points on an outline go in sliders.")
    if sliders is not None:
        triples = _bridged(_indices(sliders, every, "sliders"), range(len(names), len(every)))
    elif len(triples := _from_curves(sets, points)):
        log.info("%d points of curves slide; sliders=() (--sliders none) fixes them.", len(triples))
    if sliders is None and surface is None and SEMILANDMARK in sets.coords:
        _doubt_fixed(np.setdiff1d(np.flatnonzero(sets[SEMILANDMARK]), triples[:, 1]), names)
    for triple in triples:
        _refuse_repeats(triple, names, "stand twice in one slider, which needs three landmarks")
    _refuse_repeats(np.r_[triples[:, 1], points], names, "are made to slide more than once")
    return Semilandmarks(triples, points)


def _bridged(triples: ndarray, lost: Iterable[int]) -> ndarray:
    """A curve passes over a lost slider. Where its end is lost, the next point takes that place."""
    for point in lost:
        for before, _, after in triples[triples[:, 1] == point]:
            for own, other in ((before, after), (after, before)):
                triples[(triples[:, 1:2] == own) & (triples == point)] = other
        triples = triples[(triples != point).all(1)]
    return triples


def _doubt_fixed(semilandmarks: ndarray, names: ndarray) -> None:
    if len(semilandmarks):
        warn_of_data(
            f"The files call {listed(names[semilandmarks])} semilandmarks, but not how they slide, "
            "so they are fitted as fixed. Give them in sliders= or surface= (--sliders, "
            "--surface), or pass sliders=() (--sliders none) to keep them fixed."
        )


def doubt_directions(sets: xr.DataArray, semilandmarks: Semilandmarks) -> None:
    if not len(semilandmarks.sliders):  # curves that are held fixed can be backwards too
        semilandmarks = Semilandmarks(_from_curves(sets, semilandmarks.surface))
    names, titles = sets.landmark.values, specimen_titles(sets)
    faults = [
        f"that through {names[own[0]]} and {names[own[-1]]}, in {listed(titles[backward], 20)}"
        for own, backward in backward_curves(sets.to_numpy(), [*semilandmarks.chains()])
    ]
    if faults:
        warn_of_data(
            f"A curve runs the other way than in the rest of the sets: {'; '.join(faults)}. That "
            "would pass for a difference in shape. Reverse the order of its points in those sets."
        )


def _from_curves(sets: xr.DataArray, surface: ndarray) -> ndarray:
    curves = sets[CURVE].values if CURVE in sets.coords else np.array([], str)
    triples: list[ndarray] = []
    for curve in dict.fromkeys(curves[curves != ""]):
        points = np.flatnonzero(curves == curve)
        # Landmarks may stand for the curve's two ends.
        ends = (sets[end].values[points[0]] if end in sets.coords else "" for end in CURVE_ENDS)
        before, after = (np.flatnonzero(sets.landmark.values.astype(str) == end) for end in ends)
        points = np.r_[before, points, after]
        around = np.column_stack([np.roll(points, 1), points, np.roll(points, -1)])
        is_loop = LOOP in sets.coords and sets[LOOP].values[points[0]] and len(points) > 2
        triples += list(around if is_loop else around[1:-1])
    return np.array([row for row in triples if row[1] not in surface], int).reshape(-1, 3)


def partners_of(names: ndarray, pairs: Any, semilandmarks: Semilandmarks) -> ndarray:
    """Each landmark's mirror partner, or nothing if there are no pairs."""
    if not len(sides := _indices(pairs, names, "pairs")):
        return np.empty(0, int)
    _refuse_repeats(sides, names, "stand more than once in pairs. Leave midline landmarks out")
    partners = np.arange(len(names))
    partners[sides] = sides[:, ::-1]
    slides = np.bincount(semilandmarks.landmarks, minlength=len(names))
    if (unlike := slides != slides[partners]).any():
        raise InputError(
            f"Landmarks {listed(names[unlike])} do not slide as their mirror partners do. Put both "
            "of a pair in sliders, or both in surface, or neither."
        )
    return partners


def doubt_pairs(mean: ndarray, mirror: Mirror, names: ndarray) -> None:
    misses = 2 * np.linalg.norm(mean - mirror.symmetrised(mean), axis=-1) / shape_size(mean)
    if (astray := misses > _LOPSIDED).any():
        warn_of_data(
            f"Landmarks {listed(names[np.argsort(-misses)[: astray.sum()]])} lie far from the "
            "mirror images of their partners, worst first. Check pairs: any landmark that is in "
            "none is taken to be on the midline."
        )


def anatomy_record(names: ndarray, semilandmarks: Semilandmarks, partners: ndarray) -> dict:
    """By label, for a fit's settings."""
    lefts = np.flatnonzero(partners > np.arange(len(partners)))
    indices = vars(semilandmarks) | {"pairs": np.column_stack([lefts, partners[lefts]])}
    return {key: names.astype(str)[own].tolist() for key, own in indices.items() if len(own)}


def recorded_anatomy(names: Iterable[Any], settings: FitSettings) -> tuple[Semilandmarks, ndarray]:
    labels = np.array(list(names))
    sliders = _indices(settings.sliders, labels, "sliders")
    surface = _indices(settings.surface, labels, "surface")
    semilandmarks = Semilandmarks(sliders, surface[:, 0])
    return semilandmarks, partners_of(labels, settings.pairs, semilandmarks)
