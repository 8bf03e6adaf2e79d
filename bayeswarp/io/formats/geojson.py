"""QuPath's GeoJSON, whose points are in pixels from the top left of the image."""

import re
from typing import Any

import numpy as np

from bayeswarp.io.formats import json_text
from bayeswarp.io.formats.selections import as_specimens
from bayeswarp.io.numbers import parse_points
from bayeswarp.io.source import Row, Source
from bayeswarp.io.specimen import Specimen

_SIGNATURE = re.compile(r'"type"\s*:\s*"\s*(Feature(Collection)?|(Multi)?Point)\s*"', re.I)


def recognises(source: Source) -> bool:
    is_json = source.head.lstrip().startswith(("{", "["))
    return is_json and bool(_SIGNATURE.search(source.head)) and '"controlPoints"' not in source.head


def read(source: Source) -> list[Specimen]:
    document = json_text.load(source)
    features = document.get("features", [document]) if isinstance(document, dict) else document
    if not isinstance(features, list) or not all(isinstance(own, dict) for own in features):
        raise source.error('expected GeoJSON, but there is no list of "features".')
    used = [own for own in features if _kind(own) in ("point", "multipoint")]
    if not used:
        raise source.error("this GeoJSON has no Point or MultiPoint; use QuPath's points tool.")
    if len(used) < len(features):
        source.notice("Selections of other kinds were left out")
    source.check_size(len(used), 1)
    return as_specimens(source, [_points(source, own) for own in used], list(map(_name, used)), 0)


def _member(parent: dict[str, Any], key: str) -> dict[str, Any]:
    found = parent.get(key)
    return found if isinstance(found, dict) else {}


def _geometry(feature: dict[str, Any]) -> dict[str, Any]:
    return _member(feature, "geometry") or feature


def _kind(feature: dict[str, Any]) -> str:
    return str(_geometry(feature).get("type")).strip().lower()


def _name(feature: dict[str, Any]) -> str:
    properties = _member(feature, "properties")
    return str(
        properties.get("name", _member(properties, "classification").get("name", ""))
    ).strip()


def _points(source: Source, feature: dict[str, Any]) -> np.ndarray:
    """Return x, y and slice. QuPath leaves out the plane if it is the first."""
    geometry = _geometry(feature)
    positions = geometry.get("coordinates")
    positions = [positions] if _kind(feature) == "point" else positions
    if not isinstance(positions, list) or not all(
        isinstance(own, list) and len(own) == 2 for own in positions
    ):
        raise source.error("each point of this GeoJSON must have 2 coordinates.")
    source.check_size(1, len(positions))
    plane = _member(geometry, "plane").get("z", 0)
    rows = [Row(0, [str(value).strip() for value in (*own, plane)]) for own in positions]
    return parse_points(source, rows, 3)
