"""A shape as dense points with normals, which is all that matching needs of it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy import ndarray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from bayeswarp.geometry.surfaces import Surface, farthest_points

_COUNTS = {1: 1500, 2: 20_000}  # by the dimension of the shape
_NEIGHBOURS = {1: 7, 2: 14}  # over which a normal is estimated or smoothed
_CLOSED = 1e-3  # a piece whose unit normals have a shorter mean has no rim
_MOST_OPPOSED = 0.2  # of neighbouring normals, in a mesh whose faces are wound alike


@dataclass(frozen=True, eq=False)
class Samples:
    points: ndarray  # (point, axis)
    directions: ndarray  # (point, axis): unit normals, but tangents for a curve in 3D
    dimension: int  # 1 for curves and outlines, 2 for surfaces
    is_oriented: bool  # whether the directions all point to one side
    is_closed: bool  # whether that side is known to be the outside

    def __getitem__(self, rows: ndarray | slice) -> "Samples":
        return replace(self, points=self.points[rows], directions=self.directions[rows])

    def __len__(self) -> int:
        return len(self.points)

    @property
    def is_space_curve(self) -> bool:
        return self.dimension < self.points.shape[1] - 1

    @cached_property
    def spacing(self) -> float:
        """The side of the patch that one point stands for."""
        rank = min(6, len(self) - 1)
        probes = self.points[:: 1 + len(self) // 500]
        reach = float(np.median(KDTree(self.points).query(probes, [rank + 1])[0]))
        return reach * (2 / rank if self.dimension == 1 else np.sqrt(np.pi / rank))

    @cached_property
    def _across(self) -> ndarray:
        """(point, axis - 1, axis): an orthonormal basis at right angles to each direction."""
        return np.linalg.svd(self.directions[:, None])[2][:, 1:]

    @property
    def normals(self) -> ndarray:
        """(point, normal, axis). A curve in 3D has two."""
        return self._across if self.is_space_curve else self.directions[:, None]

    @property
    def tangents(self) -> ndarray:
        return self.directions[:, None] if self.is_space_curve else self._across

    def even(self, count: int) -> "Samples":
        """Evenly spread points, in such an order that the first few are too."""
        return self[farthest_points(self.points, count)]

    def mapped(self, points: ndarray, jacobians: ndarray) -> "Samples":
        """Moved to `points`, by a map that takes a small row vector v to v @ jacobian."""
        turn = jacobians if self.is_space_curve else np.linalg.inv(jacobians).mT
        directions = _unit((self.directions[:, None] @ turn)[:, 0])
        return replace(self, points=points, directions=directions)


def samples_of(surface: Surface) -> Samples:
    if surface.cells is None:
        return _of_cloud(np.unique(surface.scattered(_COUNTS[2])[0], axis=0))
    dimension = surface.cells.shape[1] - 1
    points, owners = surface.scattered(_COUNTS[dimension])
    first, *others = (surface.vertices[corner] for corner in surface.cells[owners].T)
    edge = others[0] - first
    if dimension == 2:
        directions = _unit(np.cross(edge, others[1] - first))
    else:
        directions = _unit(edge if surface.axes == 3 else edge[:, ::-1] * [1, -1])
    near = KDTree(points).query(points, _NEIGHBOURS[dimension])[1]
    cosines = np.einsum("pa,pna->pn", directions, directions[near])
    if dimension == 2:
        is_oriented = (cosines[:, 1:4] < 0).mean() < _MOST_OPPOSED
    else:
        is_oriented = surface.axes == 2 and all(np.bincount(e).max() == 1 for e in surface.cells.T)
    # The far side of a thin wall has no say in a normal.
    directions = _unit(np.einsum("pn,pna->pa", cosines > 0, directions[near]))
    if not is_oriented:
        return Samples(points, directions, dimension, False, False)
    signs, is_closed = _outward(surface, surface.cells)
    return Samples(points, directions * signs[owners, None], dimension, True, is_closed)


def is_one_curve(surface: Surface) -> bool:
    """Whether its segments follow one another, so that its samples are in order."""
    cells = surface.cells
    if cells is None or cells.shape[1] != 2:
        return False
    return bool((cells[:, 0] != np.roll(cells[:, 1], 1)).sum() <= 1)


def _outward(surface: Surface, cells: ndarray) -> tuple[ndarray, bool]:
    """Signs by cell that give each closed piece, and the open ones together, a positive volume."""
    count = len(surface.vertices)
    ends = np.repeat(cells[:, 0], cells.shape[1] - 1), cells[:, 1:].ravel()
    links = coo_array((np.ones(len(ends[0]), bool), ends), (count, count))
    pieces = connected_components(links, directed=False)[1][cells[:, 0]]
    first, *others = (surface.vertices[corner] for corner in cells.T)
    edge = others[0] - first
    areas = np.cross(edge, others[1] - first) / 2 if others[1:] else edge[:, ::-1] * [1, -1]
    totals = np.column_stack([np.bincount(pieces, column) for column in areas.T])
    is_open = np.linalg.norm(totals, axis=1) > _CLOSED * np.bincount(pieces, surface.measures)
    groups = np.where(is_open[pieces], 0, pieces + 1)
    offsets = first - np.average(first, 0, surface.measures)
    volumes = np.bincount(groups, (offsets * areas).sum(1))
    return np.where(volumes < 0, -1.0, 1.0)[groups], not is_open.any()


def _of_cloud(points: ndarray) -> Samples:
    """By the principal axes of each point's neighbours."""
    tree, axes = KDTree(points), points.shape[1]

    def principal(dimension: int) -> tuple[ndarray, ndarray]:
        near = points[tree.query(points, min(_NEIGHBOURS[dimension], len(points)))[1]]
        near = near - near.mean(1, keepdims=True)
        return np.linalg.eigh(near.mT @ near)

    spreads, directions = principal(axes - 1)
    if axes == 3 and np.median(spreads[:, 1] / spreads[:, 2]) < 0.1:
        return Samples(points, principal(1)[1][..., -1], 1, False, False)
    return Samples(points, directions[..., 0], axes - 1, False, False)


def _unit(vectors: ndarray) -> ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def direction_features(directions: ndarray, is_oriented: bool) -> ndarray:
    """Coordinates in which a small distance is an angle. Unoriented, opposites are one."""
    if is_oriented:
        return directions
    rows, columns = np.triu_indices(directions.shape[-1])
    return directions[..., rows] * directions[..., columns] * np.where(rows == columns, 0.5**0.5, 1)
