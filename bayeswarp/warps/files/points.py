"""Warp files of points."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr
from numpy import ndarray

from bayeswarp.base.errors import DataWarning
from bayeswarp.io import read_points, write_landmarks, write_table
from bayeswarp.warps.fields import warp_points
from bayeswarp.warps.files.request import SAY_SYSTEM, FileRequest, Output
from bayeswarp.warps.sample import DRAWS

POINTS = (".csv", ".tps", ".json")
_FEW_POINTS = 2000  # for which every draw is used


def warp_point_file(request: FileRequest, result: Output, sd: Output | None) -> None:
    result.require(POINTS, "points")
    if sd:
        sd.require((".csv",), "the sds of points")
    scale = request.provenance.get("tps_scale") != "not applied"
    points = read_points(request.source, scale=scale, dimensions=request.axes)
    own = points.attrs.get("coordinate_system") or request.coordinate_system or ""
    fits = request.landmark_system
    if request.axes == 3:
        _warn_if_mixed(request, own, result)
    moved = moved_points(request, points, signs_between(own, fits, request.axes))
    write_points(request, moved, result, own or fits)
    if sd:
        write_points(request, moved, sd, own or fits)


def _warn_if_mixed(request: FileRequest, own: str, result: Output) -> None:
    name, fits = request.source.name, request.landmark_system
    if fits and not own:
        problem = f"{name} states no coordinate system, RAS or LPS, so it is taken to be {fits}"
        problem += ", as the fit's landmarks are"
    elif not fits and (own or result.ending == ".json"):
        problem = "The fit's landmarks state no coordinate system, RAS or LPS, so they are taken "
        problem += f"to be LPS, as the points of {name if own else result.path.name} are"
    else:
        return
    warnings.warn(f"{problem}. {SAY_SYSTEM}", DataWarning, stacklevel=4)


def signs_between(system: str, other: str, axes: int) -> ndarray:
    """The factors that convert coordinates; none change unless both systems are known."""
    return (
        np.array([-1.0, -1.0, 1.0][:axes]) if {system, other} == {"RAS", "LPS"} else np.ones(axes)
    )


def draws_for(count: int) -> int | None:
    return None if count <= _FEW_POINTS else DRAWS


def moved_points(
    request: FileRequest, points: ndarray | xr.DataArray, signs: ndarray
) -> xr.Dataset:
    """Means and sds in the points' own system, which `signs` converts to the landmarks'."""
    draws = draws_for(len(points))
    moved = warp_points(request.fit, points * signs, draws=draws, **request.options)
    return moved.assign(mean=moved["mean"] * signs)


def write_points(request: FileRequest, moved: xr.Dataset, output: Output, system: str) -> None:
    if output.ending == ".csv":
        axes = moved.axis.values.tolist()
        table = pd.DataFrame(
            np.hstack([moved["mean"], moved["sd"]]),
            pd.Index(moved.point.values, name="landmark"),
            axes + [f"sd_{axis}" for axis in axes],
        )
        with output.writing() as scratch:
            write_table(table, scratch)
    else:
        notes = request.provenance | ({"coordinate_system": system} if system else {})
        with output.writing() as scratch:
            write_landmarks(moved["mean"].rename(point="landmark").assign_attrs(notes), scratch)
