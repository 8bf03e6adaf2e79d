"""The linearised Langevin posterior over whole paths, in closed form."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from numpy import ndarray
from scipy.linalg import expm, solve_triangular

from bayeswarp.base.checks import check_count
from bayeswarp.dynamics.bridges import bridge_warps
from bayeswarp.dynamics.paths import Paths, labelled
from bayeswarp.geometry.alignment import Frames, pose_generators, pose_motions
from bayeswarp.linear.small_deformation import POSE_SD, POSE_SHARES
from bayeswarp.preparation.linearised.prior import DRAWS_CHECKED, Linearised
from bayeswarp.preparation.placement import Placement


@dataclass(frozen=True)
class _Gaussian:
    """Over the midpoint's offset, the whitened ends and the pose, joined in that order."""

    linearised: Linearised
    centre: ndarray
    root: ndarray

    def sample(self, draws: int, rng: np.random.Generator) -> Paths:
        linearised, aligned = self.linearised, self.linearised.prepared.aligned
        chain, shape = linearised.chain, linearised.midpoint.shape
        values = self.centre + rng.standard_normal((draws, len(self.centre))) @ self.root.T
        offsets, whitened, poses = np.split(values, [chain.size, 3 * chain.size], 1)
        turns, moves = pose_generators(aligned.settings.align, shape[1], aligned.size)
        poses = POSE_SHARES * poses[:, None]
        linear, shift = aligned.frames.linear, aligned.frames.shift
        frames = Frames(
            expm(np.tensordot(poses, turns, 1)) @ linear,
            np.einsum("dsp,spa->dsa", poses, moves @ linear) + shift,
        )
        midpoints = linearised.midpoint + offsets.reshape(draws, *shape)
        warps = bridge_warps(chain, linearised.length_scale, midpoints, whitened, frames)
        return Paths(warps, aligned.sets)


@dataclass(frozen=True)
class PathPosterior:
    """The result of `linearised_posterior`.

    Attributes
    ----------
    mean, sd : xarray.Dataset
        `positions` and `momenta` as (time, landmark, axis), in the frame where the sets are
        aligned; `start` and `end` as (landmark, axis), each in its own set's frame.
    inconsistency : float
        The distance from Φ(q(0)) to q(1), as a root mean square over draws, in noise sds.
    """

    mean: xr.Dataset = field(repr=False)
    sd: xr.Dataset = field(repr=False)
    inconsistency: float
    _gaussian: _Gaussian = field(repr=False)

    def sample(self, draws: int = 1, random_seed: Any = None) -> Paths:
        """Whole paths, with `transform(points)` from the reference's frame to the target's."""
        check_count("draws", draws)
        return self._gaussian.sample(draws, np.random.default_rng(random_seed))


def path_posterior(linearised: Linearised) -> PathPosterior:
    prepared = linearised.prepared
    fitted, slopes = _fitted_landmarks(linearised)
    gaussian = _conditioned(linearised, fitted, slopes)
    means, sds = _path_moments(gaussian)
    ends = fitted + slopes @ gaussian.centre, np.linalg.norm(slopes @ gaussian.root, axis=-1)

    def gathered(paths: ndarray, ends: ndarray) -> xr.Dataset:
        sets = prepared.aligned.sets
        momenta, positions = (labelled(paths[:, index], sets, "time") for index in (0, 1))
        start, end = (labelled(each, sets) for each in ends)
        return xr.Dataset({"positions": positions, "momenta": momenta, "start": start, "end": end})

    warps = gaussian.sample(DRAWS_CHECKED, np.random.default_rng(0)).warps
    figure, _ = linearised.inconsistency(warps, prepared.estimate.scales["noise"])
    return PathPosterior(gathered(means, ends[0]), gathered(sds, ends[1]), figure, gaussian)


def _fitted_landmarks(linearised: Linearised) -> tuple[ndarray, ndarray]:
    """Both sets in their own frames when every unknown is zero, and their slopes in each."""
    aligned, ends = linearised.prepared.aligned, linearised.chain.ends
    mean = linearised.length_scale * ends.mean
    by_path = np.hstack([ends.by_midpoint, linearised.length_scale * ends.root])
    motions = np.array([pose_motions(end, aligned.settings.align, aligned.size) for end in mean])
    by_pose = np.moveaxis(POSE_SHARES[..., None, None] * motions, 1, -1)
    slopes = np.concatenate([by_path.reshape(*mean.shape, -1), by_pose], -1)
    return aligned.frames.from_working(mean), aligned.frames.linear.mT[:, None] @ slopes


def _conditioned(linearised: Linearised, fitted: ndarray, slopes: ndarray) -> _Gaussian:
    prepared, size = linearised.prepared, linearised.chain.size
    aligned, position_sd = prepared.aligned, prepared.aligned.settings.position_sd
    prior_sd, prior_mean = np.full(slopes.shape[-1], POSE_SD), np.zeros(slopes.shape[-1])
    prior_sd[:size], prior_sd[size : 3 * size] = position_sd or np.inf, 1.0
    if position_sd:
        centre = Placement.of(prepared, linearised.midpoint).centre
        prior_mean[:size] = (centre - linearised.midpoint).ravel()

    noise, present = (
        prepared.estimate.scales["noise"] * prepared.marked_noise[..., None],
        ~np.isnan(aligned.working),
    )
    # Least squares, since the normal equations would square the condition number.
    rows = np.vstack([(slopes / noise[..., None])[present], np.diag(1 / prior_sd)])
    wanted = np.append(((aligned.sets.values - fitted) / noise)[present], prior_mean / prior_sd)
    turn, upper = np.linalg.qr(rows)
    root = solve_triangular(upper, np.eye(len(upper)))
    return _Gaussian(linearised, root @ (turn.T @ wanted), root)


def _path_moments(gaussian: _Gaussian) -> tuple[ndarray, ndarray]:
    """The bridge's variance about its ends, plus what the ends' own variance brings."""
    chain, length_scale = gaussian.linearised.chain, gaussian.linearised.length_scale
    size, shape = chain.size, chain.geodesic.shape
    by_ends = length_scale * chain.responses(np.zeros((2 * size, size)), chain.ends.seen_shocks)
    slopes = np.concatenate([chain.midpoint_responses(), by_ends])
    mean = np.tensordot(gaussian.centre[: 3 * size], slopes, 1).reshape(shape)
    bridge = length_scale**2 * chain.variances() - (by_ends**2).sum(0)
    spread = np.tensordot(gaussian.root[: 3 * size].T, slopes, 1)
    variances = np.maximum(bridge, 0) + (spread**2).sum(0)
    return length_scale * chain.mean + mean, np.sqrt(variances).reshape(shape)
