"""The TPS format of tpsDig: LM=n, n points, then curves and KEY=value lines."""

import json
import re
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from bayeswarp.io.names import base_name
from bayeswarp.io.numbers import is_missing, is_number, parse_numbers, parse_points, split_values
from bayeswarp.io.source import Line, Row, Source, quote
from bayeswarp.io.specimen import Curve, Specimen

_START = re.compile(r"^[^\S\n]*lm3?[^\S\n]*=", re.I | re.M)
_KEY = re.compile(r"([A-Za-z]\w*)\s*=\s*(.*)")
_ONCE = ("ID", "IMAGE", "SCALE")
# TPS has no place for landmark names or a missing-value code, so ours go in a comment.
_EXTRAS = "bayeswarp "


@dataclass
class _Block:
    """A KEY=value line and the lines up to the next one."""

    key: str
    value: str
    line: int
    body: list[Line] = field(default_factory=list)


def recognises(source: Source) -> bool:
    # In a long table, such a line is only a specimen with an odd name.
    return bool(_START.search(source.head)) and not source.text.startswith("specimen,")


def read(source: Source) -> list[Specimen]:
    specimens = [_specimen(source, record) for record in _records(source)]
    if all(s.is_empty for s in specimens) and re.search(r"^\s?points *=", source.text, re.I | re.M):
        raise source.error("there are no landmarks; set curves to read the curves.")
    values = np.concatenate([part.ravel() for s in specimens for part in s.parts])
    if not np.any((values < 0) & (values != -1)):
        for specimen in specimens:
            specimen.missing_codes = (-1.0,)
    elif source.options.missing is None and any(
        np.all(part == -1, axis=1).any() for s in specimens if not s.literal for part in s.parts
    ):
        source.notice(
            "Points at -1 -1 were kept, as other coordinates are negative; "
            "set missing to -1 if they are missing"
        )
    return specimens


def _records(source: Source) -> list[list[_Block]]:
    records: list[list[_Block]] = []
    for line in source.lines:
        keyed = _KEY.fullmatch(line.text)
        key = keyed[1].upper() if keyed else ""
        if key in ("LM", "LM3"):
            records.append([])
        if not records:
            if key in _ONCE or all(map(is_number, split_values(line).cells)):
                raise source.error(f"{quote(line.text)} comes before any LM= line.", line.number)
        elif keyed:
            records[-1].append(_Block(key, keyed[2], line.number))
        elif not line.text.startswith(("#", "'", '"')):
            records[-1][-1].body.append(line)
    if not records:
        raise source.error("there is no LM= line.")
    return records


def _specimen(source: Source, record: list[_Block]) -> Specimen:
    head, *blocks = record
    points = _points(source, head, 3 if head.key == "LM3" else None)
    name = "".join(head.value.split(maxsplit=1)[1:])
    specimen = Specimen(source.path, points, name, line=head.line, is_tps=True, y_axis="up")
    keys: dict[str, _Block] = {}
    section, declared_curves = "CURVES", None
    for block in blocks:
        if block.key in ("CURVES", "OUTLINES"):
            section = block.key
        if block.key == "CURVES":
            declared_curves = block.value
        if block.key == "POINTS" and section == "CURVES" and source.options.curves:
            width = points.shape[1] if len(points) else None
            specimen.curves.append(Curve(_points(source, block, width)))
        elif block.key == "POINTS" and section == "CURVES":
            source.notice("Curves were left out; set curves to include them")
        if block.key in (*_ONCE, "CURVES") and block.body:
            stray = block.body[0]
            raise source.error(f"expected KEY=value but found {quote(stray.text)}.", stray.number)
        if block.key in _ONCE and keys.setdefault(block.key, block).value != block.value:
            raise source.error(f"this specimen has a second {block.key}=.", block.line)
    if specimen.curves and declared_curves not in (None, str(len(specimen.curves))):
        source.notice("CURVES= miscounts the curves that follow, and all were read")

    image = keys["IMAGE"].value if "IMAGE" in keys else ""
    if image:
        specimen.covariates["image"] = image
    identifier = keys["ID"].value if "ID" in keys else ""
    specimen.name = identifier or name or base_name(image)
    if "SCALE" in keys and not is_missing(keys["SCALE"].value):
        (scale,) = parse_numbers(source, [Row(keys["SCALE"].line, [keys["SCALE"].value])])
        specimen.scale = float(scale) if scale > 0 else None
    for block in blocks:
        if block.key == "COMMENT" and block.value.startswith(_EXTRAS):
            _read_extras(source, block, specimen)
    return specimen


def _points(source: Source, block: _Block, width: int | None) -> np.ndarray:
    count = source.count("".join(block.value.split()[:1]), block.line)
    source.check_size(1, count, block.line)
    points = parse_points(source, [split_values(line) for line in block.body], width)
    if len(points) != count:
        cause = f"{block.key}= declares {count} points but the lines below hold {len(points)}."
        raise source.error(cause, block.line)
    return points


def _read_extras(source: Source, block: _Block, specimen: Specimen) -> None:
    try:
        extras = dict(json.loads(block.value.removeprefix(_EXTRAS)))
        names = [str(name) for name in extras.get("landmarks", [])]
    except (ValueError, TypeError, RecursionError):
        return  # Somebody's own comment.
    specimen.name = str(extras.get("id", specimen.name))
    specimen.literal = extras.get("missing") == "NA"
    if extras.get("y_axis") == "down":
        specimen.y_axis = "down"
    if len(names) == len(specimen.points):
        specimen.landmarks = names
    elif names:
        source.notice("Landmark names that do not fit the number of points were left out")


def to_text(sets: xr.DataArray, specimens: list[str], landmarks: list[str], literal: bool) -> str:
    """Lay out (specimen, landmark, axis) points; `literal` if some resemble missing codes."""
    points = sets.values
    # tpsDig understands only -1, which cannot be told from a position among negative values.
    signed = bool(np.any(points < 0))
    missing = "NA" if signed or literal else "-1"
    extras: dict[str, object] = {}
    if literal or np.any(np.all(points == -1, axis=-1)):
        extras["missing"] = "NA"
    if landmarks != [str(number + 1) for number in range(len(landmarks))]:
        extras["landmarks"] = landmarks
    if sets.attrs.get("y_axis") == "down":
        extras["y_axis"] = "down"
    images = sets["image"].values if "image" in sets.coords else [""] * len(points)
    scales = np.full(len(points), np.nan)
    if sets.attrs.get("tps_scale") == "not applied" and "scale" in sets.coords:
        scales = sets["scale"].values if sets["scale"].dtype.kind in "fi" else scales
    lines = []
    for name, rows, image, scale in zip(specimens, points.tolist(), images, scales, strict=True):
        lines.append(f"{'LM3' if points.shape[2] == 3 else 'LM'}={len(rows)}")
        lines += [" ".join(missing if np.isnan(v) else repr(v) for v in row) for row in rows]
        plain = " ".join(name.split()).rstrip(",; ")
        if isinstance(image, str) and image.strip():
            lines.append("IMAGE=" + " ".join(image.splitlines()))
        lines.append(f"ID={plain}")
        if scale > 0:
            lines.append(f"SCALE={float(scale)!r}")
        if own := extras | ({"id": name} if plain != name else {}):
            # Other readers search whole lines for "ID=" and the like.
            lines.append(f"COMMENT={_EXTRAS}" + json.dumps(own).replace("=", r"\u003d"))
    return "\n".join(lines) + "\n"
