"""Find the rows of landmarks in a file of links, pairs, sliders or surface points."""

import re
from collections.abc import Callable, Sequence
from itertools import takewhile

from bayeswarp.io.formats import nts
from bayeswarp.io.numbers import CELL_ERROR, counts_up, is_number
from bayeswarp.io.plain_table import read_rows
from bayeswarp.io.source import Row, Source
from bayeswarp.io.tables import workbook
from bayeswarp.io.tables.header import simplify

_SLIDER_COLUMNS = "before", "slid", "after"
_COMMENT = re.compile(r"#|//|%")


def read_list(
    source: Source, is_landmark: Callable[[str], bool], width: int
) -> list[tuple[str, list[str]]]:
    """Return the place and cells of each row that is meant to hold `width` landmarks."""
    if not workbook.recognises(source) and nts.recognises(source):
        first, *others = nts.read(source)
        if others or first.points.shape[1] != width:
            raise source.error(f"expected an NTS matrix with {width} columns.")
        matrix = enumerate(first.points.tolist(), 1)
        return [(f"{source.where()}, row {n}", [f"{x:g}" for x in row]) for n, row in matrix]
    rows = _ListTable(source, is_landmark, width).body()
    return [(source.where(line), cells) for line, cells in rows]


def column_order(headings: Sequence[object]) -> list[int] | None:
    """Where sliders' columns are, if the headings say."""
    names = [simplify(str(heading)) for heading in headings]
    found = [[c for c, n in enumerate(names) if n.startswith(word)] for word in _SLIDER_COLUMNS]
    return [own[0] for own in found] if all(len(own) == 1 for own in found) else None


class _ListTable:
    """No heading is required, so rows are told from titles and notes by naming landmarks."""

    def __init__(self, source: Source, is_landmark: Callable[[str], bool], width: int) -> None:
        self.source, self.is_landmark, self.width = source, is_landmark, width
        table = read_rows(source, self._is_data)
        rows = (Row(line, self._content(cells)) for line, cells in table)
        self.rows = [row for row in rows if row.cells]

    def _content(self, cells: list[str]) -> list[str]:
        """Less a comment, and the empty cells with which a spreadsheet pads a row."""
        headings = list(filter(simplify, cells)) if _COMMENT.match(cells[0]) else []
        if len(headings) == 3 and column_order(headings):  # as NumPy writes a header
            return headings
        cells = list(takewhile(lambda cell: not self._opens_comment(cell), cells))
        while cells and not cells[-1]:
            cells.pop()
        # One column has no separator, so its names are split at their spaces.
        is_split = self.width == 1 and self.source.separator == " "
        return [" ".join(cells)] if is_split and self.is_landmark(" ".join(cells)) else cells

    def _opens_comment(self, cell: str) -> bool:
        is_rule = not cell.strip("#")  # which a column too narrow to show resembles
        return bool(_COMMENT.match(cell)) and (is_rule or not self._is_value(cell))

    def _is_value(self, cell: str) -> bool:
        return self.is_landmark(cell) or is_number(cell) or bool(CELL_ERROR.fullmatch(cell))

    def _is_data(self, row: Row) -> bool:
        """A row with a mistake counts, so that the mistake is reported."""
        filled = [cell for cell in row.cells if cell]
        named = sum(map(self.is_landmark, filled))
        is_prose = self.source.separator == " " and len(filled) > max(self.width, 2 * named)
        return all(map(self._is_value, filled[: self.width])) or (named > 0 and not is_prose)

    def _is_indexed(self, row: Row) -> bool:
        return len(row.cells) == self.width + 1 and all(map(self._is_value, row.cells[1:]))

    def _could_be_data(self, row: Row) -> bool:
        return len(row.cells) == self.width and not re.search(r"[\s:]", "".join(row.cells))

    def body(self) -> list[Row]:
        found = [place for place, row in enumerate(self.rows) if self._is_data(row)]
        if not found and len(self.rows) < 2:
            raise self.source.error("expected rows of landmarks' labels, and found none.")
        start, end = (found[0], found[-1] + 1) if found else (1, len(self.rows))
        while end < len(self.rows) and self._could_be_data(self.rows[end]):
            end += 1
        above, rows = self.rows[:start], self.rows[start:end]
        doubtful = [
            row
            for row in above
            if any(map(self.is_landmark, row.cells))
            or (row is not above[-1] and self._could_be_data(row))
        ]
        if doubtful:
            message = "Lines above the table were left out as titles"
            self.source.notice(message, f"line {doubtful[0].line}")
        if end < len(self.rows):
            message = "Notes or totals below the table were left out"
            self.source.notice(message, f"line {self.rows[end].line}")
        # pandas numbers the columns of an array, beside the empty heading of its row names.
        corner, *numbers = rows[0].cells
        is_header = not corner and len(numbers) == self.width and counts_up(numbers)
        if is_header and rows[1:] and all(row.cells[0] for row in rows[1:]):
            above.append(rows.pop(0))
        headings = above[-1].cells if above else []
        return self._columns(headings, [row for row in rows if row.cells != headings])

    def _columns(self, headings: list[str], rows: list[Row]) -> list[Row]:
        """Without row names before the landmarks, or notes after them."""
        firsts = {row.cells[0] for row in rows}
        is_indexed = all(map(self._is_indexed, rows))
        # R writes no heading above row names.
        if is_indexed and len(headings) == self.width and len(firsts) == len(rows):
            headings = ["", *headings]
        has_names = len(headings) > self.width and not headings[0]
        has_names |= is_indexed and not any(map(self._is_value, firsts))
        order = column_order(headings) if self.width == 3 else None
        found = []
        for line, cells in rows:
            if order and max(order) < len(cells) <= len(headings):
                cells = [cells[column] for column in order]
            elif order and order != sorted(order):
                raise self.source.error(f"expected {len(headings)} columns.", line)
            else:
                cells = [cell for cell in cells[has_names:] if cell]
                if len(cells) > self.width and not self._is_value(cells[self.width]):
                    cells = cells[: self.width]
            found.append(Row(line, cells))
        return found
