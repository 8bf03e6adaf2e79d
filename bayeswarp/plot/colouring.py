"""Which individuals are drawn alike: the groups, or the numbers, that `by=` asks for."""

from collections import Counter
from collections.abc import Sized
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray

from bayeswarp.base.errors import InputError
from bayeswarp.plot.canvas import BLUE, GREEN, GREY, ORANGE, VERMILION
from bayeswarp.plot.lettering import shortened
from bayeswarp.results.stored import Stored
from bayeswarp.studies.covariates import covariate

# The counts share no factor, so no two groups have both the same colour and the same marker.
_COLOURS = (BLUE, VERMILION, GREEN, "#CC79A7", ORANGE, "#56B4E9", "#000000")
_MARKERS = "o^sDvPX*"
_MOST_GROUPS = 20


@dataclass(frozen=True)
class Group:
    name: str
    members: ndarray  # a mask
    colour: str = GREY
    marker: str = "."


@dataclass(frozen=True)
class Colouring:
    """With `values`, the groups are only those individuals who lack one."""

    title: str
    groups: list[Group]
    values: ndarray | None = None

    @classmethod
    def of(cls, stored: Stored, scores: Sized, by: Any) -> "Colouring":
        """`scores` lies along the individuals."""
        is_group = {each.name: bool(each.levels) for each in stored.design.covariates}
        if by is None:
            by = [name for name in is_group if is_group[name]] or list(is_group)[:1]
        names = (
            list(by) if np.iterable(by) and not isinstance(by, str) else [by] * (by is not False)
        )
        if not names:
            return cls("", [Group("", np.ones(len(scores), bool), BLUE, "o")])
        columns = {name: covariate(stored, name) for name in map(str, names)}
        title = " × ".join(map(shortened, columns))
        for name, values in columns.items():
            if values.dtype.kind not in "iuf" or is_group.get(name):
                continue
            if len(columns) == 1:
                lacking = ~np.isfinite(values)
                return cls(title, [Group("missing", lacking)] if lacking.any() else [], values)
            if (values[np.isfinite(values)] % 1).any():
                raise InputError(f"{name} is continuous, and only groups can be crossed in by=.")
        return cls(title, _crossed(list(columns.values())))


def _crossed(columns: list[ndarray]) -> list[Group]:
    """The largest groups in order of name, and then all the others as one."""
    factors = [
        pd.factorize(pd.Series(column).mask(lambda s: s == ""), sort=True) for column in columns
    ]
    cells = list(zip(*(codes.tolist() for codes, _ in factors), strict=True))
    counts = Counter(cells)
    room = _MOST_GROUPS if len(counts) <= _MOST_GROUPS else _MOST_GROUPS - 1
    kept = sorted(dict(counts.most_common(room)), key=lambda cell: (-1 in cell, cell))
    groups = []
    for number, cell in enumerate(kept):
        parts = (
            "missing" if code < 0 else str(levels[code])
            for code, (_, levels) in zip(cell, factors, strict=True)
        )
        members = np.array([own == cell for own in cells])
        colour, marker = _COLOURS[number % len(_COLOURS)], _MARKERS[number % len(_MARKERS)]
        groups.append(Group(shortened(", ".join(parts)), members, colour, marker))
    if len(counts) > room:
        others = ~np.any([group.members for group in groups], 0)
        groups.append(Group(f"{len(counts) - room} other groups", others))
    return groups
