"""Send points through each posterior warp."""

from typing import Any

import numpy as np
import xarray as xr
from numpy import ndarray

from bayeswarp.base.checks import Seed
from bayeswarp.base.compat import Fit
from bayeswarp.base.errors import InputError
from bayeswarp.base.memory import require_memory
from bayeswarp.dynamics.gibbs import GibbsLaw, gibbs_spectrum
from bayeswarp.geometry.alignment import Frames, pose_generators
from bayeswarp.geometry.landmarks import as_numbers
from bayeswarp.results.stored import Stored
from bayeswarp.warps.geodesic import End, Ends, ends_of, frames_of, geodesic_warps
from bayeswarp.warps.through_time import FittedPaths, Moment

_NUMBERS_AT_ONCE = 2**22


def warpable(fit: Fit) -> Stored:
    """Where each set has a leg of its own from the average, the others may have been cut away."""
    stored = Stored.of(fit)
    is_joined = stored.legs is not None or stored.paths is not None or stored.is_pair
    is_tied = is_joined or stored.keeps_only_means
    return stored.whole(but=() if is_tied else ("specimen",))


def warps_of(stored: Stored, ends: Ends) -> Any:
    """Φ for every draw, as an object that can be sliced and has `forward` and `inverse`."""
    if stored.bridges is not None:
        from bayeswarp.dynamics.bridges import replayed_warps  # brings in scipy.interpolate

        return replayed_warps(stored)
    return geodesic_warps(stored, ends)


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
    """Groups of draws whose points and recorded flows are small in memory."""
    recorded = 8 * stored.settings.steps * stored.marks.sizes["landmark"]
    size = max(1, _NUMBERS_AT_ONCE // (3 * (points + recorded)))
    return [slice(first, first + size) for first in range(0, draws, size)]


def transform(
    fit: Fit,
    points: Any,
    inverse: bool = False,
    noise: bool = False,
    *,
    specimen: Any = None,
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
        This adds both marking errors, the bending that the fitted landmarks cannot see, and an
        allowance for hyperparameters that were estimated by empirical Bayes.
    specimen : str, int or Moment, or a tuple of two
        For many sets: the one to map to from the frame of `average`, or two to map between.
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
    warps = warps_of(stored, ends)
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
        before = before + _unseen_bending(stored, warps, ends, array, inverse, rng)
    for batch in draw_batches(stored, len(warps), len(array)):
        apply = warps[batch].inverse if inverse else warps[batch].forward
        moved[batch] = apply(array + before[batch])
    moved += after
    if noise:
        moved += (_widening(stored) - 1) * (moved - moved.mean(0))

    coords = stored.coords("chain", "draw")
    coords["point"] = _point_names(points, len(array))
    coords["axis"] = stored.marks.axis.values
    return xr.DataArray(moved.reshape([len(c) for c in coords.values()]), coords, tuple(coords))


def _widening(stored: Stored) -> float:
    """Scales estimated from the data suit them better than new data: Akaike's prediction error."""
    marks, estimated = stored.marks, len(stored.settings.estimated)
    marks = marks[:, ~np.isin(marks.landmark.astype(str), [*stored.settings.repeats])]
    sets, landmarks, axes = marks.shape
    pose = len(pose_generators(stored.settings.align, axes, 1.0)[0])
    pose += 0 if stored.tangents is None else len(stored.tangents)
    freedom = int(marks.count()) - landmarks * axes - (sets - 1) * pose
    return float(np.sqrt(1 + 2 * estimated / max(freedom - estimated, 2)))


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


def _unseen_bending(
    stored: Stored, warps: Any, ends: Ends, points: ndarray, inverse: bool, rng: np.random.Generator
) -> ndarray | float:
    if stored.legs_share_momenta:
        return 0.0
    few, points = warps[:: -(-len(warps) // 16)], np.nan_to_num(points)
    origins = few.inverse(points) if inverse else points
    frames = [frames_of(stored, end) for end in ends]
    frames = [Frames(own.linear.mean(0), own.shift.mean(0)) for own in frames]
    # The points stand among the template's landmarks at the average, or half way between two sets.
    working = frames[1].to_working(few.part_way(origins, 0.0 if ends[0] is None else 0.5))
    scales = stored.scales.means("length_scale", "beta", "nugget")
    scales["nugget"] += 1e-10
    law = GibbsLaw(stored.template.mean, scales, stored.settings.kernel)
    left = law.unspanned(np.nan_to_num(working).mean(0))
    variances = gibbs_spectrum(left, scales)
    if stored.paths is not None:
        paths = FittedPaths(stored)
        variances = paths.spectrum(left, *map(paths.place, ends))
    elif not stored.is_pair:
        # Each leg is a draw from the law, where a pair's two are halves of one.
        variances = variances * (len(warps.source.legs) + len(warps.destination.legs))
    errors = np.sqrt(variances)[:, None] * rng.standard_normal((len(warps), *points.shape))
    return errors @ frames[1 if inverse else 0].linear
