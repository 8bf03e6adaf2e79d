"""Tables with a row for each specimen, MorphoJ's among them."""

from bayeswarp.io.dimensions import infer_dimensions
from bayeswarp.io.numbers import is_value, parse_numbers
from bayeswarp.io.source import Source
from bayeswarp.io.specimen import Specimen
from bayeswarp.io.tables.body import Table
from bayeswarp.io.tables.grouping import EITHER, LANDMARK, SPECIMEN, SPECIMEN_LIKE
from bayeswarp.io.tables.header import Header


def read(source: Source, table: Table, header: Header) -> list[Specimen]:
    columns = header.columns
    if header.flat:
        dimensions = infer_dimensions(source, len(columns), table.line, source.options.dimensions)
    else:
        dimensions = 3 if any("z" in axes for axes in header.points.values()) else 2
    source.check_size(len(table.rows), len(columns) // dimensions, table.line)
    sets = parse_numbers(source, table.select(columns)).reshape(len(table.rows), -1, dimensions)
    others = [column for column in range(len(table.headings)) if column not in columns]
    key = _name_column(table, others)
    names = [""] * len(table.rows) if key is None else table.column(key)

    if table.find(SPECIMEN) and table.find(LANDMARK) and len(set(names)) < len(names):
        cause = "each row is one landmark but has several x and y; head one pair just x and y."
        raise source.error(cause, table.line)
    # Two landmarks make no shape: these are matched points, such as moving_x ... fixed_y.
    if len(header.points) == 2 and len(table.rows) > 2 and not table.find(SPECIMEN):
        source.notice("The two sets of coordinate columns were read as two specimens")
        labels = next((table.column(c) for c in table.find(LANDMARK + EITHER)), None)
        pair = enumerate(header.points)
        return [Specimen(source.path, sets[:, index], name, labels) for index, name in pair]

    landmarks = list(header.points) or None
    kept = [c for c in others if c != key and table.headings[c] and any(table.column(c))]
    return [
        Specimen(
            source.path,
            points,
            name,
            landmarks,
            {table.headings[column]: row.cells[column] for column in kept},
            row.line,
        )
        for points, name, row in zip(sets, names, table.rows, strict=True)
    ]


def _name_column(table: Table, others: list[int]) -> int | None:
    for column in table.find(SPECIMEN + EITHER + SPECIMEN_LIKE):
        if column in others:
            return column
    if 0 not in others:
        return None
    cells = table.column(0)
    distinct_text = len(set(cells)) == len(cells) and not all(map(is_value, cells))
    return 0 if distinct_text or not table.headings[0] else None
