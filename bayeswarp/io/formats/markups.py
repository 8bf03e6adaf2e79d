"""3D Slicer's markups JSON."""

import json
import re
from dataclasses import replace
from typing import Any

import numpy as np

from bayeswarp.base.messages import warn_of_data
from bayeswarp.io.formats import json_text
from bayeswarp.io.images.image_file import length_unit, unit_ratio
from bayeswarp.io.notices import some
from bayeswarp.io.numbers import parse_points
from bayeswarp.io.source import Row, Source, quote
from bayeswarp.io.specimen import Curve, Specimen, described_as_semi, from_ras

_SCHEMA = (
    "https://raw.githubusercontent.com/slicer/slicer/master/Modules/Loadable/Markups/"
    "Resources/Schema/markups-schema-v1.0.3.json#"
)
# Slicer has only 3D points; this key of ours marks those whose z is padding.
_DIMENSIONS = "bayeswarpDimensions"
_AUTOMATIC = re.compile(r"(O?C|CC|Markups(Closed)?Curve)(_\d+)*")


def recognises(source: Source) -> bool:
    return bool(re.match(r'\s*(\[\s*)?\{\s*["}]', source.text)) or '"controlPoints"' in source.text


def read(source: Source) -> list[Specimen]:
    markups = _objects(source, json_text.load(source), "markups")
    lists = [m for m in markups if _kind(m) == "fiducial"]
    curves = [m for m in markups if _kind(m).endswith("curve")]
    if source.options.curves and curves and len(lists) <= 1:
        specimens, used = [_with_curves(source, lists, curves)], len(lists) + len(curves)
    else:
        specimens = [_specimen(source, markup) for markup in lists or markups]
        used = len(specimens)
        if len(curves) > 1 and not lists:
            source.notice("Each curve was read as a specimen; set curves if they are one's curves")
    if used < len(markups):
        source.notice("Markups other than point lists were left out")
    if curves and not lists and len(specimens) == 1:
        specimens[0].is_curve_file = True
        specimens[0].curve_title = _title(source, curves[0]) if len(curves) == 1 else ""
    return specimens


def _kind(markup: dict[str, Any]) -> str:
    return str(markup.get("type", "Fiducial")).strip().lower()


def _with_curves(
    source: Source, lists: list[dict[str, Any]], markups: list[dict[str, Any]]
) -> Specimen:
    parts = [_specimen(source, markup) for markup in lists + markups]
    if len(units := {part.units or "mm" for part in parts}) > 1:
        raise source.error(f"the markups are in different units: {some(sorted(units))}.")
    specimen = parts[0]
    if not lists:
        name = specimen.name if len(parts) == 1 else ""
        specimen = replace(specimen, points=specimen.points[:0], name=name, curves=[])
        specimen.landmarks, specimen.semilandmarks = None, []
    for markup, part in zip(markups, parts[len(lists) :], strict=True):
        if not _AUTOMATIC.fullmatch(name := _title(source, markup)):
            name = re.sub(rf"^{re.escape(specimen.stem)}([\W_]+|$)", "", name)
        elif len(markups) == 1:
            name = ""  # Slicer's count goes on from specimen to specimen.
        labels = part.landmarks if len(parts) == 1 else None
        specimen.curves.append(Curve(part.points, name, _kind(markup) == "closedcurve", labels))
    return specimen


def _title(source: Source, markup: dict[str, Any]) -> str:
    """Slicer saves no name for a curve, but labels its points name-1, name-2, ..."""
    labels = (str(own.get("label", "")) for own in _objects(source, markup, "controlPoints"))
    stems = {re.sub(r"(^|-)[^-]*$", "", label).strip() for label in labels}
    return str(markup.get("name", "")).strip() or (stems.pop() if len(stems) == 1 else "")


def _objects(source: Source, parent: Any, key: str) -> list[dict[str, Any]]:
    items = parent.get(key.lower()) if isinstance(parent, dict) else None
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        raise source.error(f'expected Slicer markups, but there is no list of "{key}".')
    return items


def _specimen(source: Source, markup: dict[str, Any]) -> Specimen:
    system = str(markup.get("coordinatesystem", "LPS")).strip().upper()
    if system not in ("LPS", "RAS"):
        raise source.error(f"coordinates must be RAS or LPS, not {quote(system)}.")
    controls = _objects(source, markup, "controlPoints")
    source.check_size(1, len(controls))
    rows = []
    for number, control in enumerate(controls, 1):
        position = control.get("position")
        status = str(control.get("positionstatus", "defined")).strip().lower()
        if status not in ("defined", "undefined", "missing", "preview"):
            raise source.error(f"control point {number} has the unknown status {quote(status)}.")
        if status != "defined" or position is None:
            position = [None] * 3
        if not isinstance(position, list) or len(position) != 3:
            raise source.error(f"control point {number} does not have 3 coordinates.")
        rows.append(Row(0, [str(value).strip() for value in position]))
    points = parse_points(source, rows, 3)
    points = points if system == "LPS" else from_ras(points)
    if markup.get(_DIMENSIONS.lower()) == 2 and not np.any(np.abs(points[:, 2]) > 0):
        points = points[:, :2]
    # Units are a code, or a list of code, coding scheme and meaning.
    units = markup.get("coordinateunits", "")
    return Specimen(
        source.path,
        points,
        str(markup.get("name", "")).strip(),
        [str(control.get("label", "")).strip() for control in controls],
        semilandmarks=described_as_semi(str(own.get("description")) for own in controls),
        coordinate_system="LPS",
        units=str(units[0] if isinstance(units, list) and units else units).strip(),
    )


def _in_slicers_units(points: np.ndarray, units: str) -> tuple[np.ndarray, str]:
    """Slicer refuses a unit that is not its scene's, which is mm, or um for microscopy."""
    unit = length_unit(units)
    if unit == "um":
        warn_of_data(
            "Slicer loads markups in um only if its length unit is set to um. For its default, "
            "divide the points by 1000 and set attrs['units'] to 'mm'."
        )
        return points, unit
    if unit is not None:
        return points * unit_ratio(unit, "mm"), "mm"
    if units:
        warn_of_data(f"Slicer has no unit {units!r}, so none is written and it will take its own.")
    return points, ""


def to_text(points: np.ndarray, specimens: list[str], landmarks: list[str], units: str) -> str:
    """Lay out (specimen, landmark, axis) points, taken to be LPS, as one point list a specimen."""
    points, units = _in_slicers_units(points, units)
    markups = []
    for name, rows in zip(specimens, points.tolist(), strict=True):
        markup: dict[str, Any] = {"type": "Fiducial", "name": name, "coordinateSystem": "LPS"}
        if units:
            markup["coordinateUnits"] = units
        if points.shape[2] == 2:
            markup[_DIMENSIONS] = 2
        markup["controlPoints"] = [
            {
                "id": str(number),
                "label": label,
                "position": [0.0] * 3 if np.isnan(row[0]) else [*row, 0.0][:3],
                "positionStatus": "missing" if np.isnan(row[0]) else "defined",
            }
            for number, (label, row) in enumerate(zip(landmarks, rows, strict=True), 1)
        ]
        markups.append(markup)
    return json.dumps({"@schema": _SCHEMA, "markups": markups}, indent=1, ensure_ascii=False) + "\n"
