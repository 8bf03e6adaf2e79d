"""Carry a segmentation across, with a probability for each label."""

import math
import warnings
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy import ndarray
from scipy import ndimage

from bayeswarp.base.compat import Fit
from bayeswarp.base.errors import FitWarning, InputError
from bayeswarp.base.memory import require_memory
from bayeswarp.io.images.image_file import ImageFile
from bayeswarp.io.libraries import split_name
from bayeswarp.warps.files.images import check_family, for_real_numbers, write_pixels
from bayeswarp.warps.files.regions import existing, is_path, read_image, refuse
from bayeswarp.warps.files.request import FileRequest, Output, outputs
from bayeswarp.warps.grid_warp import GridWarp, Stages
from bayeswarp.warps.images import PIXEL_TOLERANCE, Geometry, as_image, check_overlaps, rasters
from bayeswarp.warps.raster import Raster
from bayeswarp.warps.sample import DRAWS, WarpSample

_SAMPLES = 128  # quasi-random, which gives a probability to about 0.01
_REACH = 3.0  # sds; those samples go no further


def label_probability(
    fit: Fit,
    labels: Any,
    *,
    inverse: bool = False,
    specimen: Any = None,
    unseen: bool = True,
    fill: int = 0,
    spacing: Any = None,
    origin: Any = None,
    affine: Any = None,
    output_shape: Any = None,
    output_spacing: Any = None,
    output_origin: Any = None,
    output_affine: Any = None,
    like: Any = None,
    destination: Any = None,
    coordinate_system: str | None = None,
    units: str | None = None,
    overwrite: bool = False,
    draws: int | None = DRAWS,
    progressbar: bool = True,
) -> xr.DataArray:
    """For each label of the reference's segmentation, its probability at the target's pixels.

    Parameters
    ----------
    labels : array_like or path
        A mask, or an image or volume of whole numbers.
    fill : int
        The label of whatever lies outside it.
    fit, inverse, specimen, unseen, draws, progressbar
        As for `warp_image`.
    spacing, origin, affine, output_shape, output_spacing, output_origin, output_affine
        Likewise, for an array.
    like, coordinate_system, units, overwrite
        For a file, as for `bayeswarp.warps.files.warp_file`.
    destination : path, optional
        For a file: also write an image for each label. Label 2 of p.nii.gz is p_2.nii.gz.

    Returns
    -------
    xarray.DataArray of float32
        (label, y, x) or (label, z, y, x). With an affine or a volume's file, the array's own axes
        are i, j and k. The attribute `files` lists any that were written.

    Examples
    --------
    >>> import numpy as np
    >>> import bayeswarp as bw
    >>> pair = bw.shapes.squashed_ellipse(12)
    >>> model = bw.first_splitting(*pair, length_scale=0.5, beta=25, noise=0.05)
    >>> fit = bw.fit(model, draws=200, random_seed=1)
    >>> disc = np.hypot(*(np.indices((60, 60)) - 30)) < 15
    >>> bw.label_probability(fit, disc, spacing=0.05, origin=-1.5).sel(label=1).shape
    (60, 60)
    """
    sample = WarpSample.of(fit, specimen, inverse, draws, unseen=unseen)
    given = Geometry(spacing, origin, affine)
    wanted = Geometry(output_spacing, output_origin, output_affine)
    if is_path(labels):
        geometry = given._asdict() | {f"output_{k}": own for k, own in wanted._asdict().items()}
        refuse("a file has its own geometry", output_shape=output_shape, **geometry)
        options = {"inverse": inverse, "specimen": specimen}
        template = None if like is None else existing(like)
        request = FileRequest(fit, existing(labels), template, options, coordinate_system, units)
        if destination is not None:
            endings = for_real_numbers(check_family(request.source, template, sample.axes))
            Output(Path(destination), Path()).require(endings, "probabilities")
        pixels, source, output, grid = read_image(request, labels=True)
        has_own_axes = bool(grid.system)
    else:
        for_files = {"like": like, "destination": destination, "units": units}
        refuse("labels is not a file", coordinate_system=coordinate_system, **for_files)
        pixels = as_image(labels, sample.axes)
        source, output = rasters(pixels, sample.axes, given, output_shape, wanted)
        has_own_axes = affine is not None or output_affine is not None
    names, codes = _coded(as_labels(pixels, sample.axes), fill)
    what = f"A probability for each of {len(names)} labels"
    require_memory(len(names) * math.prod(output.shape) / 2, what, "Merge or drop some labels.")
    check_overlaps(sample, source, output)
    if len(sample) == 1:
        message = "One draw, as from a MAP fit, gives only 0 or 1. Fit by Laplace or NUTS."
        warnings.warn(message, FitWarning, stacklevel=2)
    with closing(Stages(progressbar)) as stages:
        warp = GridWarp(replace(sample, progress=stages), output)
        warp.check_folds()
        values = _probabilities(warp, source, codes, len(names))
    dims = "ijk"[: sample.axes] if has_own_axes else "zyx"[-sample.axes :]
    found = xr.DataArray(values, {"label": names}, ("label", *dims), name="probability")
    if destination is not None:
        found.attrs["files"] = _write(found, request, grid, Path(destination), overwrite)
    return found


