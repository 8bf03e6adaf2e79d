"""ImageJ's selections: one .roi file, or the zip that the ROI Manager saves."""

import re
from io import BytesIO
from pathlib import PurePosixPath
from typing import Any
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile

import numpy as np

from bayeswarp.base.errors import InputError
from bayeswarp.io.formats.selections import as_specimens
from bayeswarp.io.limits import MAX_BYTES, MAX_LANDMARKS, MAX_POINTS, check_limit
from bayeswarp.io.source import Source
from bayeswarp.io.specimen import Specimen

_OUTLINES = ("POLYGON", "POLYLINE", "FREEHAND", "FREELINE", "TRACED", "ANGLE", "LINE")
# ImageJ names a selection after its position, unless the user renames it.
_AUTOMATIC = re.compile(r"\d{4,5}-\d{4,5}(-\d+)*")
_ENTRY = b"PK\x01\x02"


def recognises(source: Source) -> bool:
    if source.data.startswith(b"PK\x03\x04"):
        names = source.data[-(2**12) :].lower()  # A zip file ends with its list of contents.
        return b".roi" in names and b"xl/" not in names
    return source.data.startswith(b"Iout\0")


def read(source: Source) -> list[Specimen]:
    try:
        rois = _load(source)
    except InputError:
        raise
    except Exception as error:  # Damage surfaces as any zip, struct or NumPy error.
        raise source.error(f"this is not a readable ImageJ ROI or set ({error}).") from None
    # Beside points, lines and outlines are scale bars and regions.
    kinds = ("POINT",) if any(roi.roitype.name == "POINT" for roi in rois) else _OUTLINES
    used = [roi for roi in rois if roi.roitype.name in kinds and not roi.composite]
    if not used:
        raise source.error("there is no point, line or polygon among these ImageJ selections.")
    if len(used) < len(rois):
        source.notice("Selections of other kinds were left out")

    points = [_points(source, roi) for roi in used]
    names = ["" if _AUTOMATIC.fullmatch(roi.name) else roi.name for roi in used]
    return as_specimens(source, points, names, first_slice=1)


def _load(source: Source) -> list[Any]:
    from roifile import ImagejRoi

    if source.data.startswith(b"Iout"):
        return [ImagejRoi.frombytes(source.data)]
    check_limit(source.where(), source.data.count(_ENTRY), MAX_LANDMARKS, "files in the archive")
    rois, total = [], 0
    with ZipFile(BytesIO(source.data)) as archive:
        members = [
            m
            for m in archive.infolist()
            if re.fullmatch(r"(.*/)?[^./][^/]*\.roi", m.filename, re.I)
        ]
        check_limit(source.where(), sum(m.file_size for m in members), MAX_BYTES, "unpacked bytes")
        for member in members:
            # Python unpacks the other methods whole, whatever size is declared.
            if member.compress_type not in (ZIP_STORED, ZIP_DEFLATED):
                raise source.error(f"{member.filename} is not compressed as ImageJ does it.")
            with archive.open(member) as file:
                roi = ImagejRoi.frombytes(file.read(member.file_size))
            roi.name = PurePosixPath(member.filename).stem
            total += abs(roi.n_coordinates)
            check_limit(source.where(), total, MAX_POINTS, "points")
            rois.append(roi)
    return rois


def _points(source: Source, roi: Any) -> np.ndarray:
    """Return x, y and slice."""
    source.check_size(1, abs(roi.n_coordinates))
    with np.errstate(invalid="ignore"):
        flat = np.array(roi.coordinates(), dtype=float).reshape(-1, 2)
    if not np.isfinite(flat).all():
        raise source.error("a coordinate of this ImageJ ROI is not a finite number.")
    slices = np.full(len(flat), roi.z_position or roi.position or roi.t_position)
    is_stack_index = bool(roi.position) and not roi.z_position
    own = roi.counter_positions
    # Each point has only its stack index, so the selection's slice is better if it fits them all.
    if own is not None and len(own) == len(flat) and (len(set(own)) > 1 or not roi.z_position):
        slices, is_stack_index = np.where(own > 0, own, slices), is_stack_index or own.any()
    if is_stack_index and source.options.dimensions == 3:
        source.notice(
            "ImageJ stored stack indices, which count channels too; if the image has several, "
            "divide z by their number and round down, or export Analyze > Measure's table"
        )
    return np.column_stack([flat, slices])
