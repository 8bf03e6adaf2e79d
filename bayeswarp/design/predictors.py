"""Covariates and terms as the centred columns of a linear predictor."""

from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import combinations
from typing import Any

import numpy as np
from numpy import ndarray
from scipy.linalg import helmert

from bayeswarp.base.errors import InputError
from bayeswarp.design.formula import Factor
from bayeswarp.geometry.landmarks import listed

_ALIASED = 1e-7  # of a column's length


def _crossed(first: ndarray, second: ndarray) -> ndarray:
    return (first[:, :, None] * second[:, None, :]).reshape(len(first), -1)


def spelled_like(levels: Sequence[str], value: Any) -> str:
    """A column of whole numbers is read as floats if it has one NA, so 1 may stand for 1.0."""
    spellings = str(value), f"{value}.0", str(value).removesuffix(".0")
    return next((spelling for spelling in spellings if spelling in levels), str(value))


class Predictors:
    """`values` has each covariate by individual, as text for groups.

    Columns are centred, so that `average` stays the mean shape of the sample. Those that earlier
    ones already span, as in nested designs, are left out.
    """

    def __init__(
        self, values: Mapping[str, ndarray], terms: Sequence[Sequence[str]], labels: Sequence[Any]
    ) -> None:
        self.values, self.terms, self._labels = dict(values), [list(t) for t in terms], labels
        self.levels: dict[str, list[str]] = {
            name: np.unique(own).tolist() if own.dtype.kind == "U" else []
            for name, own in values.items()
        }
        self._factors = {text: Factor(text, values) for term in terms for text in term}
        self._units: dict[str, tuple[ndarray, ndarray]] = {}
        blocks = self._blocks(self.values, len(labels))
        every = np.hstack(blocks)
        self._centre = every.mean(0)
        self._kept = _independent(every - self._centre)
        self.matrix = (every - self._centre)[:, self._kept]
        owners = np.repeat(np.arange(-1, len(terms)), [block.shape[1] for block in blocks])
        self.term_of_column = owners[self._kept]
        self._aliases = np.linalg.lstsq(self.matrix, every - self._centre, rcond=None)[0]

    @property
    def term_names(self) -> list[str]:
        return [":".join(term) for term in self.terms]

    @property
    def with_constant(self) -> ndarray:
        return np.column_stack([np.ones(len(self.matrix)), self.matrix])

    @property
    def members(self) -> ndarray | None:
        """(individual, group), for each factor and each crossing of factors in the terms.

        None if there are no groups, or if the formula leaves too little to say how they vary.
        """
        crossings = {
            tuple(sorted(self._factors[text].names[0] for text in term if self._is_group(text)))
            for term in self.terms
        }
        codes = [
            np.unique([self.values[name] for name in names], axis=1, return_inverse=True)[1].ravel()
            for names in sorted(crossings - {()})
        ]
        if not codes or len(self.matrix) < self.matrix.shape[1] + 3:
            return None
        return np.hstack([np.eye(own.max() + 1)[own] for own in codes])

    def record(self) -> dict[str, Any]:
        """What a fit stores."""
        covariates = [
            {"name": name, "levels": self.levels[name], "values": own.tolist()}
            for name, own in self.values.items()
        ]
        return {"terms": covariates, "formula_terms": self.terms}

    def levels_of(self, name: str) -> list[str]:
        """The groups of a covariate; none if it is continuous."""
        if name not in self.levels:
            known = f"its covariates are {listed(self.levels)}" if self.levels else "it has none"
            raise InputError(f"The model has no covariate {name!r}; {known}.")
        return self.levels[name]

    def partners(self, name: str) -> list[str]:
        """The other covariates that share a term with this one."""
        uses = ([n for text in term for n in self._factors[text].names] for term in self.terms)
        shared = (other for used in uses if name in used for other in used)
        return [other for other in dict.fromkeys(shared) if other != name]

    def row(self, chosen: Mapping[str, Any]) -> ndarray:
        """The mean row of the sample, had every individual the `chosen` values.

        Groups nested with a chosen one, as sites within a species, keep to those that go with it.
        """
        count = len(self._labels)
        fixed = {name: np.repeat(self.checked(name, v), count) for name, v in chosen.items()}
        tied, fitting = self._tied(fixed)
        mixes, shares = np.unique(
            np.array([self.values[name][fitting] for name in tied] or [[""]]).T,
            axis=0,
            return_counts=True,
        )
        rows = []
        for mix in mixes:
            own = {name: np.repeat(value, count) for name, value in zip(tied, mix, strict=False)}
            rows.append(np.hstack(self._blocks(self.values | own | fixed, count)).mean(0))
        every = np.average(rows, 0, shares) - self._centre if rows else self._centre * np.nan
        row = every[self._kept]
        if not np.allclose(row @ self._aliases, every, atol=1e-6):
            asked = ", ".join(f"{name}={value}" for name, value in chosen.items())
            raise InputError(
                f"The sample lacks a combination of groups that the shape at {asked} depends on. "
                "Fix the other covariates too (at= in a contrast), at values that occur with it."
            )
        return row

    def _tied(self, fixed: Mapping[str, ndarray]) -> tuple[list[str], ndarray]:
        """The groups nested with fixed ones, and the individuals whose values they may take."""
        tied, fitting = {}, np.ones(len(self._labels), bool)
        groups = [name for name, levels in self.levels.items() if levels]
        for name in (name for name in groups if name in fixed):
            for other in (other for other in groups if other not in fixed):
                pairs = set(zip(self.values[name], self.values[other], strict=True))
                if len(pairs) == max(len(self.levels[name]), len(self.levels[other])):
                    tied[other] = True
                    fitting &= self.values[name] == fixed[name]
        return list(tied), fitting

    def checked(self, name: str, value: Any) -> ndarray:
        levels, value = self.levels_of(name), np.ravel(value)[0]
        if levels and spelled_like(levels, value) not in levels:
            raise InputError(f"{name} has no group {value}; it has {listed(levels)}.")
        if not levels and (np.asarray(value).dtype.kind not in "iuf" or not np.isfinite(value)):
            raise InputError(f"{name} is continuous, and takes a number, not {value}.")
        return np.array(spelled_like(levels, value) if levels else float(value))

    def _is_group(self, text: str) -> bool:
        factor = self._factors[text]
        for name in factor.names:
            self.levels_of(name)
        return _is_group(factor, self.values)

    def _columns(self, text: str, values: Mapping[str, ndarray]) -> ndarray:
        factor = self._factors[text]
        if self._is_group(text):
            levels = self.levels[factor.names[0]]
            return helmert(len(levels)).T[np.searchsorted(levels, values[factor.names[0]])]
        columns = factor(values)
        if (bad := ~np.isfinite(columns).all(1)).any():
            who = listed(np.array(self._labels)[bad]) if text not in self._units else "that value"
            raise InputError(f"{text} is not a finite number for {who}.")
        centre, scale = self._units.setdefault(text, (columns.mean(0), columns.std(0)))
        return (columns - centre) / np.where(scale > 0, scale, 1)

    def _blocks(self, values: Mapping[str, ndarray], count: int) -> list[ndarray]:
        """An empty block, then for each term the columns that span it."""
        coded = {text: self._columns(text, values) for text in self._factors}
        blocks = [np.empty((count, 0))]
        for term in self.terms:
            groups = [text for text in term if self._is_group(text)]
            trends = [text for text in term if text not in groups]
            if count * np.prod([coded[text].shape[1] + 1.0 for text in term]) > 1e8:
                raise InputError(f"{':'.join(term)} has too many combinations to be estimated.")
            # Centring a trend would change a product whose own margins are not in the model.
            has_margins = _has_margins(term, trends, self.terms, 1)
            slopes = [coded[t] if has_margins else self._uncentred(t, coded[t]) for t in trends]
            parts = [
                reduce(_crossed, [*slopes, *(coded[text] for text in subset)])
                for size in range(not trends, len(groups) + 1)
                for subset in combinations(groups, size)
            ]
            blocks.append(np.hstack(parts))
        return blocks

    def _uncentred(self, text: str, columns: ndarray) -> ndarray:
        centre, scale = self._units[text]
        return columns + centre / np.where(scale > 0, scale, 1)


