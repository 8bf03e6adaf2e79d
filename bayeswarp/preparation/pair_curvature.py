"""The first splitting's Gauss–Newton curvature, for small deformations about its own geodesic.

Each midpoint is felt by its own two marks alone, so it is eliminated landmark by landmark. One
Cholesky factor is left, on the momenta and the pose, and no derivative of the model is needed.

Residuals are in noise sds, as (landmark, side and axis, vector).
"""

from functools import cached_property

import numpy as np
from numpy import ndarray
from scipy.linalg import blas, lapack, solve_triangular

from bayeswarp.dynamics.gibbs import GibbsLaw
from bayeswarp.geometry.alignment import pose_motions
from bayeswarp.geometry.tangents import Tangents
from bayeswarp.linear.geodesic_slopes import GeodesicSlopes
from bayeswarp.linear.small_deformation import POSE_SD, POSE_SHARES
from bayeswarp.ops.kernels import kernel_index
from bayeswarp.ops.numeric import Scheme
from bayeswarp.preparation.hints import SLID, Place
from bayeswarp.preparation.prepared import Prepared

_DAMPING = 30.0


class PairCurvature:
    """A `hints.Curvature`."""

    def __init__(self, prepared: Prepared, place: Place) -> None:
        aligned, found, values = prepared.aligned, prepared.estimate, place.values
        settings, axes = aligned.settings, aligned.working.shape[-1]
        law = GibbsLaw(values["template"], found.scales, found.kernel)
        scheme = Scheme(kernel_index(found.kernel), place.steps, settings.integrator)
        noise = np.sqrt(2) * place.noise_factor * found.scales["noise"]  # of a displacement
        self._slopes = GeodesicSlopes.of(law, values["momenta"], scheme, noise)
        self._offsets = place.indices["position_offset"]
        dense = [
            place.indices[name] for name in ("whitened_momenta", "pose") if name in place.indices
        ]
        self._dense, self._split = np.concatenate(dense, None), dense[0].size

        frames = values.get("frame_linear", aligned.frames.linear)
        weights = self._weights(prepared, values.get(SLID, values["fitted"]), place.noise_factor)
        self._seen = weights[..., None] * frames.mT[:, None] @ self._slopes.jacobians
        motions = [pose_motions(end, settings.align, aligned.size) for end in self._slopes.ends]
        at, count = aligned.sliding.tangents.landmarks, aligned.working.shape[1]
        slides = [aligned.size * Tangents(at, own).fields(count) for own in aligned.sliding.own]
        posed = np.concatenate([np.array(motions) @ frames[:, None], slides], 1)
        posed *= POSE_SHARES[..., None, None]
        self._by_pose = (
            _by_landmark(np.moveaxis(weights[:, None] * posed, 1, -1)) * prepared.pose_unit
        )
        self._pose_precision = (prepared.pose_unit / POSE_SD) ** 2

        # Copies of a landmark share one offset, and its prior.
        self._owners = prepared.copies.owners
        self._by_offset = _by_landmark(self._seen) * (settings.position_sd or found.scales["noise"])
        prior = (settings.position_sd is not None) / np.bincount(self._owners)[self._owners]
        self._own_precision = self._by_offset.mT @ self._by_offset + prior[:, None, None] * np.eye(
            axes
        )
        self._offset_root = np.linalg.cholesky(np.linalg.inv(self._pooled(self._own_precision)))

    @staticmethod
    def _weights(prepared: Prepared, fitted: ndarray, noise_factor: float) -> ndarray:
        """The root of each coordinate's weight, which Student-t lowers where it fits badly."""
        sds = noise_factor * prepared.estimate.scales["noise"] * prepared.coordinate_noise
        misses = (prepared.aligned.sets.values - fitted) / sds
        weights = ~np.isnan(misses) / sds
        if (dof := prepared.aligned.settings.tails) is None:
            return weights
        squared = np.nansum(misses**2, -1, keepdims=True)
        return weights * np.sqrt((dof + misses.shape[-1]) / (dof + squared))

    def _pooled(self, by_landmark: ndarray) -> ndarray:
        totals = np.zeros((len(self._offsets), *by_landmark.shape[1:]))
        np.add.at(totals, self._owners, by_landmark)
        return totals

    @cached_property
    def _factor(self) -> ndarray:
        """Of the precision of the momenta and pose, from the residuals that no offset can mend."""
        mended = self._by_offset @ np.linalg.solve(self._own_precision, self._by_offset.mT)
        shares, directions = np.linalg.eigh(np.eye(mended.shape[-1]) - mended)
        precision = np.zeros((len(self._dense),) * 2, order="F")
        np.fill_diagonal(
            precision, np.where(np.arange(len(precision)) < self._split, 1, self._pose_precision)
        )
        for index in np.flatnonzero(shares.max(0) > 1e-9):
            mix = directions[..., index] * np.sqrt(np.maximum(shares[:, [index]], 0))
            weights = (self._seen.mT @ _by_side(mix[..., None]))[..., 0]
            by_momenta = self._slopes.rows(weights)
            rows = np.hstack([by_momenta, (mix[:, None] @ self._by_pose)[:, 0]])
            blas.dsyrk(1.0, rows.T, 1.0, precision, overwrite_c=True)
        return lapack.dpotrf(precision, overwrite_a=True)[0]

    def _dense_times(self, dense: ndarray) -> ndarray:
        whitened = dense[: self._split].reshape(*self._slopes.ends.shape[1:], -1)
        moves = self._seen @ self._slopes.times(whitened)
        return _by_landmark(moves) + self._by_pose @ dense[self._split :]

    def _dense_pull(self, residuals: ndarray) -> ndarray:
        whitened = self._slopes.transposed_times(self._seen.mT @ _by_side(residuals))
        pose = np.tensordot(self._by_pose, residuals, ([0, 1], [0, 1]))
        return np.vstack([whitened.reshape(self._split, -1), pose])

    def _parts(self, vectors: ndarray) -> tuple[ndarray, ndarray]:
        columns = np.atleast_2d(vectors).T
        return columns[self._offsets], columns[self._dense]

    def _joined(self, offsets: ndarray, dense: ndarray) -> ndarray:
        columns = np.empty((self._offsets.size + len(dense), dense.shape[1]))
        columns[self._offsets], columns[self._dense] = offsets, dense
        return columns.T

    def _root_times(self, factor: ndarray, offsets: ndarray, dense: ndarray) -> ndarray:
        dense, root = solve_triangular(factor, dense, check_finite=False), self._offset_root
        pulled = self._pooled(self._by_offset.mT @ self._dense_times(dense))
        return self._joined(root @ (offsets - root.mT @ pulled), dense)

    def _whitened(
        self, factor: ndarray, offsets: ndarray, residuals: ndarray | float, dense: ndarray | float
    ) -> tuple[ndarray, ndarray]:
        """Rᵀ times a gradient, whose dense part is `dense` plus the pull of `residuals`."""
        offsets = self._offset_root.mT @ offsets
        residuals = residuals - self._by_offset @ (self._offset_root @ offsets)[self._owners]
        dense = dense + self._dense_pull(residuals)
        return offsets, solve_triangular(factor, dense, trans="T", check_finite=False)

    def times(self, vectors: ndarray) -> ndarray:
        return self._root_times(self._factor, *self._parts(vectors)).reshape(vectors.shape)

    def transposed_times(self, vectors: ndarray) -> ndarray:
        offsets, dense = self._parts(vectors)
        whitened = self._whitened(self._factor, offsets, 0.0, dense)
        return self._joined(*whitened).reshape(vectors.shape)

    def fitted_change(self, shifts: ndarray) -> ndarray:
        offsets, dense = self._parts(shifts)
        change = self._by_offset @ offsets[self._owners] + self._dense_times(dense)
        return np.moveaxis(_by_side(change), -1, 0)

    @cached_property
    def _damped_factor(self) -> ndarray:
        """Leaves alone the momenta that the marks hardly feel, whose slopes vary between draws."""
        precision = blas.dsyrk(1.0, self._factor, trans=True)
        precision[np.diag_indices(self._split)] += _DAMPING
        return lapack.dpotrf(precision, overwrite_a=True)[0]

    def closing(self, gaps: ndarray) -> ndarray:
        residuals, factor = _by_landmark(np.moveaxis(gaps, 0, -1)), self._damped_factor
        offsets = self._pooled(self._by_offset.mT @ residuals)
        return self._root_times(factor, *self._whitened(factor, offsets, residuals, 0.0))


def _by_landmark(by_side: ndarray) -> ndarray:
    return np.concatenate(by_side, 1)


def _by_side(by_landmark: ndarray) -> ndarray:
    return np.array(np.split(by_landmark, 2, 1))
