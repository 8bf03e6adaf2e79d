"""A released import path. The package itself reads fits through `results.stored`."""

import json
from dataclasses import dataclass
from typing import Any

import xarray as xr
from numpy import ndarray

from bayeswarp.results import stored
from bayeswarp.results.container import FORMAT_VERSION, Groups, checked_groups, constants_in, uncut
from bayeswarp.results.storage import load, save
from bayeswarp.results.variable import Variable

__all__ = ["FORMAT_VERSION", "Stored", "load", "save"]


@dataclass(frozen=True)
class Stored:
    """A fit's contents, by their stored names."""

    groups: Groups

    @classmethod
    def of(cls, fit: Any, what: str = "This") -> "Stored":
        return cls(checked_groups(fit, what))

    def whole(self, but: tuple[str, ...] = ()) -> "Stored":
        return Stored(uncut(self.groups, but))

    @property
    def posterior(self) -> xr.Dataset:
        return self.groups["posterior"]

    @property
    def constants(self) -> xr.Dataset:
        return constants_in(self.groups)

    @property
    def method(self) -> str:
        return stored.Stored(self.groups).method

    @property
    def is_pair(self) -> bool:
        return stored.Stored(self.groups).is_pair

    @property
    def problems(self) -> list[str]:
        return stored.Stored(self.groups).diagnostics.problems

    @property
    def has_failed(self) -> bool:
        return stored.Stored(self.groups).diagnostics.has_failed

    @property
    def settings(self) -> dict[str, Any]:
        return json.loads(self.posterior.attrs["settings"])

    def mean(self, name: str) -> ndarray:
        return Variable(self[name], 1).mean

    def per_draw(self, name: str) -> ndarray:
        return Variable(self[name], stored.Stored(self.groups).draw_count).draws

    def __contains__(self, name: str) -> bool:
        return name in self.posterior or name in self.constants

    def __getitem__(self, name: str) -> xr.DataArray:
        return self.posterior[name] if name in self.posterior else self.constants[name]
