"""The directions in which semilandmarks may slide."""

from dataclasses import dataclass, field

import numpy as np
from numpy import ndarray
from scipy.linalg import block_diag

from bayeswarp.geometry.alignment import pose_motions
from bayeswarp.geometry.mirror import Mirror


@dataclass(frozen=True)
class Tangents:
    """One slide for a point on a curve, and two at right angles for a point on a surface."""

    landmarks: ndarray = field(default_factory=lambda: np.empty(0, int))  # of each slide
    directions: ndarray = field(default_factory=lambda: np.empty((0, 1)))  # (slide, axis)

    def __len__(self) -> int:
        return len(self.landmarks)

    def fields(self, count: int) -> ndarray:
        """(slide, landmark, axis), for that many landmarks."""
        return self.incidence(count).T[..., None] * self.directions[:, None]

    def incidence(self, count: int) -> ndarray:
        return 1.0 * (np.arange(count)[:, None] == self.landmarks)

    def motions(self, points: ndarray, align: str, size: float) -> ndarray:
        """All that a set may do without changing its shape: the pose, and then the slides."""
        poses = pose_motions(points, align, size)
        return np.concatenate([poses, size * self.fields(len(points))]) if len(self) else poses

    def among(self, chosen: ndarray) -> "Tangents":
        """For the landmarks at these indices, which rise."""
        kept = np.isin(self.landmarks, chosen)
        return Tangents(np.searchsorted(chosen, self.landmarks[kept]), self.directions[kept])

    def fixed_axes(self, count: int, axes: int) -> ndarray:
        """For each landmark, the number of directions in which its marks mean something."""
        return axes - np.bincount(self.landmarks, minlength=count)

    def projectors(self, count: int, axes: int) -> ndarray:
        """(landmark, axis, axis), onto those directions."""
        projectors = np.tile(np.eye(axes), (count, 1, 1))
        np.subtract.at(
            projectors, self.landmarks, self.directions[:, None] * self.directions[..., None]
        )
        return projectors

    def normals(self, chosen: ndarray, axes: int) -> ndarray:
        """Orthonormal columns that span them, in the flat coordinates of the `chosen` landmarks."""
        if not len(own := self.among(chosen)):
            return np.eye(len(chosen) * axes)
        values, vectors = np.linalg.eigh(own.projectors(len(chosen), axes))
        return block_diag(*vectors)[:, values.ravel() > 0.5]

    def symmetrised(self, mirror: Mirror) -> "Tangents":
        """With each point's line or plane the mirror image of its partner's."""
        if not mirror or not len(self):
            return self
        count, axes = len(mirror.partners), len(mirror.reflection)
        across = self.projectors(count, axes)
        across += mirror.reflection @ across[mirror.partners] @ mirror.reflection
        vectors = np.linalg.eigh(across)[1][self.landmarks]
        is_along = np.arange(axes) < axes - self.fixed_axes(count, axes)[self.landmarks, None]
        along = vectors * is_along[:, None] @ vectors.mT
        return self.towards((along @ self.directions[..., None])[..., 0])

    def towards(self, directions: ndarray) -> "Tangents":
        """The nearest orthonormal ones."""
        return Tangents(self.landmarks, orthonormal_by_landmark(self.landmarks, directions))


def orthonormal_by_landmark(landmarks: ndarray, directions: ndarray) -> ndarray:
    """`directions` are (..., slide, axis), with the two of a surface point side by side."""
    result = directions / np.maximum(np.linalg.norm(directions, axis=-1, keepdims=True), 1e-300)
    both = np.flatnonzero(landmarks[1:] == landmarks[:-1])[:, None] + [0, 1]
    if both.size:
        left, _, right = np.linalg.svd(result[..., both, :], full_matrices=False)
        result[..., both, :] = left @ right
    return result
