"""Tables with no header, or with one that does not name the axes."""

import re

from bayeswarp.io.numbers import counts_up, is_number, is_shuffled, is_value, parse_points
from bayeswarp.io.source import Row, Source
from bayeswarp.io.specimen import Specimen
from bayeswarp.io.tables import wide
from bayeswarp.io.tables.body import Table, aligned_headings, is_remark, make_table, without_remarks
from bayeswarp.io.tables.header import Header

# Fewer consecutive values than this may well be coordinates.
_SURELY_ROW_NUMBERS = 5
_LABEL = re.compile(r"[0-9]+([.Ee][0-9]+)?")


def read(source: Source, rows: list[Row]) -> list[Specimen]:
    table = _table(source, rows)
    columns = [c for c in range(len(table.headings)) if any(table.column(c))]
    # A typing slip must not turn a column of coordinates into names.
    text = [c for c in columns if 2 * sum(map(is_value, table.column(c))) < len(table.rows)]
    labels = [
        c for position, c in enumerate(columns) if columns[: position + 1] == text[: position + 1]
    ]
    values = columns[len(labels) :]
    if len(values) >= 6:
        return _specimen_rows(source, table, labels, values)

    if len(values) > 2 and not labels and _names_rows(source, table, values):
        labels, values = values[:1], values[1:]
    elif len(values) > 2 and _numbers_rows(source, table, values):
        values = values[1:]
    names = table.column(labels[0]) if labels else None
    if len(values) not in (2, 3) or len(labels) > 1 or (names and len(set(names)) < len(names)):
        raise source.error(
            "cannot tell what the columns hold; add a header such as specimen,landmark,x,y.",
            table.rows[0].line,
        )
    if all(headings := [table.headings[column] for column in values]):
        source.notice("Columns were taken as x, y and z in order", ", ".join(headings))
    return [Specimen(source.path, parse_points(source, table.select(values)), landmarks=names)]


def _is_data(row: Row) -> bool:
    filled = [cell for cell in row.cells if cell]
    return len(filled) > 1 and all(map(is_value, filled[-2:])) and not is_remark(row)


def _table(source: Source, rows: list[Row]) -> Table:
    start = next((index for index, row in enumerate(rows) if _is_data(row)), None)
    if start is None:
        line = rows[0].line if rows else None
        raise source.error("no landmarks were found in any known format.", line)
    if _numbers_columns(rows[start], rows[start + 1 :]):
        start += 1
    width = len(rows[start].cells)
    for row in rows[:start]:
        # What is mostly numbers is a damaged row, not a title.
        damaged = 2 * sum(map(is_number, row.cells)) >= max(len(row.cells), width)
        if damaged and not is_remark(row) and not _numbers_columns(row, rows[start:]):
            raise source.error("this row has cells that are not numbers.", row.line)
    body = without_remarks(source, rows[start:], width)
    headings = aligned_headings(rows[start - 1], body) if start else []
    if len(headings) != width or is_remark(rows[start - 1]):
        headings = [""] * width
    last = max(column for column, cell in enumerate(rows[start].cells) if cell)
    return make_table(source, headings, body, rows[start].line, last)


def _numbers_columns(row: Row, below: list[Row]) -> bool:
    """Whether this is the header 0, 1, ... that pandas writes above an array."""
    cells = row.cells[1:] if not row.cells[0] else row.cells
    if not below or cells[:1] != ["0"] or not counts_up(cells):
        return False
    if not row.cells[0]:
        return all(other.cells[0] for other in below)
    return len(below) > 1 and all("." in cell or not cell for r in below for cell in r.cells)


def _are_labels(cells: list[str]) -> bool:
    """Whether numbers are told apart by their spelling alone, as 1.1 and 1.10 or 01 and 1 are."""
    if len(set(cells)) < len(cells) or not all(map(_LABEL.fullmatch, cells)):
        return False
    return len(set(map(float, cells))) < len(cells)


def _names_rows(source: Source, table: Table, values: list[int]) -> bool:
    """Whether the first numeric column is such labels, or row numbers in another order."""
    cells = table.column(values[0])
    if len(values) == 3 and source.options.dimensions == 3:
        return False
    are_numbered = len(cells) >= _SURELY_ROW_NUMBERS and "1" in cells and is_shuffled(cells)
    if not are_numbered and not _are_labels(cells):
        return False
    if len(values) == 3 and source.options.dimensions is None:
        cause = "the first column may be names or x; set dimensions to 2 or 3."
        raise source.error(cause, table.rows[0].line)
    return True


def _numbers_rows(source: Source, table: Table, values: list[int]) -> bool:
    """Whether the first numeric column counts the points."""
    cells = table.column(values[0])
    if len(values) == 3 and source.options.dimensions == 3:
        return False
    if not counts_up(cells) or float(cells[0]) > 1:
        period = cells.index(cells[0], 1) if cells[0] in cells[1:] else 0
        if period > 2 and counts_up(cells[:period]) and cells[period:] == cells[:-period]:
            cause = "the first column restarts; add a header such as specimen,landmark,x,y."
            raise source.error(cause, table.rows[period].line)
        return False
    if len(values) == 3 and source.options.dimensions is None:
        if len(cells) == 1:
            return False
        if len(cells) < _SURELY_ROW_NUMBERS and not (table.headings[1] and not table.headings[0]):
            cause = "the first column may be row numbers or x; set dimensions to 2 or 3."
            raise source.error(cause, table.rows[0].line)
        source.notice("The first column was taken as row numbers; set dimensions to 3 if it is x")
    return True


def _specimen_rows(
    source: Source, table: Table, labels: list[int], values: list[int]
) -> list[Specimen]:
    # Landmarks that every specimen lacks still take up their columns.
    values = list(range(values[0], values[-1] + 1))
    stems = [re.sub(r"\d+$", "", table.headings[column]) for column in values]
    if any(stems):
        if stems.count(stems[-1]) < 6:
            cause = "no columns are headed x and y, or x1, y1, x2, y2 and so on."
            raise source.error(cause, table.line - 1)
        values = [column for column, stem in zip(values, stems, strict=True) if stem == stems[-1]]
    elif not labels and _starts_with_identifier(source, table, values):
        values = values[1:]
    for number, column in enumerate(labels[1:], 1):
        table.headings[column] = table.headings[column] or f"covariate_{number}"
    return wide.read(source, table, Header({}, values))


def _starts_with_identifier(source: Source, table: Table, values: list[int]) -> bool:
    first = table.column(values[0])
    are_whole = all(cell.isdigit() for cell in first)
    if not are_whole and not _are_labels(first):
        return False
    next_whole = all(cell.isdigit() for cell in table.column(values[1]))
    if are_whole and len(first) > 2 and (counts_up(first) or not next_whole):
        return True
    allowed = (source.options.dimensions,) if source.options.dimensions else (2, 3)
    fits = [skip for skip in (0, 1) if any((len(values) - skip) % d == 0 for d in allowed)]
    if len(fits) == 2:
        cause = "the first column may be names or x; set dimensions, or add a header id,x1,y1,..."
        raise source.error(cause, table.line)
    return fits == [1]
