"""Credible ellipses and ellipsoids of landmarks."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from numpy import ndarray
from scipy.special import chdtri

from bayeswarp.base.checks import check_level, check_positive
from bayeswarp.geometry.landmarks import shape_size
from bayeswarp.plot.canvas import Canvas

NO_SPREAD = "A MAP fit has no uncertainty"
_VISIBLE = 0.05  # of the shape's size
VERTICES = 49  # of a ring


def _principal_axes(draws: ndarray, level: float) -> ndarray:
    """(landmark, semi-axis, axis) of the region holding `level` of a Gaussian like the draws."""
    offsets = np.moveaxis(draws - draws.mean(0), 0, 1)
    variances, directions = np.linalg.eigh(offsets.mT @ offsets / (len(draws) - 1))
    lengths = np.sqrt(np.maximum(variances, 0) * chdtri(draws.shape[-1], 1 - level))
    return lengths[..., None] * directions.mT


def principal_rings(semi: ndarray, vertices: int = VERTICES) -> list[ndarray]:
    """From (landmark, semi-axis, axis), a (landmark, vertex, axis) for each pair of semi-axes."""
    angles = np.linspace(0, 2 * np.pi, vertices)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    return [circle @ semi[:, list(pair)] for pair in combinations(range(semi.shape[1]), 2)]


@dataclass(frozen=True)
class Ellipses:
    """The credible level and magnification that all ellipses of one plot share."""

    level: float
    magnify: float

    @classmethod
    def of(cls, level: Any, magnify: Any, draws: ndarray) -> "Ellipses":
        """`magnify="auto"` picks a round factor that makes those of `draws` visible."""
        check_level(level)
        if not (isinstance(magnify, str) and magnify == "auto"):
            check_positive("magnify", magnify)
            return cls(float(level), float(magnify))
        radius = 2 * np.median(draws.std(0).max(-1))
        wanted = max(1.0, _VISIBLE * shape_size(draws.mean(0)) / radius) if radius else 1.0
        rounds = 10 ** np.floor(np.log10(wanted)) * np.array([1, 2, 5])
        return cls(float(level), float(rounds[rounds <= wanted].max(initial=1)))

    def draw(self, canvas: Canvas, draws: ndarray, colour: Any, **style: Any) -> None:
        """Draw those of (draw, landmark, axis); an ellipsoid as its three principal rings."""
        if len(draws) == 1:
            return
        # On flat axes the region is that of the two coordinates in view.
        seen = _principal_axes(draws[..., canvas.shown], self.level)
        semi = self.magnify * seen @ np.eye(draws.shape[-1])[canvas.shown]
        rings = principal_rings(semi)
        width = canvas.fineness * (0.6 if canvas.is_solid else 1.1)
        style = {"linewidth": width, "zorder": 3} | style
        canvas.lines(draws.mean(0)[:, None] + np.array(rings), colour, **style)

    def describe(self, canvas: Canvas, draws: int, also: str = "") -> None:
        text = f"{100 * self.level:g}% credible {'ellipsoids' if canvas.is_solid else 'ellipses'}"
        if self.magnify != 1:
            text += f"{also}, magnified ×{self.magnify:g}"
        canvas.note(text if draws > 1 else NO_SPREAD)
