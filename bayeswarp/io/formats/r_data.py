"""Landmarks in R's .rda and .rds files: landmark × axis × specimen arrays, matrices and tables."""

import numpy as np

from bayeswarp.io.covariates.r_vectors import add_covariates
from bayeswarp.io.covariates.values import Label
from bayeswarp.io.formats.r_objects import RValue, Variable, is_r_data, load, walk
from bayeswarp.io.limits import MAX_CELLS, MAX_POINTS, check_limit
from bayeswarp.io.notices import some
from bayeswarp.io.numbers import counts_up
from bayeswarp.io.source import Row, Source
from bayeswarp.io.specimen import Specimen
from bayeswarp.io.tables import layout
from bayeswarp.io.tables.header import parse_header

_AXES = (["x", "y"], ["x", "y", "z"])


def recognises(source: Source) -> bool:
    return is_r_data(source)


def read(source: Source) -> list[Specimen]:
    chosen = _choose(source, list(walk(load(source))))
    if _is_matrix(chosen.value):
        return _from_array(source, chosen.value)
    if _is_table(chosen.value):
        return _from_table(source, chosen.value)
    if _is_array(chosen.value):
        specimens = _from_array(source, chosen.value)
    else:
        specimens = _from_list(source, chosen)
    add_covariates(source, chosen.parent, specimens)
    return specimens


def _is_array(value: RValue) -> bool:
    return (
        value.numbers is not None and len(value.shape) == 3 and bool({2, 3} & set(value.shape[1:]))
    )


def _is_matrix(value: RValue) -> bool:
    return value.numbers is not None and value.shape[1:] in ((2,), (3,))


def _shapes(value: RValue) -> set[tuple[int, ...]]:
    """Of a list's several items, if all are matrices or all are data frames of coordinates."""
    items = value.items or []
    if len(items) < 2 or value.is_table:
        return set()
    if all(item.is_table and sorted(map(str.lower, item.names)) in _AXES for item in items):
        return {(max(map(len, item.items or [])), len(item)) for item in items}
    return {item.shape for item in items} if all(map(_is_matrix, items)) else set()


def _is_even_list(value: RValue) -> bool:
    return len(_shapes(value)) == 1


def _is_uneven_list(value: RValue) -> bool:
    shapes = _shapes(value)
    return len(shapes) > 1 and len({shape[1] for shape in shapes}) == 1


def _is_table(value: RValue) -> bool:
    return value.is_table or (value.numbers is not None and len(value.shape) == 2)


def _headings(table: RValue) -> list[str]:
    return table.names if table.is_table else table.labels(1)


def _is_headed_table(value: RValue) -> bool:
    return _is_table(value) and not _is_matrix(value) and parse_header(_headings(value)) is not None


# Studies keep links, sliders and outlines as matrices beside their array, so arrays come first.
_KINDS = (_is_array, _is_headed_table, _is_even_list, _is_uneven_list, _is_matrix, _is_table)


def _choose(source: Source, variables: list[Variable]) -> Variable:
    usable = [v for v in variables if any(kind(v.value) for kind in _KINDS)]
    if not usable:
        raise source.error(
            "this R file holds no array, matrix or data frame of landmarks in its variables, lists "
            "or S4 slots. Environments and attributes are not opened; save the landmarks alone "
            "with saveRDS."
        )
    if (wanted := source.options.variable) is not None:
        steps = f"${wanted}$".replace("@", "$")
        named = [v for v in usable if v.path == wanted] or [
            v for v in usable if steps in f"${v.path}$".replace("@", "$").replace("[[", "$[[")
        ]
        if not named:
            raise source.error(f"variable is {wanted!r}, but there is only {_listed(usable)}.")
        usable = named
    lists = {id(v.value) for v in usable if _is_even_list(v.value) or _is_uneven_list(v.value)}
    usable = [v for v in usable if id(v.parent) not in lists]
    best = next(found for kind in _KINDS if (found := [v for v in usable if kind(v.value)]))
    if len(best) > 1:
        raise source.error(
            f"several variables may be landmarks ({_listed(best)}); set variable to one."
        )
    if len(usable) > 1 and not _is_array(best[0].value) and wanted is None:
        source.notice("One variable was read; set variable to choose another", best[0].path)
    return best[0]


