"""Warp pictures and volumes."""

import math
from contextlib import closing
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from bayeswarp.base.checks import check_count
from bayeswarp.base.compat import Fit
from bayeswarp.base.errors import InputError
from bayeswarp.base.memory import require_memory
from bayeswarp.warps.grid_warp import GridWarp, Stages
from bayeswarp.warps.raster import Raster, Resampler, check_overlap
from bayeswarp.warps.sample import DRAWS, WarpSample

PIXEL_TOLERANCE = 0.05


class Geometry(NamedTuple):
    """Where a user says that an array's pixels lie."""

    spacing: Any = None
    origin: Any = None
    affine: Any = None


def warp_image(
    fit: Fit,
    image: Any,
    *,
    inverse: bool = False,
    specimen: Any = None,
    unseen: bool = True,
    sd: bool = False,
    labels: bool = False,
    order: int = 1,
    fill: Any = 0,
    spacing: Any = None,
    origin: Any = None,
    affine: Any = None,
    output_shape: Any = None,
    output_spacing: Any = None,
    output_origin: Any = None,
    output_affine: Any = None,
    draws: int | None = DRAWS,
    progressbar: bool = True,
) -> Any:
    """Resample the reference's image or volume into the target's frame, by the mean warp.

    By default a landmark (x, y) is the centre of `image[y, x]`, and (x, y, z) of `image[z, y, x]`.

    Parameters
    ----------
    fit
        From `bw.fit`, or loaded from a file.
    image : array_like
        Two or three spatial axes, as the fit has, and then any channels.
    inverse : bool
        Take the target's image into the reference's frame instead.
    specimen : str, int or Moment, or a tuple of two
        For many sets: the target, with `average` as the reference; or the reference and the target.
    unseen : bool
        As for `transform`. That bending adds to the sd, and leaves the mean warp as it is.
    sd : bool
        Also return how far the content of each output pixel may be from its true place: the map
        of `warp_sd`, in the units of the output's landmarks.
    labels : bool
        Take the nearest pixel, so that no new values appear. Boolean images always do.
    order : {1, 3}
        Linear or cubic interpolation.
    fill : number, or one for each channel
        For output pixels that come from outside the image.
    spacing, origin : number or (x, y[, z])
        The pixel size, and the centre of the first pixel, in the landmarks' units.
    affine : array_like
        Instead of those, the homogeneous matrix from array indices to landmark coordinates.
    output_shape, output_spacing, output_origin, output_affine
        The same for the result. Those left out are the image's.
    draws : int or None
        Use at most this many evenly spaced draws, or all of them.
    progressbar : bool

    Returns
    -------
    warped : numpy.ndarray
        With the image's type and channels.
    sd : numpy.ndarray of float32
        Only if asked for.

    Examples
    --------
    >>> import numpy as np
    >>> import bayeswarp as bw
    >>> pair = bw.shapes.squashed_ellipse(12)
    >>> model = bw.first_splitting(*pair, length_scale=0.5, beta=25, noise=0.05)
    >>> fit = bw.fit(model, draws=200, random_seed=1)
    >>> stripes = np.indices((60, 60))[1] // 5 % 2 * 1.0
    >>> warped, sd = bw.warp_image(fit, stripes, spacing=0.05, origin=-1.5, sd=True)
    >>> warped.shape, sd.shape
    ((60, 60), (60, 60))
    """
    sample = WarpSample.of(fit, specimen, inverse, draws, unseen=unseen)
    pixels = as_image(image, sample.axes)
    source, output = rasters(
        pixels,
        sample.axes,
        Geometry(spacing, origin, affine),
        output_shape,
        Geometry(output_spacing, output_origin, output_affine),
    )
    if order not in (1, 3):
        raise InputError(f"order must be 1 or 3, not {order!r}; for the nearest, use labels=True.")
    resample = Resampler(pixels, source, 0 if labels or pixels.dtype == bool else int(order), fill)
    bytes_each = pixels.itemsize * math.prod(resample.channel_shape) + 4 * sd
    require_memory(
        math.prod(output.shape) * bytes_each / 8, "This image", "Ask for a smaller output."
    )
    check_overlaps(sample, source, output)
    if sd:
        sample.warn_if_certain()
    with closing(Stages(progressbar)) as stages:
        grid = GridWarp(replace(sample, progress=stages), output)
        grid.check_folds()
        warped = _warped(grid, resample)
        return (warped, grid.spread()) if sd else warped


def rasters(
    pixels: ndarray, axes: int, given: Geometry, output_shape: Any, wanted: Geometry
) -> tuple[Raster, Raster]:
    """Of an image and of the result, which is like it in whatever is left out."""
    source = Raster.of(pixels.shape[:axes], *given)
    if all(part is None for part in wanted):
        wanted = given
    elif wanted.affine is None and given.affine is not None:
        raise InputError("With affine=, describe the output by output_affine.")
    elif wanted.affine is None:
        pairs = zip(wanted, given, strict=True)
        wanted = Geometry(*(usual if own is None else own for own, usual in pairs))
    shape = source.shape if output_shape is None else _as_shape(output_shape, pixels, axes)
    return source, Raster.of(shape, *wanted, "output_")


def check_overlaps(sample: WarpSample, source: Raster, output: Raster | None = None) -> None:
    settings = "spacing, origin or affine, and the direction"
    check_overlap(sample.sources.mean(0), source, "image", settings, stacklevel=4)
    if output is not None:
        landmarks = sample.reversed().sources.mean(0)
        check_overlap(landmarks, output, "output", "its shape and place", stacklevel=4)


def as_image(image: Any, axes: int) -> ndarray:
    if isinstance(image, str) or hasattr(image, "__fspath__"):
        raise InputError("image must be an array; for files, use `bayeswarp warp`.")
    pixels = np.asarray(image)
    if pixels.dtype.kind not in "biuf":
        raise InputError(f"image must hold real numbers, not {pixels.dtype}.")
    if pixels.ndim < axes or not pixels.size:
        raise InputError(f"A {axes}D fit needs a {axes}D image; got shape {pixels.shape}.")
    return pixels


def _as_shape(shape: Any, pixels: ndarray, axes: int) -> tuple[int, ...]:
    """The spatial part; the whole shape of another image, with its channels, is accepted too."""
    if np.ndim(shape) != 1 or not axes <= len(shape) <= max(pixels.ndim, axes + 1):
        raise InputError(f"output_shape must have {axes} sizes; got {shape!r}.")
    for size in shape:
        check_count("Each size in output_shape", size)
    return tuple(int(size) for size in shape[:axes])


def _warped(grid: GridWarp, resample: Resampler) -> ndarray:
    places = grid.origins(resample.raster.indices_of, PIXEL_TOLERANCE)
    warped = np.empty(grid.output.shape + resample.channel_shape, resample.image.dtype)
    for slab, indices in grid.slabs("Resampling"):
        warped[slab] = resample(places.on(indices))
    return warped
