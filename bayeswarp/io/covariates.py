"""Join a table of covariates to the specimens, and give each covariate a type."""

import re

import numpy as np

from bayeswarp.io.names import comparable, make_unique, storable
from bayeswarp.io.notices import some
from bayeswarp.io.numbers import is_missing
from bayeswarp.io.source import Row, Source, quote
from bayeswarp.io.specimen import Specimen
from bayeswarp.io.tables import workbook
from bayeswarp.io.tables.body import Table, aligned_headings, make_table
from bayeswarp.io.tables.delimited import split_text
from bayeswarp.io.tables.grouping import EITHER, SPECIMEN, SPECIMEN_LIKE

_RESERVED = ["specimen", "landmark", "axis", "point", "file"]
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d{1,3})?", re.A)
_WHOLE = re.compile(r"[+-]?\d+", re.A)


def as_coordinates(specimens: list[Specimen]) -> dict[str, np.ndarray]:
    """Return each covariate, under a name that is free and that netCDF accepts."""
    headings = list(dict.fromkeys(name for specimen in specimens for name in specimen.covariates))
    safe = [re.sub(r"^\W+|[/\x00-\x1f\x7f]", "_", storable(name)) for name in headings]
    names = make_unique(_RESERVED + safe)[len(_RESERVED) :]
    return {
        name: _typed([specimen.covariates.get(heading, "") for specimen in specimens])
        for name, heading in zip(names, headings, strict=True)
    }


def _typed(cells: list[str]) -> np.ndarray:
    cells = [storable(cell) for cell in cells]
    present = [cell.replace("\u2212", "-") for cell in cells if not is_missing(cell)]
    if not present or not all(map(_NUMBER.fullmatch, present)):
        return np.array(cells, dtype=str)
    whole = all(map(_WHOLE.fullmatch, present))
    if whole and max(map(len, present)) > 15:
        return np.array(cells, dtype=str)  # A barcode, which a float would round.
    # Commas beside points, or always before three digits, may be thousands: do not guess.
    commas = [cell for cell in present if "," in cell]
    if commas and (
        any("." in cell for cell in present)
        or all(re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", cell) for cell in commas)
    ):
        return np.array(cells, dtype=str)
    values = np.full(len(cells), np.nan)
    values[[not is_missing(cell) for cell in cells]] = [float(c.replace(",", ".")) for c in present]
    return values.astype(np.int64) if whole and len(present) == len(cells) else values


def join(source: Source, specimens: list[Specimen], names: list[str]) -> None:
    """Add the columns of a table whose rows are known by specimen, file or image name."""
    table = _read_table(source)
    images = [re.split(r"[\\/]", s.covariates.get("image", ""))[-1] for s in specimens]
    identities = (
        names,
        [specimen.name for specimen in specimens],
        [specimen.path.name for specimen in specimens],
        [specimen.stem for specimen in specimens],
        images,
        [image.rpartition(".")[0] for image in images],
    )
    # Any other column might match numbered specimens by chance.
    candidates = [*table.find(SPECIMEN + EITHER + SPECIMEN_LIKE), 0]
    cells = {c: [comparable(cell) for cell in table.column(c)] for c in candidates}
    known = {c: set(cells[c]) - {""} for c in candidates}
    key, wanted = max(
        (
            (c, [comparable(name) for name in identity])
            for c in candidates
            for identity in identities
        ),
        key=lambda pair: sum(name in known[pair[0]] for name in pair[1]),
    )
    if known[key].isdisjoint(wanted):
        cause = f"no specimen or file column holds these specimens' names ({some(names)})."
        raise source.error(cause, table.line)
    rows: dict[str, Row] = {}
    used = known[key] & set(wanted)
    for name, row in zip(cells[key], table.rows, strict=True):
        if name in used and rows.setdefault(name, row).cells != row.cells:
            cause = f"{quote(row.cells[key])} was already given on line {rows[name].line}."
            raise source.error(cause, row.line)
    columns = [(c, heading) for c, heading in enumerate(table.headings) if heading and c != key]
    for specimen, name, label in zip(specimens, wanted, names, strict=True):
        if name not in rows:
            source.notices.add(f"{source.path.name} has no row for some specimens", label)
            continue
        for column, heading in columns:
            value = rows[name].cells[column]
            if specimen.covariates.get(heading, value) != value:
                source.notice("The covariates table replaced values from the landmarks", heading)
            specimen.covariates[heading] = value


def _read_table(source: Source) -> Table:
    if workbook.recognises(source):
        rows = next(iter(workbook.read_sheets(source).values()))
    else:
        rows = split_text(source, numeric=False)
    rows = [row for row in rows if any(row.cells[1:])]
    if not rows:
        raise source.error("expected a header, a column of names and at least one covariate.")
    top, *body = rows
    return make_table(source, aligned_headings(top, body), body, top.line, 0)
