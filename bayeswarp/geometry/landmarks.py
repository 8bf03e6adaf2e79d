"""Check the landmarks that users pass in, and give them one labelled form."""

import json
import re
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayeswarp.base.errors import DataWarning, InputError

DIMS = ("specimen", "landmark", "axis")
SHAPE = DIMS[1:]
PAIR = ("reference", "target")
PHOTOGRAPHS = "tps_photographs"  # the attribute that `io.photographs` keeps
LEFT_OUT = "landmarks_left_out"  # the attribute that names those which no set has
# Coordinates on `landmark`: the curve that each point was read from, and whether that is closed.
CURVE, LOOP = "on_curve", "on_closed_curve"
CURVE_NAME = "curve_name"  # what the files call that curve
CURVE_ENDS = ("curve_from", "curve_to")  # the landmarks that stand for its first and last points
SEMILANDMARK = "semilandmark"  # whether the files call the point one, without saying how it slides
ANATOMY = (CURVE, CURVE_NAME, LOOP, *CURVE_ENDS, SEMILANDMARK)


def listed(names: Iterable[Any], most: int = 8) -> str:
    """Names for a message, cut short when there are many."""
    names = [str(name) for name in names]
    extra = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + extra


def telling_images(names: Sequence[Any], paths: Iterable[Any]) -> dict[Any, str]:
    """By specimen, its image's name, if those tell the specimens apart and add to their names."""
    images = [re.split(r"[\\/]", str(path))[-1] for path in paths]
    found = dict(zip(names, images, strict=True))
    is_news = any(name not in (image, image.rpartition(".")[0]) for name, image in found.items())
    return found if is_news and len(set(images) - {""}) == len(images) else {}


def images_of(sets: xr.DataArray) -> dict[Any, str]:
    """The `telling_images` of specimens whose files repeat their ids."""
    if all(n in sets.coords and sets[n].dims == ("specimen",) for n in ("original_id", "image")):
        return telling_images(sets.specimen.values.tolist(), sets["image"].values)
    return {}


def titled(names: Iterable[Any], images: dict[Any, str]) -> list[str]:
    """What messages call the specimens: a name such as 3_2 alone leads to no photograph."""
    return [f"{images[name]} = {name}" if name in images else str(name) for name in names]


def specimen_titles(sets: xr.DataArray) -> np.ndarray:
    return np.array(titled(sets.specimen.values.tolist(), images_of(sets)))


def as_numbers(values: Any, what: str) -> np.ndarray:
    if isinstance(values, str) or hasattr(values, "__fspath__"):
        raise InputError(f"{what} must be coordinates; read files with bw.read_landmarks first.")
    try:
        if np.iscomplexobj(values):
            raise TypeError("it is complex")
        if np.ma.isMaskedArray(values):
            values = np.ma.filled(values.astype(float), np.nan)
        array = np.array(values, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} is not an array of real numbers: {error}") from None
    if np.isinf(array).any():
        place = tuple(int(index) for index in np.argwhere(np.isinf(array))[0])
        raise InputError(f"{what} has an infinite value at index {place}; use NaN for missing.")
    return array


def _in_order(values: Any) -> Any:
    is_labelled = isinstance(values, xr.DataArray) and set(values.dims) <= set(DIMS)
    return values.transpose(*DIMS, missing_dims="ignore") if is_labelled else values


def _labels(values: Any, dim: str, count: int) -> list[Any]:
    if isinstance(values, xr.DataArray) and dim in values.dims and dim in values.coords:
        labels = values[dim].to_numpy().tolist()
        if len(set(labels)) < count:
            raise InputError(f"The {dim} names are not all different.")
        return labels
    return _numbered(count)


def _numbered(count: int) -> list[str]:
    return [str(number) for number in range(1, count + 1)]


def _check_shape(array: np.ndarray, ndim: int, what: str) -> None:
    if array.ndim != ndim or array.shape[-1] not in (2, 3):
        raise InputError(
            f"{what} must have shape ({', '.join(DIMS[-ndim:])}) with 2 or 3 dimensions on the "
            f"last axis, not {array.shape}."
        )


def _labelled(array: np.ndarray, specimens: Sequence[Any], names: Sequence[Any]) -> xr.DataArray:
    axes = list("xyz"[: array.shape[-1]])
    coords = {"specimen": list(specimens), "landmark": list(names), "axis": axes}
    return xr.DataArray(array, dims=DIMS, coords=coords)


