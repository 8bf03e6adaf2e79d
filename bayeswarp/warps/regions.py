"""Masks, outlines and closed meshes, as a few nodes that measure their volume when warped."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from bayeswarp.base.errors import InputError
from bayeswarp.warps.raster import Raster

# About how many blocks, edges or triangles stand for a region, by its number of axes.
_BLOCKS, _FACETS = {2: 400, 3: 1000}, {2: 300, 3: 1000}


@dataclass(frozen=True)
class Region:
    """Nodes, and the signed volume as a function of (..., node, axis)."""

    nodes: ndarray
    volume: Callable[[ndarray], ndarray]
    before: float  # exactly, where the nodes are a coarser copy

    @classmethod
    def of_mask(cls, mask: ndarray, raster: Raster) -> "Region":
        """Blocks of pixels, each weighted by how many are in the mask."""
        if not mask.any():
            raise InputError("The mask is empty.")
        axes, indices = mask.ndim, np.nonzero(mask)
        pixel = abs(np.linalg.det(raster.steps))
        side = (len(indices[0]) * pixel / _BLOCKS[axes]) ** (1 / axes)
        while True:  # a thin region touches far more blocks than it fills
            widths = np.maximum(np.rint(side / raster.pixel_sizes), 1).astype(int)
            shape = -(-np.array(mask.shape) // widths)
            places = [own // width for own, width in zip(indices, widths, strict=True)]
            counts = np.bincount(np.ravel_multi_index(places, shape))
            if len(used := np.flatnonzero(counts)) <= 2 * _BLOCKS[axes]:
                break
            side *= 1.3
        corners = np.array(list(np.ndindex((2,) * axes)))
        every = np.transpose(np.unravel_index(used, shape))[:, None] + corners
        nodes, blocks = np.unique(every.reshape(-1, axes), axis=0, return_inverse=True)
        edges = ((2 * corners - 1) / 2 ** (axes - 1) / widths).T  # the mean step to the next pixel
        blocks, weights = blocks.reshape(len(used), -1), counts[used]

        def volume(points: ndarray) -> ndarray:
            return np.linalg.det(edges @ points[..., blocks, :]) @ weights

        return cls(raster.points_at(nodes * widths - 0.5), volume, weights.sum() * pixel)

    @classmethod
    def of_outline(cls, points: ndarray) -> "Region":
        places = np.arange(len(points))
        return cls.within(points, np.column_stack([places, np.roll(places, -1)]))

    @classmethod
    def within(cls, vertices: ndarray, facets: ndarray) -> "Region":
        """Enclosed by edges or triangles."""
        if not np.isfinite(vertices[facets]).all():
            raise InputError("The region has a vertex that is missing or not finite.")
        vertices, facets = _welded(vertices[facets], np.ptp(vertices[facets]) * 1e-7)
        _check_closed(facets)
        before, extent = abs(float(_enclosed(vertices, facets))), np.ptp(vertices, axis=0).max()
        if not before > 1e-12 * extent ** facets.shape[1]:
            raise InputError("The region encloses nothing: it is flat, or crosses itself.")
        corners, axes = vertices[facets], facets.shape[1]
        while len(corners) < _FACETS[axes]:
            corners = _halved(corners)
        side = extent * 1e-7
        vertices, facets = _welded(corners, side)
        while len(facets) > 8 * _FACETS[axes]:
            side = max(1.3 * side, extent / _FACETS[axes] ** (1 / (axes - 1)) / 10)
            vertices, facets = _welded(vertices[facets], side)
        return cls(vertices, lambda points: _enclosed(points, facets), before)


def _enclosed(vertices: ndarray, facets: ndarray) -> ndarray:
    centred = vertices - vertices.mean(-2, keepdims=True)
    return np.linalg.det(centred[..., facets, :]).sum(-1) / math.factorial(facets.shape[1])


def _welded(corners: ndarray, side: float) -> tuple[ndarray, ndarray]:
    """Merge the corners in each cell of a grid, and drop the facets that collapse."""
    points = corners.reshape(-1, corners.shape[-1])
    cells = np.rint((points - points.min(0)) / (side or 1))
    _, owners, counts = np.unique(cells, axis=0, return_inverse=True, return_counts=True)
    vertices = np.transpose([np.bincount(owners.ravel(), own) / counts for own in points.T])
    facets = owners.reshape(corners.shape[:2])
    return vertices, facets[(facets != np.roll(facets, 1, 1)).all(1)]


def _halved(corners: ndarray) -> ndarray:
    middles = (corners + np.roll(corners, -1, 1)) / 2
    if corners.shape[1] == 2:
        return np.stack([corners[:, 0], *middles.swapaxes(0, 1), corners[:, 1]], 1).reshape(
            -1, 2, 2
        )
    tips = np.stack([corners, middles, np.roll(middles, 1, 1)], 2).reshape(-1, 3, 3)
    return np.concatenate([tips, middles])


def _check_closed(facets: ndarray) -> None:
    if not len(facets):
        raise InputError("The region encloses nothing: it has no faces.")
    starts, ends, count = facets.ravel(), np.roll(facets, -1, 1).ravel(), facets.max() + 1
    if not np.array_equal(np.sort(starts * count + ends), np.sort(ends * count + starts)):
        raise InputError(
            "The mesh has no volume: it has a hole, or faces that are turned inside out. Close it "
            "first, or give a mask."
        )
