"""The cells of a table that holds no coordinates, from text or a workbook."""

import re
from collections.abc import Callable

from bayeswarp.io.source import Row, Source
from bayeswarp.io.tables import workbook
from bayeswarp.io.tables.delimited import split_text


def read_rows(source: Source, is_data: Callable[[Row], bool]) -> list[Row]:
    """Return those of the first sheet with any data, less a `sep=` line and an empty margin."""
    if workbook.recognises(source):
        sheets = workbook.read_sheets(source)
        first = next(iter(sheets))
        name = next((name for name, rows in sheets.items() if any(map(is_data, rows))), first)
        if name != first:
            source.notice("Only one sheet of the workbook was read", name)
        rows = sheets[name]
    else:
        rows = split_text(source, numeric=False)
        if rows and re.fullmatch("sep=.?", "".join(rows[0].cells), re.I):
            rows = rows[1:]
    starts = (next((c for c, cell in enumerate(row.cells) if cell), 0) for row in rows)
    margin = min(starts, default=0)
    return [Row(line, cells[margin:]) for line, cells in rows] if margin else rows
