"""Meshes, outlines, curves and clouds, from files or arrays."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray
from scipy.spatial import KDTree

from bayeswarp.base.errors import InputError
from bayeswarp.base.messages import warn_of_data
from bayeswarp.geometry.landmarks import shape_size
from bayeswarp.geometry.surfaces import Surface
from bayeswarp.io.libraries import ending, explained, split_name
from bayeswarp.io.meshes import MESHES
from bayeswarp.io.meshes.mesh_file import Lists
from bayeswarp.io.read import read_landmarks

# A step along a curve is a gap if it is this many times most steps, and this share of the size.
_GAP_IN_STEPS, _GAP_IN_SIZES = 3.0, 0.25
# In sizes. Points in 3D whose path is longer are the scan lines or slices of a surface.
_LONGEST_CURVE = 50.0


def read_surface(shape: Any, name: str = "the shape") -> Surface:
    """A `Surface` from a mesh or landmark file, an array of points, or `(vertices, cells)`.

    Points that follow one another along a line are joined into an outline or a curve, which is
    closed unless there is a gap; other points are a cloud. `(vertices, None)` is always a cloud.
    Vertices that are not finite are left out, with their cells. A file gives its own `name`.
    """
    if isinstance(shape, Surface):
        return shape
    if isinstance(shape, str | PathLike):
        return _from_file(Path(shape))
    if hasattr(shape, "vertices") and hasattr(shape, "faces"):  # as in trimesh
        shape = (shape.vertices, shape.faces)
    if isinstance(shape, tuple | list) and len(shape) == 2 and np.ndim(shape[0]) == 2:
        return _cleaned(_points(shape[0], name), _cells(shape[1], name), name)
    return _joined(_points(shape, name), name)


def _from_file(path: Path) -> Surface:
    name = split_name(path)[0]
    if ending(path) not in MESHES:
        sets = read_landmarks(path, curves=True)
        system = sets.attrs.get("coordinate_system", "")
        return replace(_joined(_points(sets, name), name), system=system)
    with explained("read", path):
        mesh = MESHES[ending(path)](path).surface()
    vertices, triangles = _points(mesh.vertices, name), mesh.faces.triangles()
    if len(triangles):
        return replace(_cleaned(vertices, triangles, name), system=mesh.system)
    is_flat = not np.nan_to_num(vertices[:, 2]).any()
    return replace(_joined(vertices[:, :2] if is_flat else vertices, name), system=mesh.system)


def _points(values: Any, name: str) -> ndarray:
    try:
        points = np.array(values, float)
    except (TypeError, ValueError):
        raise InputError(
            f"Cannot use {name}: give a file, an array of points, or (vertices, faces)."
        ) from None
    if points.ndim == 3 and len(points) == 1:
        points = points[0]
    if points.ndim != 2 or points.shape[1] not in (2, 3):
        raise InputError(
            f"The points of {name} must be one shape, (point, axis) with 2 or 3 axes; got "
            f"{points.shape}."
        )
    return points


def _cells(values: Any, name: str) -> ndarray | None:
    if values is None or not len(values):
        return None
    try:
        cells = np.asarray(values)
    except ValueError:  # polygons of several sizes
        return Lists.of(values).triangles()
    if cells.ndim != 2 or cells.shape[1] < 2 or cells.dtype.kind not in "iuf" or (cells % 1).any():
        raise InputError(f"The faces of {name} must be rows of two or more vertex numbers.")
    cells = cells.astype(int)
    if cells.shape[1] <= 3:
        return cells
    return Lists(np.full(len(cells), cells.shape[1]), cells.ravel()).triangles()


def _cleaned(vertices: ndarray, cells: ndarray | None, name: str) -> Surface:
    """Without vertices that are not finite or not used, and cells of no extent."""
    is_finite = np.isfinite(vertices).all(1)
    if (lost := int((~is_finite).sum())) and is_finite.any():
        warn_of_data(f"Left out the vertices of {name} that are not finite: {lost}.")
    if cells is None:
        vertices = vertices[is_finite]
    else:
        if cells.min() < 0 or cells.max() >= len(vertices):
            raise InputError(
                f"A face of {name} uses a vertex that is not among its {len(vertices)}, which are "
                "numbered from 0."
            )
        cells = cells[is_finite[cells].all(1)]
        if cells.shape[1] > vertices.shape[1]:
            cells = _rim(cells)
        cells = cells[Surface(vertices, cells).measures > 0]
        is_used = np.bincount(cells.ravel(), minlength=len(vertices)) > 0
        vertices, cells = vertices[is_used], (np.cumsum(is_used) - 1)[cells]
    if len(vertices) < 3 or not np.ptp(vertices, axis=0).any():
        raise InputError(f"Cannot use {name}: it has fewer than three distinct, finite points.")
    return Surface(vertices, cells, name)


def _rim(triangles: ndarray) -> ndarray:
    """The outline of a triangulated region of the plane."""
    edges = np.stack([triangles, np.roll(triangles, -1, 1)], -1).reshape(-1, 2)
    _, first, uses = np.unique(np.sort(edges), axis=0, return_index=True, return_counts=True)
    return edges[first[uses == 1]]


def _joined(points: ndarray, name: str) -> Surface:
    """An outline or a curve if the points are in order, and otherwise a cloud."""
    cloud = _cleaned(points, None, name)
    points = cloud.vertices[(cloud.vertices != np.roll(cloud.vertices, -1, 0)).any(1)]
    starts, size = np.arange(len(points)), shape_size(points)
    steps = np.linalg.norm(np.roll(points, -1, 0) - points, axis=1)
    usual = np.quantile(steps, 0.9, method="lower")
    is_step = steps <= max(_GAP_IN_STEPS * usual, _GAP_IN_SIZES * size)
    length = steps[is_step].sum()
    if cloud.axes == 3 and length > _LONGEST_CURVE * size:
        return cloud
    # In order, a step reaches about the second nearest point; out of order it goes much further.
    if length > 2 * KDTree(points).query(points, [3])[0].sum():
        return cloud
    starts = np.roll(starts, -is_step.argmin())  # so that an open curve begins at an end
    starts = starts[is_step[starts]]
    return _cleaned(points, np.column_stack([starts, (starts + 1) % len(points)]), name)
