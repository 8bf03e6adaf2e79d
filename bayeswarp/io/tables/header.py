"""Recognise the columns that hold coordinates from their headings."""

import re
from collections import Counter
from dataclasses import dataclass

from bayeswarp.io.numbers import is_number
from bayeswarp.io.source import Row

_UNITS = re.compile(r"[(\[][^()\[\]]*[)\]]$")
_AXIS_FIRST = re.compile(r"(?P<axis>[xyzXYZ])(?:[\s._-]+|(?=\d)|$)(?P<stem>.*)")
_AXIS_LAST = re.compile(
    r"(?P<stem>.*?)(?:[\s._-]|(?<=\d)|(?<=[a-z])(?=[XYZ])|^)(?P<axis>[xyzXYZ])",
)
# R's name for a column of a landmark × axis × specimen array whose axes have no names.
AXIS_NUMBERED = re.compile(r"X?(?P<axis>[123])\.(?P<stem>(?![xyzXYZ]$)(?=.*[^\d.eE+-]).*)")
# These are tried last, as they also fit ordinary words: Xnasion, nasionx, lm_x_1 and lmX1.
_LOOSE = (
    re.compile(r"(?P<axis>[xyzXYZ])(?P<stem>[^\W\d_].*)"),
    re.compile(r"(?P<stem>.*[^\W\d_])(?P<axis>[xyzXYZ])"),
    re.compile(r"(?P<stem>.+?[\s._-])(?P<axis>[xyzXYZ])(?:[\s._-]+|(?=\d))(?P<rest>.+)"),
    re.compile(r"(?P<stem>.+?)(?P<axis>[xyzXYZ])[\s._-]?(?P<rest>\d+)"),
    AXIS_NUMBERED,
)
_NUMBERED_AXES = str.maketrans("123", "xyz")
# ImageJ's centre of mass, and common spellings that the patterns above would miss.
_SPELLINGS = (("xm", "ym", "zm"), ("xcoord", "ycoord", "zcoord"), ("xpos", "ypos", "zpos"))


@dataclass
class Header:
    """Where the coordinates are.

    `points` maps each point in a row to the columns of its axes: one point makes a long table,
    and several a wide one. `flat` instead lists columns that are only numbered, as in MorphoJ.
    """

    points: dict[str, dict[str, int]]
    flat: list[int]
    coordinate_system: str = ""

    @property
    def columns(self) -> list[int]:
        return self.flat or [axes[a] for axes in self.points.values() for a in sorted(axes)]


def simplify(heading: str) -> str:
    """Reduce a heading to what matters: no case, punctuation or units."""
    return re.sub(r"[\W_]+", "", _UNITS.sub("", heading)).lower()


def find_header(rows: list[Row]) -> tuple[int, Header] | None:
    """Return the position and meaning of the header, which may come below a title."""
    found = None
    for index, row in enumerate(rows[:50]):
        header = parse_header(row.cells)
        if header and not (found and any(map(is_number, row.cells))):
            found = index, header
        elif found:
            break
    return found


def parse_header(cells: list[str]) -> Header | None:
    names = [_UNITS.sub("", cell[:200].lstrip("#% ")).strip() for cell in cells]
    simple = [simplify(name) for name in names]
    if "x" in simple and "y" in simple:
        return Header(_plain_axes(names), [])
    for system in ("lps", "ras"):
        if "label" in simple and set(system) <= set(simple):
            axes = {axis: simple.index(name) for axis, name in zip("xyz", system, strict=True)}
            return Header({"": axes}, [], system.upper())
    for spelling in _SPELLINGS:
        if set(spelling[:2]) <= set(simple):
            return Header({"": {n[0]: simple.index(n) for n in spelling if n in simple}}, [])
    points = max((_named_axes(names, form) for form in (_AXIS_FIRST, _AXIS_LAST)), key=_complete)
    loose = max((_named_axes(names, form) for form in _LOOSE), key=_complete)
    if _complete(loose) > max(_complete(points), 1) and _complete(points) < 3:
        # One pair is a long table's coordinates, unless there are plainly more landmarks.
        points = loose if not _complete(points) or _complete(loose) > 3 else points
    if _complete(points):
        numbers = sorted((stem for stem in points if stem.isdecimal()), key=int)
        # Beside x1, y1, x2, ..., a pair such as centroid_x and centroid_y is covariates, but one
        # such as x1.1 and y1.1 is a landmark.
        labels = [stem for stem, axes in points.items() if stem[0].isdecimal() and len(axes) > 1]
        kept = numbers + [stem for stem in labels if not stem.isdecimal()]
        return Header({stem: points[stem] for stem in kept} if len(numbers) > 2 else points, [])
    for prefix in ("rawcoord", "proccoord", "coord"):
        flat = [i for i, name in enumerate(simple) if re.fullmatch(prefix + r"\d+", name)]
        if len(flat) >= 4:
            return Header({}, sorted(flat, key=lambda i: int(simple[i].removeprefix(prefix))))
    return None


def _complete(points: dict[str, dict[str, int]]) -> int:
    return sum("x" in axes and "y" in axes for axes in points.values())


def with_names_above(header: Header, headings: list[str], above: list[str]) -> Header:
    """Name the points of x, y, x, y, ... from a row above, whose merged cells may be blank."""
    points = list(header.points.values())
    if len(points) < 2 or any(simplify(headings[axes["x"]]) != "x" for axes in points):
        return header
    spans = [{above[c] for c in axes.values() if c < len(above)} - {""} for axes in points]
    names = ["".join(span) for span in spans if len(span) == 1]
    return (
        Header(dict(zip(names, points, strict=True)), [])
        if len(set(names)) == len(points)
        else header
    )


def _plain_axes(names: list[str]) -> dict[str, dict[str, int]]:
    """Pair columns x, y, x, y, ..., which R and pandas rename x, y, x.1, y.1, ..."""
    points: dict[str, dict[str, int]] = {}
    seen: Counter[str] = Counter()
    for column, name in enumerate(names):
        axis = simplify(re.sub(r"\.\d+$", "", name))
        if axis in ("x", "y", "z"):
            seen[axis] += 1
            points.setdefault(str(seen[axis]), {})[axis] = column
    return points


def _named_axes(names: list[str], form: re.Pattern[str]) -> dict[str, dict[str, int]]:
    points: dict[str, dict[str, int]] = {}
    spellings: dict[str, str] = {}
    for column, name in enumerate(names):
        if not (match := form.fullmatch(name)):
            continue
        if stem := (match["stem"] + match.groupdict().get("rest", "")).strip(" ._-"):
            stem = spellings.setdefault(stem.lower(), stem)
            axis = match["axis"].lower().translate(_NUMBERED_AXES)
            while axis in points.get(stem, {}):
                stem += "_2"
            points.setdefault(stem, {})[axis] = column
    if not any(len(axes) > 1 for axes in points.values()):
        return {}
    # A lone "size_x" is a covariate, but a lone "x7" is a landmark that lost a column.
    return {stem: axes for stem, axes in points.items() if len(axes) > 1 or stem[-1].isdigit()}
