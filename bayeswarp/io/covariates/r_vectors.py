"""Covariates from the vectors and data frames that stand beside the landmarks in an R file."""

from bayeswarp.io.covariates.keys import KEY_HEADINGS
from bayeswarp.io.covariates.values import Label
from bayeswarp.io.formats.r_objects import RValue
from bayeswarp.io.names import numbered
from bayeswarp.io.numbers import counts_up
from bayeswarp.io.source import Source
from bayeswarp.io.specimen import Specimen
from bayeswarp.io.tables.grouping import positions
from bayeswarp.io.tables.header import simplify


def add_covariates(source: Source, parent: RValue, specimens: list[Specimen]) -> None:
    """Keep those that have a value for each specimen."""
    names = [specimen.name for specimen in specimens]
    for name, value in zip(parent.names, parent.items or [], strict=False):
        columns = (
            dict(zip(value.names, value.items or [], strict=False))
            if value.is_table
            else {name: value}
        )
        cells: dict[str, list[str]] = {
            heading: list(map(Label if column.is_labels else str, column.cells()))
            for heading, column in columns.items()
            if len(column) == len(names) > 1 and column.items is None and len(column.shape) < 2
        }
        if not cells:
            continue
        order = _order(source, name, names, value, cells if value.is_table else {})
        for heading, column in cells.items():
            for specimen, row in zip(specimens, order, strict=False):
                specimen.covariates.setdefault(heading, column[row])


def _order(
    source: Source, variable: str, names: list[str], value: RValue, columns: dict[str, list[str]]
) -> list[int]:
    """Return each specimen's row: by name if any key has the names, and otherwise by position."""
    in_place, wanted = list(range(len(names))), sorted(names)
    if not all(names):
        return in_place
    is_numbered = all(map(str.isdecimal, names))
    headed = [cells for heading, cells in columns.items() if simplify(heading) in KEY_HEADINGS]
    # Numbered specimens would match the row numbers that sorting leaves, or a column of ranks.
    is_counted = is_numbered and set(names) == set(numbered(len(names)))
    keys = [*headed, value.row_names] if is_counted else [value.row_names, *columns.values()]
    if fitting := [key for key in keys if sorted(key) == wanted]:
        if is_counted and any(key != fitting[0] for key in fitting):
            source.notice("Data frames were joined by their ids, not their row names", variable)
        rows = {name: iter(found) for name, found in positions(fitting[0]).items()}
        return [next(rows[name]) for name in names]
    if is_counted and value.is_table and not value.row_names and not counts_up(names):
        source.notice(
            "Data frames with no row names were joined by position, though the specimens' numbers "
            "are in another order; add a column 'id' to join by those",
            variable,
        )
    known = set(names)
    if len(known) == len(names) and any(
        own in known and own != name
        for key in ([value.row_names] if is_numbered else keys)
        for own, name in zip(key, names, strict=False)
    ):
        source.notice("Variables whose names are not the specimens' were left out", variable)
        return []
    return in_place
