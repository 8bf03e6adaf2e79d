"""Posterior summaries of the warp at points and on grids."""

from typing import Any

import xarray as xr
from numpy import ndarray

from bayeswarp.base.checks import check_choice, check_level
from bayeswarp.base.compat import Fit
from bayeswarp.base.errors import InputError
from bayeswarp.warps.jacobian import check_folds, determinant_summary, overall_factors
from bayeswarp.warps.query_points import QueryPoints, as_bounds, box_around
from bayeswarp.warps.sample import DRAWS, WarpSample

FRAMES = ("reference", "target")


def warp_points(
    fit: Fit,
    points: Any = None,
    *,
    inverse: bool = False,
    specimen: Any = None,
    unseen: bool = True,
    bounds: Any = None,
    size: int = 21,
    draws: int | None = DRAWS,
    progressbar: bool = True,
) -> xr.Dataset:
    """The posterior mean and sd of where points, mesh vertices or a grid are sent.

    Unlike `transform` it keeps no draws, so there may be millions of points.

    Parameters
    ----------
    fit
        From `bw.fit`, or loaded from a file.
    points : array_like, (point, axis), optional
        In the reference's frame. Left out, they are a regular grid.
    inverse : bool
        Map from the target to the reference instead.
    specimen : str, int or Moment, or a tuple of two
        For many sets: the target, with `average` as the reference; or the reference and the target.
    unseen : bool
        As for `transform`. That bending adds to the sd, and leaves the mean as it is.
    bounds : array_like, (axis, 2), optional
        The grid's low and high x, y and z. By default it surrounds the landmarks.
    size : int
        The number of grid nodes along the longest side.
    draws : int or None
        Use at most this many evenly spaced draws, or all of them.
    progressbar : bool

    Returns
    -------
    xarray.Dataset
        `mean` and `sd`, as (point, axis), (y, x, axis) or (z, y, x, axis). A MAP fit's sd is NaN.

    Warns
    -----
    FitWarning
        If a spot check finds the warp folded.

    Examples
    --------
    >>> import bayeswarp as bw
    >>> pair = bw.shapes.squashed_ellipse(12)
    >>> model = bw.first_splitting(*pair, length_scale=0.5, beta=25, noise=0.05)
    >>> fit = bw.fit(model, draws=200, random_seed=1)
    >>> bw.warp_points(fit, [[1.0, 0.0]])["mean"].values[0, 0].round(1).item()  # the waist
    0.6
    """
    sample = WarpSample.of(fit, specimen, inverse, draws, progressbar, unseen)
    sites = _sites(sample, points, bounds, size)
    mean, sd = sample.mean_and_sd(sites.points)
    check_folds(sample, sites.points)
    return xr.Dataset({"mean": sites.label(mean), "sd": sites.label(sd)})


def warp_sd(
    fit: Fit,
    points: Any = None,
    *,
    frame: str = "reference",
    inverse: bool = False,
    specimen: Any = None,
    unseen: bool = True,
    bounds: Any = None,
    size: int = 41,
    draws: int | None = DRAWS,
    progressbar: bool = True,
) -> xr.DataArray:
    """A map of the sd of Φ: the root-mean-square distance of Φ(x) from its posterior mean.

    Parameters
    ----------
    frame : {"reference", "target"}
        The frame of the points or grid: show the sd where x starts, or where it arrives.
    inverse : bool
        Give the sd of the inverse, in the reference's units, instead of Φ's, in the target's.
    fit, points, specimen, unseen, bounds, size, draws, progressbar
        As for `warp_points`.

    Returns
    -------
    xarray.DataArray, (point,), (y, x) or (z, y, x)

    Examples
    --------
    >>> import bayeswarp as bw
    >>> pair = bw.shapes.squashed_ellipse(12)
    >>> model = bw.first_splitting(*pair, length_scale=0.5, beta=25, noise=0.05)
    >>> fit = bw.fit(model, draws=200, random_seed=1)
    >>> bw.warp_sd(fit, bounds=[(-1, 1), (-1, 1)], size=11).shape
    (11, 11)
    """
    sample = WarpSample.of(fit, specimen, inverse, draws, progressbar, unseen)
    sites, sources = _located(sample, frame, points, bounds, size)
    sample.warn_if_certain()
    return sites.label(sample.spread(sources)).rename("sd")


def warp_determinant(
    fit: Fit,
    points: Any = None,
    *,
    frame: str = "reference",
    relative: bool = True,
    level: float = 0.9,
    specimen: Any = None,
    unseen: bool = True,
    bounds: Any = None,
    size: int = 41,
    draws: int | None = DRAWS,
    progressbar: bool = True,
) -> xr.Dataset:
    """The Jacobian determinant of Φ: the factor by which it changes a small area or volume.

    Parameters
    ----------
    frame : {"reference", "target"}
        The frame of the points or grid.
    relative : bool
        Divide out the change of size that the alignment makes everywhere, so that 1 means no
        *local* change. A reflection by the alignment never changes the sign.
    level : float
        The probability of the credible interval.
    fit, points, specimen, unseen, bounds, size, draws, progressbar
        As for `warp_points`.

    Returns
    -------
    xarray.Dataset
        `mean`, `sd`, the quantiles `low`, `median` and `high`, `expansion_probability` (of a factor
        above 1) and `fold_probability` (of one that is not positive). A MAP fit has NaN for those
        that need draws. With `relative`, `overall` is the mean factor that was divided out.

    Warns
    -----
    FitWarning
        If any draw folds at any of the points.

    Examples
    --------
    >>> import bayeswarp as bw
    >>> pair = bw.shapes.squashed_ellipse(12)
    >>> model = bw.first_splitting(*pair, length_scale=0.5, beta=25, noise=0.05)
    >>> fit = bw.fit(model, draws=200, random_seed=1)
    >>> bw.warp_determinant(fit, [[0.9, 0.0]])["median"].item() < 1
    True
    """
    check_level(level)
    sample = WarpSample.of(fit, specimen, False, draws, progressbar, unseen)
    sites, sources = _located(sample, frame, points, bounds, size)
    summary = determinant_summary(sample, sources, relative, level)
    found = xr.Dataset({name: sites.label(values) for name, values in summary.items()})
    return found.assign(overall=overall_factors(sample).mean()) if relative else found


def seen_from(sample: WarpSample, frame: str) -> WarpSample:
    """The direction of the warp whose source is `frame`."""
    check_choice("frame", frame, FRAMES)
    return sample if frame == FRAMES[sample.inverse] else sample.reversed()


def _located(sample: WarpSample, frame: str, *where: Any) -> tuple[QueryPoints, ndarray]:
    """Points in `frame`, and the points of the warp's source frame that they stand for."""
    view = seen_from(sample, frame)
    sites = _sites(view, *where)
    return sites, sites.points if view is sample else view.mean(sites.points)


def _sites(sample: WarpSample, points: Any, bounds: Any, size: int) -> QueryPoints:
    if points is not None and bounds is not None:
        raise InputError("Give either points or the bounds of a grid, not both.")
    if points is not None:
        return QueryPoints.listed(points, sample.stored)
    if bounds is None:
        return QueryPoints.grid(box_around(sample.sources.mean(0), sample.reach), size)
    return QueryPoints.grid(as_bounds(bounds, sample.axes), size)