def _listed(variables: list[Variable]) -> str:
    return some((variable.path or "one without a name" for variable in variables), 12)


def _from_array(source: Source, value: RValue) -> list[Specimen]:
    assert value.numbers is not None
    shape = (*value.shape, 1)[:3]
    landmark, axis, specimen = (0, 1, 2) if shape[1] in (2, 3) else (1, 2, 0)
    if specimen == 0:
        source.notice("The array was taken as (specimen, landmark, axis), unlike most in R")
    source.check_size(shape[specimen], shape[landmark])
    if np.isinf(value.numbers).any():
        raise source.error("a coordinate is infinite.")
    sets = value.numbers.reshape(shape, order="F").transpose(specimen, landmark, axis)
    axes = [label.lower() for label in value.labels(axis)]
    if sorted(axes) in _AXES:
        sets = sets[..., np.argsort(axes)]
    names = (value.labels(specimen) if len(value.shape) == 3 else []) or [""] * len(sets)
    landmarks = value.labels(landmark) or None
    return [
        Specimen(source.path, points.copy(), name, landmarks)
        for points, name in zip(sets, names, strict=True)
    ]


def _from_list(source: Source, variable: Variable) -> list[Specimen]:
    items, match = variable.value.items or [], source.options.match
    sizes = [len(item.items[0]) if item.items else item.shape[0] for item in items]
    check_limit(source.where(), sum(sizes), MAX_POINTS, "points")
    specimens = [(_from_table if m.is_table else _from_array)(source, m)[0] for m in items]
    for specimen, name in zip(specimens, variable.value.names, strict=False):
        specimen.name = name
    called = variable.path or "the list"
    is_named = all(specimen.landmarks for specimen in specimens)
    if len(set(sizes)) > 1 and not (is_named and match == "name"):
        first = next(v.path for v in walk(variable.value, variable.path) if v.value is items[0])
        raise source.error(
            f"the matrices in {called} have different numbers of points "
            f"({some(map(str, sorted(sizes)), 8)}), so their rows do not correspond. Resample "
            "outlines to one number, or "
            + "set match to 'name' to treat absent landmarks as missing, or " * is_named
            + f"set variable to one of them, such as {first!r}."
        )
    return specimens


def _from_table(source: Source, table: RValue) -> list[Specimen]:
    specimens = layout.read_rows(source, _rows(source, table))
    for heading, column in zip(table.names, table.items or [], strict=False):
        if column.is_labels:
            for own in (s.covariates for s in specimens if heading in s.covariates):
                own[heading] = Label(own[heading])
    if _has_integer_names(table):
        # Subsetting leaves these on any data frame, so they name only what nothing else does.
        names, (first, *others) = table.row_names, specimens
        if len(names) == len(specimens) and not any(specimen.name for specimen in specimens):
            for specimen, name in zip(specimens, names, strict=True):
                specimen.name = name
        elif not others and len(names) == len(first.points) and not counts_up(names):
            first.landmarks = first.landmarks or names
    return specimens


def _has_integer_names(table: RValue) -> bool:
    return table.attribute("row.names").numbers is not None


def _rows(source: Source, table: RValue) -> list[Row]:
    """Lay out a data frame or a matrix as R's write.csv would."""
    height = max(map(len, table.items or []), default=0) if table.is_table else table.shape[0]
    check_limit(source.where(), height, MAX_POINTS, "rows")
    if table.is_table:
        columns = [column.cells() for column in table.items or []]
    else:
        check_limit(source.where(), len(table), MAX_CELLS, "cells")
        cells = table.cells()
        columns = [cells[start : start + height] for start in range(0, len(cells), height)]
    headings = _headings(table)
    if not _has_integer_names(table) and (names := table.row_names):
        headings, columns = headings and ["", *headings], [names, *columns]
    if any(len(column) != height for column in columns):
        raise source.error("this data frame has columns that are not plain vectors.")
    rows = [headings] * bool(headings) + [list(cells) for cells in zip(*columns, strict=True)]
    return [Row(line, cells) for line, cells in enumerate(rows, 1)]
