"""The public writer of landmarks."""

import os
import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayeswarp.base.errors import DataWarning, InputError
from bayeswarp.io.formats import markups, tps
from bayeswarp.io.missing import usual_codes
from bayeswarp.io.names import make_unique, numbered
from bayeswarp.io.output import write_text
from bayeswarp.io.specimen import AXES, from_ras
from bayeswarp.io.spreadsheet import write_table
from bayeswarp.io.tables.header import parse_header

_DIMS = ("specimen", "landmark", "axis")


def write_landmarks(
    landmarks: ArrayLike, path: str | os.PathLike[str], *, overwrite: bool = False
) -> None:
    """Write landmarks to a file, completely or not at all.

    Parameters
    ----------
    landmarks
        A DataArray or array, (specimen, landmark, axis) or (landmark, axis), with NaN for missing.
    path
        Its ending chooses the format: ``.tps`` (with any ``image``, and any ``scale`` that was not
        applied), ``.csv`` (a row for each point, and the only one that holds all covariates)
        or ``.mrk.json`` (Slicer; the points are taken to be LPS).
    overwrite
        Whether an existing file may be replaced.

    Raises
    ------
    InputError
        If the ending is unknown, the array is not landmarks, or the file cannot be written.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> import bayeswarp as bw
    >>> with TemporaryDirectory() as folder:
    ...     bw.write_landmarks(bw.shapes.noisy_family(5), f"{folder}/family.tps")
    ...     sets = bw.read_landmarks(f"{folder}/family.tps")
    >>> sets.shape
    (5, 12, 2)
    """
    ending = Path(path).suffix.lower()
    if ending not in (".tps", ".csv", ".json"):
        raise InputError(f"Cannot write {path}: the name must end in .tps, .csv or .mrk.json.")
    sets = _as_sets(landmarks, Path(path))
    points = sets.values
    specimens, names = ([str(name) for name in sets[dim].values] for dim in _DIMS[:2])
    resembles_codes = bool(usual_codes(points).any())
    if ending == ".tps":
        text = tps.to_text(sets, specimens, names, resembles_codes)
        write_text(text, path, overwrite=overwrite)
        return
    if ending == ".csv":
        _write_csv(sets, specimens, make_unique(names), path, overwrite)
    else:
        if sets.attrs.get("coordinate_system") == "RAS" and points.shape[2] == 3:
            points = from_ras(points)
        text = markups.to_text(points, specimens, names, str(sets.attrs.get("units", "")))
        write_text(text, path, overwrite=overwrite)
    if resembles_codes:
        name = Path(path).name
        message = f"{name} has points that look like missing-value codes; read it with missing=()."
        warnings.warn(message, DataWarning, stacklevel=2)


def _as_sets(landmarks: ArrayLike, path: Path) -> xr.DataArray:
    """Return a labelled (specimen, landmark, axis) copy, in which points are missing whole."""
    try:
        sets = (
            landmarks if isinstance(landmarks, xr.DataArray) else xr.DataArray(np.array(landmarks))
        )
        sets = sets.astype(float)
    except (TypeError, ValueError):
        raise InputError(
            f"Cannot write {path}: the landmarks are not an array of numbers."
        ) from None
    if set(sets.dims) <= set(_DIMS):
        sets = sets.transpose(*_DIMS, missing_dims="ignore")
    if sets.ndim not in (2, 3) or sets.shape[-1] not in (2, 3) or not sets.size:
        raise InputError(
            f"Cannot write {path}: the shape is {sets.shape}, not ([specimen,] landmark, axis) "
            "with 2 or 3 axes."
        )
    if np.isinf(sets.values).any():
        raise InputError(f"Cannot write {path}: some coordinates are infinite; use NaN if missing.")

    values = sets.values.reshape(-1, *sets.shape[-2:])
    values = np.where(np.isnan(values).any(axis=-1, keepdims=True), np.nan, values)
    stem = path.stem.removesuffix(".mrk")
    per_specimen = {
        name: ("specimen", np.atleast_1d(coordinate.values))
        for name, coordinate in sets.coords.items()
        if coordinate.dims == sets.dims[:-2]
    }
    default = [stem] if len(values) == 1 else [f"{stem}_{n}" for n in numbered(len(values))]
    key = sets.dims[0] if sets.ndim == 3 else "specimen"
    specimens = per_specimen.pop(key, ("specimen", default))
    labelled = sets.dims[-2] in sets.coords
    names = sets[sets.dims[-2]].values if labelled else numbered(values.shape[1])
    covariates = {name: value for name, value in per_specimen.items() if name not in _DIMS}
    coords = {**covariates, "specimen": specimens, "landmark": names}
    return xr.DataArray(values, coords, _DIMS, attrs=sets.attrs)


def _write_csv(
    sets: xr.DataArray,
    specimens: list[str],
    names: list[str],
    path: str | os.PathLike[str],
    overwrite: bool,
) -> None:
    import pandas as pd

    columns = {"specimen": np.repeat(specimens, len(names))}
    for name, covariate in sets.coords.items():
        if name not in (*_DIMS, "file"):
            # A covariate called z would be read back as a coordinate.
            header = parse_header(["x", "y", str(name)])
            heading = f"{name}_covariate" if header and 2 in header.columns else str(name)
            columns[heading] = np.repeat(covariate.values, len(names))
    columns["landmark"] = np.tile(names, len(specimens))
    columns.update(zip(AXES, sets.values.reshape(-1, sets.shape[2]).T, strict=False))
    write_table(pd.DataFrame(columns), path, overwrite=overwrite)
