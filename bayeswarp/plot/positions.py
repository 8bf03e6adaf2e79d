"""Plots of where the true landmarks are, and how surely."""

from typing import Any

import numpy as np
from numpy import ndarray

from bayeswarp.base.checks import check_choice
from bayeswarp.base.compat import Fit
from bayeswarp.base.errors import InputError
from bayeswarp.base.settings import METHODS
from bayeswarp.plot.appearance import Appearance, Extent
from bayeswarp.plot.canvas import BLUE, DARK, GREEN, GREY, ORANGE, VERMILION
from bayeswarp.plot.ellipses import Ellipses
from bayeswarp.plot.fit_frames import aligned, aligned_sets, canvas_for, thinned, worth_drawing
from bayeswarp.results.stored import Stored
from bayeswarp.warps.sample import WarpSample

_VARIABLES = {"start": (BLUE, "o"), "end": (VERMILION, "^"), "average": (BLUE, "o")}
_MOST_MARKS = 20_000
_METHODS = {
    "map": ("MAP", DARK, "x", "-"),
    "linear": ("linear", GREEN, "D", ":"),
    "laplace": ("Laplace", ORANGE, "s", "--"),
    "nuts": ("NUTS", BLUE, "o", "-"),
}


def uncertainty(
    fit: Fit,
    ax: Any = None,
    *,
    variable: str | None = None,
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
    """Draw a credible ellipse, or ellipsoid, about each landmark's posterior mean.

    Parameters
    ----------
    variable : {"start", "end", "average"}, optional
        Draw only this, in its own frame. By default a pair shows `start` and `end` in the
        target's frame, and many sets show `average`.
    fit, ax, level, magnify, image, extent, outline, links, labels, legend, y_axis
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
    >>> ax = bw.plot.uncertainty(fit, variable="end", labels=True)
    """
    look = Appearance(image, extent, outline, links, labels, legend, y_axis)
    stored = Stored.of(fit)
    if variable is None and stored.is_pair:
        sample, marks = WarpSample.of(fit, draws=None), stored.marks.values
        shown = {"start": aligned(sample, sample.sources), "end": stored.end.draws}
        marked, frame = [aligned(sample, marks[0]), marks[1]], 1
        if stored.is_carried:  # whose `start` is just the reference as marked
            shown, marked = {"end": shown["end"]}, marked[1:]
    else:
        name = "average" if variable is None else variable
        shown = {name: _draws(stored, name)}
        frame = int(name == "end")
        marked = [] if name == "average" else [stored.marks.values[frame]]
    names_at, kept = list(shown.values())[-1].mean(0), worth_drawing(stored)
    shown, marked = (
        {name: own[:, kept] for name, own in shown.items()},
        [own[kept] for own in marked],
    )
    last = list(shown.values())[-1]
    ellipses, canvas = Ellipses.of(level, magnify, last), canvas_for(stored, ax, look, frame=frame)
    for name, draws in shown.items():
        colour, marker = _VARIABLES[name]
        canvas.points(draws.mean(0), colour, name, marker, size=2.5)
        canvas.join(names_at if stored.is_carried else draws.mean(0), colour, linewidth=0.7)
        ellipses.draw(canvas, draws, colour)
    if marked:
        canvas.points(np.array(marked), DARK, "as marked", "+", markeredgewidth=0.6)
    canvas.label(names_at)
    ellipses.describe(canvas, len(last))
    return canvas.finish()


def average(
    fit: Fit,
    ax: Any = None,
    *,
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
    """Draw the posterior average against the arithmetic mean of the aligned sets.

    Parameters
    ----------
    fit
        Of `second_splitting`, `multi_set` or `population`.
    sets : bool
        Whether to draw the aligned sets too.
    ax, level, magnify, image, extent, outline, links, labels, legend, y_axis
        As for `registration`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import bayeswarp as bw
    >>> fit = bw.fit(bw.population(bw.shapes.noisy_family(12)), "linear", random_seed=1)
    Estimated from the data: ...
    >>> ax = bw.plot.average(fit, outline=True)
    """
    look = Appearance(image, extent, outline, links, labels, legend, y_axis)
    stored = Stored.of(fit)
    if not stored.has_average:
        raise InputError("This fit has no average; use second_splitting, multi_set or population.")
    draws, members = stored.average.draws, aligned_sets(stored)
    ellipses, canvas = Ellipses.of(level, magnify, draws), canvas_for(stored, ax, look)
    if sets:
        some = thinned(members, _MOST_MARKS)
        name = (
            "aligned sets" if len(some) == len(members) else f"{len(some)} of {len(members)} sets"
        )
        alpha = float(np.clip(3 * len(some) ** -0.5, 0.2, 1))
        canvas.points(some, GREY, name, ".", size=3, alpha=alpha, zorder=1.5)
        canvas.outline(some, GREY, linewidth=0.4, alpha=alpha, zorder=1)
    arithmetic = np.nanmean(members, 0)
    canvas.points(arithmetic, VERMILION, "arithmetic mean", "x", size=5)
    canvas.outline(arithmetic, VERMILION, linestyle="--")
    canvas.points(draws.mean(0), BLUE, "average", size=2.5)
    canvas.join(draws.mean(0), BLUE)
    canvas.label(draws.mean(0))
    ellipses.draw(canvas, draws, BLUE)
    ellipses.describe(canvas, len(draws))
    return canvas.finish()


def comparison(
    *fits: Fit,
    ax: Any = None,
    variable: str | None = None,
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
    """Overlay MAP, Laplace and NUTS fits of one model.

    Parameters
    ----------
    *fits
        Two or three, each by a different method.
    variable : {"start", "end", "average"}, optional
        By default `average` if the model has one, and otherwise `end`.
    magnify : float or "auto"
        Enlarges the differences between the means as well, so that overlaps stay true.
    ax, level, image, extent, outline, links, labels, legend, y_axis
        As for `registration`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import bayeswarp as bw
    >>> pair = bw.shapes.squashed_ellipse(12)
    >>> model = bw.first_splitting(*pair, length_scale=0.5, beta=25, noise=0.05)
    >>> fits = bw.fit(model, "map"), bw.fit(model, "laplace", draws=200, random_seed=1)
    >>> ax = bw.plot.comparison(*fits)
    """
    look = Appearance(image, extent, outline, links, labels, legend, y_axis)
    ordered = sorted(map(Stored.of, fits), key=lambda stored: METHODS.index(stored.method))
    if not 2 <= len(ordered) == len({stored.method for stored in ordered}):
        raise InputError("comparison needs two or three fits, each by a different method.")
    best = ordered[-1]
    for other in ordered[:-1]:
        if not np.array_equal(other.marks.values, best.marks.values, equal_nan=True):
            raise InputError("These are fits of different landmarks, so they cannot be overlaid.")
    name = variable or ("average" if best.has_average else "end")
    shown = {stored.method: _draws(stored, name) for stored in ordered}
    ellipses = Ellipses.of(level, magnify, shown[best.method])
    canvas = canvas_for(best, ax, look, frame=int(name == "end"))
    centre = shown[best.method].mean(0)
    for method, draws in shown.items():
        title, colour, marker, dashes = _METHODS[method]
        draws = draws + (ellipses.magnify - 1) * (draws.mean(0) - centre)
        canvas.points(draws.mean(0), colour, None, marker, size=5 if method == "map" else 2.5)
        canvas.key(title, colour, marker=marker, linestyle="none" if method == "map" else dashes)
        ellipses.draw(canvas, draws, colour, linestyle=dashes)
    canvas.join(centre, GREY, zorder=1)
    canvas.label(centre)
    ellipses.describe(canvas, len(shown[best.method]), " and shifts")
    return canvas.finish()


def _draws(stored: Stored, name: str) -> ndarray:
    check_choice("variable", name, tuple(known for known in _VARIABLES if known in stored.results))
    return stored.results[name].draws
