"""3D Slicer's fiducial CSV, from Slicer 3 to 5."""

import re

from bayeswarp.io.numbers import parse_points
from bayeswarp.io.source import Row, Source, quote
from bayeswarp.io.specimen import Specimen, described_as_semi, from_ras
from bayeswarp.io.tables.delimited import split_text

_SIGNATURE = re.compile(
    r'^[ "]*# *(markups fiducial file|fiducial list file|columns *= *(id|label)\b)', re.I | re.M
)
_SETTING = re.compile(r'"?#\s*(\w+)\s*=\s*(.*)')
_VERSION = re.compile(r"file\sversion\s*=\s*(\d{1,9})[.,](\d{1,9})", re.I)
_COLUMNS = "id,x,y,z,ow,ox,oy,oz,vis,sel,lock,label,desc,associatednodeid"
_SYSTEMS = {"0": "RAS", "ras": "RAS", "1": "LPS", "lps": "LPS"}
# Slicer 5 appends two columns that its header does not list; 2 in the first means placed.
_STATUS_COLUMN = 14
_UNPLACED = ("0", "1", "3")


def recognises(source: Source) -> bool:
    return bool(_SIGNATURE.search(source.head))


def read(source: Source) -> list[Specimen]:
    system, columns, header_end = "", _COLUMNS.split(","), 0
    for line in source.lines:
        setting = _SETTING.fullmatch(line.text)
        key, value = (setting[1].lower(), setting[2].strip('"').lower()) if setting else ("", "")
        if key == "coordinatesystem":
            if value not in _SYSTEMS:
                raise source.error(f"coordinates must be RAS or LPS: {quote(value)}.", line.number)
            system = _SYSTEMS[value]
        elif key == "columns":
            if header_end:
                raise source.error("there is a second header; keep one list a file.", line.number)
            columns, header_end = re.findall(r"\w+", value), line.number
    if not {"x", "y", "z"} <= set(columns):
        raise source.error("the columns do not include x, y and z.", header_end)
    if not system:
        system = _default_system(source)

    axes = [columns.index(axis) for axis in "xyz"]
    label = columns.index("label") if "label" in columns else None
    rows, names, descriptions = [], [], []
    for number, cells in split_text(source):
        if number <= header_end or cells[0].startswith("#"):
            continue
        if len(cells) <= max(*axes, label or 0):
            raise source.error(f"expected {len(columns)} columns, found {len(cells)}.", number)
        status = cells[_STATUS_COLUMN : _STATUS_COLUMN + 2]
        unplaced = len(status) == 2 and status[0] in _UNPLACED and status[1] in ("0", "1")
        rows.append(Row(number, ["" if unplaced else cells[axis] for axis in axes]))
        names.append("" if label is None else cells[label])
        descriptions.append(dict(zip(columns, cells, strict=False)).get("desc", ""))
    points = parse_points(source, rows, 3)
    points = points if system == "LPS" else from_ras(points)
    specimen = Specimen(source.path, points, landmarks=names, coordinate_system="LPS")
    specimen.semilandmarks = described_as_semi(descriptions)
    return [specimen]


def _default_system(source: Source) -> str:
    """Slicer's default became LPS in 4.11. It reads a file with no version as RAS."""
    version = _VERSION.search(source.head)
    is_recent = version is not None and (int(version[1]), int(version[2])) >= (4, 11)
    system, era = ("LPS", "from") if is_recent else ("RAS", "before")
    source.notice(
        f"No coordinate system is stated, so {system} was assumed, Slicer's default {era} version "
        "4.11; a line '# CoordinateSystem = RAS' or 'LPS' settles it"
    )
    return system
