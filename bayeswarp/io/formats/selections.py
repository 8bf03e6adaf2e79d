"""Turn the points that were selected in an image, in ImageJ or QuPath, into specimens."""

import numpy as np

from bayeswarp.io.source import Source
from bayeswarp.io.specimen import Specimen


def as_specimens(
    source: Source, points: list[np.ndarray], names: list[str], first_slice: int
) -> list[Specimen]:
    """Each selection has rows of x, y and slice, which is below `first_slice` if not stated."""
    if len(points) > 1 and all(len(own) == 1 for own in points):
        labels = names if any(names) else None
        return _by_slice(source, np.concatenate(points), "", labels, first_slice)
    if len(points) == 1:
        names = [""]  # The file's name is the one that the user sees.
    elif any(len(own) == 1 for own in points):
        raise source.error("this set mixes single points with selections of several points.")
    return [
        specimen
        for own, name in zip(points, names, strict=True)
        for specimen in _by_slice(source, own, name, None, first_slice)
    ]


def as_z(source: Source, slices: np.ndarray, first_slice: int) -> np.ndarray:
    """Count slices from 0, as x, y and the slices of images are."""
    moved = ", less 1 so as to count from 0" * bool(first_slice)
    source.notice(f"Slice was taken as z{moved}; it counts slices, whatever the unit of x")
    return slices - first_slice


def _by_slice(
    source: Source, points: np.ndarray, name: str, labels: list[str] | None, first_slice: int
) -> list[Specimen]:
    slices, dimensions = np.unique(points[:, 2]), source.options.dimensions
    if dimensions == 3 and np.any(slices >= first_slice):
        if slices[0] < first_slice:
            raise source.error("some points have no slice, so their z is not known.")
        points[:, 2] = as_z(source, points[:, 2], first_slice)
        return [Specimen(source.path, points, name, labels)]
    if len(slices) <= 1:
        return [Specimen(source.path, points[:, :2], name, labels, y_axis="down")]
    if dimensions is None:
        raise source.error(
            "the slice varies; set dimensions to 3 if it is z, or 2 if it is the specimen."
        )
    order = np.argsort(points[:, 2], kind="stable")
    groups = np.split(order, np.searchsorted(points[order, 2], slices[1:]))
    return [
        Specimen(
            source.path,
            points[rows, :2],
            f"{name}_{number:.0f}".lstrip("_"),
            labels and [labels[row] for row in rows],
            y_axis="down",
        )
        for number, rows in zip(slices, groups, strict=True)
    ]