def _has_margins(term: list[str], trends: list[str], terms: list[list[str]], depth: int) -> bool:
    """Whether the model has the term without any `depth` of its trends, or any fewer."""
    present = {frozenset(), *map(frozenset, terms)}
    subsets = (subset for size in range(depth) for subset in combinations(trends, size + 1))
    return all(frozenset(term) - set(subset) in present for subset in subsets)


def as_written(terms: list[list[str]], values: Mapping[str, ndarray]) -> list[list[str]]:
    """With I() about the trends of any product that centring would change, so that it is spared.

    `Predictors` must rebuild the columns of saved fits, and they look only at the nearest margins.
    """
    found: list[list[str]] = []
    for term in terms:
        trends = [text for text in term if not _is_group(Factor(text, values), values)]
        are_centred = _has_margins(term, trends, found, 1)
        if are_centred and not _has_margins(term, trends, terms, len(trends)):
            quoted = {t: f"`{t}`" if t in values and not t.isidentifier() else t for t in trends}
            term = [f"I({quoted[text]})" if text in trends else text for text in term]
        found.append(term)
    return found


def _is_group(factor: Factor, values: Mapping[str, ndarray]) -> bool:
    return factor.is_bare and values[factor.names[0]].dtype.kind == "U"


def _independent(columns: ndarray) -> list[int]:
    """Those that add a direction to the ones before them."""
    kept, basis = [], np.empty((len(columns), 0))
    for index, column in enumerate(columns.T):
        rest = column - basis @ (column @ basis)
        rest -= basis @ (rest @ basis)
        if (length := np.linalg.norm(rest)) > _ALIASED * max(float(np.linalg.norm(column)), 1.0):
            kept.append(index)
            basis = np.column_stack([basis, rest / length])
    return kept
