"""Who was measured, by whom, and with which covariates: the layout of a population study."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import xarray as xr
from numpy import ndarray

from bayeswarp.base.errors import InputError
from bayeswarp.base.messages import warn_of_data
from bayeswarp.design.confounded_raters import doubt_raters
from bayeswarp.design.formula import Factor, parse
from bayeswarp.design.predictors import Predictors, as_written
from bayeswarp.design.relatives import Relatives
from bayeswarp.geometry.landmarks import as_sets, listed, specimen_titles
from bayeswarp.geometry.trees import Tree
from bayeswarp.io.names import comparable, make_unique
from bayeswarp.io.numbers import is_number
from bayeswarp.io.trees import read_tree

SIZE, SIZE_ALIASES = "size", ("csize", "cs", "centroid_size")
_UNKNOWN = {"na", "n/a", "#n/a", "<na>", "nan", "null", "?"}
_MOST_CODES = 8
# Shares of a covariate's variance within individuals, beyond which it is no mere remeasurement.
_DOUBTFUL_CHANGE, _CLEAR_CHANGE = 0.25, 0.5


def centroid_sizes(sets: xr.DataArray, working: ndarray, scales: ndarray) -> ndarray:
    """Each set's root summed squared distance from its centroid, with gaps filled by the mean."""
    filled = np.where(np.isnan(working), np.nanmean(working, 0), working)
    return np.sqrt(filled.var(1).sum(-1) * sets.sizes["landmark"]) * scales


def covariate_names(sets: xr.DataArray) -> list[str]:
    return [str(key) for key, values in sets.coords.items() if values.dims == ("specimen",)]


def coordinate(sets: xr.DataArray, name: str) -> ndarray:
    if name not in (known := covariate_names(sets)):
        advice = (
            f"Centroid size is called {SIZE}."
            if name.lower() in SIZE_ALIASES
            else "Read a table of them with covariates= (--covariates), or use sets.assign_coords."
        )
        raise InputError(
            f"The data have no coordinate {name!r} on their specimens, only {listed(known, 20)}. "
            + advice
        )
    if (is_blank := _are_blank(sets[name])).any():
        raise InputError(f"{name} is missing for {listed(specimen_titles(sets)[is_blank])}.")
    return sets[name].to_numpy()


def _are_blank(values: xr.DataArray) -> ndarray:
    return values.isnull().values | np.isin(values.to_numpy().astype(str), ("", "inf", "-inf"))


def levels_and_codes(values: ndarray) -> tuple[list[str], ndarray]:
    levels, codes = np.unique(values.astype(str), return_inverse=True)
    return levels.tolist(), codes


