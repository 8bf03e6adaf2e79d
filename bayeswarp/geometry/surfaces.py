"""Shapes without landmarks: meshes, outlines, curves and point clouds."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy import ndarray
from scipy.spatial import KDTree

_PROBES = 20_000  # spread over the cells, so that a long cell is found from its ends too
_CANDIDATES = 8  # cells searched for each closest point
_POOL = 8  # random points for each evenly spread one


@dataclass(frozen=True, eq=False)
class Surface:
    """A mesh, an outline, a curve or a cloud. `io.surfaces.read_surface` checks and makes one."""

    vertices: ndarray  # (vertex, axis)
    cells: ndarray | None = None  # (cell, 3) triangles, (cell, 2) segments, or None for a cloud
    name: str = ""
    system: str = ""  # RAS or LPS, if its file says

    def __reduce__(self) -> tuple[Any, ...]:
        """Without the search tree, which is large and quickly made again."""
        return type(self), (self.vertices, self.cells, self.name, self.system)

    @property
    def axes(self) -> int:
        return self.vertices.shape[1]

    @cached_property
    def measures(self) -> ndarray:
        """Each cell's length or area."""
        if self.cells is None:
            return np.ones(len(self.vertices))
        first, *others = (self.vertices[corner] for corner in self.cells.T)
        if len(others) == 1:
            return np.linalg.norm(others[0] - first, axis=1)
        return np.linalg.norm(np.cross(others[0] - first, others[1] - first), axis=1) / 2

    def scattered(self, count: int) -> tuple[ndarray, ndarray]:
        """Points of uniform density, always the same, and the cell (or vertex) of each."""
        rng = np.random.default_rng(0)
        if self.cells is None:
            chosen = rng.permutation(len(self.vertices))[:count]
            return self.vertices[chosen], chosen
        ends = np.cumsum(self.measures)
        places = (np.arange(count) + 0.5) * ends[-1] / count
        owners = np.searchsorted(ends, places)
        if self.cells.shape[1] == 2:
            left = (ends[owners] - places) / self.measures[owners]
            weights = np.column_stack([left, 1 - left])
        else:
            weights = rng.dirichlet(np.ones(3), count)
        return np.einsum("pc,pca->pa", weights, self.vertices[self.cells[owners]]), owners

    def even_points(self, count: int) -> ndarray:
        """Evenly spread points on it. A cloud gives at most its own."""
        if self.cells is not None and self.cells.shape[1] == 2:
            return self.scattered(count)[0]
        pool = self.scattered(_POOL * count)[0]
        return pool[farthest_points(pool, count)]

    def nearest(self, points: ndarray) -> ndarray:
        """The closest point on it to each of (..., axis) points; of a cloud, the closest vertex."""
        flat = np.reshape(points, (-1, self.axes))
        tree, owners = self._search
        if self.cells is None:
            return self.vertices[tree.query(flat)[1]].reshape(np.shape(points))
        corners = self.vertices[self.cells[owners[tree.query(flat, _CANDIDATES)[1]]]]
        options = _closest_in_cells(flat[:, None], corners)
        return _closest_of(flat, options).reshape(np.shape(points))

    @cached_property
    def _search(self) -> tuple[KDTree, ndarray]:
        if self.cells is None:
            return KDTree(self.vertices), np.arange(len(self.vertices))
        probes, owners = self.scattered(_PROBES)
        centres = sum(self.vertices[corner] for corner in self.cells.T) / self.cells.shape[1]
        tree = KDTree(np.vstack([probes, centres]), balanced_tree=False)
        return tree, np.concatenate([owners, np.arange(len(centres))])

    def thinned(self, count: int) -> "Surface":
        """A copy with about `count` vertices at most, by vertex clustering, to store and draw."""
        if len(self.vertices) <= count:
            return self
        if self.cells is None:
            return Surface(self.scattered(count)[0], None, self.name, self.system)
        # A surface in general position meets about 1.5 boxes for each box's worth of its area.
        side = (1.5 * self.measures.sum() / count) ** (1 / (self.cells.shape[1] - 1))
        boxes = ((self.vertices - self.vertices.min(0)) / side).astype(np.int64)
        keys = np.ravel_multi_index(tuple(boxes.T), boxes.max(0) + 1)
        _, cluster, sizes = np.unique(keys, return_inverse=True, return_counts=True)
        totals = np.column_stack([np.bincount(cluster, column) for column in self.vertices.T])
        cells = cluster[self.cells]
        cells = np.unique(cells[(cells != np.roll(cells, 1, 1)).all(1)], axis=0)
        return Surface(totals / sizes[:, None], cells, self.name, self.system)


def farthest_points(points: ndarray, count: int) -> ndarray:
    """Indices by farthest-point sampling, so that the first few of them are evenly spread too."""
    columns = np.ascontiguousarray((points - points.mean(0)).T)
    lengths = (columns**2).sum(0)
    chosen, gaps = [int(lengths.argmax())], np.full(len(points), np.inf)
    for _ in range(min(count, len(points)) - 1):
        last = chosen[-1]
        np.minimum(gaps, lengths + lengths[last] - 2 * columns[:, last] @ columns, out=gaps)
        chosen.append(int(gaps.argmax()))
    return np.array(chosen)


def _closest_of(points: ndarray, options: ndarray) -> ndarray:
    """Among (..., option, axis)."""
    best = ((options - points[..., None, :]) ** 2).sum(-1).argmin(-1)
    return np.take_along_axis(options, best[..., None, None], -2)[..., 0, :]


def _closest_in_cells(points: ndarray, corners: ndarray) -> ndarray:
    """In each segment or triangle of (..., corner, axis)."""
    edges, offsets = np.roll(corners, -1, -2) - corners, points[..., None, :] - corners
    tiny = np.finfo(float).tiny
    along = (offsets * edges).sum(-1) / np.maximum((edges**2).sum(-1), tiny)
    on_edge = _closest_of(points, corners + along.clip(0, 1)[..., None] * edges)
    if corners.shape[-2] == 2:
        return on_edge
    normals = np.cross(edges[..., 0, :], edges[..., 1, :])
    is_over = ((np.cross(edges, offsets) * normals[..., None, :]).sum(-1) > 0).all(-1)
    heights = (offsets[..., 0, :] * normals).sum(-1) / np.maximum((normals**2).sum(-1), tiny)
    return np.where(is_over[..., None], points - heights[..., None] * normals, on_edge)
