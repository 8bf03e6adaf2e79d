"""Carry through netCDF the names and values that it cannot hold.

Such a variable is stored under a plain name, or as text, which is how other programs see it. One
attribute of the file says what each was.
"""

import datetime
import json
import re
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy import ndarray

from bayeswarp.base.compat import groups_of
from bayeswarp.results.container import CONSTANT_GROUPS, Groups
from bayeswarp.results.migration import with_spaced_covariates

_ORIGINALS = "bayeswarp_originals"
_NOT_TEXT = re.compile("[\0\ud800-\udfff]")
_NOT_IN_NAMES = re.compile("[/\0\ud800-\udfff]|^\\.*$|_nc4_non_coord_")
# How to write a cell that JSON cannot hold, and read it back. Subclasses come first.
_CELLS: dict[str, tuple[Any, Callable[[Any], Any], Callable[[Any], Any]]] = {
    "na": (type(pd.NA), str, lambda _: pd.NA),
    "timestamp": ((pd.Timestamp, type(pd.NaT)), str, pd.Timestamp),
    "datetime": (datetime.datetime, str, datetime.datetime.fromisoformat),
    "date": (datetime.date, str, datetime.date.fromisoformat),
    "time": (datetime.time, str, datetime.time.fromisoformat),
    "duration": (datetime.timedelta, str, pd.Timedelta),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "complex": (complex, str, complex),
    "decimal": (Decimal, str, Decimal),
    "interval": (pd.Interval, lambda v: [v.left, v.right, v.closed], lambda v: pd.Interval(*v)),
    "other": (object, str, str),  # formulas know a group by its text
}


def storable(groups: Groups) -> tuple[Groups, dict[str, str]]:
    """The groups as netCDF can hold them, and the attributes that `groups_from` needs."""
    stored, originals = {}, {}
    for title, group in groups.items():
        stored[title], originals[title] = _storable(group.drop_encoding())
    return stored, {_ORIGINALS: json.dumps(originals, default=_tagged)}


def groups_from(file: xr.DataTree) -> Groups:
    groups = groups_of(file)
    if _ORIGINALS not in file.attrs:
        for title in groups.keys() & CONSTANT_GROUPS:
            groups[title] = with_spaced_covariates(groups[title])
        return groups
    originals = json.loads(file.attrs[_ORIGINALS], object_hook=_untagged)
    return {title: _restored(group, originals.get(title, {})) for title, group in groups.items()}


def _storable(group: xr.Dataset) -> tuple[xr.Dataset, dict[str, Any]]:
    originals = {}
    for name, variable in dict(group.variables).items():
        original: dict[str, Any] = {}
        if not _is_held(values := variable.to_numpy()):
            original |= {"dtype": values.dtype.str, "cells": _cells(values)}
            texts = [_NOT_TEXT.sub("?", str(cell)) for cell in values.flat]
            group = _with_values(group, name, np.array(texts, str))
        if (plain := _plain_name(name, group)) != name:
            group = group.rename_vars({name: plain})
            original["name"] = str(name).replace("/", "_")  # which no DataTree can hold
        if original:
            originals[plain] = original | {"shape": values.shape}
    return group, originals


def _restored(group: xr.Dataset, originals: dict[str, Any]) -> xr.Dataset:
    for name, original in originals.items():
        # Another program may have cut the fit, and kept the file's attributes.
        if name not in group.variables:
            continue
        if "cells" in original and list(group[name].shape) == original["shape"]:
            cells = np.fromiter(original["cells"], object)
            group = _with_values(group, name, cells.astype(original["dtype"]))
        if original.get("name", name) not in group.variables:
            group = group.rename_vars({name: original["name"]})
    return group


def _is_held(values: ndarray) -> bool:
    if values.dtype.kind in "OUT":
        return all(isinstance(cell, str) and not _NOT_TEXT.search(cell) for cell in values.flat)
    return values.dtype.kind in "biuM" or values.dtype in (np.float32, np.float64)


def _cells(values: ndarray) -> list[Any]:
    values = values.astype(np.int64) if values.dtype.kind == "m" else values
    return [_tagged(cell) for cell in values.ravel().tolist()]


def _with_values(group: xr.Dataset, name: Any, values: ndarray) -> xr.Dataset:
    own = group[name]
    new = {name: (own.dims, values.reshape(own.shape), own.attrs)}
    return group.assign_coords(new) if name in group.coords else group.assign(new)


def _plain_name(name: Any, group: xr.Dataset) -> str:
    if name in group.dims:
        return name
    plain = _NOT_IN_NAMES.sub("_", str(name))
    # A variable lists its coordinates in one string, with spaces between them.
    plain = re.sub(r"\s", "_", plain) if name in group.coords else plain
    while plain != name and (plain in group.variables or plain in group.dims):
        plain += "_"
    return plain


def _tagged(cell: Any) -> Any:
    cell = cell.item() if isinstance(cell, np.number | np.bool_) else cell
    if isinstance(cell, str | int | float | None):
        return cell
    tag = next(tag for tag, (kind, *_) in _CELLS.items() if isinstance(cell, kind))
    return {"/": tag, "value": _CELLS[tag][1](cell)}


def _untagged(entries: dict[str, Any]) -> Any:
    """No group or stored variable can be called "/"."""
    return _CELLS[entries["/"]][2](entries["value"]) if "/" in entries else entries
