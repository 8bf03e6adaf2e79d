"""The paths of a series."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from numpy import ndarray
from numpy.typing import ArrayLike

from bayeswarp.base.compat import Fit
from bayeswarp.geometry.alignment import superimpose
from bayeswarp.plot.appearance import Appearance, Extent
from bayeswarp.plot.canvas import DARK, GREY
from bayeswarp.plot.ellipses import Ellipses
from bayeswarp.plot.fit_frames import canvas_for
from bayeswarp.plot.lettering import find_fonts, literal
from bayeswarp.results.stored import Stored
from bayeswarp.warps.through_time import FittedPaths
from bayeswarp.warps.time_course import shape_at

_MOST_TIMES, _MOST_MARKS = 8, 4000
_COLOURS = ListedColormap(colormaps["viridis"](np.linspace(0, 0.9, 128)))  # yellow is too pale


def series(
    fit: Fit,
    ax: Any = None,
    *,
    times: ArrayLike | None = None,
    individual: Any = None,
    sets: bool = True,
    level: float = 0.9,
    magnify: float | str = 1.0,
    image: Any = None,
    extent: Extent = None,
    outline: Any = False,
    links: Any = None,
    labels: bool | str = False,
    legend: bool = True,
    y_axis: str | None = None,
) -> Any:
    """Draw each landmark's path through time, with credible regions at some times.

    Parameters
    ----------
    fit
        Of `bw.langevin_series` or `bw.langevin`.
    times : array_like, optional
        Where to draw the regions; up to eight of the marked times by default. Beyond the marked
        times the path is dashed.
    individual : optional
        Whose path to draw, beside the mean's.
    sets : bool
        Whether to draw the marks too.
    ax, level, magnify, image, extent, outline, links, labels, legend, y_axis
        As for `registration`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import bayeswarp as bw
    >>> sets = [bw.shapes.circle(6, 1 + 0.05 * age) for age in (0, 1, 4)]
    >>> scales = dict(length_scale=1.5, beta=10, dissipation=1, noise=0.01)
    >>> fit = bw.fit(bw.langevin_series(sets, [0, 1, 4], **scales), draws=200, random_seed=1)
    >>> ax = bw.plot.series(fit, times=[0, 2, 4, 6], outline=True)
    """
    look, stored = Appearance(image, extent, outline, links, labels, legend, y_axis), Stored.of(fit)
    paths = FittedPaths(stored)
    marked_times, time_name = paths.paths.times, paths.paths.time_name
    marked = np.unique(marked_times)
    some = marked[np.unique(np.linspace(0, len(marked) - 1, _MOST_TIMES).round().astype(int))]
    shapes = shape_at(fit, some if times is None else times, individual).sortby("time")
    when, draws = shapes.time.values, shapes.values.reshape(-1, *shapes.shape[2:])
    ends = min(when[0], marked[0]), max(when[-1], marked[-1])
    scale = ScalarMappable(Normalize(*ends), _COLOURS)
    ellipses = Ellipses.of(level, magnify, draws[:, draws.std(0).mean((1, 2)).argmax()])
    canvas = canvas_for(stored, ax, look, frame=int(stored.is_pair))

    if sets:
        chosen = np.arange(len(marked_times)) if individual is None else paths.sets_of(individual)
        chosen = chosen[:: -(-len(chosen) * draws.shape[2] // _MOST_MARKS)]
        marks, alpha = _marks(paths)[chosen], float(np.clip(4 * len(chosen) ** -0.5, 0.3, 1))
        for time in np.unique(own := marked_times[chosen]):
            canvas.points(
                marks[own == time], scale.to_rgba(time), None, ".", 3, alpha=alpha, zorder=1.5
            )
        canvas.key("marks", GREY, marker=".", linestyle="none")
    within = np.interp(np.linspace(0, len(marked) - 1, 61), np.arange(len(marked)), marked)
    if individual is not None:
        canvas.lines(_curves(fit, within, None), GREY, "mean path", linewidth=0.8)
    name = "mean path" if individual is None else f"path of {individual}"
    canvas.lines(_curves(fit, within, individual), DARK, name)
    beyond = [
        np.linspace(*pair, 16) for pair in zip(marked[[0, -1]], ends, strict=True) if np.ptp(pair)
    ]
    if beyond:
        curves = np.array([_curves(fit, each, individual) for each in beyond])
        canvas.lines(curves, DARK, "forecast", linestyle="--")
    for index, time in enumerate(when):
        canvas.points(draws[:, index].mean(0), scale.to_rgba(time), size=2.5)
        ellipses.draw(canvas, draws[:, index], scale.to_rgba(time))
    for index in (0, -1):
        canvas.join(draws[:, index].mean(0), scale.to_rgba(when[index]), linewidth=0.7, zorder=1)
    canvas.label(draws[:, -1].mean(0))
    ellipses.describe(canvas, len(draws))
    bar = canvas.ax.inset_axes((1.16 if canvas.is_solid else 1.03, 0.1, 0.03, 0.8))
    canvas.ax.figure.colorbar(scale, cax=bar, label=literal(time_name))
    find_fonts([bar.yaxis.label])
    return canvas.finish()


def _curves(fit: Any, times: ndarray, individual: Any) -> ndarray:
    """Posterior means as (landmark, time, axis)."""
    return shape_at(fit, times, individual).mean(("chain", "draw")).values.swapaxes(0, 1)


def _marks(paths: FittedPaths) -> ndarray:
    """Each set, brought to where `shape_at` shows its fitted shape."""
    stored, align = paths.stored, paths.stored.settings.align
    if align == "none":
        return stored.marks.values
    if stored.is_pair:
        linear, shift = stored.mean_frames.linear, stored.mean_frames.shift
        return (stored.marks.values - shift[:, None]) @ np.linalg.inv(linear) @ linear[1] + shift[1]
    frames = superimpose(stored.average.mean, stored.fitted.mean, align, stored.settings.reflect)
    return frames.to_working(stored.marks.values)
