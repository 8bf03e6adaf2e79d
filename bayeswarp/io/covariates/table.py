"""Read a table of covariates and add its columns to the specimens."""

from itertools import pairwise

from bayeswarp.io.covariates.keys import KEY_HEADINGS, find_rows
from bayeswarp.io.names import make_unique
from bayeswarp.io.numbers import is_number
from bayeswarp.io.plain_table import read_rows
from bayeswarp.io.source import Row, Source
from bayeswarp.io.specimen import Specimen
from bayeswarp.io.tables.body import Table, aligned_headings, is_remark, make_table
from bayeswarp.io.tables.header import simplify


def join(source: Source, specimens: list[Specimen], names: list[str]) -> None:
    """Add the columns of a table whose rows are known by specimen, file or image name."""
    table = _read_table(source)
    key, rows = find_rows(source, table, specimens, names)
    headings = make_unique(table.headings)
    columns = [c for c, heading in enumerate(table.headings) if heading and c != key]
    for specimen, row, name in zip(specimens, rows, names, strict=True):
        if row is None:
            source.notices.add(f"{source.path.name} has no row for some specimens", name)
            continue
        specimen.semicolons |= source.separator == ";"
        for column in columns:
            heading, value = headings[column], row.cells[column]
            if specimen.covariates.get(heading, value) != value:
                source.notice("The covariates table replaced values from the landmarks", heading)
            specimen.covariates[heading] = value


def _read_table(source: Source) -> Table:
    rows = list(filter(_has_values, read_rows(source, _has_values)))
    if all(map(is_remark, rows)):
        raise source.error("expected a header, a column of names and at least one covariate.")
    top, *below = rows[_header_position(rows) :]
    # A name may begin with a comment sign too, so a full row is kept.
    full = len(top.cells)
    body = [row for row in below if not row.cells[0].startswith("#") or len(row.cells) == full]
    body = [row for row in body if not is_remark(row)]
    return make_table(source, aligned_headings(top, body), body, top.line, 0)


def _has_values(row: Row) -> bool:
    return any(row.cells[1:])


def _header_position(rows: list[Row]) -> int:
    """Pass over comments and titles, which may hold separators of their own."""
    for position, (row, after) in enumerate(pairwise(rows[:50])):
        is_before_data = not is_remark(after) and any(map(is_number, after.cells))
        if _heads_a_key(row) and _filled(row) + 1 >= _filled(after) and not is_remark(after):
            if not (is_remark(row) and _heads_a_key(after)):
                return position
        elif row.cells[0].startswith("#") or is_remark(row):
            if is_before_data and _filled(row) >= _filled(after):
                return position
        elif is_before_data or not _heads_a_key(after) or _filled(row) >= _filled(after):
            return position
    return 0


def _heads_a_key(row: Row) -> bool:
    return any(simplify(cell) in KEY_HEADINGS for cell in row.cells)


def _filled(row: Row) -> int:
    return sum(map(bool, row.cells))
