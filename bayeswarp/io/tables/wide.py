"""Tables with many points a row: a specimen's landmarks, or one landmark of each specimen."""

import re

from bayeswarp.io.dimensions import infer_dimensions
from bayeswarp.io.names import comparable
from bayeswarp.io.numbers import counts_up, is_value, parse_numbers
from bayeswarp.io.source import Source
from bayeswarp.io.specimen import Specimen
from bayeswarp.io.tables.body import Table
from bayeswarp.io.tables.grouping import EITHER, LANDMARK, PART, SPECIMEN, SPECIMEN_LIKE
from bayeswarp.io.tables.header import AXIS_NUMBERED, Header
from bayeswarp.io.tables.visibility import hide_unmarked

# How R heads the columns of a landmark × axis × specimen array, with names and without.
_R_ARRAY = re.compile(r"[xyzXYZ]\..+|X\d+")


def read(source: Source, table: Table, header: Header) -> list[Specimen]:
    columns = header.columns
    if header.flat:
        dimensions = infer_dimensions(source, len(columns), table.line, source.options.dimensions)
    else:
        dimensions = 3 if any("z" in axes for axes in header.points.values()) else 2
    others = sorted(set(range(len(table.headings))) - set(columns))
    by_landmark = _rows_are_landmarks(source, table, header, others)
    shape = len(table.rows), len(columns) // dimensions
    source.check_size(shape[by_landmark], shape[not by_landmark], table.line)
    sets = parse_numbers(source, table.select(columns)).reshape(*shape, dimensions)
    hide_unmarked(source, table, header, others, sets)
    key = _name_column(table, others)
    names = [""] * len(table.rows) if key is None else table.column(key)

    if table.find(SPECIMEN) and table.find(LANDMARK) and len(set(names)) < len(names):
        cause = "each row is one landmark but has several x and y; head one pair just x and y."
        raise source.error(cause, table.line)
    if by_landmark:
        labels = _landmark_names(source, table, others)
        cells = {} if labels else {table.headings[c]: table.column(c) for c in others}
        distinct = {comparable(heading): own for heading, own in cells.items() if _is_distinct(own)}
        return [
            Specimen(source.path, sets[:, index], name, labels, columns=distinct)
            for index, name in enumerate(list(header.points) or [""] * shape[1])
        ]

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


def _rows_are_landmarks(source: Source, table: Table, header: Header, others: list[int]) -> bool:
    if source.options.rows or table.find(SPECIMEN):
        return source.options.rows == "landmarks"
    # Two landmarks make no shape: these are matched points, such as moving_x ... fixed_y.
    if len(header.points) == 2 and len(table.rows) > 2:
        source.notice("The two sets of coordinate columns were read as two specimens")
        return True
    if table.find(EITHER + SPECIMEN_LIKE):
        return False
    headings = [table.headings[column] for column in header.columns]
    filled = [column for column in others if any(table.column(column))]
    row_names = [table.column(c) for c in filled if table.headings[c] in ("", "X")]
    is_r_array = all(map(_R_ARRAY.fullmatch, headings)) and bool(row_names or not filled)
    # Specimens would hardly go without names, beside landmarks that have some.
    only_columns_named = (
        len(filled) == len(row_names) == 1
        and counts_up(["0", *row_names[0]])
        and not all(map(str.isdecimal, header.points))
    )
    if len(table.rows) > 2 and (
        any(_is_distinct(table.column(column)) for column in table.find(LANDMARK + PART))
        or all(map(AXIS_NUMBERED.fullmatch, headings))
        or (is_r_array and only_columns_named)
    ):
        source.notice("Each row was taken as a landmark; set rows to 'specimens' if it is not")
        return True
    if is_r_array and len(table.rows) > 2:
        source.notice(
            "Each row was taken as a specimen; set rows to 'landmarks' if this is R's table of a "
            "landmark × axis × specimen array"
        )
    return False


def _is_distinct(cells: list[str]) -> bool:
    return len(set(cells)) == len(cells)


def _landmark_names(source: Source, table: Table, others: list[int]) -> list[str] | None:
    if source.options.landmark_key is not None:
        return table.column(table.headed(source, source.options.landmark_key, "landmark_key"))
    for column in table.find(LANDMARK + PART + EITHER):
        return table.column(column)
    columns = map(table.column, others)
    return next((c for c in columns if _is_distinct(c) and not all(map(is_value, c))), None)


def _name_column(table: Table, others: list[int]) -> int | None:
    for column in table.find(SPECIMEN + EITHER + SPECIMEN_LIKE):
        if column in others:
            return column
    if 0 not in others:
        return None
    cells = table.column(0)
    distinct_text = _is_distinct(cells) and not all(map(is_value, cells))
    return 0 if distinct_text or not table.headings[0] else None
