"""Coloured maps of the warp's sd and Jacobian determinant."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import NullLocator
from numpy import ndarray

from bayeswarp.base.compat import Fit
from bayeswarp.base.errors import InputError
from bayeswarp.plot.appearance import Appearance, Extent
from bayeswarp.plot.canvas import DARK, Canvas
from bayeswarp.plot.ellipses import NO_SPREAD
from bayeswarp.plot.fit_frames import canvas_for, worth_drawing
from bayeswarp.plot.section_plane import SectionPlane
from bayeswarp.warps.fields import seen_from, warp_determinant, warp_sd
from bayeswarp.warps.sample import DRAWS, WarpSample

_DIVERGING = "RdBu_r"
_SURE = 0.95


def sd_map(
    fit: Fit,
    ax: Any = None,
    *,
    frame: str = "reference",
    inverse: bool = False,
    specimen: Any = None,
    unseen: bool = True,
    plane: Any = None,
    bounds: Any = None,
    size: int = 41,
    draws: int | None = DRAWS,
    progressbar: bool = True,
    image: Any = None,
    extent: Extent = None,
    outline: Any = False,
    links: Any = None,
    labels: bool | str = False,
    legend: bool = True,
    y_axis: str | None = None,
) -> Any:
    """Colour the plane, or a slice of space, by the posterior sd of the warp.

    Parameters
    ----------
    frame, inverse, unseen, bounds, size, draws, progressbar
        As for `bw.warp_sd`.
    fit, ax, specimen, plane, image, extent, outline, links, labels, legend, y_axis
        As for `registration`. An `image` must be the one that belongs to `frame`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import bayeswarp as bw
    >>> pair = bw.shapes.squashed_ellipse(12)
    >>> model = bw.first_splitting(*pair, length_scale=0.5, beta=25, noise=0.05)
    >>> fit = bw.fit(model, draws=200, random_seed=1)
    >>> ax = bw.plot.sd_map(fit, frame="target", size=21)
    """
    look = Appearance(image, extent, outline, links, labels, legend, y_axis)
    sample = WarpSample.of(fit, specimen, draws=draws)
    canvas, sheet = _stage(seen_from(sample, frame), ax, plane, bounds, look)
    if len(sample) == 1:
        canvas.note(NO_SPREAD)
        return canvas.finish()
    nodes = sheet.nodes(size)
    options = {"frame": frame, "inverse": inverse, "specimen": specimen, "draws": draws}
    points = nodes.reshape(-1, sample.axes)
    sd = _on(nodes, warp_sd(fit, points, unseen=unseen, progressbar=progressbar, **options))
    title = "sd of the inverse warp" if inverse else "sd of the warp"
    sheet.paint(canvas, nodes, sd, title, "viridis", Normalize(0, np.nanmax(sd)))
    return canvas.finish()


def determinant_map(
    fit: Fit,
    ax: Any = None,
    *,
    probability: bool = False,
    frame: str = "reference",
    relative: bool = True,
    specimen: Any = None,
    unseen: bool = True,
    plane: Any = None,
    bounds: Any = None,
    size: int = 41,
    draws: int | None = DRAWS,
    progressbar: bool = True,
    image: Any = None,
    extent: Extent = None,
    outline: Any = False,
    links: Any = None,
    labels: bool | str = False,
    legend: bool = True,
    y_axis: str | None = None,
) -> Any:
    """Colour the plane, or a slice of space, by local expansion (red) and contraction (blue).

    On flat axes, contours enclose where either is at least 95% probable. Folds are crossed.

    Parameters
    ----------
    probability : bool
        Colour by the posterior probability of expansion instead of the mean determinant.
    frame, relative, unseen, bounds, size, draws, progressbar
        As for `bw.warp_determinant`.
    fit, ax, specimen, plane, image, extent, outline, links, labels, legend, y_axis
        As for `registration`. An `image` must be the one that belongs to `frame`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import bayeswarp as bw
    >>> pair = bw.shapes.squashed_ellipse(12)
    >>> model = bw.first_splitting(*pair, length_scale=0.5, beta=25, noise=0.05)
    >>> fit = bw.fit(model, draws=200, random_seed=1)
    >>> ax = bw.plot.determinant_map(fit, size=21)
    """
    look = Appearance(image, extent, outline, links, labels, legend, y_axis)
    sample = WarpSample.of(fit, specimen, draws=draws)
    if probability and len(sample) == 1:
        raise InputError("A MAP fit has no probability of expansion; fit by Laplace or NUTS.")
    canvas, sheet = _stage(seen_from(sample, frame), ax, plane, bounds, look)
    nodes = sheet.nodes(size)
    options = {"frame": frame, "relative": relative, "specimen": specimen, "draws": draws}
    found = warp_determinant(
        fit, nodes.reshape(-1, sample.axes), unseen=unseen, progressbar=progressbar, **options
    )
    expansion = _on(nodes, found["expansion_probability"])
    if probability:
        sheet.paint(
            canvas, nodes, expansion, "probability of expansion", _DIVERGING, Normalize(0, 1)
        )
    else:
        title = "area ratio" if sample.axes == 2 else "volume ratio"
        if relative and sample.stored.settings.align in ("similarity", "affine"):
            title += f", beside an overall {float(found['overall']):.3g}"
        paint_ratios(canvas, sheet, nodes, _on(nodes, found["mean"]), title)
    contour_sure(canvas, nodes, expansion)
    if (folded := _on(nodes, found["fold_probability"]) > 0).any():
        canvas.points(nodes[folded], DARK, "folded in some draws", "x")
    return canvas.finish()


def paint_ratios(
    canvas: Canvas, sheet: SectionPlane, nodes: ndarray, ratios: ndarray, title: str
) -> None:
    """Colour on a log scale about 1, so that doubling and halving are equally strong."""
    widest = np.exp(np.abs(np.log(ratios[ratios > 0])).max(initial=0.01))
    norm = LogNorm(1 / widest, widest)
    bar = sheet.paint(canvas, nodes, np.maximum(ratios, 1 / widest), title, _DIVERGING, norm)
    ticks = widest ** np.linspace(-1, 1, 5)
    bar.set_ticks(ticks, labels=[f"{tick:.3g}" for tick in ticks])
    bar.ax.yaxis.set_minor_locator(NullLocator())


def contour_sure(canvas: Canvas, nodes: ndarray, expansion: ndarray) -> None:
    """Enclose where the probability of expansion is near 1, and where it is near 0."""
    for name, values, dashes in (("expands", expansion, "-"), ("contracts", 1 - expansion, "--")):
        if not canvas.is_solid and (values > _SURE).any() and (values < _SURE).any():
            places = np.moveaxis(nodes[..., canvas.shown], -1, 0)
            style = {"colors": DARK, "linewidths": 0.8, "linestyles": dashes}
            canvas.ax.contour(*places, values, [_SURE], zorder=2, **style)
            canvas.key(f"{name} ({_SURE:.0%})", DARK, linewidth=0.8, linestyle=dashes)


def _on(nodes: ndarray, values: Any) -> ndarray:
    return values.to_numpy().reshape(nodes.shape[:2])


def _stage(
    view: WarpSample, ax: Any, plane: Any, bounds: Any, look: Appearance
) -> tuple[Canvas, SectionPlane]:
    landmarks = view.sources.mean(0)
    sheet = SectionPlane.through(landmarks, view.reach, plane, bounds)
    canvas = canvas_for(view.stored, ax, look, sheet.normal, view.source_set)
    shown = landmarks[worth_drawing(view.stored)]
    canvas.points(shown, DARK, None, markerfacecolor="white", markeredgewidth=0.7)
    canvas.join(landmarks, DARK, linewidth=0.7)
    canvas.label(landmarks)
    return canvas, sheet
