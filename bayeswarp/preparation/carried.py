"""A pair whose reference rides on control points, and the linear guess at its posterior."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
import xarray as xr
from numpy import ndarray
from scipy.linalg import cho_solve, cholesky, solve_triangular

from bayeswarp.base.settings import Settings
from bayeswarp.dynamics.gibbs import GibbsLaw
from bayeswarp.geometry.alignment import Frames, pose_motions
from bayeswarp.geometry.landmarks import shape_size
from bayeswarp.linear.small_deformation import POSE_SD
from bayeswarp.preparation import given_noise
from bayeswarp.preparation.control_points import kernel_between


@dataclass(frozen=True)
class Carried:
    """One geodesic leaves the reference, whose marking error counts as part of the target's."""

    sets: xr.DataArray  # each in its own frame; only the target may lack landmarks
    settings: Settings
    frames: Frames
    controls: ndarray  # (control point, axis), in the working frame, where the flow starts
    scales: dict[str, float]  # `noise` is that of one mark, in the working frame
    kernel: str
    estimated: tuple[str, ...]
    # (landmark, axis, axis): about that of each match in the working frame. It guides the search.
    precisions: ndarray
    whitened: ndarray | None = None  # a start for the standard normals behind the momenta
    rougher: tuple[str, dict[str, float]] | None = None  # as in `Estimate`
    pose_sd: float = POSE_SD
    looseness: ndarray | float = 1.0  # (landmark,): a factor on the noise of each

    @cached_property
    def working(self) -> ndarray:
        return self.frames.to_working(self.sets.values)

    @cached_property
    def size(self) -> float:
        return shape_size(self.working[0])

    @cached_property
    def marked_noise(self) -> ndarray:
        """(set, landmark): each mark's sd in its own frame, over the noise."""
        given = given_noise.by_mark(self.settings.noise, self.sets)
        return given * self.looseness * self.frames.scales[:, None]

    @property
    def match_noise(self) -> ndarray:
        """(landmark,): the same for both marks together, in the target's frame."""
        scales = self.frames.scales
        return np.hypot(*self.marked_noise * (scales[1] / scales)[:, None])

    @property
    def pose_unit(self) -> float:
        return self.scales["noise"] / self.size


class LinearGuess:
    """The small-deformation posterior of the standard normals, flattened, and then the pose."""

    def __init__(self, carried: Carried) -> None:
        self._carried, points, scales = carried, carried.working[0], carried.scales
        across = kernel_between(points, carried.controls, scales["length_scale"], carried.kernel)
        to_momenta = GibbsLaw(carried.controls, scales, carried.kernel).to_momenta
        self._loading = across @ to_momenta
        motions = pose_motions(points, carried.settings.align, carried.size)
        self._motions = motions * carried.pose_unit

    def _pulls(self, fields: ndarray) -> ndarray:
        """JᵀW times each of some (landmark, axis) displacements."""
        weighted = np.einsum("nab,fnb->fna", self._carried.precisions, fields)
        by_normals = (self._loading.T @ weighted).reshape(len(fields), self._carried.controls.size)
        return np.hstack([by_normals, np.tensordot(weighted, self._motions, ([1, 2], [1, 2]))])

    @cached_property
    def _factor(self) -> ndarray:
        carried, loading = self._carried, self._loading
        count, axes = carried.controls.size, carried.controls.shape[1]
        prior = [1.0] * count + [(carried.pose_unit / carried.pose_sd) ** 2] * len(self._motions)
        upper = np.diag(prior)
        for row, column in product(range(axes), repeat=2):
            weights = carried.precisions[:, row, column]
            upper[row:count:axes, column:count:axes] += loading.T * weights @ loading
        upper[:, count:] += self._pulls(self._motions).T
        return cholesky(upper)

    @property
    def root(self) -> ndarray:
        """Of the covariance."""
        return solve_triangular(self._factor, np.eye(len(self._factor)))

    @property
    def mean(self) -> tuple[ndarray, ndarray]:
        """The standard normals and the pose."""
        controls = self._carried.controls
        displacements = np.nan_to_num(np.diff(self._carried.working, axis=0))
        mean = cho_solve((self._factor, False), self._pulls(displacements)[0])
        return mean[: controls.size].reshape(controls.shape), mean[controls.size :]
