"""Tables with a row for each point, among them ImageJ's results and Slicer's exports."""

import re

import numpy as np

from bayeswarp.io.formats.selections import as_z
from bayeswarp.io.landmark_names import could_name
from bayeswarp.io.names import comparable
from bayeswarp.io.numbers import counts_up, is_missing, is_number, parse_points
from bayeswarp.io.source import Row, Source
from bayeswarp.io.specimen import Specimen, described_as_semi, from_ras
from bayeswarp.io.tables.body import Table
from bayeswarp.io.tables.grouping import (
    LANDMARK,
    PART,
    group_rows,
    key_columns,
    positions,
    worded_column,
)
from bayeswarp.io.tables.header import Header
from bayeswarp.io.tables.visibility import hide_unmarked

# What ImageJ and Slicer record about each point, which says nothing of the specimen.
_PER_POINT = (
    *("area", "mean", "stddev", "min", "max", "xm", "ym", "ch", "slice", "frame", "counter"),
    *("count", "defined", "selected", "visible", "locked", "description"),
)
_NAMED_SELECTION = re.compile(r"([^:]+\.[A-Za-z]\w{1,3}):(?!\d{4,5}-\d{4})([^:]+)")


def read(source: Source, table: Table, header: Header) -> list[Specimen]:
    table = _with_selection_names(table)
    axes = header.columns
    if len(axes) == 3 and not any(table.column(axes[2])):
        axes = axes[:2]
    others = [column for column in range(len(table.headings)) if column not in header.columns]
    specimen_column, landmark_column = key_columns(source, table, others)
    is_imagej, slices = _is_imagej(source, table, header), None
    for column in table.find(("slice",)):
        if len(axes) == 2 and _slices_vary(table, specimen_column, column):
            if source.options.dimensions is None:
                cause = "Slice varies; set dimensions to 3 if it is z, or 2 if it is the specimen."
                raise source.error(cause, table.line)
            if source.options.dimensions == 3:
                axes, slices = [*axes, column], column
            else:
                specimen_column = column

    points = parse_points(source, table.select(axes))
    if slices is not None:
        counts_from_one = is_imagej and not np.any(points[:, 2] < 1)
        points[:, 2] = as_z(source, points[:, 2], int(counts_from_one))
    system = header.coordinate_system if len(axes) == 3 else ""
    if system:
        points = points if system == "LPS" else from_ras(points)
        for column in table.find(("defined",)):
            points[[cell.lower() in ("0", "false") for cell in table.column(column)]] = np.nan

    others = [c for c in others if c not in (*axes, specimen_column, landmark_column)]
    groups = group_rows(source, table, specimen_column, landmark_column, others)
    rows = [members for _, members in groups]
    # What never varies within a specimen is a covariate. Slicer's "visible" is about the display.
    flags = [column for column in others if _varies(table, column, rows)]
    used = [] if system else hide_unmarked(source, table, header, flags, points[:, None])
    others = [column for column in others if column not in used]
    described = None
    is_chosen = source.options.landmark_key is not None
    if (
        landmark_column is not None
        and not is_chosen
        and all(map(is_number, set(table.column(landmark_column))))
    ):
        described = worded_column(table, others, specimen_column)
    specimens = []
    for name, members in groups:
        specimen = Specimen(source.path, points[members], name, line=table.rows[members[0]].line)
        specimen.coordinate_system = "LPS" if system else ""
        if landmark_column is not None:
            specimen.landmarks = [table.rows[row].cells[landmark_column] for row in members]
        if described is not None:
            specimen.descriptions = [table.rows[row].cells[described] for row in members]
        for column in table.find(("description",)):
            specimen.semilandmarks = described_as_semi(table.rows[r].cells[column] for r in members)
        specimen.y_axis = "down" if is_imagej else ""
        specimens.append(specimen)

    if not table.headings[0] or system:
        others = [column for column in others if column not in table.find(_PER_POINT)]
    others = [column for column in others if column != described]
    # Numbers under a heading such as id are no surer as names than any others.
    is_open = landmark_column is None or (
        not is_chosen
        and described is None
        and landmark_column not in table.find(LANDMARK + PART)
        and all(map(is_number, set(table.column(landmark_column))))
    )
    if is_open and landmark_column is not None:
        _offer_as_names(table, landmark_column, specimens, rows)
    for column in others:
        if not (is_open and _offer_as_names(table, column, specimens, rows)):
            _add_covariate(source, table, column, specimens, rows)
    return specimens


def _varies(table: Table, column: int, groups: list[list[int]]) -> bool:
    return any(len({table.rows[row].cells[column] for row in members}) > 1 for members in groups)


def _offer_as_names(
    table: Table, column: int, specimens: list[Specimen], groups: list[list[int]]
) -> bool:
    """Keep a column that could name the landmarks, though other files may have to confirm it."""
    lists = [[table.rows[row].cells[column] for row in members] for members in groups]
    if not table.headings[column] and all(map(counts_up, lists)):
        return False  # The row numbers of R, pandas or ImageJ.
    if not could_name(lists):
        return False
    for specimen, cells in zip(specimens, lists, strict=True):
        specimen.columns[comparable(table.headings[column])] = cells
    return True


def _with_selection_names(table: Table) -> Table:
    """Split ImageJ's labels of the form wing.tif:tip into the image and the landmark."""
    for column in table.find(("label",)):
        found = [_NAMED_SELECTION.fullmatch(cell) for cell in table.column(column)]
        labels = [match for match in found if match]
        if len({match[0] for match in labels}) == len(found) > 1 and not table.find(LANDMARK):
            rows = [
                Row(line, [*cells[:column], match[1], *cells[column + 1 :], match[2]])
                for (line, cells), match in zip(table.rows, labels, strict=True)
            ]
            return Table([*table.headings, "landmark"], rows, table.line)
    return table


def _is_imagej(source: Source, table: Table, header: Header) -> bool:
    """ImageJ heads its axes in capitals and counts rows from 1; R does too, but quotes them."""
    if table.headings[header.columns[0]] not in ("X", "XM"):
        return False
    if len(table.find(_PER_POINT)) > 1 or table.find(("xm", "slice")):
        return True
    numbers = table.column(0)[:3]
    is_counted = not table.headings[0] and counts_up(numbers) and numbers[0] != "0"
    return is_counted and source.separator in (",", "\t", ";") and '"X"' not in source.head


def _slices_vary(table: Table, specimen_column: int | None, column: int) -> bool:
    names = [""] * len(table.rows) if specimen_column is None else table.column(specimen_column)
    return len(set(zip(names, table.column(column), strict=True))) > len(set(names))


def _add_covariate(
    source: Source, table: Table, column: int, specimens: list[Specimen], groups: list[list[int]]
) -> None:
    """Keep a column that has one value for each specimen, perhaps on its first row alone."""
    heading, cells = table.headings[column], table.column(column)
    values = [{cells[row] for row in members} - {""} for members in groups]
    values = [{cell for cell in found if not is_missing(cell)} or found for found in values]
    if not heading or not any(values):
        return
    if all(len(found) <= 1 for found in values):
        for specimen, found in zip(specimens, values, strict=True):
            specimen.covariates[heading] = "".join(found)
    elif len(groups) == 1 and min(map(len, positions(cells).values())) >= 3:
        source.notice(
            "All rows were read as one specimen; if this column names specimens, call it "
            "'specimen'",
            heading,
        )
    elif len(groups) > 1 and not counts_up(cells):
        hint = "; if one names the landmarks, set landmark_key" * (not specimens[0].landmarks)
        source.notice(f"Columns that vary within a specimen were left out{hint}", heading)
