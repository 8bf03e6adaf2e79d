"""NTSYSpc matrices, and the DTA files of IDAV Landmark that follow them.

The header is ``1 rows columns flag [code] [DIM=d]``. A letter after a count tells where the labels
are: in a List before the data, or at the Beginning or End of each row.
"""

import re
from itertools import groupby

import numpy as np

from bayeswarp.io.dimensions import infer_dimensions
from bayeswarp.io.numbers import is_value, parse_numbers, split_values
from bayeswarp.io.source import Line, Row, Source
from bayeswarp.io.specimen import Specimen

_HEADER = re.compile(
    r"1\s+(?P<rows>\d{1,30})(?P<row_labels>[LBE]?)\s+(?P<columns>\d{1,30})(?P<column_labels>[LBE]?)"
    r"\s+(?P<flag>[01])(\s+(?P<code>[-+.,\de]+|NA))?(\s+DIM\s*=\s*(?P<dimensions>[23]))?",
    re.I | re.A,
)


def recognises(source: Source) -> bool:
    return _find_header(source) is not None


def _find_header(source: Source) -> tuple[re.Match[str], int, list[Line]] | None:
    lines = [line for line in source.lines if not line.text.startswith(("'", '"'))]
    for index, line in enumerate(lines[:20]):
        if header := _HEADER.fullmatch(line.text):
            body = lines[index + 1 :]
            # Without a letter, the header looks like a numbered point in a plain table.
            if (
                header["row_labels"]
                or header["column_labels"]
                or header["dimensions"]
                or source.path.suffix.lower() in (".nts", ".dta")
                or (body and len(body[0].text.split()) != len(line.text.split()))
            ):
                return header, line.number, body
        if all(map(is_value, line.text.split())):
            break
    return None


def read(source: Source) -> list[Specimen]:
    found = _find_header(source)
    assert found is not None
    header, line, body = found
    rows, columns = int(header["rows"]), int(header["columns"])
    one_specimen = columns in (2, 3)
    source.check_size(*((1, rows) if one_specimen else (rows, columns // 3)), line)
    if not rows or columns < 2:
        raise source.error("the header declares no landmarks.", line)

    names, data = _separate_labels(source, header, line, body)
    values = parse_numbers(source, data)
    if header["flag"] == "1" and header["code"]:
        (code,) = parse_numbers(source, [Row(line, [header["code"]])])
        values[values == code] = np.nan
    if one_specimen:
        return [Specimen(source.path, values.reshape(rows, columns), landmarks=names)]

    widths = {len(row.cells) for row in data}
    stated = int(header["dimensions"] or 0) or source.options.dimensions
    if not stated and widths in ({2}, {3}):
        stated = widths.pop()
    dimensions = infer_dimensions(source, columns, line, stated)
    sets = values.reshape(rows, -1, dimensions)
    return [Specimen(source.path, s, names[i] if names else "") for i, s in enumerate(sets)]


def _separate_labels(
    source: Source, header: re.Match[str], line: int, body: list[Line]
) -> tuple[list[str] | None, list[Row]]:
    """Return the row labels and the numbers, having checked that they are as many as declared."""
    rows, columns = int(header["rows"]), int(header["columns"])
    placement = header["row_labels"].upper()
    inline = placement in ("B", "E")
    wanted = rows * (columns + inline)
    split = [split_values(text) for text in body]
    mismatch = source.error(
        f"the header declares {rows} rows of {columns} values, which is not what follows "
        f"({sum(len(row.cells) for row in split)} labels and values).",
        line,
    )
    # Count back from the end, because labels may be numbers or hold spaces.
    start, found = len(split), 0
    while start and found < wanted:
        start -= 1
        found += len(split[start].cells)
    words = [cell for row in split[:start] for cell in row.cells]
    column_labels = columns if header["column_labels"] else 0
    if found != wanted:
        raise mismatch
    names = None
    if len(words) == column_labels + rows * (placement == "L"):
        names = words[:rows] if placement == "L" else None
    elif placement == "L" and sum(len(row.cells) for row in split[rows:start]) == column_labels:
        names = [text.text for text in body[: min(rows, start)]]
        if len(names) != rows:
            raise mismatch
    else:
        raise mismatch
    if not inline:
        return names, split[start:]

    cells = [(row.line, cell) for row in split[start:] for cell in row.cells]
    labels = slice(0 if placement == "B" else columns, None, columns + 1)
    names = [cell for _, cell in cells[labels]]
    del cells[labels]
    by_line = groupby(cells, key=lambda pair: pair[0])
    return names, [Row(number, [cell for _, cell in group]) for number, group in by_line]
