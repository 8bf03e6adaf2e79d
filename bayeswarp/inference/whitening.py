"""Coordinates for NUTS in which the posterior is close to a standard normal.

The change is linear, so the density stays the model's own.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray

from bayeswarp.inference.arrow import Arrow, Root
from bayeswarp.inference.density import Density
from bayeswarp.inference.mode import Mode
from bayeswarp.progress import Progress

_SCALE_SD = 0.2  # a first guess at the posterior sd of a log-scale; tuning corrects it


@dataclass(frozen=True)
class Whitened:
    density: Density
    centre: ndarray
    root: Root

    @classmethod
    def about(cls, mode: Mode, progress: Progress) -> "Whitened":
        if not mode.density.held:
            assert mode.root is not None
            return cls(mode.density, mode.point, mode.root)
        joint = Density(mode.density.model).with_data(**mode.density.overrides)
        values = dict(
            zip(mode.density.layout.shapes, mode.density.layout.unpack(mode.point), strict=True)
        )
        values = joint.guide.start | values
        centre = joint.layout.pack([values[name] for name in joint.layout.shapes])
        scales = np.array([joint.layout.indices[name] for name in mode.density.held])
        return cls(joint, centre, _with_free_scales(joint.hessian(centre, progress), scales))

    def points(self, shifts: ndarray) -> ndarray:
        return self.centre + self.root.times(shifts)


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
    return replace(root, shared=shared, coupling=-(root.local.mT @ hessian.border) @ shared)
