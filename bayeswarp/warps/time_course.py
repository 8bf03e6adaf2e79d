"""Shapes at any time on a fitted Langevin path."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayeswarp.base.checks import Seed
from bayeswarp.base.compat import Fit
from bayeswarp.base.errors import InputError
from bayeswarp.base.memory import require_memory
from bayeswarp.geometry.landmarks import SHAPE, as_numbers
from bayeswarp.results.variable import SAMPLE_DIMS
from bayeswarp.warps.points import unit_errors, warpable
from bayeswarp.warps.through_time import FittedPaths, Moment


def shape_at(
    fit: Fit,
    times: ArrayLike,
    individual: Any = None,
    *,
    noise: bool = False,
    random_seed: Seed = None,
) -> xr.DataArray:
    """The shape in every posterior draw, at times between the marked ones or beyond them.

    For a series, each shape is superimposed on `average` by the model's own alignment. For
    `bw.langevin`, times run from 0 to 1 and shapes are in the target's frame.

    Parameters
    ----------
    fit
        Of `bw.langevin_series` or `bw.langevin`.
    times : float or array_like
        Beyond the marked times the path goes on under its prior, so it slows and spreads.
    individual : optional
        Whose path to follow; the mean path if left out.
    noise : bool
        Add marking error, to predict a new set as it would be marked.
    random_seed : int or numpy.random.Generator, optional
        For `noise`.

    Returns
    -------
    xarray.DataArray, (chain, draw, time, landmark, axis)

    Examples
    --------
    >>> import bayeswarp as bw
    >>> sets = [bw.shapes.circle(6, 1 + 0.05 * age) for age in (0, 1, 4)]
    >>> scales = dict(length_scale=1.5, beta=10, dissipation=1, noise=0.01)
    >>> fit = bw.fit(bw.langevin_series(sets, [0, 1, 4], **scales), draws=200, random_seed=1)
    >>> sds = bw.shape_at(fit, [1, 2.5, 6]).std("draw").mean(("chain", "landmark", "axis"))
    >>> bool(sds[0] < sds[1] < sds[2])
    True
    """
    stored = warpable(fit)
    paths, marks = FittedPaths(stored), stored.marks
    when = np.atleast_1d(as_numbers(times, "times"))
    if when.ndim != 1 or not len(when):
        raise InputError(f"times must be one or more numbers; got {times!r}.")
    places = [paths.place(Moment(time, individual)) for time in when.tolist()]
    coords = stored.coords(*SAMPLE_DIMS) | {"time": when}
    coords |= {dim: marks[dim].values for dim in SHAPE}
    sizes = [len(labels) for labels in coords.values()]
    require_memory(np.prod(sizes, dtype=float), "These shapes", "Ask for fewer times.")
    shapes, rng = np.empty((sizes[0] * sizes[1], *sizes[2:])), np.random.default_rng(random_seed)
    for index, place in enumerate(places):
        own = paths.positions(place)
        if noise:
            own = (
                own + unit_errors(stored, own.shape, rng) * stored.scales.noise.draws[:, None, None]
            )
        shapes[:, index] = paths.frames(own).from_working(own)
    return xr.DataArray(shapes.reshape(sizes), coords, tuple(coords))
