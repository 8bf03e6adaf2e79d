"""Read what a fit carries."""

import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy import ndarray

from bayeswarp.base.compat import groups_of
from bayeswarp.base.errors import InputError
from bayeswarp.results.migration import with_covariate_values

FORMAT_VERSION = 4
SAMPLE_DIMS = ("chain", "draw")
# A copy of `constant_data`, which PyMC 6 replaces when it extends a fit.
CONSTANTS = "fit_constants"
_HOPELESS_R_HAT = 1.1


def _labels(group: xr.Dataset) -> dict[str, list[str]]:
    dims = (str(dim) for dim in group.dims if dim not in SAMPLE_DIMS)
    return {dim: group[dim].values.astype(str).tolist() for dim in dims}


def safeguarded(groups: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """With what it takes to outlast PyMC's additions to a fit, and to notice cuts."""
    posterior = groups["posterior"]
    if "labels" in posterior.attrs or "constant_data" not in groups:
        return groups
    labels = json.dumps(_labels(posterior) | _labels(groups["constant_data"]))
    return groups | {
        "posterior": posterior.assign_attrs(labels=labels),
        CONSTANTS: groups["constant_data"],
    }


def _with_sample_dims(group: xr.Dataset) -> xr.Dataset:
    """Selecting one draw or chain drops its dimension."""
    picked = [dim for dim in SAMPLE_DIMS if dim in group.coords and dim not in group.dims]
    return group.expand_dims(picked).transpose(*SAMPLE_DIMS, ...) if picked else group


@dataclass(frozen=True)
class Stored:
    """A fit's contents, whichever container they came in."""

    groups: dict[str, xr.Dataset]

    @classmethod
    def of(cls, fit: Any, what: str = "This") -> "Stored":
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
        return cls({name: _with_sample_dims(group) for name, group in groups.items()})

    def whole(self, but: tuple[str, ...] = ()) -> "Stored":
        """Refuse a fit that has been cut along anything but its draws and the dims in `but`."""
        groups = dict(self.groups)
        for dim, made in json.loads(self.posterior.attrs.get("labels", "{}")).items():
            for name in groups.keys() & {"posterior", "constant_data", CONSTANTS}:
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
        return Stored(groups)

    @property
    def posterior(self) -> xr.Dataset:
        return self.groups["posterior"]

    @property
    def constants(self) -> xr.Dataset:
        """With any coordinates that the user has added, unless PyMC has replaced the group."""
        own = self.groups.get("constant_data", xr.Dataset())
        return own if "landmarks" in own else self.groups.get(CONSTANTS, own)

    @property
    def method(self) -> str:
        return str(self.posterior.attrs["method"])

    @property
    def is_pair(self) -> bool:
        return "start" in self

    @property
    def problems(self) -> list[str]:
        """What the fit warned of when it was made."""
        return json.loads(self.posterior.attrs["problems"])

    @property
    def has_failed(self) -> bool:
        """Whether its numbers are of no use, rather than merely rough."""
        attrs = self.posterior.attrs
        return bool(not attrs.get("converged", 1) or attrs.get("r_hat", 1) > _HOPELESS_R_HAT)

    @cached_property
    def settings(self) -> dict[str, Any]:
        settings = json.loads(self.posterior.attrs["settings"])
        if "model" not in settings:
            raise InputError(
                "This needs a fit of a landmark model: one of bayeswarp's own, or one made with "
                "bw.models.Builder."
            )
        if self.posterior.attrs["format_version"] == 1 and settings.get("terms"):
            return with_covariate_values(settings, self["design"].to_numpy())
        return settings

    def mean(self, name: str) -> ndarray:
        """Of a variable that is kept by draw, or as one value."""
        variable = self[name]
        return variable.mean([dim for dim in SAMPLE_DIMS if dim in variable.dims]).to_numpy()

    def per_draw(self, name: str) -> ndarray:
        """A variable with chains and draws on one leading axis, repeated if it was fixed."""
        variable = self[name]
        if "draw" in variable.dims:
            values = variable.transpose(*SAMPLE_DIMS, ...).to_numpy()
            return values.reshape(-1, *values.shape[2:])
        count = self.posterior.sizes["chain"] * self.posterior.sizes["draw"]
        return np.broadcast_to(variable.to_numpy(), (count, *variable.shape))

    def __contains__(self, name: str) -> bool:
        return name in self.posterior or name in self.constants

    def __getitem__(self, name: str) -> xr.DataArray:
        """A variable that may have been inferred or fixed."""
        return self.posterior[name] if name in self.posterior else self.constants[name]
