"""Split delimited text into rows, finding the separator from the content."""

import csv
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from io import StringIO
from itertools import islice

from bayeswarp.errors import InputError
from bayeswarp.io.limits import MAX_CELLS, check_limit
from bayeswarp.io.numbers import is_number
from bayeswarp.io.source import Row, Source
from bayeswarp.io.spreadsheet import restore
from bayeswarp.io.tables.header import find_header

# Ties go to the earlier one. Commas are last because they may be decimal marks.
_SEPARATORS = ("\t", ";", "|", " ", ",")
_SAMPLE_ROWS = 60
_WORD = re.compile(r'"([^"]*)"|(\S+)')


def _holds_landmarks(rows: list[Row]) -> tuple[int, ...]:
    counts = [sum(map(is_number, row.cells[:200])) for row in rows]
    numbers = sum(count for count in counts if count > 1)
    headed = find_header(rows) is not None
    return headed and numbers > 0, numbers, headed


def _only_numbers(rows: list[Row]) -> bool:
    """Whether spaces may win a tie; where there is text they are more likely part of it."""
    return bool(rows) and all(map(is_number, rows[-1].cells[1:]))


def split_text(
    source: Source, score: Callable[[list[Row]], tuple[int, ...]] = _holds_landmarks
) -> list[Row]:
    """Return the rows that are not empty, split by the separator that scores best."""

    def merit(separator: str) -> tuple[int, ...]:
        sample: list[Row] = []
        # The reading proper reports a broken quote, if this separator wins.
        with suppress(InputError):
            for row in islice(_rows(source, separator), _SAMPLE_ROWS):
                sample.append(row)
        return (*score(sample), separator != " " or _only_numbers(sample))

    marks = sum(source.text.count(separator) for separator in ",;\t|")
    check_limit(source.where(), marks, MAX_CELLS, "cells")
    source.separator = max((s for s in _SEPARATORS if s in source.text), key=merit, default=",")
    return list(_rows(source, source.separator))


def _rows(source: Source, separator: str) -> Iterator[Row]:
    for line, raw in _raw_rows(source, separator):
        cells = [restore(cell.strip()) for cell in raw]
        if any(cell.strip(",;") for cell in cells):
            yield Row(line, cells)


def _raw_rows(source: Source, separator: str) -> Iterator[Row]:
    if separator == " ":
        for line, text in source.lines:
            yield Row(line, [quoted or bare for quoted, bare in _WORD.findall(text)])
        return
    # An open quote would swallow the rest of the file; the last line shows if one did.
    stream = StringIO(source.text + "\n\0")
    reader = csv.reader(stream, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if cells == ["\0"]:
                return
            if cells and cells[-1].endswith("\0"):
                break
            yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error:
        pass
    raise source.error("a quote is not closed, or a cell is far too long.", line)
