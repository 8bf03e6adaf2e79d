"""Which matches a mixture took for right."""

from typing import Any

import numpy as np

from bayeswarp.base.compat import Fit
from bayeswarp.plot.appearance import Appearance, Extent
from bayeswarp.plot.canvas import BLUE, GREY, ORANGE
from bayeswarp.plot.fit_frames import aligned, canvas_for
from bayeswarp.results.stored import Stored
from bayeswarp.warps.inliers import inlier_probability, match_groups
from bayeswarp.warps.sample import WarpSample

_STYLES = {"right": (BLUE, "o", 3.0), "unsure": (ORANGE, "s", 4.0), "wrong": (GREY, "x", 4.0)}
_MOST_OF_A_GROUP = 2000


def matches(
    fit: Fit,
    ax: Any = None,
    *,
    image: Any = None,
    extent: Extent = None,
    labels: bool | str = False,
    legend: bool = True,
    y_axis: str | None = None,
) -> Any:
    """Draw each match at its reference point, aligned to the target, as right, unsure or wrong.

    A line leads to the target's mark, unless the match is wrong.

    Parameters
    ----------
    fit
        Of `first_splitting` with `noise_model="mixture"`.
    ax, image, extent, labels, legend, y_axis
        As for `registration`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import bayeswarp as bw
    >>> reference, target = bw.shapes.squashed_ellipse(30)
    >>> target[[3, 17]] = target[[12, 25]]
    >>> fit = bw.fit(bw.first_splitting(reference, target, noise_model="mixture"), "map")
    Estimated from the data: ...
    >>> ax = bw.plot.matches(fit)
    """
    groups, stored = match_groups(inlier_probability(fit).values), Stored.of(fit)
    look = Appearance(image, extent, False, False, labels, legend, y_axis)
    canvas, (reference, target) = canvas_for(stored, ax, look, frame=1), stored.marks.values
    sources = aligned(WarpSample.of(fit, draws=None), reference)
    for name, members in groups.items():
        if not (count := members.sum()):
            continue
        colour, marker, size = _STYLES[name]
        shown = np.flatnonzero(members)[:: -(-count // _MOST_OF_A_GROUP)]
        layer = {"zorder": 1.5 if name == "wrong" else 4, "markeredgewidth": 0.6}
        canvas.points(sources[shown], colour, f"{name} ({count})", marker, size, **layer)
        if name != "wrong":
            lines = np.stack([sources[shown], target[shown]], 1)
            canvas.lines(lines, colour, linewidth=canvas.fineness)
    canvas.label(sources)
    return canvas.finish()
