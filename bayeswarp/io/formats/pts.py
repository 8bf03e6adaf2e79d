"""The three formats that end in .pts, each a count followed by that many points."""

import re

from bayeswarp.io.numbers import is_number, parse_points, split_values
from bayeswarp.io.source import Line, Row, Source
from bayeswarp.io.specimen import Specimen

_COUNT = re.compile(r"(?:n_points\s*:\s*)?(\d+)", re.I)
# What precedes the count in IDAV Landmark and in elastix.
_KEYWORD = re.compile(r"version[\s:]*[\d.,]+|point|index", re.I)


def recognises(source: Source) -> bool:
    return _find_count(source) is not None


def _content(lines: list[Line]) -> list[Line]:
    return [line for line in lines if not line.text.startswith(("#", "//"))]


def _find_count(source: Source) -> int | None:
    lines = _content(source.first_lines)
    for index, line in enumerate(lines[:20]):
        if _COUNT.fullmatch(line.text) and (
            not line.text.isdigit()
            or (index and _KEYWORD.fullmatch(lines[index - 1].text))
            # elastix lets the keyword be left out.
            or (index == 0 and len(lines) > 1 and all(map(is_number, lines[1].text.split())))
        ):
            return index
    return None


def read(source: Source) -> list[Specimen]:
    index = _find_count(source)
    assert index is not None
    header = _content(source.first_lines)[index]
    count = source.count(header.text.rpartition(":")[2].strip(), header.number)
    source.check_size(1, count, header.number)
    lines = _content(source.lines)
    keyword = lines[index - 1].text.lower() if index else ""
    body = [Line(number, text.strip("{} \t")) for number, text in lines[index + 1 :]]
    rows = [split_values(line) for line in body if line.text and not line.text.startswith("image_")]
    if len(rows) != count:
        raise source.error(f"{count} points are declared but {len(rows)} follow.", header.number)
    if keyword == "index":
        source.notice("These points are voxel indices, not physical positions")
    names = None
    if keyword.startswith("version") and header.text.isdigit():
        if any(len(row.cells) < 4 for row in rows):
            short = next(row for row in rows if len(row.cells) < 4)
            raise source.error("expected a name and 3 coordinates.", short.line)
        names = [" ".join(row.cells[:-3]) for row in rows]
        rows = [Row(row.line, row.cells[-3:]) for row in rows]
    is_ibug = not header.text.isdigit()
    y_axis = "down" if is_ibug or keyword in ("point", "index") else ""
    system = "LPS" if keyword == "point" else ""  # ITK's physical space
    points = parse_points(source, rows)
    return [Specimen(source.path, points, landmarks=names, coordinate_system=system, y_axis=y_axis)]
