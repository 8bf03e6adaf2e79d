"""The columns in which keypoint tables say whether each point was marked."""

import re

import numpy as np

from bayeswarp.io.numbers import is_missing, is_number
from bayeswarp.io.source import Source
from bayeswarp.io.tables.body import Table
from bayeswarp.io.tables.header import Header, simplify

_WORD = re.compile(r"(?:is[\W_]?)?visib(?:le|ility)|(?<![a-z])(?P<short>vis|v)(?![a-z])", re.I)
_ZERO = re.compile(r"0([.,]0*)?|false|no", re.I)
_FLAG = re.compile(r"[012]([.,]0*)?|true|false|yes|no", re.I)


def hide_unmarked(
    source: Source, table: Table, header: Header, free: list[int], sets: np.ndarray
) -> list[int]:
    """Blank the (row, point, axis) whose visibility is 0, and return the columns that said so."""
    if not source.options.has_placeholders:
        return []
    columns = _by_point(table, header, [c for c in free if _is_visibility(table, c)], sets.shape[1])
    is_hidden = np.zeros(sets.shape[:2], bool)
    for point, column in columns.items():
        is_hidden[:, point] = [bool(_ZERO.fullmatch(cell)) for cell in table.column(column)]
    if is_hidden[:, list(columns)].all():  # The program does not fill them in.
        return []
    if np.any(np.abs(sets[is_hidden]) > 0):
        source.notice(
            "Points whose visibility is 0 are missing, though they have coordinates; missing=() "
            "keeps them"
        )
    sets[is_hidden] = np.nan
    return list(columns.values())


def _by_point(table: Table, header: Header, columns: list[int], count: int) -> dict[int, int]:
    """Pair them by name, or else in the order in which the points' own columns stand."""
    by_name = {simplify(_WORD.sub("", table.headings[c], 1)): c for c in columns}
    names = enumerate(map(simplify, header.points))
    named = {point: by_name[name] for point, name in names if name in by_name}
    if len(set(named.values())) == count or len(columns) != count:
        return named
    starts = [min(axes.values()) for axes in header.points.values()] or list(range(count))
    return dict(zip(np.argsort(starts).tolist(), columns, strict=True))


def _is_visibility(table: Table, column: int) -> bool:
    if not (word := _WORD.search(table.headings[column])):
        return False
    may_be_score = not word["short"]  # A bare v may as well be a volume or a velocity.
    return all(
        _FLAG.fullmatch(cell) or is_missing(cell) or (may_be_score and is_number(cell))
        for cell in set(table.column(column))
    )
