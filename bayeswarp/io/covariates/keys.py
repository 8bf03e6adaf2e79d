"""Find each specimen's row in a table of covariates."""

import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

from bayeswarp.io.names import base_name, comparable
from bayeswarp.io.notices import some
from bayeswarp.io.numbers import counts_up, is_number
from bayeswarp.io.source import Row, Source, quote
from bayeswarp.io.specimen import Specimen
from bayeswarp.io.tables.body import Table
from bayeswarp.io.tables.grouping import EITHER, PICTURE, SPECIMEN, SPECIMEN_LIKE, positions
from bayeswarp.io.tables.header import simplify

KEY_HEADINGS = SPECIMEN + EITHER + SPECIMEN_LIKE
# What pandas, R and people put above row numbers.
_ROW_NUMBERS = ("", "index", "row", "rownumber", "rownames", "unnamed0", "x", "1")
_ENDING = re.compile(
    r"\.(jpe?g|png|tiff?|bmp|gif|webp|heic|dng|nef|cr[23]|ply|stl|obj|vtk|nii(\.gz)?|nrrd|dcm|tps|nts"
    r"|dta|txt|f?csv|tsv|(mrk\.)?json|xlsx|pts|npy|dat|pp|roi|zip|rds|landmarkascii)$",
    re.I,
)


@dataclass
class _Key:
    """A column whose cells are what some specimens are called."""

    column: int
    heading: str
    kind: str  # name, file or image
    wanted: list[str]  # by specimen
    rows: dict[str, list[int]]  # only for names that are wanted

    @property
    def is_numeric(self) -> bool:
        return all(map(is_number, self.rows))

    @property
    def is_headed(self) -> bool:
        return simplify(self.heading) in KEY_HEADINGS

    @property
    def standing(self) -> int:
        """How plainly the table offers this column as its key."""
        return 2 if self.is_headed else int(self.column == 0)

    @property
    def is_row_number(self) -> bool:
        return self.is_numeric and simplify(self.heading) in _ROW_NUMBERS

    def rows_of(self, specimen: int) -> list[int]:
        return self.rows.get(self.wanted[specimen], [])


def find_rows(
    source: Source, table: Table, specimens: list[Specimen], names: list[str]
) -> tuple[int, list[Row | None]]:
    """Return the column that names the specimens, and each one's row if it has any."""
    key, *others = _keys(source, table, specimens, names)
    if source.options.covariate_key is None:
        _check_numbering(source, table, key)
    rivals = [other for other in others if _is_rival(other, key)]
    candidates = []
    for index, name in enumerate(names):
        found = key.rows_of(index)
        for rival in rivals:
            found = _narrowed(source, table, name, index, found, key, rival)
        candidates.append(tuple(found))
    chosen: dict[int, int] = {}
    in_turn = []
    for shared, markings in positions(candidates).items():
        own = [specimens[index] for index in markings]
        if len({tuple(table.rows[row].cells) for row in shared}) < 2:
            rows = list(shared[:1]) * len(markings)
        elif not (rows := _by_common_columns(table, key, shared, own)):
            rows = _in_turn(source, table, key, shared, own)
            in_turn += markings
        chosen.update(zip(markings, rows, strict=False))
    order = [chosen[index] for index in sorted(in_turn)]
    if order != sorted(order) or len({specimens[index].path for index in in_turn}) > 1:
        source.notice(
            "Repeated markings took their rows in turn, the first marking the first row; check "
            "that they are in the same order",
            some(names[index] for index in in_turn),
        )
    return key.column, [table.rows[chosen[i]] if i in chosen else None for i in range(len(names))]


def _by_common_columns(
    table: Table, key: _Key, rows: tuple[int, ...], markings: list[Specimen]
) -> list[int]:
    """Tell markings apart by what the landmarks' own file says too, such as the rater."""
    common = {
        column: heading
        for column, heading in enumerate(table.headings)
        if column != key.column and heading in markings[0].covariates
    }
    cells = positions(tuple(table.rows[row].cells[column] for column in common) for row in rows)
    own = [tuple(m.covariates.get(heading, "") for heading in common.values()) for m in markings]
    if len(set(own)) < 2 or any(len(cells.get(values, ())) != 1 for values in own):
        return []
    return [rows[cells[values][0]] for values in own]


def _in_turn(
    source: Source, table: Table, key: _Key, rows: tuple[int, ...], markings: list[Specimen]
) -> list[int]:
    """A name that is repeated as often in the table as in the landmarks has a row for each."""
    first, *others = (table.rows[row] for row in rows)
    # The specimens in a file are not markings of one thing, nor are a/1.jpg and b/1.jpg.
    is_repeat = len({comparable(table.rows[row].cells[key.column]) for row in rows}) == 1 and (
        key.kind != "file" or len({marking.path for marking in markings}) == len(markings)
    )
    if is_repeat and len(rows) == len(markings):
        return list(rows)
    again = next(row for row in others if row.cells != first.cells)
    cause = f"{quote(again.cells[key.column])} was already given on line {first.line}."
    if is_repeat and len(markings) > 1:
        cause += (
            f" It has {len(rows)} rows and {len(markings)} markings; give one row for all, or one "
            "for each."
        )
    raise source.error(cause, again.line)


