"""Read one file, in whichever format its content shows."""

import numpy as np

from bayeswarp.io.formats import (
    amira,
    fcsv,
    foreign,
    geojson,
    markups,
    meshlab,
    morphologika,
    npy,
    nts,
    pts,
    r_data,
    roi,
    stereomorph,
    tps,
    transformix,
    vtk,
)
from bayeswarp.io.missing import is_all_zeros, mark_missing
from bayeswarp.io.source import Source
from bayeswarp.io.specimen import Specimen
from bayeswarp.io.tables import layout, workbook
from bayeswarp.io.tables.delimited import split_text

_BINARY = (npy, r_data, roi, vtk)
# From the most distinctive signature to the least; what matches none is a table.
_TEXT = (
    *(stereomorph, meshlab, amira, transformix, geojson, markups),
    *(tps, morphologika, fcsv, nts, pts),
)


def read_file(source: Source) -> list[Specimen]:
    """Return the specimens that have landmarks, which may be none."""
    specimens = _parse(source)
    if not specimens:
        raise source.error("there are no landmarks in this file.")
    for number, specimen in enumerate(specimens, 1):
        source.check_size(1, len(specimen.points), specimen.line)
        specimen.number, specimen.semicolons = number, source.separator == ";"
    specimens = [own for own in specimens if _was_digitised(source, own, len(specimens) == 1)]
    mark_missing(specimens, source.options.missing)
    mark_missing([s.scaled for s in specimens if s.scaled], source.options.missing)
    return specimens


def _was_digitised(source: Source, specimen: Specimen, is_alone: bool) -> bool:
    name = specimen.name or ("" if is_alone else f"number {specimen.number}")
    if specimen.is_empty:
        source.notice("Specimens that were never digitised were left out", name)
        return False
    if source.options.has_placeholders and not specimen.literal:
        parts = [part for part in specimen.parts if len(part)]
        blank = [part for part in parts if is_all_zeros(part)]
        if len(blank) == len(parts):
            message = "Specimens of all zeros were never digitised and were left out"
            source.notice(f"{message}; missing=() keeps them", name)
            return False
        for part in blank:
            part[:] = np.nan
    return True


def _parse(source: Source) -> list[Specimen]:
    for module in _BINARY:
        if module.recognises(source):
            return list(module.read(source))
    foreign.refuse(source)
    if workbook.recognises(source):
        return layout.read_workbook(source)
    for module in _TEXT:
        if module.recognises(source):
            return list(module.read(source))
    return layout.read_rows(source, split_text(source))
