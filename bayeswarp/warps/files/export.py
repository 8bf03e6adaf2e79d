"""Write a warp as an ITK displacement field."""

import os
import warnings
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from math import prod
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from bayeswarp.base.checks import check_count
from bayeswarp.base.compat import Fit
from bayeswarp.base.errors import DataWarning, InputError
from bayeswarp.base.memory import require_memory
from bayeswarp.io.images import IMAGES, NIFTIS, VOLUMES, open_image
from bayeswarp.io.images.image_file import ImageFile, first_axes, has_right_angles, pixel_affine
from bayeswarp.io.images.itk import itk_grid, save_with_itk
from bayeswarp.io.images.picture import Picture
from bayeswarp.io.libraries import ending, split_name
from bayeswarp.warps.files.images import check_family
from bayeswarp.warps.files.placement import placed
from bayeswarp.warps.files.request import FileRequest, Output, outputs
from bayeswarp.warps.grid_warp import GridWarp, Stages
from bayeswarp.warps.query_points import nodes_of
from bayeswarp.warps.raster import Raster, check_overlap

PathLike = str | os.PathLike[str]
_TOLERANCE = 0.02  # of the shortest side of a voxel


def export_warp(
    fit: Fit,
    path: PathLike,
    *,
    like: PathLike,
    moving: PathLike | None = None,
    inverse: bool = False,
    draws: int | Sequence[int] | None = None,
    sd: bool = True,
    specimen: Any = None,
    unseen: bool = True,
    coordinate_system: str | None = None,
    units: str | None = None,
    overwrite: bool = False,
    progressbar: bool = True,
) -> list[Path]:
    """Write the mean warp as an ITK displacement field, for Slicer, ITK and ANTs.

    The field resamples the reference's image onto the grid of `like`. As ITK expects, each vector
    leads from a voxel of that grid to the place in the reference that it comes from, in LPS.

    Parameters
    ----------
    fit
        From `bw.fit`, or loaded from a file.
    path : path
        Ending in .nii.gz, .nii, .nrrd or .mha.
    like : path
        The target's image, whose grid the field takes.
    moving : path, optional
        The image to be resampled. Volumes do not need it. Pictures do if their resolution tags
        differ, from which ITK takes the size of a pixel, or if the landmarks are from TPS files.
    inverse : bool
        Resample the target's image onto the reference's instead, which is then `like`.
    draws : int or sequence of int, optional
        Also write this many evenly spaced posterior draws, or those with these numbers, counted
        from 0 through the chains in turn. Draw 7 of warp.nii.gz is warp_draw7.nii.gz.
    sd : bool
        Also write the sd map of `warp_image`, as warp_sd.nii.gz. A MAP fit has none.
    specimen : str, int or Moment, or a tuple of two
        For many sets: the target, with `average` as the reference; or the reference and the target.
    unseen : bool
        As for `transform`. That bending is in the draws and the sd map.
    coordinate_system : {"LPS", "RAS"}, optional
        Of the landmarks, if their files did not say.
    units : {"pixel", "nm", "um", "mm", "cm", "m", "inch"}, optional
        Of the landmarks. By default pixels for pictures and stacks, and mm for volumes.
    overwrite : bool
        Whether existing results may be replaced.
    progressbar : bool

    Returns
    -------
    list of pathlib.Path
        The files written, all or none: the mean field, any draws, and any sd map.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> from PIL import Image
    >>> import bayeswarp as bw
    >>> reference, target = (30 + 20 * points for points in bw.shapes.squashed_ellipse(12))
    >>> model = bw.first_splitting(reference, target, length_scale=10, beta=0.06, noise=1)
    >>> fit = bw.fit(model, draws=200, random_seed=1)
    >>> with TemporaryDirectory() as folder:
    ...     Image.new("L", (60, 60)).save(f"{folder}/target.png")
    ...     written = bw.export_warp(fit, f"{folder}/warp.nrrd", like=f"{folder}/target.png")
    >>> [path.name for path in written]
    ['warp.nrrd', 'warp_sd.nrrd']
    """
    images = [_image_path(like), *([] if moving is None else [_image_path(moving)])]
    options = {"inverse": inverse, "specimen": specimen, "unseen": unseen}
    options["progressbar"] = progressbar
    request = FileRequest(fit, images[-1], images[0], options, coordinate_system, units)
    every = request.sample(draws=None)
    numbers, has_sd = _draw_numbers(draws, len(every)), sd and len(every) > 1
    mean_path = Path(path)
    stem, kind = split_name(mean_path)
    tails = [f"draw{number}" for number in numbers] + ["sd"] * has_sd
    paths = [mean_path, *(mean_path.parent / f"{stem}_{tail}{kind}" for tail in tails)]
    with outputs(images, paths, overwrite) as files, closing(Stages(progressbar)) as stages:
        files[0].require(VOLUMES, "a displacement field")
        space = _ItkSpace(request, has_moving=moving is not None)
        if files[0].ending in NIFTIS and not has_right_angles(space.affine):
            raise InputError(f"The axes of {like} are sheared, so end the field's name in .nrrd.")
        mean = request.sample()
        singles = [
            replace(every, warps=every.warps[n : n + 1], kept=slice(n, n + 1, 1)) for n in numbers
        ]
        for sample, file in zip([mean, *singles], files, strict=False):
            space.write(space.field(GridWarp(replace(sample, progress=stages), space.raster)), file)
        if has_sd:
            space.write(GridWarp(replace(mean, progress=stages), space.raster).spread(), files[-1])
    return paths