def as_labels(pixels: ndarray, axes: int) -> ndarray:
    if pixels.ndim == axes + 1 == 3 and pixels.shape[-1] in (3, 4):
        is_grey = (pixels[..., 1:3] == pixels[..., :1]).all()  # as programs often save a mask
        pixels = pixels[..., 0] if is_grey else pixels
    if pixels.ndim != axes:
        raise InputError(
            f"A segmentation for a {axes}D fit has {axes} axes, and no colours or layers; got "
            f"shape {pixels.shape}. Give each label a number."
        )
    if pixels.dtype.kind == "f" and not (np.isfinite(pixels).all() and not (pixels % 1).any()):
        raise InputError("Labels must be whole numbers. Threshold a mask first, as by mask > 0.5.")
    return pixels


def _coded(labels: ndarray, fill: Any) -> tuple[ndarray, ndarray]:
    """The distinct labels, and each pixel's place among them, within a border of `fill`."""
    if not isinstance(fill, int | np.integer):
        raise InputError(f"fill must be a whole number, not {fill!r}.")
    names = np.union1d(np.unique(labels).astype(np.int64), [fill])
    codes = np.searchsorted(names, labels).astype(np.min_scalar_type(len(names)))
    return names, np.pad(codes, 1, constant_values=np.searchsorted(names, fill))


def _probabilities(warp: GridWarp, source: Raster, codes: ndarray, count: int) -> ndarray:
    """A pixel's label depends only on where it comes from, which is taken to be Gaussian."""
    from scipy.stats.qmc import MultivariateNormalQMC  # scipy.stats is slow to import

    axes, last = codes.ndim, np.array(codes.shape) - 1

    def nearest(places: ndarray) -> tuple[ndarray, ...]:
        return tuple(np.moveaxis(np.clip(np.floor(places + 1.5), 0, last).astype(np.intp), -1, 0))

    origins = warp.origins(source.indices_of, PIXEL_TOLERANCE)
    if is_drawn := len(warp.sample) > 1:
        # The variances along sums of two axes give the covariance.
        rows, columns = np.triu_indices(axes)
        sums = (np.eye(axes)[rows] + np.eye(axes)[columns]).T
        variances = warp.origin_variances(np.linalg.inv(source.steps) @ sums, PIXEL_TOLERANCE**2)
        is_inner = ndimage.minimum_filter(codes, 3) == ndimage.maximum_filter(codes, 3)
        clearance = ndimage.distance_transform_cdt(is_inner)
        normals = MultivariateNormalQMC(np.zeros(axes), seed=0).random(_SAMPLES)
    found = np.zeros((count, *warp.output.shape), np.float32)
    for slab, indices in warp.slabs("Carrying the labels"):
        places = origins.on(indices)
        own = (codes[nearest(places)] == np.arange(count).reshape(-1, *[1] * axes)).astype("f4")
        if is_drawn:
            along = variances(indices)
            own_variances = along[..., rows == columns] / 4
            is_open = clearance[nearest(places)] <= _REACH * np.sqrt(own_variances.max(-1))
            own_variances, centres = own_variances[is_open], places[is_open]
            covariances = np.zeros((len(centres), axes, axes))
            across = along[is_open] - own_variances[:, rows] - own_variances[:, columns]
            covariances[:, columns, rows] = across / 2
            values, vectors = np.linalg.eigh(covariances)
            roots = (vectors * np.sqrt(np.maximum(values, 0))[:, None]).reshape(-1, axes)
            hits, pixels = np.zeros((count, len(centres)), "f4"), np.arange(len(centres))
            for normal in normals:
                hits[codes[nearest(centres + (roots @ normal).reshape(-1, axes))], pixels] += 1
            own[:, is_open] = hits / _SAMPLES
        found[:, slab] = own
    return found


def _write(
    found: xr.DataArray, request: FileRequest, grid: ImageFile, path: Path, overwrite: bool
) -> list[str]:
    stem, kind = split_name(path)
    paths = [path.parent / f"{stem}_{label}{kind}" for label in found.label.values]
    with outputs([request.source, *filter(None, [request.like])], paths, overwrite) as files:
        for pixels, file in zip(found.to_numpy(), files, strict=True):
            write_pixels(pixels, file, None, grid)
    return list(map(str, paths))
