"""Coordinates for NUTS in which the posterior is close to a standard normal.

The change is linear, so the density stays the model's own.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray

from bayeswarp.base.progress import SILENT, Progress
from bayeswarp.inference.block_matrices import Arrow, Root
from bayeswarp.inference.density import Density
from bayeswarp.inference.mode import Mode

_CURVATURE_PAIRS = 4
_SCALE_SD = 0.2  # a first guess at the posterior sd of a log-scale; tuning corrects it


@dataclass(frozen=True)
class Whitened:
    density: Density
    centre: ndarray
    root: Root

    @classmethod
    def about(cls, mode: Mode, rng: np.random.Generator, progress: Progress) -> "Whitened":
        assert mode.root is not None
        density = mode.density
        # The curvature changes across the posterior, and its average sets the step that NUTS can
        # take. Mirrored pairs cancel the part that comes from their lying off the data.
        shifts = rng.standard_normal((_CURVATURE_PAIRS, len(mode.point))) * mode.converged
        points = mode.point + mode.root.times(np.vstack([0 * shifts[:1], shifts, -shifts]))
        if density.held:
            density, points = _with_scales(density, points)
        hessian = density.hessian(points[0], progress)
        for count, point in enumerate(progress.track(list(points[1:]), "Curvature"), 1):
            other = density.hessian(point, SILENT)
            hessian = hessian.mixed_with(other, 1 / count) if other.is_finite() else hessian
        hessian = density.coupled(hessian, points[0], progress)
        scales = np.array([density.layout.indices[name] for name in mode.density.held])
        root = _with_free_scales(hessian, scales) if len(scales) else hessian.inverse_root()
        return cls(density.exact(), points[0], root)

    def points(self, shifts: ndarray) -> ndarray:
        return self.centre + self.root.times(shifts)


def _with_scales(density: Density, points: ndarray) -> tuple[Density, ndarray]:
    """The density in which the held scales are free too, and the same points in its layout."""
    joint = density.with_free_scales()
    free = dict(zip(density.layout.shapes, density.layout.unpack(points), strict=True))
    values = joint.hints.start | free
    return joint, joint.layout.pack([values[name] for name in joint.layout.shapes], (len(points),))


def _with_free_scales(hessian: Arrow, scales: ndarray) -> Root:
    """Let each scale move on its own, with the other variables following their conditional mode.

    The joint curvature along a scale means little, since the point is not a joint mode.
    """
    # Made very stiff, a scale keeps its coupling to the rest, and that is read off the inverse.
    stiffness = np.zeros(len(hessian.corner))
    stiffness[scales] = 1e8 * (np.abs(hessian.corner.diagonal()[scales]) + 1)
    root = replace(hessian, corner=hessian.corner + np.diag(stiffness)).inverse_root()
    responses = root.shared @ root.shared[scales].T
    responses /= responses[scales].diagonal()
    others = np.setdiff1d(np.arange(len(stiffness)), scales)
    inner = Arrow(
        hessian.corner[np.ix_(others, others)], hessian.border[..., others], hessian.blocks
    )
    shared = np.zeros_like(root.shared)
    shared[np.ix_(others, others)] = inner.inverse_root().shared
    shared[:, scales] = _SCALE_SD * responses
    return root.with_shared(shared, hessian)