def _image_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or ending(Path(path)) not in IMAGES:
        given = path if isinstance(path, str | os.PathLike) else type(path).__name__
        raise InputError(f"like and moving must name files ending in {', '.join(IMAGES)}: {given}.")
    return Path(path)


def _draw_numbers(draws: Any, count: int) -> list[int]:
    if draws is None:
        return []
    if count == 1:
        raise InputError("A MAP fit has no draws to write; fit by Laplace or NUTS.")
    if isinstance(draws, Integral) or not np.iterable(draws):
        check_count("draws", draws)
        if int(draws) > count:
            raise InputError(f"The fit has only {count} draws, and {draws} were asked for.")
        return [index * count // int(draws) for index in range(draws)]
    numbers = list(draws)
    for number in numbers:
        check_count("The number of a draw", number, least=0)
        if number >= count:
            raise InputError(f"There is no draw {number}; the fit's are 0 to {count - 1}.")
    return list(dict.fromkeys(map(int, numbers)))


class _ItkSpace:
    """The grid of a field, and the way from the landmarks' coordinates to ITK's."""

    def __init__(self, request: FileRequest, has_moving: bool) -> None:
        axes, sample = request.axes, request.sample()
        check_family(request.source, request.like, axes)
        grid = open_image(request.like or request.source, axes)
        moving = open_image(request.source, axes) if has_moving else None
        source_affine, grid_affine = placed(request, moving, grid)
        # Pictures have x last, and ITK has it first.
        order = np.eye(axes + 1) if grid.system else pixel_affine(axes)
        self.affine = _itk_affine(grid)
        shape = grid.shape if grid.system else grid.shape[::-1]
        self.raster = Raster.of(shape, None, None, grid_affine @ order)
        self.itk_raster = Raster.of(shape, None, None, self.affine)
        self.to_itk = _itk_affine(moving or grid) @ np.linalg.inv(source_affine @ order)
        landmarks = sample.reversed().sources.mean(0)
        check_overlap(landmarks, self.raster, "image given as like", "its units and the direction")
        require_memory(3 * axes * prod(shape), "This field", "Give a coarser image as like.")
        if not (has_moving or grid.system or np.allclose(self.itk_raster.pixel_sizes, 1)):
            warnings.warn(
                f"ITK takes the pixels of {grid.path.name} to be {self.affine[0, 0]:.4g} wide, "
                "from its resolution tag. The field suits only images with the same tag, unless "
                "the one to be resampled is named with moving= or --moving.",
                DataWarning,
                stacklevel=3,
            )

    def field(self, warp: GridWarp) -> ndarray:
        linear, shift = self.to_itk[:-1, :-1], self.to_itk[:-1, -1]
        # A voxel of the grid may cover much less of the moving image.
        shrinking = np.linalg.svd(linear @ warp.back.alignment.linear[0].T, compute_uv=False)[-1]
        tolerance = _TOLERANCE * shrinking * self.raster.pixel_sizes.min()
        warp.check_folds()
        origins = warp.origins(lambda points: points @ linear.T + shift, tolerance)
        field = np.empty((*self.raster.shape, len(shift)))
        for slab, indices in warp.slabs("Making the field"):
            field[slab] = origins.on(indices) - self.itk_raster.points_at(nodes_of(indices))
        return field

    def write(self, values: ndarray, output: Output) -> None:
        with output.writing() as scratch:
            save_with_itk(values, self.affine, scratch)


def _itk_affine(image: ImageFile) -> ndarray:
    """From indices with x first, to where ITK will take the image's pixels to be."""
    axes, grid = len(image.shape), itk_grid(image.path)
    if isinstance(image, Picture) and image.turn:
        raise InputError(f"ITK ignores the tag that turns {image.path}; save it upright first.")
    if grid is None and image.system:
        raise InputError(
            f"ITK cannot open {image.path}, so no field could be applied to it. Save it as NRRD, "
            "or as NIfTI-1 with axes at right angles."
        )
    return np.eye(axes + 1) if grid is None or len(grid[0]) < axes else first_axes(grid[1], axes)
