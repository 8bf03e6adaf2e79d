"""Symmetric matrices with a dense corner, a border and a block diagonal, and their inverses' roots.

Cost and memory are linear in the number of blocks. A dense matrix is one with no blocks. Vectors
hold the corner's entries first, then each block's.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray
from scipy.linalg import lapack


@dataclass(frozen=True)
class Arrow:
    corner: ndarray  # (shared, shared)
    border: ndarray  # (block, local, shared)
    blocks: ndarray  # (block, local, local)

    def is_finite(self) -> bool:
        return all(np.isfinite(part).all() for part in (self.corner, self.border, self.blocks))

    def inverse_root(self, negatives: str = "flip") -> "Root":
        """R with R Rᵀ the inverse. Negative eigenvalues are flipped, or with "drop" left out."""
        local, local_bent = inverse_roots(self.blocks, negatives)
        whitened = local.mT @ self.border
        rows = whitened.reshape(-1, len(self.corner)) if whitened.size else self.corner[:0]
        shared, shared_bent = inverse_roots((self.corner - rows.T @ rows)[None], negatives)
        bent = np.concatenate([shared_bent.ravel(), local_bent.ravel()])
        return Root(shared[0], -whitened @ shared[0], local, bent)


def inverse_roots(matrices: ndarray, negatives: str = "flip") -> tuple[ndarray, ndarray]:
    roots, bent = np.empty_like(matrices), np.zeros(matrices.shape[:2], bool)
    for index, matrix in enumerate(matrices if matrices.size else ()):
        factor, failed = lapack.dpotrf(matrix)
        if not failed:
            roots[index] = lapack.dtrtri(factor)[0]
            continue
        values, vectors = np.linalg.eigh(matrix)
        floor = 1e-12 * np.abs(values).max() or 1.0
        bent[index] = values <= floor
        scales = np.maximum(np.abs(values), floor) ** -0.5
        roots[index] = vectors * np.where(bent[index] & (negatives == "drop"), 0.0, scales)
    return roots, bent


@dataclass(frozen=True)
class Root:
    """x = R z: x_shared = shared z_shared, and x_block = local (z_block + coupling z_shared)."""

    shared: ndarray
    coupling: ndarray
    local: ndarray
    bent: ndarray  # the entries of z along which the matrix was not positive

    def with_shared(self, shared: ndarray, matrix: Arrow) -> "Root":
        """Another root for the shared entries, which the blocks follow as `matrix` has them."""
        return replace(self, shared=shared, coupling=-(self.local.mT @ matrix.border) @ shared)

    def _split(self, vectors: ndarray) -> tuple[ndarray, ndarray]:
        """Shared entries as (..., shared), and the rest as (block, local, vector)."""
        count = len(self.shared)
        rest = vectors[..., count:].reshape(-1, *self.local.shape[:2])
        return vectors[..., :count], rest.transpose(1, 2, 0)

    def times(self, vectors: ndarray) -> ndarray:
        """R z for each z along the last axis."""
        if not self.local.size:
            return vectors @ self.shared.T
        shared, rest = self._split(vectors)
        rest = self.local @ (rest + self.coupling @ shared.reshape(-1, len(self.shared)).T)
        rest = rest.transpose(2, 0, 1).reshape(*vectors.shape[:-1], -1)
        return np.concatenate([shared @ self.shared.T, rest], axis=-1)

    def transposed_times(self, vectors: ndarray) -> ndarray:
        if not self.local.size:
            return vectors @ self.shared
        shared, rest = self._split(vectors)
        rest = (self.local.mT @ rest).transpose(2, 0, 1).reshape(*vectors.shape[:-1], -1)
        coupled = rest @ self.coupling.reshape(rest.shape[-1], -1)
        return np.concatenate([shared @ self.shared + coupled, rest], axis=-1)
