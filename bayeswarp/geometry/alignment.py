"""Procrustes alignment: the frame in which the flow runs, and each set's way back from it.

This is only the first guess. The models infer a small correction to each frame.
"""

from dataclasses import dataclass
from itertools import combinations, product

import numpy as np
import xarray as xr
from numpy import ndarray

from bayeswarp.base.errors import InputError
from bayeswarp.geometry.landmarks import listed, shape_size, specimen_titles

# A set is called mirrored when reflecting it leaves less than this share of the squared misfit.
_MIRROR_GAIN = 0.25


@dataclass(frozen=True)
class Frames:
    """For each set, own coordinates = working coordinates @ linear + shift."""

    linear: ndarray  # (set, axis, axis)
    shift: ndarray  # (set, axis)

    @property
    def scales(self) -> ndarray:
        return np.abs(np.linalg.det(self.linear)) ** (1 / self.shift.shape[-1])

    def to_working(self, points: ndarray) -> ndarray:
        return (points - self.shift[..., None, :]) @ np.linalg.inv(self.linear)

    def from_working(self, points: ndarray) -> ndarray:
        return points @ self.linear + self.shift[..., None, :]


def _power(matrices: ndarray, exponent: float) -> ndarray:
    values, vectors = np.linalg.eigh(matrices)
    return vectors * values[..., None, :] ** exponent @ vectors.mT


def _rotation(cross: ndarray, reflect: bool) -> ndarray:
    left, _, right = np.linalg.svd(cross)
    if not reflect:
        left[..., -1] *= np.sign(np.linalg.det(left @ right))[..., None]
    return left @ right


def superimpose(source: ndarray, sets: ndarray, align: str, reflect: bool = False) -> Frames:
    """The motions that take `source` onto each set, over the landmarks present in both.

    Scales match spreads instead of minimising squares, so swapping the two gives the inverse.
    """
    present = ~np.isnan(source + sets)
    centres = [np.nanmean(np.where(present, part, np.nan), -2) for part in (source, sets)]
    start, end = (
        np.where(present, part - centre[..., None, :], 0.0)
        for part, centre in zip((source, sets), centres, strict=True)
    )
    if align == "affine":
        into, back = _power(start.mT @ start, -0.5), _power(end.mT @ end, 0.5)
        linear = into @ _rotation(into @ start.mT @ end @ np.linalg.inv(back), reflect) @ back
    else:
        linear = _rotation(start.mT @ end, reflect)
    if align == "similarity":
        spreads = [(part**2).sum((-2, -1), keepdims=True) for part in (start, end)]
        linear = linear * np.sqrt(spreads[1] / spreads[0])
    return Frames(linear, centres[1] - (centres[0][..., None, :] @ linear)[..., 0, :])


def aligned_to(source: ndarray, sets: ndarray, align: str, reflect: bool = False) -> ndarray:
    return sets if align == "none" else superimpose(source, sets, align, reflect).to_working(sets)


def check_alignable(sets: xr.DataArray, align: str) -> None:
    """Each set must share enough landmarks with the fullest one to pin its motion down."""
    values = sets.to_numpy()
    if align == "none":
        return
    axes = values.shape[-1]
    needed = axes if align == "affine" else axes - 1
    shared = values + 0 * _fullest(values)
    present = (points[~np.isnan(points[:, 0])] for points in shared)
    ranks = np.array([_rank(points) for points in present])
    if (ranks < needed).any():
        layout = ("at one point", "on one line", "in one plane")[needed - 1]
        raise InputError(
            f"align={align!r} needs at least {needed + 1} shared landmarks that are not {layout}, "
            f"which {listed(specimen_titles(sets)[ranks < needed])} lacks. Use a simpler "
            "alignment, or align='none'."
        )


def _rank(points: ndarray) -> int:
    if len(points) < 2:
        return 0
    spreads = np.linalg.svd(points - points[0], compute_uv=False)
    return int((spreads > 1e-8 * spreads[0]).sum())


def _fullest(values: ndarray) -> ndarray:
    return values[np.isnan(values).sum((1, 2)).argmin()]


def _unmoved(values: ndarray) -> Frames:
    count, _, axes = values.shape
    return Frames(np.tile(np.eye(axes), (count, 1, 1)), np.zeros((count, axes)))


def pair_frames(pair: ndarray, align: str, reflect: bool) -> Frames:
    """A working frame with the reference's size and orientation, and half of any shear."""
    if align == "none":
        return _unmoved(pair)
    linear = superimpose(pair[0], pair[1], align, reflect).linear
    half = _power(linear @ linear.T, -0.25)
    half /= np.linalg.det(half) ** (1 / len(half))
    centres = pair[:, ~np.isnan(pair).any((0, 2))].mean(1)
    return Frames(np.stack([half, half @ linear]), centres)


def common_frames(values: ndarray, align: str, reflect: bool) -> Frames:
    """Generalised Procrustes analysis, in the first set's orientation and the sets' mean size."""
    if align == "none":
        return _unmoved(values)
    mean = _fullest(values)
    for _ in range(100):
        previous, mean = mean, np.nanmean(aligned_to(mean, values, align, reflect), 0)
        mean = aligned_to(previous, mean, align)
        if np.abs(mean - previous).max() < 1e-12 * shape_size(mean):
            break
    mean = mean - mean.mean(0)
    frames = superimpose(mean, values, align, reflect)
    if align == "affine":
        shears = frames.linear / frames.scales[:, None, None]
        mean = mean @ _power((shears @ shears.mT).mean(0), 0.5)
        frames = superimpose(mean, values, align, reflect)
    mean = frames.scales.mean() * mean @ superimpose(mean, values[0], "rigid", reflect).linear
    return superimpose(mean, values, align, reflect)


def mirrored_sets(values: ndarray) -> ndarray:
    """Which sets are mirror images of the majority; of two, the second."""
    source = _fullest(values[:1] if len(values) == 2 else values)
    usable = (~np.isnan(source + values)[..., 0]).sum(1) > values.shape[-1] + 1
    usable &= [shape_size(points) > 0 for points in values]
    mirrored = np.zeros(len(values), bool)
    if usable.any() and shape_size(source) > 0:
        proper, free = (
            np.nanmean(
                (aligned_to(source, values[usable], "similarity", flip) - source) ** 2, (1, 2)
            )
            for flip in (False, True)
        )
        mirrored[usable] = free + 1e-12 * shape_size(source) ** 2 < _MIRROR_GAIN * proper
    return ~mirrored if mirrored.mean() > 0.5 else mirrored


def pose_generators(align: str, axes: int, size: float) -> tuple[ndarray, ndarray]:
    """A basis of small motions x → x + x @ linear + shift, each moving a shape by about `size`."""
    eye = np.eye(axes)
    turns = [
        np.outer(eye[i], eye[j]) - np.outer(eye[j], eye[i]) for i, j in combinations(range(axes), 2)
    ]
    linear = {
        "none": [],
        "rigid": turns,
        "similarity": [*turns, eye],
        "affine": [np.outer(row, column) for row, column in product(eye, eye)],
    }[align]
    shifts = [] if align == "none" else list(size * eye)
    return (
        np.array(linear + [0 * eye] * len(shifts)).reshape(-1, axes, axes),
        np.array([np.zeros(axes)] * len(linear) + shifts).reshape(-1, axes),
    )


def pose_motions(points: ndarray, align: str, size: float) -> ndarray:
    """How each generator moves `points`, as (generator, landmark, axis)."""
    linear, shift = pose_generators(align, points.shape[-1], size)
    return points @ linear + shift[:, None]
