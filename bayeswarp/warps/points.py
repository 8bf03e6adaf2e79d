"""Send points through each posterior warp."""

from typing import Any

import numpy as np
import xarray as xr
from numpy import ndarray

from bayeswarp.base.checks import Seed
from bayeswarp.base.compat import Fit
from bayeswarp.base.errors import InputError
from bayeswarp.base.memory import require_memory
from bayeswarp.dynamics.bending import WAVES
from bayeswarp.geometry.landmarks import as_numbers
from bayeswarp.results.stored import Stored
from bayeswarp.warps.geodesic import End, Ends, ends_of, geodesic_warps
from bayeswarp.warps.through_time import Moment
from bayeswarp.warps.whole import with_bending

_NUMBERS_AT_ONCE = 2**22


def warpable(fit: Fit) -> Stored:
    """Where each set has a leg of its own from the average, the others may have been cut away."""
    stored = Stored.of(fit)
    is_joined = stored.legs is not None or stored.paths is not None or stored.is_pair
    is_tied = is_joined or stored.keeps_only_means
    return stored.whole(but=() if is_tied else ("specimen",))


def warps_of(stored: Stored, ends: Ends, unseen: bool) -> Any:
    """Φ for every draw, as an object that can be sliced and has `forward` and `inverse`."""
    if stored.bridges is not None:
        from bayeswarp.dynamics.bridges import replayed_warps  # brings in scipy.interpolate

        plain: Any = replayed_warps(stored)
    else:
        plain = geodesic_warps(stored, ends)
    return with_bending(stored, ends, plain) if unseen else plain


def as_points(points: Any, stored: Stored) -> ndarray:
    if isinstance(points, xr.DataArray) and "axis" in points.dims:
        points = points.transpose(..., "axis")
    array, axes = np.atleast_2d(as_numbers(points, "points")), stored.axes
    array = array[0] if array.ndim == 3 and len(array) == 1 else array
    if array.ndim != 2 or array.shape[1] != axes or not len(array):
        raise InputError(
            f"points must have shape (point, {axes}), as the fit has {axes} dimensions; "
            f"got {array.shape}."
        )
    return array


def draw_batches(stored: Stored, draws: int, points: int) -> list[slice]:
    """Groups of draws whose points, recorded flows and waves are small in memory."""
    recorded = 8 * stored.settings.steps * stored.marks.sizes["landmark"] + 8 * WAVES
    size = max(1, _NUMBERS_AT_ONCE // (3 * (points + recorded)))
    return [slice(first, first + size) for first in range(0, draws, size)]


def transform(
    fit: Fit,
    points: Any,
    inverse: bool = False,
    noise: bool = False,
    *,
    specimen: Any = None,
    unseen: bool = True,
    random_seed: Seed = None,
) -> xr.DataArray:
    """Map points of the reference to the target, through each posterior warp Φ.

    Parameters
    ----------
    fit
        From `bw.fit`, or loaded from a file.
    points : array_like, (point, axis)
        In the reference's own frame. NaN stays NaN.
    inverse : bool
        Map from the target to the reference instead.
    noise : bool
        Predict where a new landmark *marked* at each point would be *marked* in the other set.
        This adds both marking errors.
    specimen : str, int or Moment, or a tuple of two
        For many sets: the one to map to from the frame of `average`, or two to map between.
    unseen : bool
        Include in each draw the bending that the landmarks cannot see. False gives the paper's
        warp, whose error bars between the landmarks are far too narrow.
    random_seed : int or numpy.random.Generator, optional
        For `noise`.

    Returns
    -------
    xarray.DataArray, (chain, draw, point, axis)

    Examples
    --------
    >>> import bayeswarp as bw
    >>> pair = bw.shapes.squashed_ellipse(12)
    >>> model = bw.first_splitting(*pair, length_scale=0.5, beta=25, noise=0.05)
    >>> fit = bw.fit(model, draws=200, random_seed=1)
    >>> bw.transform(fit, [[0.0, 0.5], [1.0, 0.0]]).shape
    (1, 200, 2, 2)
    """
    stored = warpable(fit)
    ends, array = ends_of(stored, specimen), as_points(points, stored)
    warps = warps_of(stored, ends, unseen)
    require_memory(
        len(warps) * array.size * (4 if noise else 1),
        f"Warping {len(array)} points by {len(warps)} draws",
        "Warp fewer points at a time.",
    )
    moved = np.empty((len(warps), *array.shape))
    before = after = np.zeros((len(warps), 1, 1))
    if noise:
        rng = np.random.default_rng(random_seed)
        before, after = (_marking_errors(stored, index, moved.shape, rng) for index in ends)
        before, after = (after, before) if inverse else (before, after)
    for batch in draw_batches(stored, len(warps), len(array)):
        apply = warps[batch].inverse if inverse else warps[batch].forward
        moved[batch] = apply(array + before[batch])
    moved += after

    coords = stored.coords("chain", "draw")
    coords["point"] = _point_names(points, len(array))
    coords["axis"] = stored.marks.axis.values
    return xr.DataArray(moved.reshape([len(c) for c in coords.values()]), coords, tuple(coords))


def _point_names(points: Any, count: int) -> Any:
    for dim in ("point", "landmark"):
        if isinstance(points, xr.DataArray) and dim in points.dims:
            return points[dim].values
    return np.arange(count)


def _marking_errors(
    stored: Stored, index: End, shape: tuple[int, ...], rng: np.random.Generator
) -> ndarray:
    if index is None:  # nobody marks the average
        return np.zeros(shape)
    sets = slice(None) if isinstance(index, Moment) else index
    typical = np.exp(np.log(stored.relative_noise[sets]).mean())
    typical = typical * (1.0 if stored.axis_noise is None else stored.axis_noise)
    return unit_errors(stored, shape, rng) * typical * stored.scales.noise.draws[:, None, None]


def unit_errors(stored: Stored, shape: tuple[int, ...], rng: np.random.Generator) -> ndarray:
    """Marking errors for a noise of one. A user's own kind leaves a pool of them in the fit."""
    if stored.unit_errors is not None:
        return rng.choice(stored.unit_errors, shape[:-1])
    errors = rng.standard_normal(shape)
    if (dof := stored.settings.degrees_of_freedom) is not None:
        errors /= np.sqrt(rng.chisquare(dof, (*shape[:-1], 1)) / dof)
    return errors
