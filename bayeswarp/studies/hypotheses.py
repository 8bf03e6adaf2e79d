"""Questions about a formula, as weights of its effects or as smaller designs.

They need no fit, so the command line can check them before it makes one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from bayeswarp.base.errors import InputError
from bayeswarp.design.formula import Factor
from bayeswarp.design.predictors import Predictors
from bayeswarp.geometry.landmarks import listed

Terms = Sequence[Sequence[str]]


def covariates_in(predictors: Predictors, term: Sequence[str]) -> set[str]:
    return {name for text in term for name in Factor(text, predictors.values).names}


def _refitted(predictors: Predictors, terms: Terms) -> Predictors:
    return Predictors(predictors.values, terms, range(len(predictors.matrix)))


def _rank(predictors: Predictors, terms: Terms) -> int:
    return _refitted(predictors, terms).matrix.shape[1] if terms else 0


def _factors(predictors: Predictors) -> list[str]:
    return list(dict.fromkeys(text for term in predictors.terms for text in term))


def _spelled(text: object, known: Sequence[str]) -> str | None:
    """As the formula has it, whatever the spaces and backticks."""
    plain = {"".join(own.replace("`", "").split()): own for own in known}
    return str(text) if text in known else plain.get("".join(str(text).replace("`", "").split()))


def nested_designs(
    predictors: Predictors, terms: Terms, is_sequential: bool
) -> Iterator[tuple[ndarray, int]]:
    """For each term, the design that ends with it, and how many columns it adds.

    It follows the terms before it, or else all those that do not contain it.
    """
    whole = _refitted(predictors, terms)
    for place, term in enumerate(terms):
        own = whole
        if not is_sequential:
            others = [other for other in terms if not set(term) <= set(other)]
            own, place = _refitted(predictors, [*others, term]), len(others)
        columns = np.r_[True, own.term_of_column <= place]
        yield own.with_constant[:, columns], int((own.term_of_column == place).sum())


@dataclass(frozen=True)
class Slope:
    """A continuous term, and two values of its covariate between which to take the slope."""

    text: str
    name: str  # of the covariate
    values: ndarray  # of the term, by individual
    ends: tuple[float, float]
    rise: float  # of the term, from the second end to the first

    @classmethod
    def of(cls, predictors: Predictors, text: str | None) -> "Slope":
        """By default, the formula's only one."""
        found = {own: cls._of(predictors, own) for own in _factors(predictors)}
        slopes = {own: slope for own, slope in found.items() if slope is not None}
        if text is None and len(slopes) == 1:
            return next(iter(slopes.values()))
        if (own := _spelled(text, list(slopes))) is None:
            wanted = "Say which slope is wanted" if text is None else f"{text!r} has no slope"
            raise InputError(
                f"{wanted}. That needs a term of the formula that rises or falls with one "
                f"continuous covariate, such as log(size); it has {listed(slopes) or 'none'}."
            )
        return slopes[own]

    @classmethod
    def _of(cls, predictors: Predictors, text: str) -> "Slope | None":
        factor = Factor(text, predictors.values)
        if len(factor.names) != 1 or predictors.levels[name := factor.names[0]]:
            return None
        values, own = factor(predictors.values), predictors.values[name]
        steps = np.diff(values[np.argsort(own), 0])
        if values.shape[1] != 1 or steps.min() < 0 < steps.max():
            return None
        ends = min(own.mean() + own.std(), own.max()), max(own.mean() - own.std(), own.min())
        high, low = factor({name: np.array(ends)})[:, 0]
        return cls(text, name, values[:, 0], ends, float(high - low))

    def row(self, predictors: Predictors) -> ndarray:
        """The slope, averaged over the sample's values of the other covariates."""
        high, low = (predictors.row({self.name: end}) for end in self.ends)
        return (high - low) / self.rise


def check_interaction(predictors: Predictors, covariate: str, slope: Slope) -> None:
    predictors.levels_of(covariate)
    if slope.name not in predictors.partners(covariate):
        raise InputError(
            f"The formula does not let the slope on {slope.text} depend on {covariate}. It needs "
            f"their interaction, as in group * {slope.text}."
        )


def group_design(predictors: Predictors, term: str | None) -> tuple[list[str], ndarray, int]:
    """The covariates that `term` crosses, a design that ends with their cells, and those columns.

    The terms that use none of those covariates come first, unless they are confounded with them.
    """
    groups = [name for name, levels in predictors.levels.items() if levels]
    known = [*groups, *(f"C({name})" for name in groups)]
    if term is None and len(groups) == 1:
        term = groups[0]
    parts = [_spelled(part, known) for part in ([term] if term in groups else str(term).split(":"))]
    if None in parts or term is None:
        wanted = "Say which groups to separate" if term is None else f"{term!r} gives no groups"
        raise InputError(
            f"{wanted}. That needs a factor of the formula, or several crossed as in a:b; it has "
            f"{listed(groups) or 'none'}."
        )
    names = list(dict.fromkeys(groups[known.index(str(part)) % len(groups)] for part in parts))
    width, others = _rank(predictors, [names]), list[list[str]]()
    for other in predictors.terms:
        if covariates_in(predictors, other).isdisjoint(names):
            more = [*others, other]
            if _rank(predictors, [*more, names]) == _rank(predictors, more) + width:
                others = more
    return names, _refitted(predictors, [*others, names]).with_constant, width


def removal(predictors: Predictors, remove: str | Sequence[str]) -> ndarray:
    """(individual, effect): what each one's own values of those covariates add to its shape."""
    known, names = [*_factors(predictors), *predictors.values], set[str]()
    for text in remove if isinstance(remove, list | tuple) and remove else [remove]:
        if (own := _spelled(text, known)) is None:
            raise InputError(
                f"{text!r} cannot be removed. Name a covariate or main effect of the formula; it "
                f"has {listed(_factors(predictors)) or 'none'}."
            )
        names |= covariates_in(predictors, [own])
    uses = [covariates_in(predictors, term) for term in predictors.terms]
    goes = np.array([not names.isdisjoint(used) for used in uses])
    partners = sorted(set().union(*(used for used in uses if names & used)) - names)

    cases = list(zip(*(predictors.values[name] for name in partners), strict=True))
    cases = cases or [()] * len(predictors.matrix)
    means = {case: predictors.row(dict(zip(partners, case, strict=True))) for case in set(cases)}
    rows = (predictors.matrix - [means[case] for case in cases]) * goes[predictors.term_of_column]

    def rank(chosen: ndarray) -> int:
        return _rank(predictors, [predictors.terms[place] for place in np.flatnonzero(chosen)])

    margins = np.array([used <= set(partners) for used in uses])
    added = predictors.matrix.shape[1] - rank(~goes)
    if added != rank(goes | margins) - rank(margins) or np.allclose(rows, 0):
        raise InputError(
            f"The effect of {listed(sorted(names))} cannot be told from those of the other terms, "
            "as when one factor is nested in another. Remove both, or write the nesting as a / b "
            "and remove b."
        )
    return rows