def _stacked(members: Sequence[Any], specimens: Sequence[str], titles: Sequence[str]) -> Any:
    """Separate sets as one array; named landmarks are matched by name."""
    arrays: list[np.ndarray] = []
    names: list[Any] = []
    for member, title in zip(map(_in_order, members), titles, strict=True):
        array = as_numbers(member, title.capitalize())
        array = array[0] if array.ndim == 3 and len(array) == 1 else array
        _check_shape(array, 2, title.capitalize())
        for axis, unit in enumerate(("landmarks", "dimensions")):
            if arrays and array.shape[axis] != arrays[0].shape[axis]:
                raise InputError(
                    f"Different numbers of {unit}: {titles[0]} has {arrays[0].shape[axis]} and "
                    f"{title} has {array.shape[axis]}."
                )
        own = _labels(member, "landmark", len(array))
        is_named = isinstance(member, xr.DataArray) and "landmark" in member.coords
        if is_named and set(own) == set(names):
            array = array[[own.index(name) for name in names]]
        elif is_named and names and _numbered(len(own)) not in (own, names):
            odd = listed(name for name in own if name not in names)
            raise InputError(f"Landmarks {odd} of {title} are not in {titles[0]}.")
        elif is_named and names in ([], _numbered(len(own))):
            names = own
        arrays.append(array)
    stacked = _labelled(np.stack(arrays), specimens, names or _numbered(len(arrays[0])))
    stacked.attrs = _merged([getattr(member, "attrs", {}) for member in members])
    return _with_anatomy(stacked, members)


def _with_anatomy(sets: xr.DataArray, members: Sequence[Any]) -> xr.DataArray:
    """That of the first member that has any, and the landmarks of `sets` in their order."""
    for member in members:
        if isinstance(member, xr.DataArray) and "landmark" in member.coords:
            names = [n for n in ANATOMY if n in member.coords and member[n].dims == ("landmark",)]
            if names and member.landmark.values.tolist() == sets.landmark.values.tolist():
                return sets.assign_coords({n: ("landmark", member[n].values) for n in names})
    return sets


def _merged(notes: list[dict[str, Any]]) -> dict[str, Any]:
    """What the readers noted, such as the coordinate system. The first set's note prevails."""
    merged = {name: value for own in reversed(notes) for name, value in own.items()}
    if len({own["y_axis"] for own in notes if "y_axis" in own}) > 1:
        del merged["y_axis"]
    # A plain array was not read from a file, so it is in whatever system the user put it.
    # Points on a picture, with y down, agree with LPS.
    placed = [own for own in notes if "coordinate_system" in own or own.get("y_axis") != "down"]
    if len(systems := {own.get("coordinate_system") for own in placed if own}) > 1:
        stated = listed(sorted(system or "nothing" for system in systems))
        warnings.warn(
            f"The sets differ in what they say of their orientation: {stated}. All are taken to be "
            f"{merged['coordinate_system']}; between RAS and LPS, x and y change sign.",
            DataWarning,
            stacklevel=5,
        )
    if PHOTOGRAPHS in merged:
        records = dict.fromkeys(own.get(PHOTOGRAPHS, "[]") for own in notes)
        merged[PHOTOGRAPHS] = json.dumps([entry for text in records for entry in json.loads(text)])
    return merged


def as_pair(reference: Any, target: Any) -> xr.DataArray:
    """Two sets as (specimen, landmark, axis), with the specimens `reference` and `target`."""
    return _usable(_stacked([reference, target], PAIR, [f"the {name}" for name in PAIR]))


def _are_separate(sets: Any) -> bool:
    """Whether these are sets in a list, and not one array."""
    return isinstance(sets, list | tuple) and bool(sets) and np.ndim(sets[0]) > 1


