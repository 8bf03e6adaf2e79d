"""Example shapes after the paper's figures. All are planar and of about unit size."""

from bayeswarp.geometry.leaves import leaves
from bayeswarp.geometry.shapes import (
    circle,
    concentric_circles,
    noisy_family,
    squashed_ellipse,
    wrap,
)

__all__ = ["circle", "concentric_circles", "leaves", "noisy_family", "squashed_ellipse", "wrap"]