def _keys(source: Source, table: Table, specimens: list[Specimen], names: list[str]) -> list[_Key]:
    """Return the columns that could be the key, best first."""
    images = [specimen.covariates.get("image", "") for specimen in specimens]
    identities = [
        ("name", names),
        ("name", [specimen.name for specimen in specimens]),
        ("file", [specimen.path.name for specimen in specimens]),
        ("file", [specimen.stem for specimen in specimens]),
        ("image", images),
        # The 10 of 1.10 is no ending.
        ("image", [re.sub(r"\.(?!\d+$)[^.]*$", "", base_name(image)) for image in images]),
    ]
    fold = _folding([given for _, given in identities])
    columns = list(range(len(table.headings)))
    if (chosen := source.options.covariate_key) is not None:
        columns = [table.headed(source, chosen, "covariate_key")]
    keys = [key for c in columns if (key := _best_reading(table, c, identities, fold))]
    if chosen is None:
        keys = [key for key in keys if _is_credible(key, keys)]
    if not keys:
        where = "no specimen or file column" if chosen is None else f"no cell under {chosen!r}"
        cause = f"{where} holds these specimens' names ({some(names)})."
        advice = " Set covariate_key to the column that does." * (chosen is None)
        raise source.error(cause + advice, table.line)
    keys = [key for key in keys if not key.is_row_number] or keys
    return sorted(
        keys,
        key=lambda key: (
            not key.standing and len(key.rows) == 1,
            -len(key.rows),
            simplify(key.heading) not in SPECIMEN,
            -key.standing,
        ),
    )


def _folding(identities: list[list[str]]) -> Callable[[str], str]:
    """Ignore case and spacing, except where they are all that tells two specimens apart."""
    simple = cache(comparable)
    spellings = (Counter(map(simple, set(given))) for given in identities)
    clashes = {name for counts in spellings for name, count in counts.items() if count > 1}
    return lambda name: name if simple(name) in clashes else simple(name)


def _is_credible(key: _Key, keys: list[_Key]) -> bool:
    """Rule out counts that match numbered specimens by chance, and columns such as `mother`."""
    if any(k.kind == key.kind and k.standing > key.standing and not k.is_numeric for k in keys):
        return False
    is_distinct_text = not key.is_numeric and all(len(rows) == 1 for rows in key.rows.values())
    return key.standing > 0 or is_distinct_text


def _best_reading(
    table: Table, column: int, identities: list[tuple[str, list[str]]], fold: Callable[[str], str]
) -> _Key | None:
    """Match a column to what it fits best, dropping folders and endings only if that helps."""
    heading, cells = table.headings[column], table.column(column)
    if simplify(heading) in PICTURE:
        identities = identities[::-1]
    readings = []
    for shorten in (str, base_name, _stem):
        rows = positions(map(fold, map(shorten, cells)))
        for kind, given in identities:
            wanted = [fold(shorten(name)) for name in given]
            # What looks like a folder or an ending may be all that tells names apart.
            if kind == "name" and len(set(wanted)) < len(set(given)):
                wanted = list(map(fold, given))
            used = {name: rows[name] for name in wanted if name and name in rows}
            readings.append(_Key(column, heading, kind, wanted, used))
    best = max(readings, key=lambda key: (len(key.rows), sum(n in key.rows for n in key.wanted)))
    return best if best.rows else None


def _stem(name: str) -> str:
    return _ENDING.sub("", base_name(name))


def _is_rival(other: _Key, key: _Key) -> bool:
    """Whether a second column identifies specimens too, and so must agree."""
    if other.is_numeric:
        return len(other.rows) == len(key.rows)
    return other.is_headed or len(other.rows) > 1


def _narrowed(
    source: Source, table: Table, name: str, index: int, found: list[int], key: _Key, rival: _Key
) -> list[int]:
    """Keep the rows on which both keys agree, so that a file and an ID can be a key together."""
    others = rival.rows_of(index)
    if not found or not others:
        return found
    if agreed := [row for row in found if _holds(others, row)]:
        return agreed
    if rival.kind == key.kind and simplify(key.heading) in SPECIMEN:
        source.notice(
            f"Covariates were joined by {key.heading!r}; set covariate_key to use another column "
            "that also fits",
            rival.heading,
        )
        return found
    raise source.error(
        f"specimen {quote(name)} is on line {table.rows[found[0]].line} by {key.heading!r} but on "
        f"line {table.rows[others[0]].line} by {rival.heading!r}; set covariate_key to the column "
        "to trust."
    )


def _holds(ordered: list[int], row: int) -> bool:
    return ordered[bisect_right(ordered, row) - 1] == row


def _check_numbering(source: Source, table: Table, key: _Key) -> None:
    """tpsDig numbers specimens from 0 and people from 1, which fits all rows but one."""
    if not key.is_numeric:
        return
    cells, wanted = (
        sorted(set(names), key=lambda name: (len(name), name))
        for names in (table.column(key.column), key.wanted)
    )
    both_count = len(cells) == len(wanted) and counts_up(cells) and counts_up(wanted)
    if both_count and {cells[0], wanted[0]} == {"0", "1"}:
        raise source.error(
            f"the specimens are numbered from {wanted[0]} but the rows from {cells[0]}, so each "
            "would get its neighbour's values; renumber them, or set covariate_key if it is right.",
            table.line,
        )
    if key.is_row_number:
        source.notice("Covariates were joined by row number; head that column 'id' if it is right")
