"""Choose what names the landmarks, where a table has several columns that could."""

import re

from bayeswarp.base.errors import InputError
from bayeswarp.io.names import comparable
from bayeswarp.io.notices import Notices, some
from bayeswarp.io.numbers import counts_up, is_shuffled
from bayeswarp.io.specimen import Specimen

# A confidence or a weight, whose rounded values may recur by chance.
_SCORE = re.compile(r"0?[.,]\d+|[01]([.,]0*)?")


def landmark_names(specimens: list[Specimen], match: str, notices: Notices) -> list[list[str]]:
    """Return a name for each point of each specimen, which is blank if it has none."""
    if match != "order":
        if _numbers_contradict_names(specimens):
            notices.add(
                "Landmarks were matched by their names, as their numbers disagree; set "
                "landmark_key to choose the column",
                some(specimen.path.name for specimen in specimens),
            )
            return [specimen.descriptions or [] for specimen in specimens]
        if names := _recurring_column(specimens, notices):
            return names
    return [specimen.landmarks or [""] * len(specimen.points) for specimen in specimens]


def could_name(lists: list[list[str]]) -> bool:
    """Whether a column's values hardly repeat within a specimen, and mostly recur in the others."""
    distinct = [set(cells) - {""} for cells in lists]
    fullest = max(distinct, key=len)
    if len(fullest) < 2 or all(map(_SCORE.fullmatch, fullest)):
        return False
    return all(
        len(own) >= 0.75 * len(cells) and len(own & fullest) > len(own) / 2
        for own, cells in zip(distinct, lists, strict=True)
    )


def _recurs(lists: list[list[str]]) -> bool:
    """Whether all specimens have the same distinct values, though some may lack a few."""
    longest = max(lists, key=len)
    fullest = set(longest) - {""}
    return all(len(fullest.intersection(cells)) == len(cells) for cells in lists)


def _recurring_column(specimens: list[Specimen], notices: Notices) -> list[list[str]] | None:
    """A column whose values recur in every specimen names the landmarks, whatever its heading."""
    shared = {
        heading: lists
        for heading in specimens[0].columns
        if all(lists := [specimen.columns.get(heading, []) for specimen in specimens])
        and any(own is not lists[0] for own in lists)  # A wide table's specimens share one column.
        and could_name(lists)
        # Row numbers say nothing of which landmark a short list lacks.
        and not (all(map(counts_up, lists)) and any(own != lists[0] for own in lists))
    }
    columns = {heading: lists for heading, lists in shared.items() if _recurs(lists)}
    if not columns:
        unlike = [name for name, lists in shared.items() if any(own != lists[0] for own in lists)]
        if unlike and not specimens[0].landmarks:
            raise InputError(
                f"{specimens[0].path}: the column {unlike[0]!r} seems to name the landmarks, but "
                "its values agree only in part between specimens; mend them, set landmark_key to "
                "it, or set match to 'order' to follow the rows."
            )
        _doubt_order(specimens, notices)
        return None
    (heading, lists), *others = columns.items()
    for rival, own in others:
        pairs = {pair for both in zip(lists, own, strict=True) for pair in zip(*both, strict=True)}
        if len(pairs) > max(map(len, lists)):
            raise InputError(
                f"{specimens[0].path}: the columns {heading!r} and {rival!r} could each name the "
                "landmarks, and they disagree; set landmark_key to one of them, or match to "
                "'order' to follow the rows."
            )
    if all(counts_up(own) and float(own[0]) <= 1 for own in lists):
        return None
    if any(own != lists[0] for own in lists) and not specimens[0].landmarks:
        notices.add(
            "Landmarks were named by a column that has the same values in every specimen; set "
            "match to 'order' if it does not name them",
            heading,
        )
    return lists


def _doubt_order(specimens: list[Specimen], notices: Notices) -> None:
    """Point out shuffled numbers that no other specimen confirms as names."""
    for specimen in specimens:
        for heading, cells in specimen.columns.items():
            if not specimen.landmarks and is_shuffled(cells):
                notices.add(
                    "Landmarks were taken in the order of the rows, which is not that of this "
                    "column; if it names them, set landmark_key",
                    f"{specimen.path.name} ({heading})",
                )


def _numbers_contradict_names(specimens: list[Specimen]) -> bool:
    """Whether the same name goes with different numbers, as when rows are numbered as they come."""
    if not all(specimen.descriptions for specimen in specimens):
        return False
    pairs = {
        (number, comparable(name))
        for specimen in specimens
        for number, name in zip(specimen.landmarks or [], specimen.descriptions or [], strict=True)
    }
    names = {name for _, name in pairs}
    return len(names) < len(pairs) and len(names) <= len({number for number, _ in pairs})
