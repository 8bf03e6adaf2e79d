"""The options that every plot of landmarks takes."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy import ndarray

from bayeswarp.base.checks import check_choice
from bayeswarp.base.errors import DataWarning, InputError
from bayeswarp.geometry.landmarks import listed
from bayeswarp.io.landmark_lists import as_rows
from bayeswarp.io.pictures import read_picture
from bayeswarp.plot.labels import check_labels

Extent = Sequence[float] | None


@dataclass(frozen=True)
class Appearance:
    """See `bayeswarp.plot.registration` for the meanings."""

    image: Any = None
    extent: Extent = None
    outline: Any = False
    links: Any = None
    labels: bool | str = False
    legend: bool = True
    y_axis: str | None = None
    pixel: float | None = 1.0  # its side in the landmarks' units; None if that was not recorded

    def __post_init__(self) -> None:
        check_labels(self.labels)
        if self.y_axis is not None:
            check_choice("y_axis", self.y_axis, ("up", "down"))

    def with_defaults(self, links: Any, y_axis: str | None) -> "Appearance":
        """Take from the data what the caller left open."""
        links = links if self.links is None else self.links
        return replace(self, links=links, y_axis=self.y_axis or y_axis)

    def link_positions(self, names: Sequence[str]) -> ndarray:
        """(link, end)."""
        position = {name: index for index, name in enumerate(names)}
        pairs = [] if self.links is False else as_rows(self.links, names)
        return np.array([[position[end] for end in pair] for pair in pairs], int).reshape(-1, 2)

    def outline_positions(self, names: list[str]) -> list[list[int]]:
        outline, every = self.outline, list(range(len(names)))
        if outline is None or isinstance(outline, bool):
            return [[*every, 0]] if outline else []
        if isinstance(outline, str) and outline == "open":
            return [every]
        if isinstance(outline, str) or not np.iterable(outline):
            raise InputError(f"outline must be True, 'open' or lists of landmarks: {outline!r}.")
        chains = [outline] if all(map(np.isscalar, outline)) else outline
        return [[_position(landmark, names) for landmark in chain] for chain in chains]

    def picture(self) -> ndarray:
        is_file = isinstance(self.image, str | os.PathLike)
        picture = read_picture(self.image) if is_file else np.asarray(self.image)
        if picture.ndim == 3 and picture.shape[2] < 3:
            picture = picture[..., 0]
        is_colour = picture.ndim == 3 and picture.shape[2] in (3, 4)
        if picture.dtype.kind not in "biuf" or not (picture.ndim == 2 or is_colour):
            raise InputError(f"image must be a grey or colour picture; got shape {picture.shape}.")
        # matplotlib clips colours to 255.
        return picture / 65535 if is_colour and picture.dtype == np.uint16 else picture

    def extent_of(self, picture: ndarray) -> Extent:
        """Where y runs up, it counts from the picture's bottom row."""
        if self.extent is not None or self.y_axis != "up":
            return self.extent
        if self.pixel is None:
            warnings.warn(
                "These landmarks were multiplied by their TPS SCALE, so the picture will not line "
                "up. Pass extent=(0, columns * SCALE, 0, rows * SCALE), or read with scale=False.",
                DataWarning,
                stacklevel=2,
            )
        (rows, columns), pixel = picture.shape[:2], self.pixel or 1.0
        return [pixel * (edge - 0.5) for edge in (0, columns, 0, rows)]


def _position(landmark: Any, names: list[str]) -> int:
    if landmark in names:
        return names.index(landmark)
    if isinstance(landmark, int | np.integer) and 0 <= landmark < len(names):
        return int(landmark)
    raise InputError(
        f"outline has {landmark!r}, which is neither a position from 0 to "
        f"{len(names) - 1} nor one of the names {listed(names)}."
    )
