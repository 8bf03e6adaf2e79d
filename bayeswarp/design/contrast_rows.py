"""A fitted formula's effects by name, and the contrasts between its groups."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import combinations
from typing import Any

import numpy as np
from numpy import ndarray

from bayeswarp.base.errors import InputError
from bayeswarp.design.predictors import Predictors
from bayeswarp.results.parts import Design

_MOST_GROUPS_PAIRED = 6


def predictors_of(design: Design, labels: Sequence[Any] | None = None) -> Predictors:
    """`labels` are the individuals', which only a design without covariates needs."""
    values = {name: np.array(own) for name, own in design.values.items()}
    labels = range(len(design.covariates[0].values)) if labels is None else labels
    return Predictors(values, design.terms, labels)


def effect_names(predictors: Predictors) -> list[str]:
    """Each column's term, numbered where the term has several."""
    terms = [predictors.term_names[term] for term in predictors.term_of_column]
    counts = Counter(terms)
    return [
        term if counts[term] == 1 else f"{term} #{place - terms.index(term) + 1}"
        for place, term in enumerate(terms)
    ]


def pairs_of(levels: list[str]) -> list[tuple[str, str]]:
    """Every pair of a few groups, or each of many with the first."""
    if len(levels) > _MOST_GROUPS_PAIRED:
        return [(level, levels[0]) for level in levels[1:]]
    return [(later, earlier) for earlier, later in combinations(levels, 2)]


def contrast_rows(predictors: Predictors) -> dict[str, ndarray]:
    """By title, the weights of the effects in each estimable difference between two groups."""
    contrasts = {}
    for name, levels in predictors.levels.items():
        rows = {}
        for level in levels:
            with suppress(InputError):  # the sample lacks a combination that it depends on
                rows[level] = predictors.row({name: level})
        for first, second in pairs_of(list(rows)):
            contrasts[f"{name}: {first} against {second}"] = rows[first] - rows[second]
    return contrasts
