"""Where an image's pixels are, and its values between them."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import ndarray
from scipy import ndimage

from bayeswarp.base.errors import DataWarning, InputError
from bayeswarp.geometry.landmarks import as_numbers


@dataclass(frozen=True)
class Raster:
    """The centre of the pixel with array index i is at `i @ steps + origin`."""

    shape: tuple[int, ...]
    steps: ndarray  # (array axis, axis)
    origin: ndarray

    @classmethod
    def of(
        cls, shape: tuple[int, ...], spacing: Any, origin: Any, affine: Any, prefix: str = ""
    ) -> "Raster":
        axes = len(shape)
        if affine is None:
            steps = np.diag(_per_axis(1 if spacing is None else spacing, prefix + "spacing", axes))
            start = _per_axis(0 if origin is None else origin, prefix + "origin", axes)
            raster = cls(shape, steps[::-1], start)
        elif spacing is not None or origin is not None:
            raise InputError(f"Give {prefix}affine, or {prefix}spacing and origin, but not both.")
        else:
            matrix = as_numbers(affine, prefix + "affine")
            is_square = matrix.shape == (axes + 1, axes + 1) and np.isfinite(matrix).all()
            if not is_square or not np.allclose(matrix[-1], np.eye(axes + 1)[-1]):
                raise InputError(
                    f"{prefix}affine must be a finite {axes + 1} × {axes + 1} matrix whose last "
                    "row is 0, ..., 0, 1."
                )
            raster = cls(shape, matrix[:-1, :-1].T, matrix[:-1, -1])
        if np.linalg.matrix_rank(raster.steps) < axes:
            raise InputError(f"The {prefix}spacing or affine gives pixels of no size.")
        return raster

    @property
    def pixel_sizes(self) -> ndarray:
        return np.linalg.norm(self.steps, axis=1)

    @property
    def affine(self) -> ndarray:
        return np.vstack(
            [np.column_stack([self.steps.T, self.origin]), np.eye(len(self.shape) + 1)[-1]]
        )

    def points_at(self, indices: ndarray) -> ndarray:
        return indices @ self.steps + self.origin

    def indices_of(self, points: ndarray) -> ndarray:
        return (points - self.origin) @ np.linalg.inv(self.steps)

    def covers(self, indices: ndarray) -> ndarray:
        """A pixel reaches half a step each way from its centre."""
        return ((indices >= -0.5) & (indices <= np.array(self.shape) - 0.5)).all(-1)

    def dwarfs(self, points: ndarray) -> bool:
        """Whether the points all lie within a few pixels."""
        extent = np.ptp(self.indices_of(points), axis=0).max()
        return len(points) > 1 and bool(extent < min(3, max(self.shape) / 10))


def check_overlap(
    landmarks: ndarray, raster: Raster, name: str, settings: str, stacklevel: int = 3
) -> None:
    """Landmarks that miss their image usually mean other units, axes or direction."""
    # A slice or a slab of a volume is expected to miss most landmarks.
    is_thin = min(raster.shape) < 0.1 * max(raster.shape) and len(raster.shape) == 3
    outside = int((~raster.covers(raster.indices_of(landmarks))).sum())
    if outside > len(landmarks) / 2 and not is_thin:
        problem = f"{outside} of {len(landmarks)} landmarks lie outside the {name}"
    elif raster.dwarfs(landmarks):
        problem = f"All the landmarks lie within 3 pixels of the {name}"
    else:
        return
    warnings.warn(f"{problem}. Check {settings}.", DataWarning, stacklevel=stacklevel)


def _per_axis(value: Any, name: str, axes: int) -> ndarray:
    array = as_numbers(value, name)
    if array.shape not in ((), (axes,)) or np.isnan(array).any():
        raise InputError(f"{name} must be one number, or {axes} with x first; got {value!r}.")
    return np.broadcast_to(array, axes)


class Resampler:
    """An image's values at fractional indices, in its own type. Order 0 takes the nearest."""

    def __init__(self, image: ndarray, raster: Raster, order: int, fill: Any) -> None:
        self.image, self.raster, self.order = image, raster, order
        self.channel_shape = image.shape[len(raster.shape) :]
        self.fill = self._as_pixel(fill)
        if order > 1 and not np.isfinite(image).all():
            raise InputError("order=3 would spread this image's NaN everywhere; use order=1.")
        self.channels = [
            self._coefficients(image[..., *channel])
            for channel in (np.ndindex(self.channel_shape) if order else ())
        ]

    def _as_pixel(self, fill: Any) -> ndarray:
        try:
            wanted = np.broadcast_to(fill, self.channel_shape)
            with np.errstate(invalid="ignore"):
                pixel = wanted.astype(self.image.dtype)
            if wanted.dtype.kind in "biuf" and (pixel.dtype.kind == "f" or (pixel == wanted).all()):
                return pixel
        except (TypeError, ValueError):
            pass
        raise InputError(
            f"fill must be a {self.image.dtype} value, or one for each channel; got {fill!r}."
        )

    def _coefficients(self, channel: ndarray) -> ndarray:
        # SciPy has no half precision, and would convert the byte order at every call.
        native = np.float32 if channel.dtype == np.float16 else channel.dtype.newbyteorder("=")
        channel = channel.astype(native, copy=False)
        if self.order == 1:
            return channel
        precision = np.promote_types(channel.dtype, np.float32)
        return ndimage.spline_filter(channel, self.order, precision, mode="mirror")

    def __call__(self, indices: ndarray) -> ndarray:
        within = np.clip(indices, 0, np.array(self.raster.shape) - 1)
        places = np.moveaxis(within, -1, 0)
        if self.order == 0:
            values = self.image[tuple(np.floor(places + 0.5).astype(np.intp))]
        else:
            values = np.empty(indices.shape[:-1] + self.channel_shape, self.image.dtype)
            for index, channel in zip(np.ndindex(self.channel_shape), self.channels, strict=True):
                values[..., *index] = self._interpolated(channel, places)
        values[~self.raster.covers(indices)] = self.fill
        return values

    def _interpolated(self, channel: ndarray, places: ndarray) -> ndarray:
        values = ndimage.map_coordinates(
            channel, places, float, self.order, mode="mirror", prefilter=False
        )
        if self.image.dtype.kind == "f":
            return values
        limits = np.iinfo(self.image.dtype)
        # The largest 64-bit integers round up to floats that would wrap around.
        highest = limits.max if limits.bits < 64 else np.nextafter(float(limits.max), 0)
        return np.clip(np.rint(values), limits.min, highest)
