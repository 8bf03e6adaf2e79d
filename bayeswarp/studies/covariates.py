"""Any covariate of a fit's specimens, in its formula or not, by individual."""

import pandas as pd
import xarray as xr
from numpy import ndarray

from bayeswarp.base.errors import InputError
from bayeswarp.geometry.landmarks import listed
from bayeswarp.results.stored import Stored


def covariate(stored: Stored, name: str) -> ndarray:
    """Numbers that differ between an individual's replicates are averaged."""
    marks, individuals = stored.marks, stored.individuals
    if name == individuals.dim:
        return individuals.labels
    # A fit renames a covariate whose name netCDF refuses or the model uses, to the first free name.
    renamed = (name.replace("/", "_") + "_" * count for count in range(3, -1, -1))
    for spelling in (name, *renamed):
        if spelling in marks.coords and marks[spelling].dims == ("specimen",):
            if not individuals.has_replicates:
                return marks[spelling].to_numpy()
            return _by_individual(name, marks[spelling].to_series(), individuals.owners)
    known = [key for key, values in marks.coords.items() if values.dims == ("specimen",)]
    raise InputError(f"The specimens have no covariate {name!r}, only {listed(known, 20)}.")


def individual_coords(stored: Stored) -> dict[str, xr.Variable]:
    """The individuals' names, with the covariates on which each one's replicates agree."""
    individuals, coords = stored.individuals, {}
    for name, values in stored.marks.specimen.coords.items():
        if values.dims == ("specimen",) and name != "specimen":
            own = values.to_numpy()
            if individuals.has_replicates:
                markings = values.to_series().groupby(individuals.owners)
                if markings.nunique().max() > 1:
                    continue
                own = markings.first().to_numpy()
            coords[str(name)] = xr.Variable("specimen", own)
    return coords | {"specimen": xr.Variable("specimen", individuals.labels)}


def _by_individual(name: str, values: pd.Series, owner: ndarray) -> ndarray:
    markings = values.groupby(owner)
    if markings.nunique().max() <= 1:
        return markings.first().to_numpy()
    if values.dtype.kind not in "iuf":
        raise InputError(f"{name} differs between markings of the same individual.")
    return markings.mean().to_numpy()
