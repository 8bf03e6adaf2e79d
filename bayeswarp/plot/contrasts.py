"""Where two predicted shapes differ."""

from collections.abc import Callable
from dataclasses import replace
from itertools import permutations
from typing import Any

import numpy as np
from matplotlib.colors import Normalize
from numpy import ndarray
from scipy.special import chdtrc

from bayeswarp.base.checks import check_positive
from bayeswarp.base.errors import InputError
from bayeswarp.geometry.landmarks import shape_size
from bayeswarp.plot.appearance import Appearance, Extent
from bayeswarp.plot.canvas import BLUE, DARK, GREY, VERMILION, Canvas, new_axes
from bayeswarp.plot.ellipses import Ellipses
from bayeswarp.plot.section_plane import SectionPlane
from bayeswarp.plot.spline import principal_frame, thin_plate
from bayeswarp.warps.query_points import AXES

_MAP_NODES, _MAP_DRAWS = 50, 200
_MOST_REGIONS = 100
_VISIBLE = 0.25  # of the shape's size
_MOST_STRAIN = 0.6  # a grid can fold only beyond 1


def contrast(
    result: Any,
    ax: Any = None,
    *,
    magnify: Any = "auto",
    image: Any = None,
    extent: Extent = None,
    outline: Any = False,
    links: Any = None,
    labels: bool | str = False,
    legend: bool = True,
    y_axis: str | None = None,
) -> Any:
    """Draw a `bw.contrast`: each landmark's difference, its credible region, and in 2D a map.

    A landmark differs where its region leaves out the point that its line starts from. The map
    shows the size of the difference in sds, interpolated between the landmarks.

    Parameters
    ----------
    magnify : float or "auto"
        Enlarges the differences and their regions alike.
    image, extent, outline, links, labels, legend, y_axis
        As for `registration`.

    Examples
    --------
    >>> import bayeswarp as bw
    >>> model = bw.population(bw.shapes.noisy_family(12), formula="size")
    Estimated from the data: ...
    >>> fit = bw.fit(model, "linear", random_seed=1)
    >>> ax = bw.plot.contrast(bw.contrast(fit, "size"))
    """
    base, _ = mean_change(result)
    changes = result.difference.to_numpy().reshape(-1, *base.shape)
    look = _as_recorded(Appearance(image, extent, outline, links, labels, legend, y_axis), result)
    canvas = Canvas(ax, base.shape[1], result.table.index, look)
    if isinstance(magnify, str) and magnify == "auto":
        magnify = visible_factor(
            base, np.linalg.norm(changes.mean(0), axis=1) + 3 * changes.std(0).max(1)
        )
    regions = Ellipses.of(1 - chdtrc(len(canvas.shown), result.radius**2), magnify, changes)
    if base.shape[1] == 2 and np.linalg.matrix_rank(base - base[0]) == 2:
        _paint_differences(canvas, base, changes)

    tips = base + regions.magnify * changes.mean(0)
    differs, has_regions = result.table["differs"].to_numpy(), len(base) <= _MOST_REGIONS
    for chosen, colour, name in ((differs, VERMILION, "differs"), (~differs, GREY, "does not")):
        if chosen.any():
            lines = np.stack([base, tips], 1)[chosen]
            canvas.lines(lines, colour, name, linewidth=1.8 * canvas.fineness, zorder=3)
            if has_regions:
                regions.draw(canvas, (tips + changes - changes.mean(0))[:, chosen], colour)
    canvas.points(base, DARK)
    canvas.join(base, DARK, linewidth=0.7)
    canvas.label(base)
    if not has_regions:
        canvas.note("Too many landmarks to draw their credible regions")
    canvas.note(result.title + (f", magnified ×{magnify:g}" if magnify != 1 else ""))
    return canvas.finish()


