"""The factor by which each warp changes the area or volume of a region."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy import ndarray

from bayeswarp.base.compat import Fit
from bayeswarp.base.errors import InputError
from bayeswarp.geometry.landmarks import as_numbers
from bayeswarp.io import read_points
from bayeswarp.io.images import IMAGES
from bayeswarp.io.libraries import ending
from bayeswarp.warps.files.meshes import is_mesh
from bayeswarp.warps.files.regions import existing, is_path, read_image, read_surface, refuse
from bayeswarp.warps.files.request import FileRequest
from bayeswarp.warps.images import as_image, check_overlaps
from bayeswarp.warps.jacobian import check_folds, interval_of, overall_factors
from bayeswarp.warps.labels import as_labels
from bayeswarp.warps.points import as_points
from bayeswarp.warps.raster import Raster
from bayeswarp.warps.regions import Region
from bayeswarp.warps.sample import WarpSample

_CHECKED = 100  # nodes


def volume_ratios(sample: WarpSample, region: Region) -> ndarray:
    signs, ratios = np.sign(np.linalg.det(sample.alignment.linear)), np.empty(len(sample))
    for batch in sample.progress.track(sample.batches(8 * len(region.nodes)), "Measuring volumes"):
        ratios[batch] = region.volume(sample.apply(region.nodes, batch))
    return signs * ratios / region.volume(region.nodes)


def volume_table(sample: WarpSample, regions: dict[str, Region]) -> pd.DataFrame:
    rows = [(own.before, *interval_of(volume_ratios(sample, own))) for own in regions.values()]
    index = pd.Index(list(regions), name="region")
    return pd.DataFrame(rows, index, ["before", "low", "median", "high"])


def volume_change(
    fit: Fit,
    region: Any,
    *,
    label: int | None = None,
    relative: bool = False,
    inverse: bool = False,
    specimen: Any = None,
    unseen: bool = True,
    spacing: Any = None,
    origin: Any = None,
    affine: Any = None,
    coordinate_system: str | None = None,
    units: str | None = None,
    progressbar: bool = True,
) -> xr.DataArray:
    """Draws of a region's volume, or area, in the target over that in the reference.

    Parameters
    ----------
    region : array_like, tuple or path
        In the reference: a mask; in 2D an outline, as (point, axis); in 3D a closed mesh, as
        (vertices, triangles); or a file of any of these.
    label : int, optional
        The part of a segmentation to measure. By default, all that is not zero.
    relative : bool
        Divide out the change of size that the alignment makes everywhere.
    fit, inverse, specimen, unseen, progressbar
        As for `transform` and `warp_points`.
    spacing, origin, affine
        For a mask in an array, as for `warp_image`.
    coordinate_system, units
        For a file, as for `bayeswarp.warps.files.warp_file`.

    Returns
    -------
    xarray.DataArray, (chain, draw)
        Its attribute `volume_before` is in the units of the landmarks.

    Examples
    --------
    >>> import bayeswarp as bw
    >>> reference, target = bw.shapes.squashed_ellipse(12)
    >>> model = bw.first_splitting(reference, target, length_scale=0.5, beta=25, noise=0.05)
    >>> fit = bw.fit(model, draws=200, random_seed=1)
    >>> bw.volume_change(fit, reference).shape
    (1, 200)
    """
    sample = WarpSample.of(fit, specimen, inverse, None, progressbar, unseen)
    geometry, mask = {"spacing": spacing, "origin": origin, "affine": affine}, None
    if is_path(region):
        refuse("a file has its own geometry", **geometry)
        options = {"inverse": inverse, "specimen": specimen}
        request = FileRequest(fit, existing(region), None, options, coordinate_system, units)
        if ending(request.source) in IMAGES:
            mask, raster, _, _ = read_image(request, labels=True)
        else:
            region = _read_boundary(request)
    else:
        refuse("region is not a file", coordinate_system=coordinate_system, units=units)
        if not _is_boundary(region):
            mask = as_image(region, sample.axes)
            raster = Raster.of(mask.shape[: sample.axes], spacing, origin, affine)
    if mask is None:
        refuse("region is not a mask", label=label, **geometry)
        shape = _bounded(region, sample)
    else:
        chosen = chosen_label(as_labels(mask, sample.axes), label)
        check_overlaps(sample, raster)
        shape = Region.of_mask(chosen, raster)
    check_folds(sample, shape.nodes[:: -(-len(shape.nodes) // _CHECKED)])
    ratios = volume_ratios(sample, shape) / (overall_factors(sample) if relative else 1)
    coords = sample.stored.coords("chain", "draw")
    ratios = ratios.reshape([len(own) for own in coords.values()])
    attrs = {"volume_before": float(shape.before)}
    return xr.DataArray(ratios, coords, tuple(coords), name="volume_change", attrs=attrs)


def chosen_label(labels: ndarray, label: int | None) -> ndarray:
    if label is not None and not (labels == label).any():
        raise InputError(f"There is no label {label!r}, only {np.unique(labels)[:20].tolist()}.")
    return labels != 0 if label is None else labels == label


def _read_boundary(request: FileRequest) -> Any:
    if request.axes == 3 and is_mesh(request.source):
        return read_surface(request)
    scale = request.provenance.get("tps_scale") != "not applied"
    return read_points(request.source, scale=scale, dimensions=request.axes)


def _is_mesh(region: Any) -> bool:
    return isinstance(region, tuple | list) and len(region) == 2 and np.ndim(region[0]) == 2


def _is_boundary(region: Any) -> bool:
    """No image is as narrow as a list of points."""
    if _is_mesh(region):
        return True
    points = np.asarray(region)
    points = points[0] if points.ndim == 3 and len(points) == 1 else points
    return points.ndim == 2 and points.shape[1] <= 3 and points.dtype != bool


def _bounded(region: Any, sample: WarpSample) -> Region:
    if _is_mesh(region) != (sample.axes == 3):
        raise InputError(
            "A region is a mask; in 2D an outline, as (point, axis); or in 3D a closed mesh, as "
            f"(vertices, triangles). This fit is {sample.axes}D."
        )
    if sample.axes == 2:
        return Region.of_outline(as_points(region, sample.stored))
    vertices, faces = as_points(region[0], sample.stored), as_numbers(region[1], "triangles")
    is_index = (faces % 1 == 0) & (faces >= 0) & (faces < len(vertices))
    if faces.ndim != 2 or faces.shape[1] != 3 or not (len(faces) and is_index.all()):
        raise InputError(
            f"triangles must be rows of three vertices' positions, from 0 to {len(vertices) - 1}."
        )
    return Region.within(vertices, faces.astype(int))
