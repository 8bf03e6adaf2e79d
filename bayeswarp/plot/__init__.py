"""Plots of fits, in 2D and 3D. Each takes `ax=` and returns the axes."""

from bayeswarp.plot.deformations import registration, warps
from bayeswarp.plot.maps import determinant_map, sd_map
from bayeswarp.plot.population import contrast, mode
from bayeswarp.plot.positions import average, comparison, uncertainty
from bayeswarp.plot.trajectories import paths

__all__ = [
    "average",
    "comparison",
    "contrast",
    "determinant_map",
    "mode",
    "paths",
    "registration",
    "sd_map",
    "uncertainty",
    "warps",
]
