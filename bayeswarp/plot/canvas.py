"""Axes that take points of two or three dimensions alike."""

import os
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from mpl_toolkits.mplot3d.art3d import Line3DCollection
from numpy import ndarray

from bayeswarp.errors import InputError
from bayeswarp.landmarks import listed
from bayeswarp.warps.pictures import read_picture
from bayeswarp.warps.sites import AXES

# Okabe and Ito's colours, which stay distinct in every common colour blindness.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
DARK, GREY = "#222222", "#999999"


def literal(text: Any) -> str:
    """Users' text, kept from being read as mathtext."""
    return str(text).replace("$", r"\$")


class Canvas:
    """Draws in data coordinates. 3D points on flat axes are projected along the `hidden` axis.

    The other keywords are those that every plot takes; see `bayeswarp.plot.registration`.
    """

    def __init__(
        self,
        ax: Any,
        axes: int,
        names: Iterable[Any],
        hidden: int = 2,
        /,
        *,
        image: Any = None,
        extent: Sequence[float] | None = None,
        outline: Any = False,
        labels: bool = False,
        legend: bool = True,
    ) -> None:
        self.names = [str(name) for name in names]
        self._chains, self._labels, self._legend = self._joined(outline), labels, legend
        self.is_solid = axes == 3 if ax is None else ax.name == "3d"
        if self.is_solid and axes == 2:
            raise InputError("These landmarks are 2D, so they need ordinary axes, not 3D ones.")
        picture = None if image is None else _as_picture(image, self.is_solid)
        self.ax = _new_axes(self.is_solid) if ax is None else ax
        self.shown = [axis for axis in range(axes) if self.is_solid or axis != hidden]
        self._keys: list[Line2D] = []
        self._notes: list[str] = []
        self._drawn: list[ndarray] = []
        self.has_image = picture is not None
        if picture is not None:
            self.ax.imshow(picture, cmap="gray", origin="upper", extent=extent, zorder=0)
        if self.is_solid:
            self.ax.computed_zorder = False

    def _joined(self, outline: Any) -> list[list[int]]:
        every = list(range(len(self.names)))
        if outline is None or isinstance(outline, bool):
            return [[*every, 0]] if outline else []
        if isinstance(outline, str) and outline == "open":
            return [every]
        if isinstance(outline, str) or not np.iterable(outline):
            raise InputError(f"outline must be True, 'open' or lists of landmarks: {outline!r}.")
        chains = [outline] if all(map(np.isscalar, outline)) else outline
        return [[self._position(landmark) for landmark in chain] for chain in chains]

    def _position(self, landmark: Any) -> int:
        if landmark in self.names:
            return self.names.index(landmark)
        if isinstance(landmark, int | np.integer) and 0 <= landmark < len(self.names):
            return int(landmark)
        raise InputError(
            f"outline has {landmark!r}, which is neither a position from 0 to "
            f"{len(self.names) - 1} nor one of the names {listed(self.names)}."
        )

    def include(self, points: ndarray) -> ndarray:
        """Keep points in view, and return their coordinates on the axes."""
        flat = points[..., self.shown].reshape(-1, len(self.shown))
        self._drawn.append(flat[np.isfinite(flat).all(1)])
        return points[..., self.shown]

    def key(self, label: str | None, colour: Any, **style: Any) -> None:
        if label is not None:
            self._keys.append(Line2D([], [], color=colour, label=literal(label), **style))

    def note(self, text: str) -> None:
        self._notes.append(text)

    def lines(
        self,
        curves: ndarray,
        colour: Any,
        label: str | None = None,
        zorder: float = 2,
        **style: Any,
    ) -> None:
        """Draw (..., vertex, axis) as one collection."""
        style = {"linewidth": 1.0} | style
        segments = list(self.include(curves.reshape(-1, *curves.shape[-2:])))
        kind = Line3DCollection if self.is_solid else LineCollection
        self.ax.add_collection(kind(segments, colors=colour, zorder=zorder, **style), autolim=False)
        self.key(label, colour, **(style | {"alpha": 1.0}))

    def points(
        self,
        points: ndarray,
        colour: Any,
        label: str | None = None,
        marker: str = "o",
        size: float = 3.5,
        **style: Any,
    ) -> None:
        """Draw (..., axis); missing points are left out."""
        self.include(points)
        look = {"marker": marker, "markersize": size, "linestyle": "none", "zorder": 4} | style
        self.ax.plot(*self._drawn[-1].T, color=colour, **look)
        self.key(label, colour, **(look | {"alpha": 1.0}))

    def outline(self, landmarks: ndarray, colour: Any, **style: Any) -> None:
        """Join (..., landmark, axis), if an outline was asked for."""
        for chain in self._chains:
            if len(chain) > 1:
                self.lines(landmarks[..., chain, :], colour, **style)

    def label(self, landmarks: ndarray) -> None:
        """Name the landmarks, if labels were asked for."""
        for name, point in zip(self.names, landmarks[:, self.shown], strict=True):
            if self._labels and np.isfinite(point).all():
                text = f" {literal(name)}"
                self.ax.text(*point, text, fontsize="x-small", va="bottom", zorder=6, clip_on=True)

    def finish(self) -> Any:
        ax, drawn = self.ax, np.concatenate(self._drawn)
        if self.is_solid:
            low, high = drawn.min(0), drawn.max(0)
            # A flat shape still gets a box with some depth.
            half = 0.52 * np.maximum(high - low, 0.25 * (high - low).max() or 1.0)
            for name, middle, radius in zip(AXES, (low + high) / 2, half, strict=True):
                ax.set(**{f"{name}lim": (middle - radius, middle + radius), f"{name}label": name})
            ax.set_box_aspect(half, zoom=0.9)
            ax.locator_params(nbins=4)
        else:
            ax.update_datalim(drawn)
            ax.autoscale_view()
            ax.set(aspect="equal", xlabel=AXES[self.shown[0]], ylabel=AXES[self.shown[1]])
        if self._legend and self._keys:
            place = {"loc": "lower center", "bbox_to_anchor": (0.5, 1.0), "borderaxespad": 0.1}
            ax.legend(handles=self._keys, ncols=3, frameon=False, fontsize="small", **place)
        if self._notes:
            # Below the axis label, where it can hide no landmark.
            below = {"xytext": (0, -1 if self.is_solid else -4.2), "textcoords": "offset fontsize"}
            style = {"fontsize": "small", "ha": "center", "va": "top"}
            ax.annotate("\n".join(self._notes), (0.5, 0), xycoords=ax.transAxes, **below, **style)
        return ax


def _new_axes(is_solid: bool) -> Any:
    from matplotlib import pyplot

    return pyplot.figure(layout="constrained").add_subplot(projection="3d" if is_solid else None)


def _as_picture(image: Any, is_solid: bool) -> ndarray:
    if is_solid:
        raise InputError("image= needs flat axes; pass an ordinary ax to see 3D landmarks on it.")
    picture = read_picture(image) if isinstance(image, str | os.PathLike) else np.asarray(image)
    if picture.ndim == 3 and picture.shape[2] < 3:
        picture = picture[..., 0]
    is_colour = picture.ndim == 3 and picture.shape[2] in (3, 4)
    if picture.dtype.kind not in "biuf" or not (picture.ndim == 2 or is_colour):
        raise InputError(f"image must be a grey or colour picture; got shape {picture.shape}.")
    # matplotlib clips colours to 255.
    return picture / 65535 if is_colour and picture.dtype == np.uint16 else picture
