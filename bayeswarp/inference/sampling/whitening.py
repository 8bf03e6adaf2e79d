"""Coordinates for NUTS in which the posterior is close to a standard normal.

A linear map leads from them to the inputs of a graph, which may change variables once more.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from bayeswarp.base.progress import SILENT, Progress
from bayeswarp.inference.block_matrices import Root
from bayeswarp.inference.density import Density


class LinearMap(NamedTuple):
    """Shared entries come first, then each block's, and then copies of the `picked` ones."""

    shared: ndarray
    carried: ndarray  # (block, local, shared): how the blocks follow the shared entries
    local: ndarray
    picked: ndarray

    @classmethod
    def of(cls, root: Root) -> "LinearMap":
        return cls(root.shared, root.local @ root.coupling, root.local, np.empty(0, np.intp))

    def times(self, shifts: Any, xp: Any = np) -> Any:
        """By each row. `xp` is NumPy or its like."""
        count, (blocks, size) = len(self.shared), self.local.shape[:2]
        own = shifts[:, count:].reshape(len(shifts), blocks, size).transpose(1, 2, 0)
        own = self.local @ own + self.carried @ shifts[:, :count].T
        own = own.transpose(2, 0, 1).reshape(len(shifts), blocks * size)
        return xp.hstack([shifts[:, :count] @ self.shared.T, own, shifts[:, self.picked]])

    def transposed_times(self, vector: ndarray) -> ndarray:
        count, (blocks, size) = len(self.shared), self.local.shape[:2]
        shared, own, picked = np.split(vector, [count, count + blocks * size])
        shared = shared @ self.shared + own @ self.carried.reshape(len(own), count)
        result = np.append(shared, own.reshape(blocks, 1, size) @ self.local)
        result[self.picked] += picked
        return result

    def mixing_shared(self, matrix: ndarray) -> "LinearMap":
        """For shared entries that are first multiplied by `matrix`."""
        return self._replace(shared=self.shared @ matrix, carried=self.carried @ matrix)


@dataclass(frozen=True)
class Whitened:
    density: Density  # the model's own
    changed: Density  # the same, in the unknowns that the linear map leads to
    centre: ndarray
    linear: LinearMap
    misfit: float = np.inf  # see `coordinates.misfit`

    def with_data(self, **overrides: Any) -> "Whitened":
        density, changed = (each.with_data(**overrides) for each in (self.density, self.changed))
        return replace(self, density=density, changed=changed)

    def inputs(self, shifts: ndarray) -> ndarray:
        moves = self.linear.times(shifts.reshape(-1, len(self.centre)))
        moves[:, : len(self.centre)] += self.centre
        return moves.reshape(*shifts.shape[:-1], -1)

    def points(self, shifts: ndarray, progress: Progress = SILENT) -> ndarray:
        """The model's own unknowns, for each row."""
        if self.changed.graph is self.density.graph:
            return self.inputs(shifts)
        return self.changed.models_values(self.inputs(shifts), self.density.layout, progress)

    def logp_and_gradient(self, shift: ndarray) -> tuple[float, ndarray]:
        logp, gradient = self.changed.logp_and_gradient(self.inputs(shift))
        return logp, self.linear.transposed_times(gradient)
