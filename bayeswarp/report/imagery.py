"""The images and the mask that go with a registration, and the points at which it is judged."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray
from scipy.spatial import ConvexHull, QhullError

from bayeswarp.base.errors import InputError
from bayeswarp.results.stored import Stored
from bayeswarp.warps.files.regions import open_placeable, read_image
from bayeswarp.warps.files.request import FileRequest
from bayeswarp.warps.labels import as_labels
from bayeswarp.warps.raster import Raster, check_overlap

_POINTS = 800


@dataclass
class Imagery:
    images: tuple[Path, ...] = ()  # the reference's and the target's
    mask: Path | None = None  # in the reference
    # What the user says of the landmarks.
    coordinate_system: str | None = None
    units: str | None = None
    _known: dict[tuple[Path, int, bool], tuple[ndarray, Raster]] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.images or self.mask)

    def check(self, axes: int) -> None:
        """Whatever can be refused before the fit."""
        for path in self.images:
            open_placeable(self._request(None, path, 0), axes)
        if self.mask is not None:
            pixels = open_placeable(self._request(None, self.mask, 0), axes).pixels(labels=True)
            if not as_labels(pixels, axes).any():
                raise InputError(f"The mask {self.mask} is empty.")

    def _request(self, fit: Any, path: Path, side: int) -> FileRequest:
        options = {"inverse": bool(side), "specimen": None}
        return FileRequest(fit, path, None, options, self.coordinate_system, self.units)

    def _read(self, fit: Any, path: Path, side: int, labels: bool) -> tuple[ndarray, Raster]:
        if (path, side, labels) not in self._known:
            pixels, raster, _, _ = read_image(self._request(fit, path, side), labels)
            marks = Stored.of(fit).fitted.mean[side]
            check_overlap(marks, raster, f"image {path.name}", "--units and the files' order")
            self._known[path, side, labels] = pixels, raster
        return self._known[path, side, labels]

    def picture(self, fit: Any, side: int) -> tuple[ndarray, Raster]:
        """In grey."""
        pixels, raster = self._read(fit, self.images[side], side, False)
        return pixels.reshape(*raster.shape, -1)[..., :3].mean(-1, dtype=np.float32), raster

    def labels(self, fit: Any) -> tuple[ndarray, Raster]:
        assert self.mask is not None
        pixels, raster = self._read(fit, self.mask, 0, True)
        return as_labels(pixels, len(raster.shape)), raster

    @property
    def where(self) -> str:
        return "among the landmarks" if self.mask is None else "in the mask"

    @property
    def legend(self) -> str:
        return "" if self.mask is None else " The mask is outlined in green."

    def points(self, fit: Any) -> ndarray:
        """Spread over the mask, or else over the landmarks' convex hull, in the reference."""
        if self.mask is None:
            return _among(Stored.of(fit).start.mean)
        labels, raster = self.labels(fit)
        inside = np.flatnonzero(labels)
        chosen = np.random.default_rng(0).choice(inside, min(_POINTS, len(inside)), replace=False)
        return raster.points_at(np.transpose(np.unravel_index(chosen, labels.shape)))


def _among(landmarks: ndarray) -> ndarray:
    """The nodes of a grid that lie in the landmarks' convex hull; none if that is flat."""
    try:
        faces = ConvexHull(landmarks).equations
    except QhullError:
        return landmarks[:0]
    centre = landmarks.mean(0)
    turn = np.linalg.svd(landmarks - centre, full_matrices=False)[2]
    side = round(_POINTS ** (1 / len(centre)))
    ticks = [
        np.linspace(own.min(), own.max(), side + 2)[1:-1] for own in turn @ (landmarks - centre).T
    ]
    nodes = np.stack(np.meshgrid(*ticks), -1).reshape(-1, len(centre)) @ turn + centre
    return nodes[(nodes @ faces[:, :-1].T + faces[:, -1] <= 0).all(1)]