def deformation(
    result: Any,
    ax: Any = None,
    *,
    magnify: float | str = "auto",
    grid: int = 25,
    principal_axes: tuple[int, int] = (1, 2),
    outline: Any = False,
    links: Any = None,
    labels: bool | str = False,
    legend: bool = True,
    y_axis: str | None = None,
) -> Any:
    """Draw a `bw.contrast` as a grid that is square on its second shape and bent to its first.

    The grid follows the thin-plate spline between the two posterior mean shapes.

    Parameters
    ----------
    ax : matplotlib.axes.Axes, optional
        By default flat, for 3D landmarks too.
    magnify : float or "auto"
        Enlarges the difference; "auto" makes it visible without folding the grid.
    grid : int
        The number of lines along the longer side; 0 for no grid.
    principal_axes : (int, int)
        In 3D, the two principal axes of the second shape whose plane holds the grid. 1 is the
        longest.
    outline, links, labels, legend, y_axis
        As for `registration`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import bayeswarp as bw
    >>> model = bw.population(bw.shapes.noisy_family(12), formula="size")
    Estimated from the data: ...
    >>> fit = bw.fit(model, "linear", random_seed=1)
    >>> ax = bw.plot.deformation(bw.contrast(fit, "size"), magnify=2)
    """
    base, change = mean_change(result)
    look = _as_recorded(Appearance(None, None, outline, links, labels, legend, y_axis), result)
    order = _order_of(principal_axes, base.shape[1])
    if is_turned := base.shape[1] == 3:
        frame = principal_frame(base)[:, order]
        frame[:, 2] *= np.sign(np.linalg.det(frame))
        base, change, look = (
            (base - base.mean(0)) @ frame,
            change @ frame,
            replace(look, y_axis=None),
        )
    sheet = SectionPlane.through(base, 1.0, ("z", 0.0) if is_turned else None)
    spline = thin_plate(base, change)
    if isinstance(magnify, str) and magnify == "auto":
        magnify = visible_factor(base, np.linalg.norm(change, axis=1), _unfolded(sheet, spline))
    check_positive("magnify", magnify)
    factor = float(magnify)
    moved, names = base + factor * change, shape_names(result)

    canvas = Canvas(new_axes() if ax is None else ax, base.shape[1], result.table.index, look)
    if grid:
        sheet.rule(canvas, grid, lambda points: points + factor * spline(points))
    canvas.join(base, BLUE, linewidth=0.8, linestyle="--")
    canvas.points(base, BLUE, names[1], markerfacecolor="white", markeredgewidth=0.8)
    canvas.join(moved, VERMILION, linewidth=1.4)
    canvas.points(moved, VERMILION, names[0], "^", size=4.5)
    canvas.label(moved)
    if not result.table["differs"].any():
        canvas.note("No difference was found, so this may be chance")
    canvas.note(result.title + (f", magnified ×{magnify:g}" if magnify != 1 else ", not magnified"))
    return canvas.finish([f"principal axis {axis + 1}" for axis in order] if is_turned else AXES)


def mean_change(result: Any) -> tuple[ndarray, ndarray]:
    """A contrast's second shape, and the change from it to the first."""
    if not hasattr(result, "difference"):
        raise InputError("This draws the result of bw.contrast(fit, covariate).")
    first, second = (s.to_numpy().mean((0, 1)) for s in (result.first, result.second))
    return second, first - second


def shape_names(result: Any) -> tuple[str, str]:
    if result.slopes is None:
        return "first shape", "second shape"
    return "moved by the difference", "average"


def visible_factor(base: ndarray, lengths: ndarray, most: float = np.inf) -> float:
    """A round magnification that brings the longest of `lengths` into view."""
    wanted = min(_VISIBLE * shape_size(base) / lengths.max(), most) if lengths.any() else 1.0
    # A slope is per unit of its term, and may be larger than the shape itself.
    return max(1.0 * (lengths.max() < shape_size(base)), float(f"{wanted:.1g}"))


def _as_recorded(look: Appearance, result: Any) -> Appearance:
    return look.with_defaults(result.links, result.second.attrs.get("y_axis"))


def _order_of(principal_axes: Any, axes: int) -> list[int]:
    """The chosen two, and then the one that is seen end on."""
    chosen = tuple(principal_axes) if np.iterable(principal_axes) else ()
    if chosen not in list(permutations((1, 2, 3), 2)):
        raise InputError(f"principal_axes must be two of 1, 2 and 3; got {principal_axes!r}.")
    if axes == 2 and chosen != (1, 2):
        raise InputError("principal_axes= chooses a plane of 3D landmarks, and these are 2D.")
    return [int(axis) - 1 for axis in (*chosen, 6 - sum(chosen))]


def _unfolded(sheet: SectionPlane, spline: Callable[[ndarray], ndarray]) -> float:
    """The magnification up to which the grid is safe from folding."""
    nodes = sheet.nodes(_MAP_NODES)
    field = spline(nodes)[..., :2]
    slopes = np.stack(np.gradient(field, nodes[:, 0, 0], nodes[0, :, 1], axis=(0, 1)), -1)
    strain = np.linalg.norm(slopes, 2, axis=(-2, -1)).max()
    return _MOST_STRAIN / strain if strain else np.inf


def _paint_differences(canvas: Canvas, base: ndarray, changes: ndarray) -> None:
    sheet = SectionPlane.through(base, 0.3 * shape_size(base))
    nodes = sheet.nodes(_MAP_NODES)
    draws = changes[:: -(-len(changes) // _MAP_DRAWS)].swapaxes(0, 1)
    field = thin_plate(base, draws)(nodes.reshape(-1, 2))
    mean = field.mean(1, keepdims=True)
    covariance = (field - mean).mT @ (field - mean) / field.shape[1]
    distance = np.sqrt(mean @ np.linalg.pinv(covariance) @ mean.mT).reshape(nodes.shape[:2])
    # The top of the colour map stays unused, so that what is drawn over it can be seen.
    norm = Normalize(0, 1.4 * max(distance.max(), 4))
    sheet.paint(canvas, nodes, distance, "difference (sds)", "Blues", norm)
