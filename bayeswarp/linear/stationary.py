"""The covariance that the Gibbs law and the noise give an individual, with its pose left free.

It is the same on every axis, so all matrices here have the side of the landmarks alone. A mirror
may then narrow its asymmetric part. Fields of displacements are (..., landmark, axis).
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy import ndarray

from bayeswarp.dynamics.gibbs import gibbs_spectrum
from bayeswarp.dynamics.hamiltonian import kernel_matrix
from bayeswarp.geometry.displacements import across, flat, times
from bayeswarp.geometry.mirror import Mirror
from bayeswarp.linear.small_deformation import POSE_SD


@dataclass(frozen=True)
class Basis:
    """Fields along which the flow's displacement and the noise are both uncorrelated."""

    smooth: ndarray  # the flow's variance along each, for β = 1
    vectors: ndarray
    relative_noise: ndarray  # by landmark
    motions: ndarray  # (pose parameter, landmark, axis)
    slides: int = 0  # how many of those, at the end, are slides
    mirror: Mirror = field(default_factory=Mirror)

    @classmethod
    def of(
        cls,
        positions: ndarray,
        length_scale: float,
        nugget: float,
        kernel: str,
        relative_noise: ndarray,
        motions: ndarray,
    ) -> "Basis":
        values, vectors = np.linalg.eigh(kernel_matrix(positions, length_scale, kernel))
        smooth = gibbs_spectrum(np.maximum(values, 1e-15), {"nugget": nugget, "beta": 1.0})
        if np.ptp(relative_noise) > 0:
            root = vectors * np.sqrt(smooth) / relative_noise[:, None]
            smooth, vectors = np.linalg.eigh(root @ root.T)
            return cls(np.maximum(smooth, 0), vectors, relative_noise, motions)
        return cls(smooth / relative_noise**2, vectors, relative_noise, motions)

    def coordinates(self, fields: ndarray) -> ndarray:
        return across(self.vectors.T / self.relative_noise, self.mirror.widened(fields))

    def fields(self, coordinates: ndarray) -> ndarray:
        return self.mirror.narrowed(
            across(self.relative_noise[:, None] * self.vectors, coordinates)
        )

    @cached_property
    def motion_coordinates(self) -> ndarray:
        return self.coordinates(self.motions)


@dataclass(frozen=True)
class Stationary:
    basis: Basis
    beta: float
    noise: float

    @cached_property
    def sds(self) -> ndarray:
        """(direction, 1)"""
        return np.sqrt(self.basis.smooth / self.beta + self.noise**2)[:, None]

    @cached_property
    def _pose(self) -> tuple[ndarray, ndarray]:
        rows, triangle = np.linalg.qr(flat(self.basis.motion_coordinates / self.sds).T)
        return rows.T, triangle

    @property
    def pose_rows(self) -> ndarray:
        """The whitened motions, as orthonormal flat rows."""
        return self._pose[0]

    @property
    def dimension(self) -> int:
        """Of the space of shapes."""
        poses, landmarks, axes = self.basis.motions.shape
        return landmarks * axes - poses

    @property
    def log_determinant(self) -> float:
        """Up to a constant of the alignment."""
        own = self.basis.motions.shape[-1] * np.log(self.sds[:, 0] * self.basis.relative_noise)
        pose = np.log(np.abs(self._pose[1].diagonal())).sum()
        return 2 * float(own.sum() + pose + self.basis.mirror.log_determinant)

    @property
    def root(self) -> ndarray:
        """Before any narrowing, as is its inverse."""
        return self.basis.relative_noise[:, None] * self.basis.vectors * self.sds.T

    @cached_property
    def inverse_root(self) -> ndarray:
        return self.basis.vectors.T / self.basis.relative_noise / self.sds

    def standardised(self, coordinates: ndarray) -> ndarray:
        """Flat rows that are standard normal but for the pose, from coordinates in the basis."""
        rows = flat(coordinates) / np.repeat(self.sds, coordinates.shape[-1])
        return rows - times(times(rows, self.pose_rows.T), self.pose_rows)

    def whitened(self, fields: ndarray) -> ndarray:
        return self.standardised(self.basis.coordinates(fields))

    def pulled_back(self, rows: ndarray) -> ndarray:
        """The fields whose products with any other field are those of `rows` with it whitened."""
        rows = rows.reshape(len(rows), *self.basis.motions.shape[1:])
        return self.basis.mirror.widened(across(self.inverse_root.T, rows))

    @cached_property
    def precision(self) -> "Precision":
        return Precision(
            self.inverse_root.T @ self.inverse_root,
            self.pulled_back(self.pose_rows),
            self.basis.mirror,
        )

    @cached_property
    def pose_root(self) -> ndarray:
        """R, with R Rᵀ the covariance of the pose that a field implies.

        Slides keep their prior, as on a round outline they could otherwise undo any turn.
        """
        prior = np.eye(len(self.pose_rows))[len(self.pose_rows) - self.basis.slides :] / POSE_SD
        return np.linalg.inv(np.linalg.qr(np.vstack([self._pose[1], prior]), "r"))

    @cached_property
    def _pose_gain(self) -> ndarray:
        return self._pose[1] @ self.pose_root @ self.pose_root.T

    def pose(self, fields: ndarray) -> ndarray:
        """The motion that best explains each field."""
        return times(flat(fields), flat(self.precision.taken).T) @ self._pose_gain


@dataclass(frozen=True)
class Precision:
    """A matrix on each axis, between a mirror's widenings, less the products of a few fields."""

    matrix: ndarray
    taken: ndarray  # (field, landmark, axis)
    mirror: Mirror

    def less(self, fields: ndarray) -> "Precision":
        return Precision(self.matrix, np.concatenate([self.taken, fields]), self.mirror)

    def times(self, fields: ndarray) -> ndarray:
        taken, widened = flat(self.taken), self.mirror.widened
        whole = widened(across(self.matrix, widened(fields)))
        return whole - (flat(fields) @ taken.T @ taken).reshape(fields.shape)

    def among(self, landmarks: ndarray, columns: ndarray | None = None) -> ndarray:
        """The dense block for the coordinates of a few landmarks, or for `columns` of those."""
        taken, same = flat(self.taken[:, landmarks]), np.eye(self.taken.shape[-1])
        sides = [(landmarks, same)]
        if (ratio := self.mirror.ratio) != 1:
            other = self.mirror.partners[landmarks], (1 - 1 / ratio) / 2 * self.mirror.reflection
            sides = [(landmarks, (1 + 1 / ratio) / 2 * same), other]
        block = sum(np.kron(self.matrix[np.ix_(i, j)], a @ b) for i, a in sides for j, b in sides)
        if columns is not None:
            block, taken = columns.T @ block @ columns, taken @ columns
        return block - taken.T @ taken
