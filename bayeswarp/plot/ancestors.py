"""The shape of an ancestor."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy import ndarray

from bayeswarp.base.compat import Fit
from bayeswarp.plot.appearance import Appearance
from bayeswarp.plot.canvas import BLUE, GREY
from bayeswarp.plot.ellipses import Ellipses
from bayeswarp.plot.fit_frames import canvas_for
from bayeswarp.results.stored import Stored


def ancestor(
    fit: Fit,
    of: Sequence[str] | None = None,
    ax: Any = None,
    *,
    level: float = 0.9,
    magnify: float | str = 1.0,
    outline: Any = False,
    links: Any = None,
    labels: bool | str = False,
    legend: bool = True,
    y_axis: str | None = None,
) -> Any:
    """Draw the last common ancestor `of` some tips, or of all, with its credible regions.

    The other keywords are as for `registration`.

    Examples
    --------
    >>> import bayeswarp as bw
    >>> tree = "(((1:1,2:1):1,3:2):1,((4:1,5:1):1,6:2):1);"
    >>> fit = bw.fit(bw.population(bw.shapes.noisy_family(6), tree=tree), "linear")
    Estimated from the data: ...
    >>> ax = bw.plot.ancestor(fit, ["1", "3"], outline=True)
    """
    from bayeswarp.studies.relatedness import ancestors

    look = Appearance(None, None, outline, links, labels, legend, y_axis)
    node = ancestors(fit, of, level=level).isel(node=0)
    return draw_ancestor(Stored.of(fit), node, look, level, magnify, ax)


def draw_ancestor(
    stored: Stored, node: xr.Dataset, look: Appearance, level: float, magnify: Any, ax: Any
) -> Any:
    """`node` is one of `bw.ancestors`, which a report calls only once."""
    shape, average = node["landmarks"].to_numpy(), stored.average.mean
    points = shape + _offsets(node["covariance"].to_numpy())
    ellipses, canvas = Ellipses.of(level, magnify, points), canvas_for(stored, ax, look)
    canvas.points(average, GREY, "average", "x")
    canvas.join(average, GREY, linestyle="--")
    canvas.points(shape, BLUE, "ancestor", size=2.5)
    canvas.join(shape, BLUE)
    canvas.label(shape)
    ellipses.draw(canvas, points, BLUE)
    ellipses.describe(canvas, len(points))
    canvas.note(f"Ancestor: {node['node'].item()}")
    return canvas.finish()


def _offsets(covariance: ndarray) -> ndarray:
    """A few (point, landmark, axis) whose sample covariances are exactly these."""
    variances, directions = np.linalg.eigh(covariance)
    half = directions * np.sqrt(np.maximum(variances, 0) * (variances.shape[1] - 0.5))[:, None]
    return np.concatenate([half, -half], -1).transpose(2, 0, 1)
