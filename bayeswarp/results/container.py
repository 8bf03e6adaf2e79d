"""A fit's groups: their format, and what guards them against PyMC's additions and users' cuts."""

import json
from typing import Any

import numpy as np
import xarray as xr

from bayeswarp.base.compat import groups_of
from bayeswarp.base.errors import InputError
from bayeswarp.results.presentation import with_plain_numbers
from bayeswarp.results.variable import SAMPLE_DIMS

FORMAT_VERSION = 4
# A copy of `constant_data`, which PyMC 6 replaces when it extends a fit.
_CONSTANTS = "fit_constants"
CONSTANT_GROUPS = {"constant_data", _CONSTANTS}

Groups = dict[str, xr.Dataset]


def _labels(group: xr.Dataset) -> dict[str, list[str]]:
    dims = (str(dim) for dim in group.dims if dim not in SAMPLE_DIMS)
    return {dim: group[dim].values.astype(str).tolist() for dim in dims}


def safeguarded(groups: Groups) -> Groups:
    """With what it takes to outlast PyMC's additions to a fit, and to notice cuts."""
    posterior = groups["posterior"]
    if "labels" in posterior.attrs or "constant_data" not in groups:
        return groups
    labels = json.dumps(_labels(posterior) | _labels(groups["constant_data"]))
    return groups | {
        "posterior": posterior.assign_attrs(labels=labels),
        _CONSTANTS: groups["constant_data"],
    }


def _with_sample_dims(group: xr.Dataset) -> xr.Dataset:
    """Selecting one draw or chain drops its dimension."""
    picked = [dim for dim in SAMPLE_DIMS if dim in group.coords and dim not in group.dims]
    return group.expand_dims(picked).transpose(*SAMPLE_DIMS, ...) if picked else group


def checked_groups(fit: Any, what: str = "This") -> Groups:
    """Those of a fit that this release can read, whichever container they came in."""
    groups = groups_of(fit)
    version = groups["posterior"].attrs.get("format_version") if "posterior" in groups else None
    if version is None:
        advice = " For a result of pm.sample, call bw.adopt first." * ("posterior" in groups)
        raise InputError(f"{what} is not a fit made by bw.fit.{advice}")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{what} fit has format version {version}, and this bayeswarp reads up to "
            f"{FORMAT_VERSION}. Upgrade bayeswarp."
        )
    if not groups["posterior"].coords.keys() >= set(SAMPLE_DIMS):
        raise InputError(
            f"{what} fit has lost its chain or draw labels. Select draws without drop=True, "
            "and take means of results, not of the fit."
        )
    return {name: with_plain_numbers(_with_sample_dims(group)) for name, group in groups.items()}


def uncut(groups: Groups, but: tuple[str, ...]) -> Groups:
    """In their first order. Any cut, except along the draws and the dims in `but`, is refused."""
    groups = dict(groups)
    for dim, made in json.loads(groups["posterior"].attrs.get("labels", "{}")).items():
        for name in groups.keys() & {"posterior", *CONSTANT_GROUPS}:
            if dim not in groups[name].coords or (dim in but and dim in groups[name].dims):
                continue
            now = np.atleast_1d(groups[name][dim].values).astype(str).tolist()
            if len(now) != len(made) or dim not in groups[name].dims:
                raise InputError(
                    f"This fit has been cut down to {len(now)} of its {len(made)} along "
                    f"{dim!r}, and all are needed here. Select from the result instead, or "
                    "fit again to the part that you want."
                )
            if now != made and set(now) == set(made):
                groups[name] = groups[name].isel({dim: list(map(now.index, made))})
    return groups


def constants_in(groups: Groups) -> xr.Dataset:
    """With any coordinates that the user has added, unless PyMC has replaced the group."""
    own = groups.get("constant_data") or xr.Dataset()
    return own if "landmarks" in own else groups.get(_CONSTANTS, own)
