"""Read segmentations, outlines and closed meshes into the frame of a fit's landmarks."""

import os
from pathlib import Path
from typing import Any

from numpy import ndarray

from bayeswarp.base.errors import InputError
from bayeswarp.io.images import IMAGES, open_image
from bayeswarp.io.images.image_file import ImageFile
from bayeswarp.io.libraries import ending
from bayeswarp.io.meshes import open_mesh
from bayeswarp.warps.files.images import check_family, read_placed
from bayeswarp.warps.files.meshes import system_of
from bayeswarp.warps.files.points import signs_between
from bayeswarp.warps.files.request import FileRequest
from bayeswarp.warps.raster import Raster


def is_path(given: Any) -> bool:
    return isinstance(given, str | os.PathLike)


def existing(path: Any) -> Path:
    if not (is_path(path) and Path(path).is_file()):
        raise InputError(f"There is no file {path if is_path(path) else type(path).__name__}.")
    return Path(path)


def refuse(reason: str, **given: Any) -> None:
    if names := [name for name, value in given.items() if value is not None]:
        raise InputError(f"Leave out {' and '.join(names)}: {reason}.")


def open_placeable(request: FileRequest, axes: int) -> ImageFile:
    if ending(existing(request.source)) not in IMAGES:
        raise InputError(f"{request.source} is not an image; those end in {', '.join(IMAGES)}.")
    check_family(request.source, request.like, axes)
    return open_image(request.source, axes)


def read_image(request: FileRequest, labels: bool) -> tuple[ndarray, Raster, Raster, ImageFile]:
    """The pixels, where they lie, where the result's do, and the file that has that grid."""
    image = open_placeable(request, request.axes)
    pixels, grid, affine, output_affine = read_placed(request, image, labels)
    source = Raster.of(pixels.shape[: request.axes], None, None, affine)
    return pixels, source, Raster.of(grid.shape, None, None, output_affine), grid


def read_surface(request: FileRequest) -> tuple[ndarray, ndarray]:
    """Vertices and triangles."""
    mesh = open_mesh(request.source)
    signs = signs_between(system_of(mesh, request, request.sample()), request.landmark_system, 3)
    return mesh.vertices * signs, mesh.surface().faces.triangles()
