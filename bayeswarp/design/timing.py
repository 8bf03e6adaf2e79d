"""When each set of a series was marked, and on whom."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy import ndarray

from bayeswarp.base.errors import InputError
from bayeswarp.design.study_design import coordinate, labels_of
from bayeswarp.geometry.landmarks import listed


@dataclass(frozen=True)
class Timing:
    times: ndarray  # of each set
    individuals: list[str]  # none, if all sets mark one path
    owners: ndarray  # each set's individual, or -1

    @classmethod
    def of(cls, sets: xr.DataArray, times: Any, individual: str | None) -> "Timing":
        numbers = _as_times(sets, times)
        if individual is None:
            return cls(numbers, [], np.full(len(sets), -1))
        if not isinstance(individual, str):
            raise InputError("individual must name a coordinate of the sets; use assign_coords.")
        names, owners = labels_of(sets, individual)
        if len(names) < 2:
            raise InputError(f"{individual} is the same for every set, so leave individual out.")
        return cls(numbers, names, owners)

    @classmethod
    def of_pair(cls) -> "Timing":
        return cls(np.array([0.0, 1.0]), [], np.full(2, -1))


def _as_times(sets: xr.DataArray, times: Any) -> ndarray:
    name, specimens = times if isinstance(times, str) else "times", sets.specimen.values
    if isinstance(times, xr.DataArray) and set(times.indexes.get("specimen", ())) >= set(specimens):
        times = times.sel(specimen=specimens)
    values = coordinate(sets, times) if isinstance(times, str) else np.asarray(times)
    if values.shape != specimens.shape:
        raise InputError(
            f"times must name a coordinate, or give one number for each of the {len(sets)} sets."
        )
    if values.dtype.kind in "mM":
        raise InputError(f"{name} holds dates or durations; turn them into numbers, such as days.")
    numbers = np.array([_number(value) for value in values.tolist()])
    if (bad := ~np.isfinite(numbers)).any():
        pairs = zip(specimens[bad], values[bad].tolist(), strict=True)
        places = listed(f"{specimen} ({value!r})" for specimen, value in pairs)
        raise InputError(
            f"{name} is missing or not a number for {places}. Mend it, or leave those sets out."
        )
    numbers = _without_rounding(numbers)
    if np.ptp(numbers) == 0:
        raise InputError(f"{name} is the same for every set. For their mean, use population.")
    return numbers


def _without_rounding(times: ndarray) -> ndarray:
    """0.1 + 0.2 is the time 0.3, and not one that leaves a gap too short to integrate over."""
    distinct = np.unique(times)
    rounding = 1e-9 * np.ptp(times) + 4 * np.spacing(np.abs(times).max())
    firsts = distinct[np.r_[True, np.diff(distinct) > rounding]]
    return firsts[np.searchsorted(firsts, times, "right") - 1]


def _number(value: Any) -> float:
    try:
        return np.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        return np.nan
