"""Plots of the warp itself: paths and deformed grids."""

from typing import Any

import numpy as np

from bayeswarp.base.compat import Fit
from bayeswarp.plot.appearance import Appearance, Extent
from bayeswarp.plot.canvas import BLUE, DARK, VERMILION, Canvas
from bayeswarp.plot.ellipses import NO_SPREAD, Ellipses
from bayeswarp.plot.fit_frames import aligned, canvas_for, worth_drawing
from bayeswarp.plot.section_plane import SectionPlane
from bayeswarp.warps.jacobian import check_folds
from bayeswarp.warps.paths import paths_of
from bayeswarp.warps.sample import WarpSample

_TIMES = np.linspace(0, 1, 17)
_DRAWS_FOR_MEAN = 50


def registration(
    fit: Fit,
    ax: Any = None,
    *,
    specimen: Any = None,
    unseen: bool = True,
    grid: int = 17,
    level: float = 0.9,
    magnify: float | str = 1.0,
    plane: Any = None,
    image: Any = None,
    extent: Extent = None,
    outline: Any = False,
    links: Any = None,
    labels: bool | str = False,
    legend: bool = True,
    y_axis: str | None = None,
) -> Any:
    """Draw landmark paths, the deformed grid and credible ellipses, in the target's frame.

    Parameters
    ----------
    fit
        From `bw.fit`, or loaded from a file.
    ax : matplotlib.axes.Axes, optional
        3D landmarks take 3D axes, or ordinary ones to be seen along an axis.
    specimen : str, int or Moment, or a tuple of two
        For many sets: the one that plays the target, or the reference and the target.
    unseen : bool
        As for `bw.transform`. That bending shows in single draws, and not in their mean.
    grid : int
        The number of lines along the longer side; 0 for no grid.
    level : float
        The probability within each ellipse.
    magnify : float or "auto"
        Enlarge the ellipses, and say so on the plot.
    plane : str or (str, float)
        In 3D, the slice that the grid lies in, such as "z" or ("z", 12.5).
    image : array_like or path, optional
        A picture to draw behind, with its first row at the top.
    extent : (left, right, bottom, top), optional
        Where its edges are, if landmarks are not (column, row) in pixels.
    outline : bool, "open", or lists of landmarks
        Join the landmarks in a closed or open line, or along these names or positions.
    links : pairs of labels, table, path or False, optional
        The wireframe; by default the fit's own. Numbers are labels, never positions.
    labels : bool or "auto"
        Name the landmarks; "auto" names those that have room.
    legend : bool
    y_axis : {"up", "down"}, optional
        Which way y runs in pictures of the specimens; by default what their files said.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import bayeswarp as bw
    >>> pair = bw.shapes.squashed_ellipse(12)
    >>> model = bw.first_splitting(*pair, length_scale=0.5, beta=25, noise=0.05)
    >>> fit = bw.fit(model, draws=200, random_seed=1)
    >>> ax = bw.plot.registration(fit, outline=True)
    """
    look = Appearance(image, extent, outline, links, labels, legend, y_axis)
    whole = WarpSample.of(fit, specimen, draws=None, unseen=unseen)
    sample, ends = whole.thinned(_DRAWS_FOR_MEAN), whole.reversed().sources
    ellipses = Ellipses.of(level, magnify, ends)
    canvas, sheet = _stage(whole, ax, plane, look)
    if grid:
        _rule(canvas, sheet, sample, grid, sample.mean)
    kept = worth_drawing(whole.stored)
    canvas.lines(paths_of(sample, _TIMES).mean(0).swapaxes(0, 1)[kept], DARK, "path")
    ellipses.draw(canvas, aligned(whole, whole.sources)[:, kept], BLUE)
    ellipses.draw(canvas, ends[:, kept], VERMILION)
    ellipses.describe(canvas, len(whole))
    return canvas.finish()


def warps(
    fit: Fit,
    ax: Any = None,
    *,
    specimen: Any = None,
    unseen: bool = True,
    draws: int = 20,
    grid: int = 9,
    paths: bool = True,
    plane: Any = None,
    image: Any = None,
    extent: Extent = None,
    outline: Any = False,
    links: Any = None,
    labels: bool | str = False,
    legend: bool = True,
    y_axis: str | None = None,
) -> Any:
    """Overlay posterior draws of the deformed grid and the paths, in the target's frame.

    Parameters
    ----------
    draws : int
        The most to draw.
    paths : bool
        Whether to draw the landmarks' paths.
    fit, ax, specimen, unseen, grid, plane, image, extent, outline, links, labels, legend, y_axis
        As for `registration`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import bayeswarp as bw
    >>> pair = bw.shapes.squashed_ellipse(12)
    >>> model = bw.first_splitting(*pair, length_scale=0.5, beta=25, noise=0.05)
    >>> fit = bw.fit(model, draws=200, random_seed=1)
    >>> ax = bw.plot.warps(fit, draws=10)
    """
    look = Appearance(image, extent, outline, links, labels, legend, y_axis)
    whole = WarpSample.of(fit, specimen, draws=None, unseen=unseen)
    sample = whole.thinned(draws)
    canvas, sheet = _stage(whole, ax, plane, look)
    alpha = max(len(sample) ** -0.5, 0.05)
    if grid:
        _rule(canvas, sheet, sample, grid, sample.apply, alpha=min(1.0, 1.5 * alpha))
    if paths:
        curves = paths_of(sample, _TIMES).swapaxes(1, 2)
        canvas.lines(curves, DARK, "paths", alpha=alpha, linewidth=0.7)
    canvas.note(f"{len(sample)} of {len(whole)} posterior draws" if len(whole) > 1 else NO_SPREAD)
    return canvas.finish()


def _stage(
    sample: WarpSample, ax: Any, plane: Any, look: Appearance
) -> tuple[Canvas, SectionPlane]:
    """A canvas with both sets of landmarks on it, and the sheet in the reference's frame."""
    marks, sources = sample.stored.marks.values, sample.sources.mean(0)
    sheet = SectionPlane.through(sources, sample.reach, plane)
    canvas = canvas_for(sample.stored, ax, look, sheet.normal, sample.reversed().source_set)
    ends = sample.reversed().sources.mean(0)
    pairs = zip(sample.ends, (sources, ends), strict=True)
    first, second = (marks[end] if isinstance(end, int) else mean for end, mean in pairs)
    labels, kind = sample.stored.marks.specimen.values, "set " * (not sample.stored.is_pair)
    names = [
        f"{kind}{labels[end]}" if isinstance(end, int) else str(end or "average")
        for end in sample.ends
    ]
    if sample.stored.settings.align != "none":
        names[0] += ", aligned"
    kept = worth_drawing(sample.stored)
    canvas.points(aligned(sample, first)[kept], BLUE, names[0])
    canvas.points(second[kept], VERMILION, names[1], marker="^")
    canvas.join(aligned(sample, sources), BLUE)
    canvas.join(ends, VERMILION)
    canvas.label(ends)
    return canvas, sheet


def _rule(
    canvas: Canvas, sheet: SectionPlane, sample: WarpSample, size: int, warp: Any, **style: Any
) -> None:
    sheet.rule(canvas, size, warp, **style)
    check_folds(sample, sheet.nodes(size).reshape(-1, sample.axes))
