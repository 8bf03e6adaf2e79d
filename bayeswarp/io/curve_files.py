"""Give each curve that Slicer saved in a file of its own to its specimen, by the files' names."""

import os
import re
from collections import Counter
from dataclasses import replace

from bayeswarp.base.errors import InputError
from bayeswarp.io.names import comparable
from bayeswarp.io.notices import Notices, some
from bayeswarp.io.options import Options
from bayeswarp.io.specimen import Curve, Specimen

_BREAK = re.compile(r"([\W_]+)")

# By the place of a file of curves: that of its owner, and the names of the specimen and the curve.
_Owners = dict[int, tuple[int, str, str]]


def join_curve_files(
    specimens: list[Specimen], options: Options, notices: Notices
) -> list[Specimen]:
    in_file = Counter(specimen.path for specimen in specimens)
    alone = {at: own for at, own in enumerate(specimens) if in_file[own.path] == 1}
    loose = {at: own for at, own in alone.items() if own.is_curve_file}
    lists = {at: own for at, own in alone.items() if at not in loose}
    if not loose:
        return specimens
    owners = _owners(loose, lists) if lists else _groups(loose) if options.curves else {}
    if lists and not owners and options.curves:
        raise InputError(
            f"Points and curves are in separate files ({some(s.path.name for s in lists.values())}"
            f"; {some(s.path.name for s in loose.values())}), whose names do not show which belong "
            "together. Begin the names of each specimen's files alike, as s1_points and s1_jaw, "
            "or give one folder for each specimen."
        )
    if not owners and options.curves:
        _doubt_lone_curves(loose, notices)
    joined = dict(enumerate(specimens))
    for at, (owner, name, title) in owners.items():
        if not options.curves:
            notices.add("Curves were left out; set curves to include them", loose[at].path.name)
        else:
            _check_units(specimens[owner], loose[at])
        earlier = [] if at == owner else joined[owner].curves
        joined[owner] = replace(joined[owner], name=name, curves=earlier + _named(loose[at], title))
        if at != owner:
            del joined[at]
    return list(joined.values())


def _named(specimen: Specimen, title: str) -> list[Curve]:
    """A file's name is the one that the user sees, unless it only numbers the curve."""
    curves = [replace(curve, labels=None) for curve in specimen.curves]
    if len(curves) == 1 and (re.search(r"[^\W\d_]", title) or not curves[0].name):
        curves[0].name = title
    return curves


def _check_units(first: Specimen, second: Specimen) -> None:
    if (first.units or "mm") != (second.units or "mm"):
        found = (f"{own.path} is in {own.units or 'mm'}" for own in (first, second))
        raise InputError(f"The files are in different units: {some(found)}.")


def _folder(specimen: Specimen) -> str:
    return os.path.dirname(os.path.abspath(specimen.path))


def _owners(loose: dict[int, Specimen], lists: dict[int, Specimen]) -> _Owners:
    """A specimen's files share the start of their names, or the end, or else a folder."""
    if found := _by_words(loose, lists, 1) or _by_words(loose, lists, -1):
        return found
    folders = {_folder(own): at for at, own in lists.items()}
    # One list may be among other specimens' curves, unless those have just the curves' names.
    are_plain = len(lists) > 1 or all(own.stem == own.curve_title for own in loose.values())
    if len(folders) < len(lists) or not are_plain:
        return {}
    if not all(_folder(own) in folders for own in loose.values()):
        return {}
    return {
        at: (folders[_folder(own)], os.path.basename(_folder(own)), own.stem)
        for at, own in loose.items()
    }


def _by_words(loose: dict[int, Specimen], lists: dict[int, Specimen], step: int) -> _Owners:
    """Find the one list that shares the most first words, or last words if `step` is -1."""

    def starts(specimen: Specimen) -> list[tuple[str, ...]]:
        words = [comparable(word) for word in _BREAK.split(specimen.stem)[:: 2 * step]]
        return [tuple(words[:count]) for count in range(len(words), 0, -1)]

    partly: dict[tuple[str, ...], list[int]] = {}
    wholly: dict[tuple[str, ...], list[int]] = {}
    for at, specimen in lists.items():
        for place, start in enumerate(starts(specimen)):
            (partly if place else wholly).setdefault(start, []).append(at)
    holders = partly | wholly
    found: _Owners = {}
    shared: dict[int, tuple[str, ...]] = {}
    for at, specimen in loose.items():
        start = next((own for own in starts(specimen) if own in holders), ())
        owners = holders.get(start, [])
        if len(owners) != 1 or shared.setdefault(owners[0], start) != start:
            return {}
        parts, end = _BREAK.split(specimen.stem)[::step], 2 * len(start)
        found[at] = owners[0], "".join(parts[: end - 1][::step]), "".join(parts[end:][::step])
    return found


def _doubt_lone_curves(loose: dict[int, Specimen], notices: Notices) -> None:
    """Point out names such as s1_jaw, s1_orbit, s2_jaw and s2_orbit on curves with other names."""
    names = [re.fullmatch(r"(.+)[\W_]([^\W\d_]+)", own.stem) for own in loose.values()]
    firsts, lasts = ({name[part] for name in names if name} for part in (1, 2))
    if all(names) and 1 < len(lasts) < len(names) == len(firsts) * len(lasts):
        notices.add(
            "Each file's curve was read as a specimen. If several belong to one, save them in one "
            "file, or label each curve's points after the end of its file's name, as jaw-1, jaw-2",
            some(own.path.name for own in loose.values()),
        )


def _groups(loose: dict[int, Specimen]) -> _Owners:
    """With no point lists, a file's name less its curve's names the specimen."""
    groups: dict[str, dict[str, int]] = {}
    for at, specimen in loose.items():
        title = specimen.curve_title
        rest = re.sub(
            rf"^{re.escape(title)}([\W_]+|$)|[\W_]+{re.escape(title)}$", "", specimen.stem
        )
        if not title or rest == specimen.stem:
            return {}
        groups.setdefault(rest or _folder(specimen), {})[title] = at
    if not 1 < len(groups) < len(loose) or sum(map(len, groups.values())) < len(loose):
        return {}
    return {
        at: (min(members.values()), os.path.basename(name), title)
        for name, members in groups.items()
        for title, at in members.items()
    }
