"""A noise that the user gave by set, landmark or axis, as a level and proportions of it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy import ndarray

from bayeswarp.base.errors import InputError
from bayeswarp.base.settings import is_prior
from bayeswarp.geometry.landmarks import listed


def level(value: Any) -> float:
    """A number itself, or the geometric mean of several."""
    value = list(value.values()) if isinstance(value, Mapping) else value
    return float(np.exp(np.log(np.asarray(value)).mean())) if np.ndim(value) else float(value)


def by_mark(noise: Any, sets: xr.DataArray) -> ndarray:
    """(set, landmark)"""
    shape = sets.shape[:2]
    if noise is None or is_prior(noise) or isinstance(noise, Mapping):
        return np.ones(shape)
    if isinstance(noise, xr.DataArray) and set(noise.dims) <= {"specimen", "landmark"}:
        noise = _by_label(noise, sets)
    values = np.asarray(noise, dtype=float)
    if values.shape == shape[:1] == shape[1:]:
        raise InputError(
            f"There are {shape[0]} sets and as many landmarks, so give noise the shape "
            f"({shape[0]}, 1) to mean by set or (1, {shape[0]}) to mean by landmark."
        )
    values = values[:, None] if values.shape == shape[:1] else values
    try:
        return np.broadcast_to(values / level(values), shape).copy()
    except ValueError:
        raise InputError(
            f"noise has shape {values.shape}; give one number, one for each of {shape[0]} sets, "
            f"one for each of {shape[1]} landmarks, an array of shape {shape}, or a dict by axis."
        ) from None


def by_axis(noise: Any, sets: xr.DataArray) -> ndarray:
    """One for each axis, or a single 1 if they are alike."""
    if not isinstance(noise, Mapping):
        return np.ones(1)
    axes = sets.axis.values.tolist()
    if set(noise) != set(axes):
        raise InputError(f"noise by axis needs the keys {listed(axes)}, not {listed(noise)}.")
    return np.array([noise[axis] for axis in axes]) / level(noise)


def _by_label(noise: xr.DataArray, sets: xr.DataArray) -> ndarray:
    for dim in map(str, noise.dims):
        if dim in noise.coords and set(sets[dim].values) <= set(noise[dim].values):
            noise = noise.sel({dim: sets[dim].values})
    absent = [dim for dim in ("specimen", "landmark") if dim not in noise.dims]
    return noise.expand_dims(absent).transpose("specimen", "landmark").to_numpy()
