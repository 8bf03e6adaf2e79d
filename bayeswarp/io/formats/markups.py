"""3D Slicer's markups JSON."""

import json
import re
from typing import Any

import numpy as np

from bayeswarp.io.numbers import parse_points
from bayeswarp.io.source import Row, Source, quote
from bayeswarp.io.specimen import Specimen, from_ras

_SCHEMA = (
    "https://raw.githubusercontent.com/slicer/slicer/master/Modules/Loadable/Markups/"
    "Resources/Schema/markups-schema-v1.0.3.json#"
)
# Slicer has only 3D points; this key of ours marks those whose z is padding.
_DIMENSIONS = "bayeswarpDimensions"


def recognises(source: Source) -> bool:
    return bool(re.match(r'\s*(\[\s*)?\{\s*["}]', source.text)) or '"controlPoints"' in source.text


def read(source: Source) -> list[Specimen]:
    try:
        document = json.loads(source.text, object_hook=_lower_keys)
    except json.JSONDecodeError as error:
        raise source.error(f"this is not valid JSON ({error.msg}).", error.lineno) from None
    except (RecursionError, ValueError):
        raise source.error("this JSON is nested too deeply or holds an endless number.") from None
    markups = _objects(source, document, "markups")
    lists = [m for m in markups if str(m.get("type", "Fiducial")).lower() == "fiducial"]
    specimens = [_specimen(source, markup) for markup in lists or markups]
    curves = [m for m in markups if str(m.get("type")).lower().endswith("curve")]
    is_one_curve = len(markups) == len(curves) == 1
    if (len(lists) == 1 or is_one_curve) and source.options.curves:
        kinds = (str(curve["type"]).lower() for curve in curves)
        closed = tuple(place for place, kind in enumerate(kinds) if kind == "closedcurve")
        specimens[0].curves = [_specimen(source, curve).points for curve in curves]
        specimens[0].closed_curves = closed
        if is_one_curve:
            specimens[0].curve_labels, specimens[0].landmarks = specimens[0].landmarks, None
            specimens[0].points, specimens[0].descriptions = specimens[0].points[:0], None
    if lists and len(lists) + len(specimens[0].curves) < len(markups):
        source.notice("Markups other than point lists were left out")
    return specimens


def _lower_keys(mapping: dict[str, Any]) -> dict[str, Any]:
    return {key.strip().lower(): value for key, value in mapping.items() if value is not None}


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
        coordinate_system="LPS",
        units=str(units[0] if isinstance(units, list) and units else units).strip(),
    )


def to_text(points: np.ndarray, specimens: list[str], landmarks: list[str], units: str) -> str:
    """Lay out (specimen, landmark, axis) points, taken to be LPS, as one point list a specimen."""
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
