"""What a fit records of its data and settings, so that it can be used without its model."""

from collections.abc import Collection
from typing import Any

import numpy as np
import xarray as xr

from bayeswarp.base.messages import log
from bayeswarp.geometry.landmarks import DIMS, listed
from bayeswarp.preparation.anatomy import anatomy_record
from bayeswarp.preparation.prepared import Prepared

FRAME_DIMS = {"frame_linear": ("specimen", "working_axis", "axis"), "frame_shift": DIMS[::2]}


def announce_estimates(prepared: Prepared) -> list[str]:
    """Say what was estimated, and return the names."""
    settings, found = prepared.aligned.settings, prepared.estimate
    names = [name for name in prepared.estimated if getattr(settings, name) is None]
    choices = [f"{name}={found.scales[name]:.3g}" for name in names]
    if len(found.task.kernels) > 1 and "length_scale" in found.scales:
        names.append("kernel")
        choices.append(f"kernel={found.kernel!r}")
    if found.task.axis_noise.is_estimated:
        sds = found.scales["noise"] * prepared.axis_noise
        choices.append(f"noise by axis ({listed(f'{sd:.3g}' for sd in sds)})")
    if choices:
        log.info("Estimated from the data: %s", ", ".join(choices))
    return names


def announce_copies(prepared: Prepared) -> dict[str, str]:
    """Say which landmarks are counted once, and return the one that each repeats."""
    names, copies = prepared.aligned.sets.landmark.values.astype(str).tolist(), prepared.copies
    found = {names[at]: names[copies.originals[at]] for at in np.flatnonzero(~copies.distinct)}
    if found:
        pairs = (f"{copy} repeats {original}" for copy, original in found.items())
        log.info("Counted once, as they share a marking error: %s.", listed(pairs))
    return found


def recorded_settings(prepared: Prepared) -> dict[str, Any]:
    aligned, settings = prepared.aligned, prepared.aligned.settings
    rougher = prepared.estimate.rougher
    return {
        "align": settings.align,
        "reflect": bool(settings.reflect),
        "kernel": prepared.estimate.kernel,
        "rougher": rougher and {"kernel": rougher[0], **rougher[1]},
        "integrator": settings.integrator,
        "degrees_of_freedom": settings.tails,
        "noise_by": list(settings.noise_groups),
        "position_sd": settings.position_sd and float(settings.position_sd),
        "estimated": announce_estimates(prepared),
        "repeats": announce_copies(prepared),
        "suspects": prepared.suspects,
        "mirrored": aligned.mirrored,
        "source": aligned.sets.attrs,
    } | anatomy_record(
        aligned.sets.landmark.values, aligned.sliding.semilandmarks, aligned.mirror.partners
    )


def recorded_data(prepared: Prepared, more: dict[str, Any], taken: Collection[str]) -> xr.Dataset:
    sets, frames = prepared.aligned.sets, prepared.aligned.frames
    stored = {"landmarks": (DIMS, sets.values), **more}
    stored["relative_noise"] = DIMS[:2], prepared.marked_noise
    if (sliding := prepared.aligned.sliding).tangents:
        stored["slid_landmarks"] = DIMS, sliding.marks
        stored["tangents"] = ("slide", "working_axis"), sliding.tangents.directions
    if len(prepared.axis_noise) > 1:
        stored["axis_noise"] = "axis", prepared.axis_noise
    if prepared.aligned.settings.align == "none":
        stored["frame_linear"] = FRAME_DIMS["frame_linear"], frames.linear
        stored["frame_shift"] = FRAME_DIMS["frame_shift"], frames.shift
    data = xr.Dataset(stored)
    return xr.Dataset(stored, free_coordinates(sets, {*data, *data.dims, *taken}))


def free_coordinates(sets: xr.DataArray, taken: Collection[Any]) -> dict[str, xr.Variable]:
    """The data's, renamed where netCDF or the model has a use for the name."""
    used = {*taken, "chain", "draw"} - set(DIMS)
    coords: dict[str, xr.Variable] = {}
    for name, coordinate in sets.coords.items():
        key = str(name).replace("/", "_")
        while key in used or key in coords or (key != name and key in sets.coords):
            key += "_"
        coords[key] = coordinate.variable
    return coords
