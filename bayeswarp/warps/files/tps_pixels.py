"""Where the pixels of a photograph lie among landmarks that came from TPS files."""

import warnings

import numpy as np

from bayeswarp.base.errors import DataWarning, InputError
from bayeswarp.io.photographs import Photographs
from bayeswarp.results.stored import Stored
from bayeswarp.warps.files.request import FileRequest
from bayeswarp.warps.sample import WarpSample

_UNKNOWN = (
    "The fit's landmarks were multiplied by their TPS SCALE, and it does not record the size of "
    "the pixels of {}. Read the files in one call, or unscaled (scale=False), and fit again; or "
    "call bw.warp_image with spacing=."
)


def pixel_sizes(request: FileRequest, *, is_photograph: bool) -> tuple[float, float] | None:
    """Of the input and the result, in the landmarks' units; None if TPS plays no part."""
    if request.provenance.get("tps_scale") != "applied":
        return (1.0, 1.0) if is_photograph and "tps_scale" in request.provenance else None
    if not is_photograph:
        raise InputError(_UNKNOWN.format(request.source.name))
    photographs, landmarks = (
        Photographs.of(request.provenance),
        Stored.of(request.fit).marks.values,
    )
    sample = WarpSample.of(request.fit, request.options["specimen"])
    first, second = (
        sample.ends[0] if isinstance(sample.ends[0], int) else None,
        sample.reversed().source_set,
    )
    # An average or a moment has no photograph, and borrows the pixels of a specimen.
    sides = (second if first is None else first, second)
    sizes = [photographs.scale_of_landmarks(landmarks[side]) for side in sides]
    source, result = sizes[::-1] if request.options["inverse"] else sizes
    source = source or photographs.scale_of_image(request.source.name)
    if source is None:
        raise InputError(_UNKNOWN.format(request.source.name))
    if request.like is None:
        if result is None and first is not None:
            message = "The fit records only one SCALE, so the result has the input's size of pixel."
            warnings.warn(message, DataWarning, stacklevel=4)
        return source, result or source
    named = photographs.scale_of_image(request.like.name)
    is_average = first is None and request.options["inverse"]
    result = (named or result) if is_average else (result or named)
    if result is None:
        raise InputError(_UNKNOWN.format(request.like.name))
    return source, result


def tps_affine(request: FileRequest, rows: int, size: float) -> np.ndarray:
    """From (row, column) to landmarks. TPS counts y up from the bottom row."""
    # Older fits do not record the direction; only a TPS file that we wrote can say "down".
    y = (
        [size, 0, 0]
        if request.provenance.get("y_axis") == "down"
        else [-size, 0, size * (rows - 1)]
    )
    return np.array([[0, size, 0], y, [0, 0, 1]])
