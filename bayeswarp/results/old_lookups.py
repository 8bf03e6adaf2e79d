"""Look-ups by stored name, for the readers that do not yet use the record's fields."""

from typing import Any

import xarray as xr
from numpy import ndarray

from bayeswarp.results.container import constants_in


class OldLookups:
    @property
    def posterior(self: Any) -> xr.Dataset:
        return self._posterior

    @property
    def constants(self: Any) -> xr.Dataset:
        return constants_in(self.groups)

    def mean(self: Any, name: str) -> ndarray:
        return self._variable(name).mean

    def per_draw(self: Any, name: str) -> ndarray:
        return self._variable(name).draws

    def __contains__(self: Any, name: str) -> bool:
        return self._has(name)

    def __getitem__(self: Any, name: str) -> xr.DataArray:
        return self._labelled(name)
