"""Who was measured, by whom, and with which covariates: the layout of a population study."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy import ndarray
from scipy.linalg import helmert

from bayeswarp.errors import InputError
from bayeswarp.landmarks import listed

SIZE = "size"


def centroid_sizes(sets: xr.DataArray, working: ndarray, scales: ndarray) -> ndarray:
    """Each set's root summed squared distance from its centroid, with gaps filled by the mean."""
    filled = np.where(np.isnan(working), np.nanmean(working, 0), working)
    return np.sqrt(filled.var(1).sum(-1) * sets.sizes["landmark"]) * scales


def coordinate(sets: xr.DataArray, name: str) -> ndarray:
    known = [str(key) for key, values in sets.coords.items() if values.dims == ("specimen",)]
    if name not in known:
        raise InputError(
            f"The data have no coordinate {name!r} on their specimens, only {listed(known)}. "
            f"Add it with sets.assign_coords({name}=('specimen', values))."
        )
    values = sets[name].to_numpy()
    is_blank = sets[name].isnull().values | np.isin(values.astype(str), ("", "inf", "-inf"))
    if is_blank.any():
        raise InputError(f"{name} is missing for {listed(sets.specimen.values[is_blank])}.")
    return values


def levels_and_codes(values: ndarray) -> tuple[list[str], ndarray]:
    levels, codes = np.unique(values.astype(str), return_inverse=True)
    return levels.tolist(), codes


@dataclass(frozen=True)
class Term:
    """A covariate as centred columns, so that `average` stays the mean shape of the sample."""

    name: str
    levels: list[str]  # empty for a continuous predictor
    centre: list[float]
    scale: float

    @classmethod
    def of(cls, name: str, values: ndarray, is_group: bool) -> "Term":
        if len(np.unique(values)) < 2:
            raise InputError(f"{name} is the same for every specimen, so it can explain nothing.")
        if not is_group:
            return cls(name, [], [float(values.mean())], float(values.std()))
        levels, codes = levels_and_codes(values)
        return cls(name, levels, helmert(len(levels)).T[codes].mean(0).tolist(), 1.0)

    def columns(self, values: Any) -> ndarray:
        values = np.atleast_1d(values)
        if not self.levels:
            if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
                raise InputError(f"{self.name} is continuous, and takes a number, not {values[0]}.")
            return (values[:, None] - self.centre) / self.scale
        if unknown := [value for value in values.astype(str) if value not in self.levels]:
            raise InputError(
                f"{self.name} has no group {unknown[0]}; it has {listed(self.levels)}."
            )
        codes = [self.levels.index(value) for value in values.astype(str)]
        return helmert(len(self.levels)).T[codes] - self.centre


@dataclass(frozen=True)
class Design:
    individuals: list[Any]
    owner: ndarray  # each set's individual
    raters: list[str]
    rater: ndarray | None  # each set's rater
    terms: list[Term]
    matrix: ndarray  # (individual, column)

    @classmethod
    def of(
        cls,
        sets: xr.DataArray,
        covariates: dict[str, bool],
        individual: str | None,
        rater: str | None,
    ) -> "Design":
        """`covariates` says, for each name, whether it must be taken as groups."""
        individuals, owner = sets.specimen.values.tolist(), np.arange(len(sets))
        if individual is not None:
            individuals, owner = levels_and_codes(coordinate(sets, individual))
            if len(individuals) == len(sets):
                raise InputError(
                    f"No two sets share a value of {individual}: there are no replicates."
                )
        elif rater is not None:
            raise InputError("rater= needs individual=, to say which sets mark the same specimen.")
        raters, codes = ([], None) if rater is None else levels_and_codes(coordinate(sets, rater))

        terms, columns = [], [np.empty((len(individuals), 0))]
        for name, is_group in covariates.items():
            values = coordinate(sets, name)
            is_group = is_group or values.dtype.kind not in "iuf"
            own = values[np.unique(owner, return_index=True)[1]]
            if not is_group:
                own = np.bincount(owner, values) / np.bincount(owner)
            elif (own[owner] != values).any():
                raise InputError(f"{name} differs between markings of the same individual.")
            terms.append(Term.of(name, own, is_group))
            columns.append(terms[-1].columns(own))
        matrix = np.hstack(columns)
        if terms and len(matrix) < matrix.shape[1] + 3:
            raise InputError(
                f"{len(matrix)} individuals are too few for the {matrix.shape[1]} effects of "
                f"{listed(covariates)}."
            )
        if terms and np.linalg.matrix_rank(matrix) < matrix.shape[1]:
            raise InputError(f"The covariates {listed(covariates)} are confounded; leave one out.")
        return cls(individuals, owner, raters, codes, terms, matrix)

    @property
    def has_replicates(self) -> bool:
        return len(self.individuals) < len(self.owner)

    @property
    def replicate(self) -> ndarray:
        """Each set's number among the markings of its individual."""
        order = np.argsort(self.owner, kind="stable")
        numbers = np.empty_like(self.owner)
        numbers[order] = np.arange(len(order)) - np.searchsorted(
            self.owner[order], self.owner[order]
        )
        return numbers

    @property
    def with_constant(self) -> ndarray:
        return np.column_stack([np.ones(len(self.matrix)), self.matrix])
