"""The reflection that exchanges the two sides of a shape."""

from dataclasses import dataclass, field

import numpy as np
from numpy import ndarray


@dataclass(frozen=True)
class Mirror:
    """Acts on fields of displacements, (..., landmark, axis). The default leaves them alone."""

    partners: ndarray = field(default_factory=lambda: np.empty(0, int))  # itself, on the midline
    reflection: ndarray = field(default_factory=lambda: np.empty((0, 0)))
    ratio: float = 1.0  # of asymmetric variation to symmetric, in sds

    @classmethod
    def of(cls, shape: ndarray, partners: ndarray, ratio: float = 1.0) -> "Mirror":
        """In the plane about which `shape` is most nearly symmetric."""
        if not len(partners):
            return cls()
        centred = shape - shape.mean(0)
        normal = np.linalg.eigh(centred.T @ centred[partners])[1][:, 0]
        return cls(partners, np.eye(len(normal)) - 2 * np.outer(normal, normal), ratio)

    def __bool__(self) -> bool:
        return bool(len(self.partners))

    def __call__(self, fields: ndarray) -> ndarray:
        return fields[..., self.partners, :] @ self.reflection

    @property
    def exchange(self) -> ndarray:
        """The matrix that swaps each landmark for its partner."""
        return np.eye(len(self.partners))[self.partners]

    def asymmetric(self, fields: ndarray) -> ndarray:
        return (fields - self(fields)) / 2 if self else 0 * fields

    def symmetrised(self, shapes: ndarray) -> ndarray:
        return shapes - self.asymmetric(shapes - shapes.mean(-2, keepdims=True))

    def narrowed(self, fields: ndarray) -> ndarray:
        """With the asymmetric part multiplied by the ratio."""
        return fields if self.ratio == 1 else fields + (self.ratio - 1) * self.asymmetric(fields)

    def widened(self, fields: ndarray) -> ndarray:
        """The inverse of `narrowed`."""
        if self.ratio == 1:
            return fields
        return fields + (1 / self.ratio - 1) * self.asymmetric(fields)

    @property
    def log_determinant(self) -> float:
        """Of `narrowed`."""
        count, axes = len(self.partners), len(self.reflection)
        on_midline = int((self.partners == np.arange(count)).sum())
        return (count * axes - on_midline * (axes - 2)) / 2 * float(np.log(self.ratio))

    def among(self, chosen: ndarray) -> "Mirror":
        """For the landmarks of a mask, which holds both of each pair or neither."""
        if not self:
            return self
        return Mirror((np.cumsum(chosen) - 1)[self.partners[chosen]], self.reflection, self.ratio)
