"""The cells of a table that holds no coordinates, from text or a workbook."""

import re

from bayeswarp.io.source import Row, Source
from bayeswarp.io.tables import workbook
from bayeswarp.io.tables.delimited import split_text


def read_rows(source: Source) -> list[Row]:
    """Return the rows of the first sheet, less Excel's `sep=` line and any empty margin."""
    if workbook.recognises(source):
        rows = next(iter(workbook.read_sheets(source).values()))
    else:
        rows = split_text(source, numeric=False)
        if rows and re.fullmatch("sep=.?", "".join(rows[0].cells), re.I):
            rows = rows[1:]
    starts = (next((c for c, cell in enumerate(row.cells) if cell), 0) for row in rows)
    margin = min(starts, default=0)
    return [Row(line, cells[margin:]) for line, cells in rows] if margin else rows
