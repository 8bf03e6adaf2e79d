"""NIfTI files. nibabel keeps their values and header, and ITK settles where their voxels are."""

import gzip
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from bayeswarp.base.atomic import CheckedFile
from bayeswarp.io.images.image_file import (
    ImageFile,
    first_axes,
    half_turn,
    has_right_angles,
    scaling,
    unit_ratio,
)
from bayeswarp.io.images.itk import itk_grid
from bayeswarp.io.libraries import ending, optional

_UNITS = {1: "m", 3: "um"}
_SPACE_BITS, _TIME_BITS = 7, 56
_LABEL, _NEURONAME = 1002, 1003
_PLACE = (
    *("qform_code", "quatern_b", "quatern_c", "quatern_d", "qoffset_x", "qoffset_y", "qoffset_z"),
    *("sform_code", "srow_x", "srow_y", "srow_z"),
)
_MEANING = (
    *("intent_code", "intent_name", "intent_p1", "intent_p2", "intent_p3"),
    *("descrip", "aux_file", "cal_min", "cal_max", "toffset"),
)


class Nifti(ImageFile):
    system = "RAS"

    def __init__(self, path: Path, axes: int) -> None:
        super().__init__(path)
        self.image = optional("nibabel", path).load(path, mmap=False)
        header = self.image.header
        self.unit = _UNITS.get(int(header["xyzt_units"]) & _SPACE_BITS, "mm")
        self.holds_labels = int(header["intent_code"]) in (_LABEL, _NEURONAME)
        affine = half_turn(3) @ self.image.affine
        # ITK cannot open NIfTI-2, or a file whose only transform shears; nibabel's view stands.
        if not _is_unambiguous(self.image) and (grid := itk_grid(path)) is not None:
            known = min(len(grid[0]), 3)
            to_own_unit = scaling([unit_ratio("mm", self.unit)] * known)
            affine = to_own_unit @ first_axes(grid[1], known)
        self._take_grid(self.image.shape, affine, axes)

    def pixels(self, labels: bool) -> ndarray:
        values = np.asarray(self.image.dataobj)
        if values.dtype.names:  # red, green, blue and perhaps alpha
            return np.stack([values[name] for name in values.dtype.names], -1)
        return values


def _is_unambiguous(image: Any) -> bool:
    """Whether the qform, the sform and the voxel sizes leave no choice to a reader."""
    forms = [form for form, code in (image.get_qform(True), image.get_sform(True)) if code]
    sizes = image.header["pixdim"][1:4]
    return (
        bool(forms)
        and np.allclose(forms[0], forms[-1], rtol=0, atol=1e-4 * sizes.min())
        and np.allclose(np.linalg.norm(forms[-1][:3, :3], axis=0), sizes, rtol=1e-5, atol=0)
    )


def write_nifti(pixels: ndarray, path: Path, source: ImageFile | None, grid: ImageFile) -> None:
    nibabel = optional("nibabel", path)
    axes = len(grid.shape)
    if isinstance(source, Nifti) and (colours := source.image.get_data_dtype()).names:
        pixels = np.ascontiguousarray(pixels).view(colours)[..., 0]
    is_vector = pixels.ndim > axes and not isinstance(source, Nifti)
    if is_vector:  # its components belong on the fifth axis
        pixels = pixels.reshape(*grid.shape, *[1] * (4 - axes), -1)
    kind = type(grid.image) if isinstance(grid, Nifti) else nibabel.Nifti1Image
    result = kind(pixels, None, dtype=pixels.dtype)
    header = result.header
    _place(header, grid)
    if isinstance(source, Nifti):
        own = source.image.header
        header["xyzt_units"] |= own["xyzt_units"] & _TIME_BITS
        header["pixdim"][4:] = own["pixdim"][4:]
        header.extensions.extend(own.extensions)
        for name in _MEANING:
            header[name] = own[name]
    elif source is not None and (is_vector or source.holds_labels):
        header.set_intent("vector" if is_vector else "label")
    # After a failure, nibabel would leave a file of its own open.
    with CheckedFile(path) as file:
        is_packed = ending(path) == ".nii.gz"
        with gzip.GzipFile("", "wb", 1, file, 0) if is_packed else nullcontext(file) as stream:
            result.to_stream(stream)


def _place(header: Any, grid: ImageFile) -> None:
    if isinstance(grid, Nifti):
        # Both transforms are copied, so that every program lays the result over the grid's file.
        own = grid.image.header
        for name in _PLACE:
            header[name] = own[name]
        header["pixdim"][:4] = own["pixdim"][:4]
        header["xyzt_units"] = own["xyzt_units"] & _SPACE_BITS
        return
    kept = [*range(len(grid.shape)), 3]
    affine = np.eye(4)
    affine[np.ix_(kept, kept)] = grid.placed_in("mm")
    affine = half_turn(3) @ affine
    header.set_qform(affine, "scanner" if has_right_angles(affine) else "unknown")
    header.set_sform(affine, "scanner")
    header.set_xyzt_units("mm")
