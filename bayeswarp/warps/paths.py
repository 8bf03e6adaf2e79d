"""Where landmarks and other points are while the flow runs."""

from typing import Any

import numpy as np
import xarray as xr
from numpy import ndarray

from bayeswarp.base.compat import Fit
from bayeswarp.base.errors import InputError
from bayeswarp.base.memory import require_memory
from bayeswarp.geometry.alignment import superimpose
from bayeswarp.geometry.landmarks import as_numbers
from bayeswarp.warps.query_points import AXES, QueryPoints
from bayeswarp.warps.sample import WarpSample


def warp_paths(
    fit: Fit, points: Any = None, *, times: Any = None, specimen: Any = None, unseen: bool = True
) -> xr.DataArray:
    """The path of each landmark, or of other points, in every posterior draw.

    Paths are given in the target's frame: they leave the aligned reference at time 0, and reach
    the target at time 1.

    Parameters
    ----------
    fit
        From `bw.fit`, or loaded from a file.
    points : array_like, (point, axis), optional
        In the reference's own frame. Left out, they are each draw's true landmarks.
    times : float or array_like, optional
        From 0 to 1; eleven even steps by default.
    specimen : str, int or Moment, or a tuple of two
        For many sets: the target, with `average` as the reference; or the reference and the target.
    unseen : bool
        As for `transform`.

    Returns
    -------
    xarray.DataArray, (chain, draw, time, landmark or point, axis)

    Examples
    --------
    >>> import bayeswarp as bw
    >>> pair = bw.shapes.squashed_ellipse(12)
    >>> model = bw.first_splitting(*pair, length_scale=0.5, beta=25, noise=0.05)
    >>> fit = bw.fit(model, draws=200, random_seed=1)
    >>> bw.warp_paths(fit, [[0.0, 0.5]], times=[0, 0.5, 1]).shape
    (1, 200, 3, 1, 2)
    """
    sample = WarpSample.of(fit, specimen, draws=None, unseen=unseen)
    stored = sample.stored
    when = np.linspace(0, 1, 11) if times is None else np.atleast_1d(as_numbers(times, "times"))
    if when.ndim != 1 or not len(when) or not ((when >= 0) & (when <= 1)).all():
        raise InputError(f"times must be one or more numbers from 0 to 1; got {times!r}.")
    coords = stored.coords("chain", "draw") | {"time": when}
    if points is None:
        paths = paths_of(sample, when)
        coords["landmark"] = stored.marks.landmark.values
    else:
        sites = QueryPoints.listed(points, stored)
        paths = paths_of(sample, when, sites.points)
        coords |= sites.coords
    coords["axis"] = np.array(list(AXES[: sample.axes]))
    return xr.DataArray(paths.reshape([len(c) for c in coords.values()]), coords, tuple(coords))


def paths_of(sample: WarpSample, times: ndarray, points: ndarray | None = None) -> ndarray:
    """Paths as (draw, time, point, axis); the landmarks' if there are no `points`."""
    sample = sample.plain if points is None else sample  # no bending moves a landmark
    starts = sample.sources if points is None else points[None]
    shape = (len(sample), len(times), *starts.shape[1:])
    require_memory(np.prod(shape, dtype=float), "These paths", "Ask for fewer points or times.")
    paths = np.empty(shape)
    settings, sources, ends = sample.stored.settings, sample.sources, sample.reversed().sources
    # The marks of a series say nothing of its pose, which would swamp the change in shape.
    drifts = sample.stored.is_series and settings.align != "none"
    plain = sample.plain.warps
    for batch in sample.batches(shape[2]):
        warps, own = sample.warps[batch], starts[batch] if points is None else points
        for index, time in enumerate(times.tolist()):
            moved = warps.part_way(own, time)
            if drifts:
                shapes = moved if points is None else plain[batch].part_way(sources[batch], time)
                moved = superimpose(shapes, ends[batch], settings.align).from_working(moved)
            paths[batch, index] = moved
    return paths
