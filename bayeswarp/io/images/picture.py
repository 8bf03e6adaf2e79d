"""PNG, JPEG and the like, at their full depth and in their own colours."""

import math
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray
from PIL import ExifTags, Image

from bayeswarp.base.atomic import CheckedFile
from bayeswarp.base.errors import DataWarning, InputError
from bayeswarp.io.images.image_file import ImageFile, pixel_affine, scaling, unit_ratio
from bayeswarp.io.libraries import ending, optional
from bayeswarp.io.pictures import open_picture, pixels_of

_PNG_DEPTH = slice(24, 26)
_DEEP_PNG = (b"\x10\x02", b"\x10\x04", b"\x10\x06")  # 16 bits, with colour or alpha
_PPM = re.compile(rb"P6" + rb"(?:\s|#.*\n)+(\d+)" * 3 + rb"\s")
_DEEPEST = 2**16 - 1
_HOLD_16_BITS = (".png", ".pgm", ".ppm", ".tif", ".tiff")
_CHANNELS = {"grey": [1, 2], "rgb": [3, 4], "cmyk": [4], "other": []}
_HOLD_CMYK = (".jpg", ".jpeg", ".tif", ".tiff")
# For each EXIF orientation: whether to transpose, and then the axes to reverse.
_TURNS: dict[int, tuple[int, list[int]]] = {2: (0, [1]), 3: (0, [0, 1]), 4: (0, [0])}
_TURNS |= {5: (1, []), 6: (1, [1]), 7: (1, [0, 1]), 8: (1, [0])}


class Picture(ImageFile):
    def __init__(self, path: Path, axes: int) -> None:
        super().__init__(path)
        if axes != 2:
            raise InputError(f"{path} is a flat picture, but the fit is 3D.")
        self.picture = picture = open_picture(path)
        with Image.open(path) as stored:
            self.turn = _TURNS.get(stored.getexif().get(ExifTags.Base.Orientation, 1))
            # A camera's second picture is only a preview.
            self.is_animated = getattr(stored, "is_animated", False) and stored.format != "MPO"
        self.shape = (picture.height, picture.width)
        self.colour_profile = picture.info.get("icc_profile")
        self.colours = {"CMYK": "cmyk", "P": "palette"}.get(
            picture.mode, "rgb" if len(picture.getbands()) > 2 else "grey"
        )
        if picture.mode == "P":
            self.palette = np.array(picture.getpalette(), np.uint8).reshape(-1, 3)
        dpi = np.array(picture.info.get("dpi", (0, 0)), float)
        if (dpi > 0).all():
            dpi = dpi[::-1] if self.turn and self.turn[0] else dpi
            self.affine, self.unit = scaling(1 / dpi) @ pixel_affine(2), "inch"
            self.is_for_print = True

    def pixels(self, labels: bool) -> ndarray:
        if self.is_animated:
            message = f"{self.path.name} is animated, and only its first frame is used."
            warnings.warn(message, DataWarning, stacklevel=2)
        if self.colours == "cmyk" or (labels and self.colours == "palette"):
            return np.asarray(self.picture)
        deep = _deep_colour(self.path)
        if deep is None:
            return pixels_of(self.picture)
        transposed, reversed_axes = self.turn or (0, [])
        return np.flip(np.swapaxes(deep, 0, transposed), tuple(reversed_axes))


def _deep_colour(path: Path) -> ndarray | None:
    """The pixels, if Pillow would cut them from 16 bits to 8."""
    data = path.read_bytes()
    if data.startswith(b"\x89PNG") and data[_PNG_DEPTH] in _DEEP_PNG:
        return optional("imagecodecs", path).png_decode(data)
    if (header := _PPM.match(data)) and int(header[3]) > 255:
        columns, rows, highest = map(int, header.groups())
        values = np.frombuffer(data, ">u2", 3 * rows * columns, header.end())
        return np.rint(values * (_DEEPEST / highest)).astype(np.uint16).reshape(rows, columns, 3)
    return None


def write_picture(pixels: ndarray, path: Path, source: ImageFile | None, grid: ImageFile) -> None:
    kind, colours = ending(path), "grey" if source is None else source.colours
    channels = math.prod(pixels.shape[2:])
    is_picture = channels in _CHANNELS.get(colours, [1]) or isinstance(source, Picture)
    if source is not None and (source.is_stack or not is_picture):
        raise InputError(f"A {kind} file cannot hold this stack; end the name in .tif.")
    is_16_bits = pixels.dtype.kind in "iu" and pixels.min() >= 0 and pixels.max() <= _DEEPEST
    is_held = kind in _HOLD_16_BITS and is_16_bits and colours != "cmyk"
    if pixels.dtype not in (bool, np.uint8) and not (is_held or kind.startswith(".tif")):
        raise InputError(f"A {kind} file cannot hold {pixels.dtype} values; end the name in .tif.")
    if colours == "inverted":
        pixels = ~pixels
    if pixels.itemsize > 1 and not kind.startswith(".tif"):
        pixels = pixels.astype(np.uint16)
        if pixels.ndim > 2:
            path.write_bytes(_encoded_deep_colour(pixels, path))
            return
        pixels = pixels if kind == ".png" else pixels.astype(np.int32)  # for older Pillows
    _save_with_pillow(pixels, path, source, grid)


def _encoded_deep_colour(pixels: ndarray, path: Path) -> bytes:
    if ending(path) == ".png":
        return optional("imagecodecs", path).png_encode(np.ascontiguousarray(pixels))
    if pixels.shape[2] != 3:
        raise InputError(f"A {ending(path)} file cannot hold transparency; end the name in .png.")
    header = f"P6\n{pixels.shape[1]} {pixels.shape[0]}\n{_DEEPEST}\n"
    return header.encode() + pixels.astype(">u2").tobytes()


def _save_with_pillow(
    pixels: ndarray, path: Path, source: ImageFile | None, grid: ImageFile
) -> None:
    kind = ending(path)
    options: dict[str, Any] = {} if kind.startswith(".tif") else {"quality": 95}
    if source is not None and source.colour_profile:
        options["icc_profile"] = source.colour_profile
    if source is not None and source.colours == "cmyk":
        picture = Image.frombytes("CMYK", pixels.shape[1::-1], pixels.tobytes())
        if kind not in _HOLD_CMYK:
            picture, options = picture.convert("RGB"), options | {"icc_profile": None}
    else:
        picture = Image.fromarray(pixels)
    if source is not None and source.palette is not None and picture.mode == "L":
        picture.putpalette(source.palette.tobytes())
        if isinstance(source, Picture) and "transparency" in source.picture.info:
            options["transparency"] = source.picture.info["transparency"]
        if kind in (".jpg", ".jpeg", ".pgm", ".ppm"):
            picture = picture.convert("RGB")
    # JPEG and BMP keep a resolution in whole numbers, which a microscope's would overflow.
    if grid.affine is not None and (grid.is_for_print or kind == ".png"):
        inches = np.abs(grid.affine[:2, :2]).sum(1) * unit_ratio(grid.unit, "inch")
        if inches.min() > 1e-8:
            options["dpi"] = tuple((1 / inches).tolist())
    with CheckedFile(path) as file:
        picture.save(file, **options)
