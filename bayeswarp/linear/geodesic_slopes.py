"""How a geodesic's two ends answer to small changes in the normals behind its momenta.

For small deformations each end moves by half of 𝒢p. The marks pin the smoothest moves down so
tightly that any error in those matters, so their slopes come from the flow's own reverse pass.

Fields are (landmark, axis, vector), so that matrices for each landmark act on them from the left.
"""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray
from scipy.linalg import eigh

from bayeswarp.base.threads import matmul
from bayeswarp.dynamics.gibbs import GibbsLaw, gibbs_spectrum
from bayeswarp.ops.numeric import Scheme

_HALVES = np.array([-0.5, 0.5])[:, None, None, None]
_NUDGE = 1e-6  # length scales
_PINNED = 100.0  # the prior's variance over the noise's, from which a move counts as pinned down
_MOST_PINNED = 80


def _across(matrix: ndarray, fields: ndarray) -> ndarray:
    product = matmul(matrix, fields.reshape(len(fields), -1))
    return product.reshape(len(matrix), *fields.shape[1:])


def _pinned_moves(law: GibbsLaw, noise: float) -> ndarray:
    count = len(law.gram)
    values, vectors = eigh(law.gram, subset_by_index=(max(count - _MOST_PINNED, 0), count - 1))
    is_pinned = gibbs_spectrum(np.maximum(values, 1e-15), law.scales) > _PINNED * noise**2
    is_pinned[-1] = True
    return vectors[:, is_pinned]


@dataclass(frozen=True)
class GeodesicSlopes:
    """Moves of the ends are seen from the midpoint, through the inverses of `jacobians`."""

    ends: ndarray  # (side, landmark, axis)
    jacobians: ndarray  # (side, landmark, axis, axis): of the warp from the midpoint to each end
    loading: ndarray
    pinned: ndarray  # (landmark, move), orthonormal
    # (side, move and axis, landmark and axis): their true slopes less those for small deformations.
    corrections: ndarray

    @classmethod
    def of(cls, law: GibbsLaw, momenta: ndarray, scheme: Scheme, noise: float) -> "GeodesicSlopes":
        """`momenta` are (side, landmark, axis), each for half a unit of time."""
        length, (count, axes) = law.scales["length_scale"], law.positions.shape
        state = momenta / (2 * length), law.positions / length
        nudged = state[1] + _NUDGE * np.eye(axes + 1, axes, -1)[:, None]
        moved = scheme.carry(*state, nudged.reshape(-1, axes)).reshape(2, axes + 1, count, axes)
        jacobians = np.moveaxis(moved[:, 1:] - moved[:, :1], 1, -1) / _NUDGE

        pinned, back = _pinned_moves(law, noise), np.linalg.inv(jacobians)
        stages = scheme.flow(*state, record=True)[2]
        pulls = np.einsum("lm,slab->maslb", pinned, back).reshape(-1, 2, count, axes)
        slopes = scheme.pull_back(stages, np.zeros_like(pulls), pulls)[0]
        slopes = _across(law.to_momenta.T, slopes.transpose(2, 1, 0, 3)).transpose(1, 2, 0, 3)
        straight = np.einsum("ml,ab->malb", pinned.T @ law.loading, np.eye(axes))
        corrections = _HALVES * (slopes - straight.reshape(slopes.shape[1:]))
        ends = length * moved[:, 0]
        return cls(ends, jacobians, law.loading, pinned, corrections.reshape(2, len(pulls), -1))

    def times(self, whitened: ndarray) -> ndarray:
        """(side, landmark, axis, vector)"""
        moves, flat = (
            _HALVES * _across(self.loading, whitened),
            whitened.reshape(-1, whitened.shape[-1]),
        )
        for side, correction in enumerate(self.corrections):
            moves[side] += _across(
                self.pinned, matmul(correction, flat).reshape(-1, *whitened.shape[1:])
            )
        return moves

    def transposed_times(self, moves: ndarray) -> ndarray:
        pulls = _across(self.loading.T, (_HALVES * moves).sum(0))
        for side, correction in enumerate(self.corrections):
            along = _across(self.pinned.T, moves[side]).reshape(len(correction), -1)
            pulls += matmul(correction.T, along).reshape(pulls.shape)
        return pulls

    def rows(self, weights: ndarray) -> ndarray:
        """The slopes of one sum of each landmark's moves; `weights` are (side, landmark, axis)."""
        count = len(self.pinned)
        along = np.einsum("lm,sla->lsma", self.pinned, weights).reshape(count, -1)
        rows = matmul(along, self.corrections.reshape(along.shape[1], -1))
        straight = self.loading[..., None] * (_HALVES[..., 0] * weights).sum(0)[:, None]
        return rows + straight.reshape(count, -1)
