"""Links, mirror pairs, sliders and surface points: rows of landmarks, known by their labels."""

import os
import re
from collections.abc import Container, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayeswarp.base.errors import InputError
from bayeswarp.geometry.landmarks import listed
from bayeswarp.io.numbers import is_number
from bayeswarp.io.options import Options
from bayeswarp.io.source import Source
from bayeswarp.io.tables import workbook
from bayeswarp.io.tables.delimited import split_text

_WHOLE = re.compile(r"(\d+)\.0*", re.A)
_SLIDER_COLUMNS = "before", "slide", "after"


class _Kind(NamedTuple):
    noun: str
    width: int
    meaning: str
    plural: str


_KINDS = {
    "links": _Kind("link", 2, "a pair of landmarks", "pairs of landmarks"),
    "pairs": _Kind("pair", 2, "a left landmark and a right one", "pairs of landmarks"),
    "sliders": _Kind("slider", 3, "three landmarks: before, slide and after", "rows of three"),
    "surface": _Kind("surface point", 1, "one landmark", "a list of landmarks"),
}


def as_rows(given: Any, names: Iterable[Any], keyword: str = "links") -> list[list[str]]:
    """Check the value of a keyword against the landmarks' labels, and return rows of those labels.

    Parameters
    ----------
    given : rows of labels, array, DataFrame, path or None
        A number is a label and never a position: 4 is the landmark called "4". A file is a table,
        with or without a header.
    names
        The landmarks' labels.

    Examples
    --------
    >>> as_rows([(1, 2), (2, "tip")], ["1", "2", "tip"])
    [['1', '2'], ['2', 'tip']]
    """
    known, kind = dict.fromkeys(map(str, names)), _KINDS[keyword]
    if given is None:
        return []
    if isinstance(given, str | os.PathLike):
        rows = _read(Path(given), known, kind.width)
    elif np.iterable(given):
        given = given.to_numpy(object) if isinstance(given, pd.DataFrame) else given
        rows = [(f"{kind.noun.capitalize()} {number}", row) for number, row in enumerate(given, 1)]
    else:
        raise InputError(f"{keyword} must be {kind.plural}, or a file of them; got {given!r}.")
    return [_checked(where, row, known, kind) for where, row in rows]


def _checked(where: str, row: Any, known: dict[str, None], kind: _Kind) -> list[str]:
    ends = list(row) if np.iterable(row) and not isinstance(row, str) else [row]
    labels = [_label(end, known) for end in ends]
    if len(labels) != kind.width:
        raise InputError(f"{where}: a {kind.noun} is {kind.meaning}, not [{listed(labels)}].")
    for label in labels:
        if label not in known:
            hint = " Numbers are labels, not positions." * is_number(label)
            raise InputError(
                f"{where}: there is no landmark {label!r}; the labels are {listed(known)}.{hint}"
            )
    return labels


def _label(end: Any, known: Container[str]) -> str:
    text = str(end.item() if getattr(end, "ndim", None) == 0 else end)
    # Arrays and spreadsheets turn 4 into 4.0.
    whole = _WHOLE.fullmatch(text)
    return whole[1] if whole and text not in known else text


def _read(path: Path, known: Container[str], width: int) -> list[tuple[str, list[str]]]:
    source = Source(path, Options())
    if workbook.recognises(source):
        rows = next(iter(workbook.read_sheets(source).values()))
    else:
        rows = split_text(source, numeric=False)
    top = rows[0].cells if rows else []
    is_header = not any(cell in known or is_number(cell) for cell in top)
    # R and pandas write row names first, under an empty heading or none.
    is_indexed = top[:1] == [""] or (is_header and len(top) == width)
    has_row_names = is_indexed and len(rows) > 1 and len(rows[1].cells) == width + 1
    if is_header or has_row_names:
        rows = rows[1:]
    if not rows:
        raise source.error("expected rows of landmarks' labels, and found none.")
    found = [
        (source.where(line), [cell for cell in cells[has_row_names:] if cell])
        for line, cells in rows
    ]
    headings = [cell.casefold() for cell in top if cell]
    if is_header and sorted(headings) == sorted(_SLIDER_COLUMNS):
        order = [headings.index(name) for name in _SLIDER_COLUMNS]
        return [(where, [row[i] for i in order] if len(row) == 3 else row) for where, row in found]
    return found