def _as_list(names: str | Sequence[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else list(names or ())


@dataclass(frozen=True)
class Request:
    """The terms asked for, before any covariate is looked at."""

    terms: list[list[str]]
    names: list[str]  # of the covariates that the terms use
    groups: set[str]  # those that must be taken as groups
    bare: set[str]  # those that enter untransformed
    groupings: list[list[str]]  # the covariates that each grouping term crosses
    individual: str | None
    rater: str | None
    side: str | None
    tree: Tree | None
    species: str
    drops_incomplete: bool

    @classmethod
    def of(
        cls,
        sets: xr.DataArray,
        *,
        formula: str | None,
        covariates: str | Sequence[str],
        groups: str | Sequence[str],
        individual: str | None,
        rater: str | None,
        side: str | None,
        tree: str | os.PathLike[str] | None,
        species: str | None,
        missing_covariates: str,
    ) -> "Request":
        """The keywords are those of `population`."""
        covariates, groups = _as_list(covariates), _as_list(groups)
        if missing_covariates not in ("error", "drop"):
            raise InputError(
                f"missing_covariates must be 'error' or 'drop', not {missing_covariates!r}."
            )
        if formula is not None and covariates:
            raise InputError("Give formula or covariates (--by), not both.")
        if species is not None and tree is None:
            raise InputError("species= needs tree=, whose tips it names.")
        for name, value in (("rater", rater), ("side", side)):
            if value is not None and individual is None:
                raise InputError(
                    f"{name}= needs individual=, to say which sets mark the same specimen."
                )
        terms = [[name] for name in dict.fromkeys(covariates)]
        responses = {SIZE, *covariate_names(sets)}
        terms, groupings = (terms, []) if formula is None else parse(formula, responses)
        if side is not None and individual is not None:
            groups, groupings = [*groups, side], [[individual], *groupings]
        known = {*covariate_names(sets), *covariates, *groups}
        factors = [Factor(text, known) for term in terms for text in term]
        names = [name for factor in factors for name in factor.names]
        terms += [[name] for name in dict.fromkeys(groups) if name not in names]
        return cls(
            terms,
            list(dict.fromkeys(names + groups)),
            {*groups, *(factor.names[0] for factor in factors if factor.makes_groups)},
            {factor.names[0] for factor in factors if factor.is_bare},
            *(groupings, individual, rater, side),
            None if tree is None else read_tree(tree),
            species or individual or "specimen",
            missing_covariates == "drop",
        )

    def complete(self, sets: xr.DataArray) -> xr.DataArray:
        """The sets that have every covariate that the study uses."""
        used = {*self.names, *chain(*self.groupings), self.individual, self.rater, self.species}
        blanks = {name: _are_blank(sets[name]) for name in covariate_names(sets) if name in used}
        if not (blanks := {name: own for name, own in blanks.items() if own.any()}):
            return sets
        lacking, titles = np.any([*blanks.values()], 0), specimen_titles(sets)
        can_drop = (~lacking).sum() > 1
        most = len(sets) if self.drops_incomplete and can_drop else 8
        faults = "; ".join(
            f"{name} is missing for {listed(titles[own], most)}" for name, own in blanks.items()
        )
        if not can_drop:
            raise InputError(f"{faults}. Fewer than two sets have every covariate.")
        if not self.drops_incomplete:
            raise InputError(
                f"{faults}. To leave those sets out, pass missing_covariates='drop' "
                "(--missing-covariates drop)."
            )
        warn_of_data(f"Left out {lacking.sum()} of {len(sets)} sets: {faults}.")
        return as_sets(sets[~lacking])


@dataclass(frozen=True)
class Design:
    individuals: list[Any]
    owner: ndarray  # each set's individual
    raters: list[str]
    rater: ndarray | None  # each set's rater
    predictors: Predictors
    relatives: Relatives
    sides: dict[str, Any]  # with matching symmetry: its two covariates, and the individuals' names

    @classmethod
    def of(cls, sets: xr.DataArray, request: Request) -> "Design":
        """With a side covariate, each side of each individual counts as one."""
        individuals, owner = sets.specimen.values.tolist(), np.arange(len(sets))
        sides: dict[str, Any] = {}
        if request.individual is not None:
            labels, codes = labels_of(sets, request.individual)
            if len(labels) == len(sets):
                raise InputError(
                    f"No two sets share a value of {request.individual}: there are no replicates."
                )
            if request.side is not None:
                sides = {"side": request.side, "individual": request.individual}
                sides["individual_names"] = labels
                labels, codes = _sides(sets, labels, codes, request.side)
            if len(labels) < len(sets):
                individuals, owner = labels, codes
        raters, by = ([], None) if request.rater is None else labels_of(sets, request.rater)
        if raters and len(individuals) == len(sets):
            raise InputError("rater= needs replicates, and no side of any individual has any.")
        values = {name: _by_individual(sets, name, owner, request) for name in request.names}
        predictors = Predictors(values, as_written(request.terms, values), individuals)
        _check_estimable(predictors)
        if request.rater is not None and by is not None:
            doubt_raters(request.rater, by, owner, predictors)
        relatives = _relatives(sets, owner, request)
        relatives.check_against(predictors.with_constant)
        return cls(individuals, owner, raters, by, predictors, relatives, sides)

    @property
    def has_replicates(self) -> bool:
        return len(self.individuals) < len(self.owner)

    @property
    def replicate(self) -> ndarray:
        return replicate_numbers(self.owner)


def replicate_numbers(owner: ndarray) -> ndarray:
    """Each set's number among those of its individual."""
    order = np.argsort(owner, kind="stable")
    numbers = np.empty_like(owner)
    numbers[order] = np.arange(len(order)) - np.searchsorted(owner[order], owner[order])
    return numbers


def labels_of(sets: xr.DataArray, name: str) -> tuple[list[str], ndarray]:
    levels, codes = levels_and_codes(coordinate(sets, name))
    _doubt_labels(name, levels)
    return levels, codes


def _sides(
    sets: xr.DataArray, individuals: list[str], codes: ndarray, name: str
) -> tuple[list[str], ndarray]:
    sides, side = labels_of(sets, name)
    if len(sides) != 2:
        raise InputError(f"{name} must name two sides, and has {listed(sides)}.")
    found, codes = np.unique(2 * codes + side, return_inverse=True)
    return make_unique([f"{individuals[code // 2]} {sides[code % 2]}" for code in found]), codes


def _relatives(sets: xr.DataArray, owner: ndarray, request: Request) -> Relatives:
    groups = {}
    for names in request.groupings:
        labels = np.column_stack(
            [_labels_by_individual(sets, name, owner, request) for name in names]
        )
        for name, own in zip(names, labels.T, strict=True):
            _doubt_labels(name, np.unique(own).tolist())
        groups[":".join(names)] = np.unique(labels, axis=0, return_inverse=True)[1].ravel()
    if request.tree is None:
        return Relatives(groups)
    species = _labels_by_individual(sets, request.species, owner, request)
    return Relatives.on_tree(groups, request.tree, request.species, species.tolist())


def _labels_by_individual(
    sets: xr.DataArray, name: str, owner: ndarray, request: Request
) -> ndarray:
    values = coordinate(sets, name).astype(str)
    own = values[np.unique(owner, return_index=True)[1]]
    if (own[owner] != values).any():
        raise InputError(
            f"{_differing(name, request)} If it tells left from right, give it as side= (--side)."
        )
    return own


def _differing(name: str, request: Request) -> str:
    who = request.individual
    return (
        f"{name} differs between markings of the same individual, and individual= is for repeated "
        "markings of one unchanged specimen. For repeated measures, as at several ages, add "
        f"(1 | {who}) to the formula instead. If the values of {who} restart in each group, give "
        "each individual a name of its own."
    )


def _check_constant(name: str, values: ndarray, owner: ndarray, request: Request) -> None:
    """A covariate may be measured afresh with each marking, and so vary a little."""
    means = np.bincount(owner, values) / np.bincount(owner)
    if len(means) == len(values) or not np.ptp(values):
        return
    within = ((values - means[owner]) ** 2).sum() / (len(values) - len(means))
    share = within / values.var(ddof=1)
    # Where individuals hardly differ in size, marking error alone is much of its variance.
    if share > _CLEAR_CHANGE and name.lower() not in (SIZE, *SIZE_ALIASES):
        raise InputError(_differing(name, request))
    if share > _DOUBTFUL_CHANGE:
        warn_of_data(f"{_differing(name, request)} As it is, each individual's mean is used.")


def _by_individual(sets: xr.DataArray, name: str, owner: ndarray, request: Request) -> ndarray:
    values = coordinate(sets, name)
    if name in request.groups or values.dtype.kind not in "iuf":
        own = _labels_by_individual(sets, name, owner, request)
        if name not in request.groups:
            _doubt_labels(name, np.unique(own).tolist())
            _doubt_text(name, np.unique(own).tolist(), len(own))
    else:
        _check_constant(name, values.astype(float), owner, request)
        own = np.bincount(owner, values) / np.bincount(owner)
        if name in request.bare:
            _doubt_codes(name, own)
    if len(np.unique(own)) < 2:
        raise InputError(f"{name} is the same for every specimen, so it can explain nothing.")
    return own


def _doubt_labels(name: str, levels: list[str]) -> None:
    spellings: dict[str, list[str]] = {}
    for level in levels:
        spellings.setdefault(comparable(level), []).append(level)
    if unknown := [level for level in levels if comparable(level) in _UNKNOWN]:
        warn_of_data(
            f"{name} has {unknown[0]!r} as a label. If it means unknown, leave those sets out."
        )
    if twins := [same for same in spellings.values() if len(same) > 1]:
        warn_of_data(
            f"{name} has labels that differ only in case or spacing, and they are kept apart: "
            f"{listed(' and '.join(map(repr, same)) for same in twins)}. Spell them alike."
        )


def _doubt_text(name: str, levels: list[str], individuals: int) -> None:
    words = [level for level in levels if not is_number(level)]
    are_codes = not words and 2 * len(levels) <= individuals  # as in an R factor of numbered sites
    if len(levels) > 3 and len(words) <= len(levels) / 4 and not are_codes:
        cause = f"because of {listed(map(repr, words))}" if words else "being stored as text"
        warn_of_data(
            f"{name} looks like numbers but is taken as {len(levels)} groups, {cause}. Mend it "
            "for a trend, or name it in groups= (--groups)."
        )


def _doubt_codes(name: str, values: ndarray) -> None:
    codes = np.unique(values)
    are_codes = np.isin(codes, range(_MOST_CODES + 2)).all() and 2 * len(codes) <= len(values)
    if are_codes and 1 < len(codes) <= _MOST_CODES and codes.tolist() != [0, 1]:
        warn_of_data(
            f"{name} takes only the values {listed(codes.astype(int))}, and is fitted as a trend. "
            f"If they are codes for groups, name it in groups= (--groups), or write C({name})."
        )


def _check_estimable(predictors: Predictors) -> None:
    (count, effects), names = predictors.matrix.shape, predictors.term_names
    if names and count < effects + 3:
        raise InputError(f"{count} individuals are too few for the effects of {listed(names)}.")
    for index, name in enumerate(names):
        if index not in predictors.term_of_column:
            raise InputError(
                f"{name} is confounded with {listed(names[:index]) or 'the average'}, and adds "
                "nothing; leave it out."
            )
