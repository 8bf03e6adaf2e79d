"""Tables with a row for each point, among them ImageJ's results and Slicer's exports."""

import numpy as np

from bayeswarp.io.numbers import counts_up, is_missing, parse_points
from bayeswarp.io.source import Source
from bayeswarp.io.specimen import Specimen, from_ras
from bayeswarp.io.tables.body import Table
from bayeswarp.io.tables.grouping import group_rows, key_columns, positions
from bayeswarp.io.tables.header import Header

# What ImageJ and Slicer record about each point, which says nothing of the specimen.
_PER_POINT = (
    *("area", "mean", "stddev", "min", "max", "xm", "ym", "ch", "slice", "frame", "counter"),
    *("count", "defined", "selected", "visible", "locked", "description"),
)


def read(source: Source, table: Table, header: Header) -> list[Specimen]:
    axes = header.columns
    if len(axes) == 3 and not any(table.column(axes[2])):
        axes = axes[:2]
    others = [column for column in range(len(table.headings)) if column not in header.columns]
    specimen_column, landmark_column = key_columns(table, others)
    for column in table.find(("slice",)):
        if len(axes) == 2 and _slices_vary(table, specimen_column, column):
            if source.options.dimensions is None:
                cause = "Slice varies; set dimensions to 3 if it is z, or 2 if it is the specimen."
                raise source.error(cause, table.line)
            if source.options.dimensions == 3:
                axes = [*axes, column]
                source.notice("Slice was taken as z; it counts slices, whatever the unit of x")
            else:
                specimen_column = column

    points = parse_points(source, table.select(axes))
    system = header.coordinate_system if len(axes) == 3 else ""
    if system:
        points = points if system == "LPS" else from_ras(points)
        for column in table.find(("defined",)):
            points[[cell.lower() in ("0", "false") for cell in table.column(column)]] = np.nan

    others = [c for c in others if c not in (*axes, specimen_column, landmark_column)]
    groups = group_rows(source, table, specimen_column, landmark_column, others)
    specimens = []
    for name, members in groups:
        specimen = Specimen(source.path, points[members], name, line=table.rows[members[0]].line)
        specimen.coordinate_system = "LPS" if system else ""
        if landmark_column is not None:
            specimen.landmarks = [table.rows[row].cells[landmark_column] for row in members]
        specimens.append(specimen)

    if not table.headings[0] or system:
        others = [column for column in others if column not in table.find(_PER_POINT)]
    for column in others:
        _add_covariate(source, table, column, specimens, [members for _, members in groups])
    return specimens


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
        source.notice("Columns that vary within a specimen were left out", heading)
