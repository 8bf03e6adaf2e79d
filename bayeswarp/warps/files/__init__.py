"""Warp a file of points, an image or a mesh."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bayeswarp.base.compat import Fit
from bayeswarp.base.errors import InputError
from bayeswarp.io.images import DETACHED, IMAGES
from bayeswarp.io.libraries import ending, split_name
from bayeswarp.io.meshes import MESHES
from bayeswarp.warps.files.images import warp_image_file
from bayeswarp.warps.files.meshes import is_mesh, is_polydata, warp_mesh_file
from bayeswarp.warps.files.points import POINTS, warp_point_file
from bayeswarp.warps.files.request import FileRequest, outputs

PathLike = str | os.PathLike[str]
_UNREAD = (".dcm", ".mgz")


def default_destination(source: PathLike) -> Path:
    """`name_warped` beside the source: in its format, or as CSV for points."""
    path = Path(source)
    stem, own = split_name(path)
    kind = DETACHED.get(own, own) if ending(path) in IMAGES or is_mesh(path) else ".csv"
    return path.parent / f"{stem}_warped{kind}"


def warp_file(
    fit: Fit,
    source: PathLike,
    destination: PathLike,
    *,
    inverse: bool = False,
    specimen: Any = None,
    unseen: bool = True,
    like: PathLike | None = None,
    sd_destination: PathLike | None = None,
    labels: bool = False,
    fill: float | Sequence[float] | None = None,
    coordinate_system: str | None = None,
    units: str | None = None,
    overwrite: bool = False,
    progressbar: bool = True,
) -> None:
    """Take a file from the reference's frame to the target's, completely or not at all.

    Parameters
    ----------
    fit, inverse, specimen, unseen, progressbar
        As for `bw.warp_points`.
    source, destination : path
        Their endings choose the formats. Whatever is not an image or a mesh is read as points.
    like : path, optional
        An image whose pixels the result should match, usually the target's own.
    sd_destination : path, optional
        Where to put the sd: for a picture or stack .tif or .npy; for a volume a volume or .npy;
        for points .csv; and for a mesh .csv, .ply, .vtk, .vtp or .vtu.
    labels : bool
        The image holds labels, which must not be blended. Files tagged as labels never are.
    fill : number, or one for each channel, optional
        For pixels that come from outside the image. By default 0, or air for CT.
    coordinate_system : {"LPS", "RAS"}, optional
        Of whichever does not state its own: the fit's landmarks, or the points or mesh.
    units : {"pixel", "nm", "um", "mm", "cm", "m", "inch"}, optional
        Of the landmarks, to place an image among them. By default pixels for pictures and
        stacks, and mm for volumes.
    overwrite : bool
        Whether existing results may be replaced. The inputs never are.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> import bayeswarp as bw
    >>> from bayeswarp.warps.files import warp_file
    >>> pair = bw.shapes.squashed_ellipse(12)
    >>> model = bw.first_splitting(*pair, length_scale=0.5, beta=25, noise=0.05)
    >>> fit = bw.fit(model, "map")
    >>> with TemporaryDirectory() as folder:
    ...     bw.write_landmarks(bw.shapes.circle(50), f"{folder}/outline.csv")
    ...     warp_file(fit, f"{folder}/outline.csv", f"{folder}/warped.tps")
    ...     bw.io.read_points(f"{folder}/warped.tps").shape
    (50, 2)
    """
    origin, template = Path(source), None if like is None else Path(like)
    options = {"inverse": inverse, "specimen": specimen, "unseen": unseen}
    options["progressbar"] = progressbar
    request = FileRequest(fit, origin, template, options, coordinate_system, units)
    if len(request.sample()) == 1 and sd_destination is not None:
        raise InputError("A MAP fit has no sd to write; fit by Laplace or NUTS.")
    inputs = [origin] if template is None else [origin, template]
    results = [Path(path) for path in (destination, sd_destination) if path is not None]
    with outputs(inputs, results, overwrite) as (result, *others):
        kind, sd = ending(origin), others[0] if others else None
        if kind in _UNREAD:
            raise InputError(f"Cannot read {kind} files; save {origin.name} as NIfTI or NRRD.")
        if kind in IMAGES:
            warp_image_file(request, result, sd, labels, fill)
        elif labels or template or fill is not None or units is not None:
            raise InputError(
                f"like and labels are for images, as are fill and units, and {origin.name} is "
                "not one."
            )
        elif kind in MESHES and not (is_polydata(origin) and result.ending in POINTS):
            warp_mesh_file(request, result, sd)
        else:
            warp_point_file(request, result, sd)
