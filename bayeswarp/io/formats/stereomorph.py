"""StereoMorph's shape files: R lists and matrices between tags that only resemble XML."""

import re
from dataclasses import dataclass, field

import numpy as np

from bayeswarp.io.numbers import parse_points
from bayeswarp.io.source import Line, Row, Source, quote
from bayeswarp.io.specimen import TRACED_POINTS, Curve, Specimen

_TAG = re.compile(r"<(?P<closes>/?)(?P<name>[^<>]+?)(?P<fields> type=[^<>]*)?>(?P<rest>.*)")
_MAX_DEPTH = 20
_MOST_CHOSEN = 100  # points on a curve; more come from tracing it


@dataclass
class _Element:
    name: str
    fields: dict[str, str]
    line: int
    body: list[Line] = field(default_factory=list)
    children: dict[str, "_Element"] = field(default_factory=dict)


def recognises(source: Source) -> bool:
    return source.head.lstrip().startswith("<shapes")


def read(source: Source) -> list[Specimen]:
    for rows in re.findall(r"nrow=(\d{1,30})", source.head):
        source.check_size(1, int(rows))
    shapes = _parse(source)
    # Reconstructions in 3D have no ending.
    found = {end: _specimen(source, shapes, end) for end in ("", ".pixel", ".scaled")}
    solid, pixels, scaled = (None if s.is_empty else s for s in found.values())
    has_curves = any(name.startswith("curves") and e.children for name, e in shapes.items())
    if has_curves and not source.options.curves:
        if not (solid or pixels or scaled):
            raise source.error("there are no landmarks; set curves to read the curves.")
        source.notice("Curves were left out; set curves to include them")
    if scaled:
        # StereoMorph negates y as it scales.
        scaled.y_axis = "down" if np.any(scaled.points[:, 1] > 0) else "up"
        units = shapes.get("scaling.units")
        scaled.units = (
            units.body[0].text if units and units.body and units.body[0].text != "NA" else ""
        )
    if pixels:
        pixels.y_axis, pixels.scaled = "down", scaled
        traced = {curve.name for curve in pixels.curves if curve.is_traced}
        for curve in scaled.curves if scaled else []:
            curve.is_traced |= curve.name in traced
    return [solid or pixels or scaled or found[""]]


def _parse(source: Source) -> dict[str, _Element]:
    root = _Element("", {}, 0)
    inside = [root]
    for line in source.lines:
        tag = _TAG.fullmatch(line.text[:1000]) if line.text.startswith("<") else None
        if tag is None:
            inside[-1].body.append(line)
        elif tag["closes"]:
            if inside.pop().name != tag["name"]:
                raise source.error(f"{quote(line.text)} closes nothing that is open.", line.number)
        else:
            fields = dict(re.findall(r"([\w.]+)=(\S*)", tag["fields"] or ""))
            element = _Element(tag["name"], fields, line.number)
            if inside[-1].children.setdefault(element.name, element) is not element:
                raise source.error(f"there is a second {quote(element.name)}.", line.number)
            value, closed, _ = tag["rest"].partition("</")
            if value.strip():
                element.body.append(Line(line.number, value.strip()))
            if not closed:
                inside.append(element)
            if len(inside) > _MAX_DEPTH:
                raise source.error("the tags are nested too deeply.", line.number)
    if len(inside) > 1 or "shapes" not in root.children:
        raise source.error(f"<{inside[-1].name or 'shapes'}> is not closed.", inside[-1].line)
    return root.children["shapes"].children


def _specimen(source: Source, shapes: dict[str, _Element], ending: str) -> Specimen:
    points, names = _matrix(source, shapes.get(f"landmarks{ending}", _Element("", {}, 0)))
    specimen = Specimen(source.path, points, landmarks=names)
    if source.options.curves and (curves := shapes.get(f"curves{ending}")):
        # A file lists its curves in the order in which they were drawn.
        for name in sorted(curves.children):
            own = _matrix(source, curves.children[name])[0]
            is_traced = len(own) > _MOST_CHOSEN or (ending == ".pixel" and _is_pixel_path(own))
            specimen.curves.append(Curve(own, name, is_traced=is_traced, joins_landmarks=True))
    return specimen


def _is_pixel_path(points: np.ndarray) -> bool:
    with np.errstate(over="ignore"):
        return len(points) > TRACED_POINTS and bool(np.abs(np.diff(points, axis=0)).max() <= 1)


def _matrix(source: Source, element: _Element) -> tuple[np.ndarray, list[str] | None]:
    if element.children or element.fields.get("type", "matrix") not in (
        "matrix",
        "list",
        "logical",
    ):
        cause = f"<{element.name}> is not one matrix; keep one view or frame a file."
        raise source.error(cause, element.line)
    body = element.body[element.fields.get("colnames") == "TRUE" :]
    if element.fields.get("type") == "logical":  # NA
        body = []
    source.check_size(1, len(body), element.line)
    if "nrow" in element.fields and source.count(element.fields["nrow"], element.line) != len(body):
        cause = f"{element.fields['nrow']} rows are declared but {len(body)} follow."
        raise source.error(cause, element.line)
    width = source.count(element.fields["ncol"], element.line) if "ncol" in element.fields else None
    if body and width not in (None, 2, 3):
        raise source.error(f"expected 2 or 3 columns, not {width}.", element.line)
    rows = [
        Row(number, [cell.strip() for cell in text.split("\t" if "\t" in text else None)])
        for number, text in body
    ]
    if element.fields.get("rownames") != "TRUE":
        return parse_points(source, rows, width if body else None), None
    names = [row.cells[0] for row in rows]
    rows = [Row(row.line, row.cells[1:]) for row in rows]
    return parse_points(source, rows, width if body else None), names
