"""Links, mirror pairs, sliders and surface points: rows of landmarks, known by their labels."""

import os
import re
import string
import unicodedata
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayeswarp.base.errors import InputError
from bayeswarp.geometry.landmarks import listed
from bayeswarp.io.collect import as_path
from bayeswarp.io.list_files import column_order, read_list
from bayeswarp.io.notices import Notices
from bayeswarp.io.numbers import is_number
from bayeswarp.io.options import Options
from bayeswarp.io.source import Source

_WHOLE = re.compile(r"\d{1,9}\.0*|\d(\.\d+)?e\+0\d", re.A | re.I)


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
        4 is the landmark called "4". Failing that it is the fourth, unless some label is a number
        other than its own position. A file is a table, with or without a header, or NTS.
    names
        The landmarks' labels.

    Examples
    --------
    >>> as_rows([(1, 2), (2, "tip")], ["1", "2", "tip"])
    [['1', '2'], ['2', 'tip']]
    """
    if given is None:
        return []
    labels, kind = _Labels(names), _KINDS[keyword]
    notices = Notices()
    rows: list[tuple[str, Any]]
    if isinstance(given, str | os.PathLike):
        source = Source(as_path(given), Options())
        rows, notices = read_list(source, labels.holds, kind.width), source.notices
    elif np.iterable(given):
        if isinstance(given, pd.DataFrame):
            given = given.to_numpy(object)[:, column_order(list(given.columns)) or slice(None)]
        rows = [(f"{kind.noun.capitalize()} {number}", row) for number, row in enumerate(given, 1)]
    else:
        raise InputError(f"{keyword} must be {kind.plural}, or a file of them; got {given!r}.")
    found = [labels.checked(where, row, kind, notices) for where, row in rows]
    notices.warn()
    return found


def _looks(text: str) -> str:
    """Accents and spaces can be typed in ways that look the same."""
    return unicodedata.normalize("NFKC", text)


class _Labels:
    def __init__(self, names: Iterable[Any]) -> None:
        self.known = dict.fromkeys(map(str, names))
        self.by_looks = {_looks(name): name for name in self.known}
        by_position = {str(place): name for place, name in enumerate(self.known, 1)}
        # Among the labels 1, 2 and 4, a 3 is rather a landmark that was left out.
        agree = all(n.lstrip("0") == place for place, n in by_position.items() if is_number(n))
        self.by_position = by_position if agree else {}
        # What each is called less its number, if that is all that tells them apart: LM1, LM2, ...
        stems = {name.rstrip(string.digits) for name in self.known}
        self.stem = stems.pop() if len(stems) == 1 else None

    def _text(self, cell: Any) -> str:
        text = str(cell.item() if getattr(cell, "ndim", None) == 0 else cell)
        if text in self.known:
            return text
        # Arrays and spreadsheets turn 4 into 4.0, and NumPy saves it as 4.00e+00.
        if _WHOLE.fullmatch(text := _looks(text)) and float(text).is_integer():
            text = str(int(float(text)))
        return text if text in self.known else self.by_looks.get(text, text)

    def holds(self, cell: str) -> bool:
        return (text := self._text(cell)) in self.known or text in self.by_position

    def checked(self, where: str, row: Any, kind: _Kind, notices: Notices) -> list[str]:
        cells = list(row) if np.iterable(row) and not isinstance(row, str) else [row]
        texts = [self._text(cell) for cell in cells]
        if len(texts) != kind.width:
            raise InputError(f"{where}: a {kind.noun} is {kind.meaning}, not [{listed(texts)}].")
        return [t if t in self.known else self._at_position(where, t, notices) for t in texts]

    def _at_position(self, where: str, text: str, notices: Notices) -> str:
        if (label := self.by_position.get(text)) is None:
            hint = " Numbers are labels, not positions."
            if self.by_position:
                hint = f" Numbers run from 1 to {len(self.known)}."
            raise InputError(
                f"{where}: there is no landmark {text!r}; the labels are {listed(self.known)}."
                + hint * is_number(text)
            )
        if self.stem is not None and label.removeprefix(self.stem).lstrip("0") != text:
            notices.add(
                "Numbers were taken as positions among the landmarks, whose names are numbered "
                "otherwise; give the names if that is wrong",
                f"{text} is {label}",
            )
        return label
