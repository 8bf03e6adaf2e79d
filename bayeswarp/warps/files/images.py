"""Warp pictures, stacks and volumes."""

from copy import copy
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from bayeswarp.base.atomic import CheckedFile
from bayeswarp.base.errors import InputError
from bayeswarp.io.images import DETACHED, LOSSY, PICTURES, TIFFS, VOLUMES, open_image, write_image
from bayeswarp.io.images.image_file import ImageFile
from bayeswarp.io.libraries import ending, explained
from bayeswarp.warps.files.background import default_fill
from bayeswarp.warps.files.placement import placed
from bayeswarp.warps.files.request import FileRequest, Output
from bayeswarp.warps.images import warp_image


def warp_image_file(
    request: FileRequest, result: Output, sd: Output | None, labels: bool, fill: Any
) -> None:
    family = check_family(request.source, request.like, request.axes)
    result.require(family, "this image")
    if sd:
        sd.require(for_real_numbers(family), "the sd map")
    image = open_image(request.source, request.axes)
    labels = labels or image.holds_labels
    if labels:
        result.require([known for known in family if known not in LOSSY], "labels")
    pixels, grid, affine, output_affine = read_placed(request, image, labels)
    if fill is None:
        fill = 0 if labels else default_fill(pixels, request.axes, request.source.name)
    warped = warp_image(
        request.fit,
        pixels,
        sd=sd is not None,
        labels=labels,
        fill=fill,
        affine=affine,
        output_shape=grid.shape,
        output_affine=output_affine,
        **request.options,
    )
    write_pixels(warped[0] if sd else warped, result, image, grid)
    if sd:
        write_pixels(warped[1], sd, None, grid)


def read_placed(
    request: FileRequest, image: ImageFile, labels: bool
) -> tuple[ndarray, ImageFile, ndarray, ndarray]:
    """The pixels, the result's grid, and the affine of each."""
    grid = copy(image) if request.like is None else open_image(request.like, request.axes)
    affine, output_affine = placed(request, image, grid)
    if request.like is None and grid.affine is not None:  # TPS may have resized the pixels
        grid.affine = grid.affine.copy()
        grid.affine[:-1, :-1] *= (
            np.abs(output_affine[:-1, :-1]).sum() / np.abs(affine[:-1, :-1]).sum()
        )
    with explained("read", request.source):
        return image.pixels(labels), grid, affine, output_affine


def check_family(source: Path, like: Path | None, axes: int) -> tuple[str, ...]:
    """The endings of files that place their pixels as `source` does, of which `like` must be."""
    source_kind = DETACHED.get(ending(source), ending(source))
    family = VOLUMES if source_kind in VOLUMES else TIFFS + (PICTURES if axes == 2 else ())
    if source_kind in PICTURES and axes == 3:
        raise InputError(f"{source} is a flat picture, but the fit is 3D.")
    if like and DETACHED.get(ending(like), ending(like)) not in family:
        raise InputError(f"To match {source.name}, like must end in {', '.join(family)}.")
    return family


def for_real_numbers(family: tuple[str, ...]) -> tuple[str, ...]:
    return (*(VOLUMES if family == VOLUMES else TIFFS), ".npy")


def write_pixels(
    pixels: ndarray, output: Output, source: ImageFile | None, grid: ImageFile
) -> None:
    with output.writing() as scratch:
        if output.ending == ".npy":
            with CheckedFile(scratch) as file:
                np.save(file, pixels)
        else:
            write_image(pixels, scratch, source, grid)