def as_sets(sets: Any) -> xr.DataArray:
    """Many sets as (specimen, landmark, axis), keeping coordinates on `specimen`."""
    if _are_separate(sets):
        specimens = _numbered(len(sets))
        result = _stacked(sets, specimens, [f"set {number}" for number in specimens])
    else:
        sets = _in_order(sets)
        array = as_numbers(sets, "The data")
        _check_shape(array, 3, "The sets")
        labels = (
            _labels(sets, dim, size) for dim, size in zip(DIMS[:2], array.shape, strict=False)
        )
        result = _labelled(array, *labels)
    if isinstance(sets, xr.DataArray):
        result = _with_anatomy(result, [sets])
        result.attrs = dict(sets.attrs)
        for name, values in sets.coords.items():
            if values.dims == ("specimen",) and name not in DIMS:
                result.coords[name] = ("specimen", values.to_numpy())
    if len(result) < 2:
        raise InputError(f"An average needs at least 2 sets of landmarks, not {len(result)}.")
    return _usable(result)


def as_sets_like(average: np.ndarray, names: Sequence[Any], sets: Any) -> xr.DataArray:
    """A fit's `average`, and then one or more new sets with their landmarks in its order."""
    if isinstance(sets, xr.DataArray) and "specimen" in sets.coords and sets.ndim == 2:
        sets = sets.expand_dims("specimen")
    if not _are_separate(sets):
        sets = _in_order(sets)
        sets = sets if as_numbers(sets, "The data").ndim == 3 else [sets]
    if not len(sets):
        raise InputError("There are no sets of landmarks.")
    specimens = _labels(sets, "specimen", len(sets))
    members = [_labelled(average[None], ["average"], names)[0]]
    members += [_without_extras(member, names) for member in sets]
    titles = ["the fit", *(f"set {name}" for name in specimens)]
    stacked = _stacked(members, _numbered(len(members)), titles)
    return _usable(stacked.assign_coords(specimen=np.array(["average", *specimens], object)))


def _without_extras(member: Any, names: Sequence[Any]) -> Any:
    """Less the landmarks that a fit left out, where the labels say which those are."""
    if np.ndim(member) != 2 or len(member := _in_order(member)) <= len(names):
        return member
    array = as_numbers(member, "The data")
    own = _labels(member, "landmark", len(array))
    is_kept = np.array([label in names for label in own])
    # More landmarks than a fit numbered from one are rather those of another study.
    is_mistake = list(names) == _numbered(len(names)) and not np.isnan(array[~is_kept]).all()
    if is_kept.sum() < len(names) or is_mistake:
        return member
    labelled = xr.DataArray(array, {"landmark": own}, SHAPE, attrs=getattr(member, "attrs", {}))
    return labelled[is_kept]


def _usable(sets: xr.DataArray) -> xr.DataArray:
    values = sets.to_numpy()
    missing = np.isnan(values).any(-1)
    if (partly := missing & ~np.isnan(values).all(-1)).any():
        warnings.warn(
            f"Landmarks {listed(sets.landmark.values[partly.any(0)])} lack a coordinate in some "
            "set, and are taken as missing there.",
            DataWarning,
            stacklevel=4,
        )
        values[missing] = np.nan
    if missing.all():
        raise InputError("There are no landmarks, or all of them are missing.")
    if (empty := missing.all(1)).any():
        raise InputError(f"Every landmark of {listed(specimen_titles(sets)[empty])} is missing.")
    if (nowhere := missing.all(0)).any():
        warnings.warn(
            f"Landmarks {listed(sets.landmark.values[nowhere])} are missing from every set, so "
            "nothing can be inferred about them; they are left out. Row numbers in sliders, pairs "
            "and links that stand for named landmarks count only those that remain.",
            DataWarning,
            stacklevel=4,
        )
        lost = [*sets.attrs.get(LEFT_OUT, ()), *map(str, sets.landmark.values[nowhere])]
        sets = sets.isel(landmark=~nowhere).assign_attrs({LEFT_OUT: lost})
    return sets


def check_distinct(sets: xr.DataArray) -> None:
    """Without a nugget the kernel matrix of coincident landmarks is singular."""
    for name, points in zip(specimen_titles(sets), sets.to_numpy(), strict=True):
        order = np.lexsort(points.T)
        for index in np.flatnonzero((np.diff(points[order], axis=0) == 0).all(1)):
            first, second = sets.landmark.values[np.sort(order[index : index + 2])]
            raise InputError(
                f"Landmarks {first} and {second} of {name} are coincident, which nugget=0 cannot "
                "handle. Use a positive nugget (the default), or remove one of them."
            )


def shape_size(points: np.ndarray) -> float:
    """The root-mean-square distance of the present landmarks from their centroid."""
    return float(np.sqrt(np.nanvar(points, axis=-2).sum(-1).mean()))
