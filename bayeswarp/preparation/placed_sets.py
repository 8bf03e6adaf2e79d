"""Landmarks that `place_landmarks` gave, as the marks of a population."""

import numpy as np
import xarray as xr

from bayeswarp.base.errors import InputError
from bayeswarp.base.messages import warn_of_data
from bayeswarp.geometry.landmarks import listed


def placed_sets(placed: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray, bool]:
    """The sets, each mark's sd on a typical axis, and whether some sets mirror the others."""
    if not {"landmarks", "sd", "status", "mirrored"} <= set(placed.data_vars):
        raise InputError(
            "The only Dataset that can stand for the sets is that of bw.place_landmarks. Of "
            "another, give its landmarks."
        )
    names, status = placed.specimen.values, placed["status"].values
    if (is_failed := status == "failed").any():
        warn_of_data(f"Left out {listed(names[is_failed])}, on which no landmarks were placed.")
    if (is_doubtful := status == "doubtful").any():
        warn_of_data(f"The landmarks of {listed(names[is_doubtful])} rest on doubtful matches.")
    placed = placed.isel(specimen=~is_failed)
    noise = ((placed["sd"] ** 2).mean("axis", skipna=False)) ** 0.5
    is_mirrored = len(np.unique(placed["mirrored"])) > 1
    return placed["landmarks"], noise.fillna(noise.median()), is_mirrored
