"""TIFF pictures and stacks, through tifffile: plain, ImageJ's and OME."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from bayeswarp.base.atomic import CheckedFile
from bayeswarp.base.errors import DataWarning, InputError
from bayeswarp.io.images.image_file import ImageFile, pixel_affine
from bayeswarp.io.images.tiff_calibration import (
    calibration_as_written,
    calibration_options,
    ome_pixels,
    read_calibration,
)
from bayeswarp.io.libraries import optional

_COLOURS = {
    "MINISBLACK": "grey",
    "MINISWHITE": "inverted",
    "PALETTE": "palette",
    "RGB": "rgb",
    "SEPARATED": "cmyk",
}
_PHOTOMETRIC = {colours: name.lower() for name, colours in _COLOURS.items()}
_JPEG = ("JPEG", "OJPEG")
# What tifffile decodes by itself in every version.
_BUILT_IN = ("NONE", "PACKBITS", "DEFLATE", "ADOBE_DEFLATE", "LZMA")
_ICC_PROFILE = 34675
# ImageJ's notes that stay true of a resampled stack.
_IMAGEJ_KEPT = (
    *("mode", "loop", "fps", "finterval", "tunit", "min", "max", "Ranges", "LUTs", "Info"),
    *("cf", "c0", "c1", "c2", "c3", "c4", "vunit"),
)
_OME_CHANNEL = ("Name", "Color", "Fluor", "ExcitationWavelength", "EmissionWavelength")


class Tiff(ImageFile):
    def __init__(self, path: Path, axes: int) -> None:
        super().__init__(path)
        with optional("tifffile", path).TiffFile(path) as file:
            series, self.series_count = file.series[0], len(file.series)
            page, self.names, sizes = series.keyframe, series.axes, series.shape
            self.ome, self.imagej = ome_pixels(file), file.imagej_metadata
            calibration = read_calibration(file, axes)
            self.as_written = calibration_as_written(file)
            self.compression = getattr(page.compression, "name", "unknown")
            self.photometric, self.colormap = page.photometric.name, page.colormap
            self.extra_samples = page.extrasamples
            self.colour_profile = page.tags.valueof(_ICC_PROFILE)
        if self.photometric == "YCBCR" and self.compression in _JPEG:  # decoded as RGB
            self.photometric = "RGB"
        self.colours = _COLOURS.get(self.photometric, "other")
        if self.colours == "palette":
            self.palette = (self.colormap.T[:256] >> (8 * (self.colormap.max() > 255))).astype("u1")
        # Lab's signed samples are read as unsigned, so they cannot be blended either.
        self.holds_labels = self.photometric in ("PALETTE", "CIELAB")
        # A stack that does not name its third axis is a volume too.
        depth = [name for name in "ZQI" if name in self.names][: axes - 2]
        if len(depth) < axes - 2:
            raise InputError(f"{path} has axes {self.names} and so no depth, but the fit is 3D.")
        spatial = [self.names.index(name) for name in (*depth, "Y", "X")]
        self.order = spatial + [axis for axis in range(len(sizes)) if axis not in spatial]
        self.shape = tuple(sizes[axis] for axis in spatial)
        self.is_stack = bool(set(self.names) - set("YXS"))
        if calibration is not None:
            self.affine = calibration.matrix @ pixel_affine(axes)
            self.unit, self.is_for_print = calibration.unit, calibration.is_for_print

    def pixels(self, labels: bool) -> ndarray:
        if self.compression not in _BUILT_IN:
            optional("imagecodecs", self.path)
        if self.series_count > 1:
            message = f"{self.path.name} holds {self.series_count} images; only the first is used."
            warnings.warn(message, DataWarning, stacklevel=2)
        with optional("tifffile", self.path).TiffFile(self.path) as file:
            return file.series[0].asarray().transpose(self.order)


def write_tiff(pixels: ndarray, path: Path, source: ImageFile | None, grid: ImageFile) -> None:
    axes, options = len(grid.shape), _colour_options(pixels, source)
    if isinstance(source, Tiff):
        pixels, names = pixels.transpose(np.argsort(source.order)), source.names
        # JPEG would lose more each time, and blur labels.
        options["compression"] = None if source.compression == "NONE" else "zlib"
    else:
        names = "ZYX"[-axes:] + "S" * (pixels.ndim - axes)
    if "S" in names:
        options["planarconfig"] = "contig" if names.endswith("S") else "separate"
    dialect = _dialect(pixels, path, source, grid)
    if dialect != "plain" and axes == 3 and "Z" not in names:
        names = names.replace("Q" if "Q" in names else "I", "Z", 1)
    elif dialect != "plain" and set(names) & set("QI"):
        dialect = "plain"
    placed, notes = calibration_options(grid, dialect)
    if isinstance(grid, Tiff) and grid.affine is None:
        placed, notes = grid.as_written[0], grid.as_written[1].get(dialect, {})
    if isinstance(source, Tiff):
        notes = _carried(source, dialect) | notes
    with CheckedFile(path) as file:
        optional("tifffile", path).imwrite(
            file,
            pixels,
            imagej=dialect == "imagej",
            ome=dialect == "ome",
            metadata=notes | {"axes": names},
            **options | placed,
        )


def _dialect(pixels: ndarray, path: Path, source: ImageFile | None, grid: ImageFile) -> str:
    """That of the source, unless only another can say what the name or the grid calls for."""
    model = source if isinstance(source, Tiff) else grid
    if ".ome." in path.name.lower() or (isinstance(model, Tiff) and model.ome is not None):
        return "ome"
    if isinstance(model, Tiff) and model.imagej is not None and model is source:
        return "imagej"
    is_grey = source is None or (source.colours == "grey" and pixels.ndim == len(grid.shape))
    if isinstance(grid, Tiff) and grid.imagej and is_grey and pixels.dtype in ("u1", "u2", "f4"):
        return "imagej"
    return "ome" if len(grid.shape) == 3 and grid.affine is not None else "plain"


def _colour_options(pixels: ndarray, source: ImageFile | None) -> dict[str, Any]:
    if source is None:
        return {"photometric": "minisblack"}
    options: dict[str, Any] = {}
    if profile := source.colour_profile:
        options["extratags"] = [(_ICC_PROFILE, 7, len(profile), profile, True)]
    if isinstance(source, Tiff):
        options["photometric"] = source.photometric.lower()
        if source.colormap is not None:
            options["colormap"] = source.colormap
        return options | {"extrasamples": source.extra_samples or None}
    colours = source.colours
    if colours != "cmyk" and pixels.ndim > 2:  # a palette may have been looked up
        colours = "rgb" if pixels.shape[2] > 2 else "grey"
    if colours == "palette" and source.palette is not None:
        options["colormap"] = np.zeros((3, 256), np.uint16)
        options["colormap"][:, : len(source.palette)] = 257 * source.palette.T.astype(np.uint16)
    if colours != "cmyk" and pixels.shape[2:] in ((2,), (4,)):
        options["extrasamples"] = ["unassalpha"]
    return options | {"photometric": _PHOTOMETRIC[colours]}


def _carried(source: Tiff, dialect: str) -> dict[str, Any]:
    """What the source says of its channels and times, and of slices that a 2D warp keeps."""
    is_flat = len(source.shape) == 2
    if dialect == "imagej" and source.imagej is not None:
        kept = [*_IMAGEJ_KEPT, *(("Labels", "spacing", "zunit", "zorigin") if is_flat else ())]
        notes = {name: source.imagej[name] for name in kept if name in source.imagej}
        if "spacing" in notes and "unit" in source.imagej:  # the grid may bring another unit
            notes.setdefault("zunit", source.imagej["unit"])
        return notes
    if dialect != "ome" or source.ome is None:
        return {}
    stems = ("TimeIncrement", "PhysicalSizeZ") if is_flat else ("TimeIncrement",)
    notes = {name: value for name, value in source.ome.items() if name.startswith(stems)}
    channels = source.ome.findall("{*}Channel")
    shared = {
        name: [channel.get(name) for channel in channels]
        for stem in _OME_CHANNEL
        for name in (stem, f"{stem}Unit")
        if channels and all(name in channel.attrib for channel in channels)
    }
    return notes | {"Channel": shared}
