"""Turn each covariate's cells into numbers or labels."""

import math
import re

import numpy as np

from bayeswarp.io import numbers
from bayeswarp.io.names import comparable, make_unique, storable
from bayeswarp.io.notices import Notices, some
from bayeswarp.io.options import Options
from bayeswarp.io.source import quote
from bayeswarp.io.specimen import Specimen
from bayeswarp.io.tables.grouping import positions

_RESERVED = ["specimen", "landmark", "axis", "point", "file"]
_WHOLE = re.compile(r"[+-]?\d+", re.A)
# Unlike "none", "missing" and "-", which may be a treatment, a tooth and a test result.
_MARKERS = {"na", "n/a", "n.a.", "<na>", "nan", "-nan", "null", "\\n", "?", "."}
_KEEP = "set keep_labels to any that are real"
_IDLE_SIGN = re.compile(r"^\+|^-(?=[0.]*$)")


class Label(str):
    """A cell that its file declares to be no number, as R does of a factor's levels."""


def as_coordinates(
    specimens: list[Specimen], options: Options, notices: Notices
) -> dict[str, np.ndarray]:
    """Return each covariate, under a name that is free and that netCDF accepts."""
    headings = list(dict.fromkeys(name for specimen in specimens for name in specimen.covariates))
    safe = [re.sub(r"^\W+|[/\x00-\x1f\x7f]", "_", storable(name)) for name in headings]
    names = make_unique(_RESERVED + safe)[len(_RESERVED) :]
    semicolons = any(specimen.semicolons for specimen in specimens)
    coordinates = {}
    for name, heading in zip(names, headings, strict=True):
        cells = [specimen.covariates.get(heading, "") for specimen in specimens]
        column = _Column(name, [storable(str(cell)) for cell in cells], options, notices)
        is_declared = any(isinstance(cell, Label) for cell in cells)
        values = None if is_declared else column.as_numbers(semicolons)
        coordinates[name] = column.as_labels() if values is None else values
    return coordinates


def _is_marker(cell: str) -> bool:
    return cell.lower() in _MARKERS or bool(numbers.CELL_ERROR.fullmatch(cell))


def _is_finite(cell: str) -> bool:
    return numbers.is_number(cell) and not re.search(r"inf|e[+-]?\d{3}", cell, re.I)


class _Column:
    def __init__(self, name: str, cells: list[str], options: Options, notices: Notices) -> None:
        self.name, self.cells, self.notices = name, cells, notices
        self.distinct = [cell for cell in dict.fromkeys(cells) if cell]
        self.decimal = options.decimal
        kept = options.keep_labels
        self.kept = {kept} if isinstance(kept, str) else set(kept)

    def _notice(self, message: str, cells: list[str]) -> None:
        if cells:
            self.notices.add(message, f"{self.name} ({some(map(quote, cells))})")

    def as_numbers(self, semicolons: bool) -> np.ndarray | None:
        """Return the values, or None if this is not a column of numbers."""
        # Among numbers NA is no continent, though "none" may still be a dose.
        gaps = {
            cell
            for cell in self.distinct
            if _is_marker(cell) or (numbers.is_missing(cell) and cell not in self.kept)
        }
        present = [cell for cell in self.cells if cell and cell not in gaps]
        words = [cell for cell in present if not _is_finite(cell)]
        if words and 2 * len(words) <= len(present):
            self._notice(
                "Covariates that are mostly numbers were read as text because of these cells; "
                f"mend or empty them, or {_KEEP}",
                [cell for cell in words if cell not in self.kept],
            )
        plain = None if words or not present else self._plain(present, semicolons)
        if plain is None:
            return None
        whole = all(map(_WHOLE.fullmatch, plain.values()))
        if whole and max(map(len, plain.values())) > 15:
            return None  # A barcode, which a float would round.
        if self._would_merge_labels(plain):
            return None
        self._notice(
            "Errors and words among a covariate's numbers are missing (NaN)",
            [cell for cell in self.distinct if cell in gaps and cell.lower() not in _MARKERS],
        )
        values = np.array([float(plain.get(cell, math.nan)) for cell in self.cells])
        return values.astype(np.int64) if whole and len(present) == len(values) else values

    def _would_merge_labels(self, plain: dict[str, str]) -> bool:
        """Whether cells such as 1.1 and 1.10, or 01 and 1, are told apart only by spelling."""
        spellings: dict[float, dict[str, str]] = {}
        for cell, text in plain.items():
            spelling = re.sub(r"^(-?)\.", r"\g<1>0.", _IDLE_SIGN.sub("", text))
            spellings.setdefault(float(text), {})[spelling] = cell
        twins = [same for same in spellings.values() if len(same) > 1]
        unkept = [
            cell for same in twins if not self.kept & {*same.values()} for cell in same.values()
        ]
        # People and programs alike write a measurement as both 3 and 3.0.
        if len(unkept) == sum(map(len, twins)) and all(
            len({re.sub(r"\.0*$", "", spelling) for spelling in same}) == 1 for same in twins
        ):
            self._notice(f"These were read as the same number; if they are labels, {_KEEP}", unkept)
            return False
        self._notice(
            "Covariates were read as text to keep apart labels that are the same number; spell "
            f"them alike if they are measurements, or {_KEEP}",
            unkept,
        )
        return True

    def _plain(self, present: list[str], semicolons: bool) -> dict[str, str] | None:
        """Spell each number as Python does, or return None if some could mean two things."""
        signed = {cell: numbers.plain_signs(cell) for cell in present}
        marks = numbers.evident_marks(signed.values())
        doubtful = [cell for cell in signed.values() if numbers.is_ambiguous(cell)]
        mark = next(iter(marks)) if len(marks) == 1 else self.decimal
        if not any("," in cell for cell in signed.values()) and marks != {","}:
            # 1.250 may be a whole number only beside others, and where commas are decimal marks.
            beside_whole = not all("." in cell for cell in signed.values())
            if not beside_whole:
                mark = mark if semicolons and mark else "."
            elif not semicolons:
                mark = mark or "."
        if doubtful and mark is None:
            self._notice(
                "Covariates whose numbers may hold decimals or thousands were read as text; set "
                "decimal to ',' or '.'",
                doubtful,
            )
            return None
        plain = {}
        for cell, text in signed.items():
            bare = numbers.without_thousands(text, mark if numbers.is_ambiguous(text) else None)
            self._notice("Thousands separators were removed", [cell] if bare else [])
            plain[cell] = (bare or text).replace(",", ".")
        return plain

    def as_labels(self) -> np.ndarray:
        unkept = [cell for cell in self.distinct if cell not in self.kept]
        markers = [cell for cell in unkept if _is_marker(cell)]
        self._notice(f"These values of covariates were taken as missing; {_KEEP}", markers)
        if "+" not in self.distinct:
            self._notice(
                f"These values of covariates were kept as groups; empty them, or {_KEEP}",
                [
                    cell
                    for cell in unkept
                    if numbers.is_missing(cell) and cell not in markers and cell.lower() != "none"
                ],
            )
        labels = [cell for cell in unkept if cell not in markers]
        for alike in positions("".join(comparable(label).split()) for label in labels).values():
            if len(alike) > 1:
                self._notice(
                    "Labels that differ only by case or spacing were kept apart; respell them if "
                    f"they are one group, or {_KEEP}",
                    [labels[index] for index in alike],
                )
        return np.array(["" if cell in markers else cell for cell in self.cells], dtype=str)
