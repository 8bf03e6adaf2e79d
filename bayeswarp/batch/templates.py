"""The shapes given to `place_landmarks`, by name, and the templates with their landmarks."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy import ndarray

from bayeswarp.base.errors import InputError
from bayeswarp.base.messages import warn_of_data
from bayeswarp.batch.pairs import check_names
from bayeswarp.geometry.landmarks import as_pair, as_sets, listed
from bayeswarp.geometry.surfaces import Surface
from bayeswarp.io import read_landmarks
from bayeswarp.io.collect import as_path
from bayeswarp.io.libraries import ending, split_name
from bayeswarp.io.meshes import MESHES
from bayeswarp.io.specimen import from_ras
from bayeswarp.io.surfaces import read_surface
from bayeswarp.studies.consensus import size_of, touching_distance

_ASTRAY = 1.0  # of a shape's size: most of its landmarks cannot be this far from it


def _is_path(value: Any) -> bool:
    return isinstance(value, str | PathLike)


def _is_one_shape(given: Any) -> bool:
    if _is_path(given) or hasattr(given, "vertices") or not np.iterable(given):
        return True
    if not isinstance(given, list | tuple):
        return getattr(given, "ndim", None) == 2
    if isinstance(given, tuple) and len(given) == 2 and isinstance(given[0], ndarray):
        kinds = [getattr(part, "dtype", np.dtype(object)).kind for part in given]
        return given[1] is None or (kinds[0] == "f" and kinds[1] in "iu")  # vertices and faces
    first = given[0] if given else None
    return isinstance(first, list | tuple | ndarray) and all(map(np.isscalar, first))  # a point


def _in_folder(folder: Path) -> list[Path]:
    """Its meshes; or if it has none, all its files, as outlines come in many formats."""
    files = sorted(path for path in folder.iterdir() if path.is_file() and path.name[0] != ".")
    return [path for path in files if ending(path) in MESHES] or files


def named_shapes(given: Any, kind: str) -> dict[str, Any]:
    """Not yet read. A file is called by its stem, or by its whole path if stems repeat."""
    if isinstance(given, Mapping):
        names, shapes = list(map(str, given)), list(given.values())
    elif isinstance(given, xr.DataArray) and "specimen" in given.dims:
        names, shapes = (
            list(map(str, given.specimen.values)),
            list(given.transpose("specimen", ...)),
        )
    else:
        shapes = []
        for shape in [given] if _is_one_shape(given) else given:
            is_folder = _is_path(shape) and as_path(shape).is_dir()
            shapes += _in_folder(as_path(shape)) if is_folder else [shape]
        stems = [
            split_name(Path(shape))[0] if _is_path(shape) else f"{kind}_{number}"
            for number, shape in enumerate(shapes, 1)
        ]
        counts = Counter(map(str.casefold, stems))
        names = [
            str(shape) if counts[stem.casefold()] > 1 and _is_path(shape) else stem
            for stem, shape in zip(stems, shapes, strict=True)
        ]
    if not shapes:
        raise InputError(f"There are no {kind}s.")
    check_names(names, kind)
    return dict(zip(names, shapes, strict=True))


def read_shape(shape: Any, name: str) -> Surface:
    return replace(read_surface(as_path(shape) if _is_path(shape) else shape, name), name=name)


def in_system_of(surface: Surface, points: ndarray, system: str | None) -> ndarray:
    """Slicer's landmarks are read as LPS, whatever its mesh was saved in."""
    differ = {system, surface.system} == {"RAS", "LPS"} and points.shape[-1] == 3
    return from_ras(points) if differ else points


@dataclass(frozen=True)
class Templates:
    surfaces: list[Surface]
    marks: xr.DataArray  # (specimen, landmark, axis), each in its surface's coordinate system
    is_on_surface: ndarray  # (landmark,)

    @classmethod
    def of(cls, templates: Any, landmarks: Any) -> "Templates":
        shapes = named_shapes(templates, "template")
        marks = _paired(_as_marks(landmarks), list(shapes))
        surfaces = [read_shape(shape, name) for name, shape in shapes.items()]
        system, heights = marks.attrs.get("coordinate_system"), []
        for surface, points in zip(surfaces, marks.values, strict=True):
            if surface.axes != points.shape[1]:
                raise InputError(
                    f"Template {surface.name} is {surface.axes}D, but its landmarks are "
                    f"{points.shape[1]}D."
                )
            points[:] = in_system_of(surface, points, system)
            heights.append(_checked_heights(surface, points) / touching_distance(surface))
        return cls(surfaces, marks, np.nanmedian(heights, 0) <= 1)

    @property
    def names(self) -> list[str]:
        return [surface.name for surface in self.surfaces]


def _as_marks(landmarks: Any) -> xr.DataArray:
    is_list = isinstance(landmarks, list | tuple) and bool(landmarks)
    if _is_path(landmarks) or (is_list and all(map(_is_path, landmarks))):
        landmarks = read_landmarks(landmarks)
    if _is_one_shape(landmarks):
        landmarks = [landmarks]
    if len(landmarks) != 1:
        return as_sets(landmarks)
    return as_pair(landmarks[0], landmarks[0])[:1]


def _paired(marks: xr.DataArray, names: list[str]) -> xr.DataArray:
    """By name if every template's is there, and otherwise in order."""
    own = list(map(str, marks.specimen.values))
    if set(names) <= set(own):
        return _as_marks(marks.isel(specimen=[own.index(name) for name in names]))
    if len(own) != len(names):
        raise InputError(
            f"There are {len(names)} templates ({listed(names)}), but {len(own)} sets of landmarks "
            f"({listed(own)}). Give one for each, in the same order or under the same names."
        )
    if moved := [name for name, given in zip(names, own, strict=True) if given != name in own]:
        raise InputError(
            f"The landmarks of {listed(moved)} are out of order, and not every template has "
            "landmarks of its own name."
        )
    return marks


def _heights(surface: Surface, points: ndarray) -> ndarray:
    heights, is_marked = np.full(len(points), np.nan), np.isfinite(points[:, 0])
    heights[is_marked] = np.linalg.norm(
        surface.nearest(points[is_marked]) - points[is_marked], axis=1
    )
    return heights


def _checked_heights(surface: Surface, points: ndarray) -> ndarray:
    """How far each landmark is from its template. They may be inside it, but seldom all are."""
    heights, near = _heights(surface, points), 2 * touching_distance(surface)
    if (typical := np.nanmedian(heights)) <= near:
        return heights
    text = f"Most landmarks of template {surface.name} are {typical:.3g} or more from it."
    if surface.axes == 3 and np.nanmedian(_heights(surface, from_ras(points))) <= near:
        raise InputError(
            f"{text} They would lie on it if x and y changed sign, so one is in RAS and the other "
            "in LPS. Save both in the same system."
        )
    text += " Check that they are its own, and in its units."
    if typical > _ASTRAY * size_of(surface):
        raise InputError(text)
    warn_of_data(text)
    return heights
