"""NRRD and MetaImage files, and where ITK takes any image's pixels to be, through SimpleITK."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from bayeswarp.base.errors import InputError
from bayeswarp.io.images.image_file import ImageFile, length_unit
from bayeswarp.io.images.itk_writing import write_checked
from bayeswarp.io.libraries import ending, optional

_HEADER_BYTES = 2**20
_SEGMENT = re.compile(r"Segment\d+_")
# These say where the source's voxels were.
_STALE = re.compile(r"ITK_|NRRD_|Segmentation_(ConversionParameters|ReferenceImageExtentOffset)")


@contextmanager
def _quiet_itk(path: Path) -> Iterator[Any]:
    itk = optional("SimpleITK", path)
    shown = itk.ProcessObject.GetGlobalWarningDisplay()
    itk.ProcessObject.SetGlobalWarningDisplay(False)
    try:
        yield itk
    finally:
        itk.ProcessObject.SetGlobalWarningDisplay(shown)


def _reader(path: Path) -> Any:
    with _quiet_itk(path) as itk:
        reader = itk.ImageFileReader()
        reader.SetFileName(str(path))
        reader.ReadImageInformation()
    return reader


def _affine_of(reader: Any) -> ndarray:
    axes = reader.GetDimension()
    affine = np.eye(axes + 1)
    affine[:-1, :-1] = np.reshape(reader.GetDirection(), (axes, axes)) * reader.GetSpacing()
    affine[:-1, -1] = reader.GetOrigin()
    return affine


def itk_grid(path: Path) -> tuple[tuple[int, ...], ndarray] | None:
    """Sizes, and the affine from indices with x first; None if ITK cannot open the file."""
    try:
        reader = _reader(path)
    except RuntimeError:
        return None
    return reader.GetSize(), _affine_of(reader)


def _nrrd_fields(path: Path) -> dict[str, str]:
    """ITK passes over some of them."""
    if ending(path) not in (".nrrd", ".nhdr"):
        return {}
    with path.open("rb") as file:
        header = b"\n".join(takewhile(bool, file.read(_HEADER_BYTES).splitlines())).decode(
            errors="replace"
        )
    return {
        name.lower(): value.strip() for name, value in re.findall(r"(?m)^([\w ]+): (.*)", header)
    }


class ItkVolume(ImageFile):
    system = "LPS"

    def __init__(self, path: Path, axes: int) -> None:
        super().__init__(path)
        reader, self.fields = _reader(path), _nrrd_fields(path)
        if reader.GetDimension() > 3:
            raise InputError(f"{path} has more than three axes of space; save it as NIfTI.")
        self._take_grid(reader.GetSize(), _affine_of(reader), axes)
        self.grid_with_depth = _affine_of(reader) if reader.GetDimension() > axes else None
        self.notes = {key: reader.GetMetaData(key) for key in reader.GetMetaDataKeys()}
        self.holds_labels = any(map(_SEGMENT.match, self.notes)) or path.name.lower().endswith(
            ".seg.nrrd"
        )
        named = re.findall(
            r'"([^"]+)"', self.fields.get("space units", self.fields.get("units", ""))
        )
        units = {length_unit(name) or "mm" for name in named[:axes]}
        if len(units) > 1:
            raise InputError(f"{path} has different units along its axes: {', '.join(named)}.")
        self.unit = units.pop() if units else "mm"

    def pixels(self, labels: bool) -> ndarray:
        with _quiet_itk(self.path) as itk:
            try:
                image = itk.ReadImage(str(self.path))
            except RuntimeError as error:  # ITK's own account misleads, once the header is sound
                raise ValueError("its voxels are missing, damaged or cut short") from error
            values, axes = itk.GetArrayFromImage(image), image.GetDimension()
        values = np.swapaxes(values, 0, axes - 1)
        return values if self.grid_with_depth is None else values[:, :, 0]


def save_with_itk(
    pixels: ndarray, affine: ndarray, path: Path, notes: dict[str, str] | None = None
) -> None:
    """`pixels` has x first, and any channels last."""
    axes = len(affine) - 1
    if ending(path) != ".nrrd" and not path.name.endswith(ending(path)):
        raise InputError(
            f"ITK cannot write {path.name}; end the name in {ending(path)}, in lower case."
        )
    pixels = pixels.reshape(*pixels.shape[:axes], *(n for n in pixels.shape[axes:] if n > 1))
    if pixels.ndim > axes + 1:
        raise InputError(f"This image has {pixels.ndim} axes, which only NIfTI can hold.")
    values = np.swapaxes(pixels, 0, axes - 1).astype(pixels.dtype.newbyteorder("="), copy=False)
    spacing = np.linalg.norm(affine[:-1, :-1], axis=0)
    with _quiet_itk(path) as itk:
        image = itk.GetImageFromArray(values, isVector=pixels.ndim > axes)
        image.SetSpacing(spacing.tolist())
        image.SetOrigin(affine[:-1, -1].tolist())
        image.SetDirection((affine[:-1, :-1] / spacing).ravel().tolist())
        for key, value in (notes or {}).items():
            image.SetMetaData(key, value)
        # Floats hardly shrink, and take long over it.
        write_checked(itk, image, path, values.nbytes, compress=pixels.dtype.kind != "f")


def write_itk(pixels: ndarray, path: Path, source: ImageFile | None, grid: ImageFile) -> None:
    is_nrrd = ending(path) == ".nrrd"
    # ITK converts a NIfTI's unit to millimetres, and takes other files' numbers as they are.
    unit = grid.unit if isinstance(grid, ItkVolume) else "mm"
    affine = grid.placed_in(unit)
    if isinstance(grid, ItkVolume) and grid.grid_with_depth is not None:
        pixels, affine = pixels[:, :, None], grid.grid_with_depth
    axes, notes, kinds = len(affine) - 1, {}, ""
    if isinstance(source, ItkVolume):
        notes, kinds = _carried(source.notes, pixels.shape[:axes]), source.fields.get("kinds", "")
    save_with_itk(pixels, affine, path, notes)
    if is_nrrd and (unit != "mm" or "list" in kinds):
        header, _, data = path.read_bytes().partition(b"\n\n")
        if "list" in kinds:  # layers of a segmentation, or frames of a sequence
            header = header.replace(b"\nkinds: vector", b"\nkinds: list")
        if unit != "mm":
            header += b"\nspace units:" + f' "{unit}"'.encode() * axes
        path.write_bytes(header + b"\n\n" + data)


def _carried(notes: dict[str, str], shape: tuple[int, ...]) -> dict[str, str]:
    """The source's notes, such as names of segments, which may now reach anywhere."""
    whole = " ".join(f"0 {size - 1}" for size in (*shape, 1)[:3])
    return {
        key: whole if _SEGMENT.match(key) and key.endswith("_Extent") else value
        for key, value in notes.items()
        if not _STALE.match(key)
    }
