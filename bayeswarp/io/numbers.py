"""Read numbers as people write them, and refuse those that could mean two things."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from bayeswarp.io.source import Line, Row, Source, quote

_MISSING_WORDS = {"", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "null", "none", "missing"}
_MISSING_WORDS |= {"?", ".", "-", "--", "–", "—"}
# A formula's failure, in Excel's languages and in LibreOffice, or a column too narrow to show.
CELL_ERROR = re.compile(r"#[¡¿]?[\w/]+[!?]|#(N/?[ADV]|Н/Д|NUM|ERROR|##+)|Err:\d{3}")
_INFINITY = re.compile(r"[+-]?inf(inity)?", re.I)
_PLAIN = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?", re.A)
# By decimal mark: a number whose thousands are set off by the other mark, a space or a tick.
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([,'’ ]\d{3})+(\.\d*)?", re.A),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([.'’ ]\d{3})+(,\d*)?", re.A),
}
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.A)
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u00a0\u202f\u2009", "--   ")
_TYPOGRAPHY |= {ord(plain) + 0xFEE0: ord(plain) for plain in "0123456789+-.,"}  # Full-width forms.


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING_WORDS


def is_number(cell: str) -> bool:
    cell = plain_signs(cell)
    return any(form.fullmatch(cell) for form in (_PLAIN, _INFINITY, *_GROUPED.values()))


def is_value(cell: str) -> bool:
    """Whether a cell can be a coordinate, present or missing."""
    return is_number(cell) or is_missing(cell)


def counts_up(cells: Sequence[str]) -> bool:
    """Whether the cells are consecutive whole numbers, as row numbers are."""
    return all(re.fullmatch(r"[0-9]{1,9}(\.0)?", cell) for cell in cells) and all(
        float(cell) == float(cells[0]) + offset for offset, cell in enumerate(cells)
    )


def is_shuffled(cells: list[str]) -> bool:
    """Whether the cells are consecutive whole numbers in another order."""
    in_order = sorted(cells, key=lambda cell: (len(cell), cell))
    return cells != in_order and counts_up(in_order)


def split_values(line: Line) -> Row:
    """Split a line of a format that wants spaces, though people use commas and semicolons too."""
    cells = [cell.rstrip(",") for cell in line.text.replace(";", " ").split()]
    if len(cells) == 1:
        cells = cells[0].split(",")
    return Row(line.number, [cell for cell in cells if cell])


def parse_points(source: Source, rows: Sequence[Row], width: int | None = None) -> np.ndarray:
    """Read one point a row, checking that all have the same two or three coordinates."""
    width = width or (len(rows[0].cells) if rows else 2)
    for row in rows:
        if len(row.cells) != width or width not in (2, 3):
            wanted = width if width in (2, 3) else "2 or 3"
            found = quote(" ".join(row.cells))
            raise source.error(f"expected {wanted} coordinates but found {found}.", row.line)
    return parse_numbers(source, rows).reshape(-1, width)


def parse_numbers(source: Source, rows: Sequence[Row], *, unplaced: bool = False) -> np.ndarray:
    """Return all cells as a flat array; with `unplaced`, an infinity is a missing value."""
    mark = source.options.decimal or _decimal_mark(source, rows)
    values = []
    for row in rows:
        for cell in row.cells:
            value = _parse(source, plain_signs(cell), mark, row.line)
            if math.isinf(value):
                if not unplaced:
                    raise source.error(f"{quote(cell)} is not a finite number.", row.line)
                value = math.nan
            values.append(value)
    return np.array(values, dtype=float)


def plain_signs(cell: str) -> str:
    return cell if cell.isascii() else cell.translate(_TYPOGRAPHY)


def evident_marks(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks of the numbers that can be read in only one way."""
    marks = set()
    for cell in cells:
        if ("." in cell or "," in cell) and is_number(cell) and not is_ambiguous(cell):
            last = max(".,", key=cell.rfind)
            marks.add(last if cell.count(last) == 1 else ".,".replace(last, ""))
    return marks


def is_ambiguous(cell: str) -> bool:
    """Whether a number's one mark may set off decimals or thousands."""
    return bool(_EITHER.fullmatch(cell))


def without_thousands(cell: str, mark: str | None) -> str | None:
    """Return a number less its thousands separators, or None if it has none."""
    for decimal in mark or ".,":
        if _GROUPED[decimal].fullmatch(cell):
            return re.sub(rf"[^-\d{decimal}]", "", cell)
    return None


def _decimal_mark(source: Source, rows: Sequence[Row]) -> str | None:
    """Return the mark that the unambiguous numbers agree on, or None if there is none."""
    cells = [plain_signs(cell) for row in rows for cell in row.cells]
    if source.separator != ";" and not any("," in cell for cell in cells):
        return "."
    marks = evident_marks(cells)
    if marks or source.separator != ";":
        return marks.pop() if len(marks) == 1 else None
    # Semicolons suggest decimal commas, unless every number has its three places after a point.
    numbers = [cell for cell in cells if is_number(cell)]
    if not any("." in cell for cell in numbers):
        return ","
    return "." if all("." in cell for cell in numbers) else None


def _parse(source: Source, cell: str, mark: str | None, line: int) -> float:
    # Only spreadsheets group thousands, and a workbook's own numbers always have a point.
    may_group = source.separator is not None or (source.sheet is not None and "," in cell)
    if may_group and is_ambiguous(cell):
        if mark is None:
            cause = f"{quote(cell)} may hold decimals or thousands; set decimal to ',' or '.'."
            raise source.error(cause, line)
        if mark in cell:
            return float(cell.replace(",", "."))
    elif _PLAIN.fullmatch(cell) or _INFINITY.fullmatch(cell):
        return float(cell.replace(",", "."))
    if is_missing(cell):
        return math.nan
    if may_group and (plain := without_thousands(cell, mark)):
        source.notice("Thousands separators were removed", f"decimal mark {mark!r}" if mark else "")
        return float(plain.replace(",", "."))
    raise source.error(f"{quote(cell)} is not a number.", line)
