"""Plots of fits, in 2D and 3D. Each takes `ax=` and returns the axes."""

from bayeswarp.plot.ancestors import ancestor
from bayeswarp.plot.contrasts import contrast, deformation
from bayeswarp.plot.deformations import registration, warps
from bayeswarp.plot.maps import determinant_map, sd_map
from bayeswarp.plot.match_plot import matches
from bayeswarp.plot.modes import mode
from bayeswarp.plot.positions import average, comparison, uncertainty
from bayeswarp.plot.regression_plot import allometry
from bayeswarp.plot.score_plot import scores
from bayeswarp.plot.surfaces import placement
from bayeswarp.plot.time_series import series
from bayeswarp.plot.trajectories import paths

__all__ = [
    "allometry",
    "ancestor",
    "average",
    "comparison",
    "contrast",
    "deformation",
    "determinant_map",
    "matches",
    "mode",
    "paths",
    "placement",
    "registration",
    "scores",
    "sd_map",
    "series",
    "uncertainty",
    "warps",
]
