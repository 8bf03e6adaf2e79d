"""A triangular map from standard normals to the scales, whose posterior is bent and long-tailed.

The first scale follows its quantiles. Given it, the others are taken as Gaussian. Both come from a
density in which the other unknowns hardly depend on the scales, so that it is their marginal.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy import ndarray
from scipy.optimize import nnls
from scipy.special import ndtr

from bayeswarp.inference.density import Density
from bayeswarp.preparation.hints import Change, Reader, Tensors

# Each part of the map is a sum of smooth steps, at these places among the normal's quantiles.
_KNOTS, _WIDTH = np.linspace(-3, 3, 13), 0.6
_QUANTILES = np.linspace(-3.3, 3.3, 67)
_NEGLIGIBLE, _MOST_NODES = 9.0, 30  # nats below the peak, and nodes on each side of it
_LARGEST_SD, _NUDGE = 3.0, 1e-4


@dataclass(frozen=True)
class _Form:
    names: tuple[str, ...]

    def __call__(self, values: Tensors, data: Tensors, read: Reader) -> tuple[Tensors, Any]:
        first, *others = normals = [values[name] for name in self.names]
        steps = pt.tanh((first - _KNOTS) / _WIDTH)
        slope = data["least_slope"] + (data["rises"] * (1 - steps**2)).sum() / _WIDTH
        found = [data["median"] + data["least_slope"] * first + (data["rises"] * steps).sum()]
        table, total = data["constants"] + (data["weights"] * steps).sum(-1), pt.log(slope)
        for row, own in enumerate(others):
            earlier = sum(table[row, column] * normals[column] for column in range(1, row + 1))
            found.append(table[row, 0] + earlier + pt.exp(table[row, row + 1]) * own)
            total += table[row, row + 1]
        return values | dict(zip(self.names, found, strict=True)), total


@dataclass(frozen=True)
class _Node:
    scales: ndarray  # with the others at their mode, given the first
    log_density: float  # of the first
    root: ndarray  # of the others' covariance, lower triangular


class _Marginal:
    def __init__(self, density: Density, centre: ndarray, places: ndarray) -> None:
        self._density, self._centre, self._places = density, centre, places

    def _at(self, scales: ndarray) -> tuple[float, ndarray]:
        point = self._centre.copy()
        point[self._places] = scales
        logp, gradient = self._density.logp_and_gradient(point)
        return logp, gradient[self._places]

    def gaussian(self, scales: ndarray, first: int) -> tuple[float, ndarray, ndarray]:
        """The log-density, and its gradient and a covariance in the scales from `first` on."""
        logp, gradient = self._at(scales)
        nudged = [self._at(scales + _NUDGE * unit)[1] for unit in np.eye(len(scales))[first:]]
        curvature = (gradient - np.reshape(nudged, (-1, len(scales))))[:, first:] / _NUDGE
        curvature = np.where(np.isfinite(curvature), curvature, 0)
        values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        covariance = vectors / np.maximum(np.abs(values), _LARGEST_SD**-2) @ vectors.T
        return logp, gradient[first:], covariance

    def node(self, scales: ndarray) -> _Node:
        for _ in range(3):
            logp, gradient, covariance = self.gaussian(scales, 1)
            distance = np.sqrt(gradient @ covariance @ gradient)
            scales = scales + np.append(0, covariance @ gradient / max(distance / 2, 1))
            if not distance > 0.3:
                break
        root = np.linalg.cholesky(covariance)
        return _Node(scales, logp + min(distance, 2) ** 2 / 2 + np.log(root.diagonal()).sum(), root)

    def nodes(self) -> list[_Node]:
        """Out from the centre in growing steps, until the first scale's density has died away."""
        found = [self.node(self._centre[self._places])]
        sd = np.sqrt(self.gaussian(found[0].scales, 0)[2][0, 0])
        for sign in (-1, 1):
            last, step = found[0], sign * min(sd, 1) / 2 * np.eye(len(self._places))[0]
            for count in range(_MOST_NODES):
                last = self.node(last.scales + 1.05**count * step)
                if not np.isfinite(last.log_density):
                    break
                found.append(last)
                if last.log_density < max(each.log_density for each in found) - _NEGLIGIBLE:
                    break
        return sorted(found, key=lambda node: node.scales[0])


def scale_transport(density: Density, centre: ndarray, places: ndarray) -> Change:
    """`places` are those of the held scales in the vector."""
    nodes = _Marginal(density, centre, places).nodes()
    firsts, heights = np.array([(node.scales[0], node.log_density) for node in nodes]).T
    edges = np.linspace(firsts[0], firsts[-1], 1001)
    masses = np.exp(np.interp((edges[1:] + edges[:-1]) / 2, firsts, heights) - heights.max())
    quantiles = np.interp(ndtr(_QUANTILES), np.append(0, masses.cumsum()) / masses.sum(), edges)

    steps = np.tanh((_QUANTILES[:, None] - _KNOTS) / _WIDTH)
    centred = steps - steps.mean(0)
    least_slope = max(np.gradient(quantiles, _QUANTILES).min(), _NUDGE)
    left = quantiles - least_slope * _QUANTILES
    rises = nnls(centred, left - left.mean())[0]  # none falls, so the map is one to one

    tables = np.array([np.column_stack([node.scales[1:], node.root]) for node in nodes])
    rows = np.arange(len(places) - 1)
    tables[:, rows, rows + 1] = np.log(tables[:, rows, rows + 1])
    shares = np.array([np.interp(quantiles, firsts, unit) for unit in np.eye(len(nodes))])
    wanted = np.moveaxis(tables, 0, -1) @ shares
    weights = wanted @ np.linalg.pinv(centred, rcond=1e-3).T
    data = {
        "median": (left - steps @ rises).mean(),
        "least_slope": least_slope,
        "rises": rises,
        "constants": wanted.mean(-1) - weights @ steps.mean(0),
        "weights": weights,
    }
    form = _Form(density.hints.held)
    return Change(form, {name: np.array(value, order="C") for name, value in data.items()})
