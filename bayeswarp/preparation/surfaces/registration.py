"""Non-rigid ICP: a coarse fit from any pose, and then a fine one that settles the pairs."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy import ndarray

from bayeswarp.base.errors import InputError
from bayeswarp.base.settings import Settings, is_prior
from bayeswarp.geometry.landmarks import shape_size
from bayeswarp.geometry.surface_samples import Samples
from bayeswarp.preparation.control_points import control_points_among
from bayeswarp.preparation.surfaces.deformation import Basis, Deformation, Evidence
from bayeswarp.preparation.surfaces.hyperparameters import Scales, best_scales
from bayeswarp.preparation.surfaces.pairing import Pairs, both_ways, in_order, matched
from bayeswarp.preparation.surfaces.poses import Pose, mismatch

KERNEL = "matern32"  # the roughest, since outlines and surfaces differ at every scale
NUGGET = 1e-4  # control points are kept apart, so they need little
# Lengths are in sizes of the template.
_USUAL_NOISE = 0.01  # the median of the weak prior on a mark's noise, and the sd of a known pair
_LENGTH_SCALES = (0.25, 0.5, 1.0)
_UNEXPLAINED = 0.01  # the share of a point's prior sd that the control points may leave out
# The coarse fit. Its noise falls by stages, which frees the finer modes of a fixed prior in turn.
_COARSE_POINTS, _COARSE_CONTROLS, _COARSE_LENGTH_SCALE, _COARSE_SD = 500, 60, 0.7, 0.1
_STAGES = np.geomspace(0.5, 0.02, 14)
_NORMAL_WEIGHT = 0.15  # at most
_TIE = 0.05  # keeps points from sliding far on the strength of a poor pair
# The fine fit.
_LINEAR_ROUNDS, _MOST_ROUNDS = 4, 6
# A smooth warp can mimic a change of pose, and the two would drift apart along a curved valley.
_SETTLED_POSE = 0.02
_NORMALS_IN_NOISES = 8.0
_SETTLED = 0.5  # in noise sds: the median movement in a round


@dataclass(frozen=True)
class Shape:
    """Dense samples, in order if it is a curve, and evenly spread ones."""

    dense: Samples
    even: Samples
    known: ndarray  # (pair, axis): its side of the known pairs

    def placed(self, pose: Pose) -> "Shape":
        dense = pose.placed(self.dense)[:: pose.direction or 1]
        return Shape(dense, pose.placed(self.even), pose.apply(self.known))


@dataclass(frozen=True)
class Match:
    """In the frame where `pose` puts the target."""

    deformation: Deformation
    pairs: Pairs
    scales: Scales
    known_noise: float


@dataclass(frozen=True)
class Registration:
    """From one pose. The template is centred."""

    template: Shape
    unplaced: Shape
    pose: Pose
    settings: Settings

    @cached_property
    def target(self) -> Shape:
        return self.unplaced.placed(self.pose)

    @cached_property
    def size(self) -> float:
        return shape_size(self.template.even.points)

    def _basis(self, samples: Samples, length_scale: float, most: int, kernel: str) -> Basis:
        points = np.vstack([samples.points, self.template.known])
        chosen = control_points_among(points, length_scale, kernel, _UNEXPLAINED, most)
        return Basis(points, points[chosen], length_scale, kernel, NUGGET)

    def _evidence(self, pairs: Pairs, count: int, noise: float, tie: float = 0.0) -> Evidence:
        evidence = Evidence.of(pairs, count, noise, tie)
        # A pair of points of the coarse fit is far less sure than its noise, which is for all.
        known_noise = max(_USUAL_NOISE * self.size, noise / 10)
        return evidence.with_known(self.target.known, known_noise)

    @cached_property
    def coarse(self) -> Deformation:
        size, target, is_ordered = self.size, self.target, bool(self.pose.direction)
        points = self.template.dense[::5] if is_ordered else self.template.even[:_COARSE_POINTS]
        basis = self._basis(points, _COARSE_LENGTH_SCALE * size, _COARSE_CONTROLS, KERNEL)
        axes = points.points.shape[1]
        fitted = Deformation(
            basis, 0 * basis.controls, np.eye(axes), np.zeros(axes), self.settings.align
        )
        for stage in _STAGES:
            moved = fitted.moved(points)
            if is_ordered:
                pairs, tie = in_order(moved, target.dense[::2], 2 * _NORMAL_WEIGHT * size), 1.0
            else:
                weight = max(size * min(_NORMAL_WEIGHT, stage), points.spacing)
                pairs, tie = both_ways(moved, target.even, len(points), weight), _TIE
            evidence = self._evidence(pairs, len(points), stage * size, tie)
            fitted = fitted.refitted(evidence, (_COARSE_SD * size) ** -2)
        return fitted

    @cached_property
    def coarsely_moved(self) -> Samples:
        return self.coarse.moved(self.template.even)

    @cached_property
    def cost(self) -> float:
        """Of the coarse fit, with a share of that before any warp as the price of warping."""
        count, known = _COARSE_POINTS, np.stack([self.template.known, self.target.known])
        before = mismatch(self.template.even, self.target.even[:count], known)
        known[0] = self.coarse.placed[len(self.coarse.placed) - known.shape[1] :]
        return mismatch(self.coarsely_moved, self.target.even[:count], known) + 0.1 * before

    def fine(self, count: int, most_controls: int) -> Match:
        """First in the small-deformation limit, which gives the scales, and then under the flow."""
        points, given = self._carried_points(count), self.settings
        lengths = {_number(given.length_scale) or share * self.size for share in _LENGTH_SCALES}
        bases = [self._basis(points, own, most_controls, given.kernel or KERNEL) for own in lengths]
        basis = replace(self.coarse.basis, points=bases[0].points)
        fitted = replace(self.coarse, basis=basis, pose_sd=_SETTLED_POSE)
        noise = _USUAL_NOISE * self.size
        # The user's noise is that of one mark.
        fixed = _number(given.beta), (own := _number(given.noise)) and np.sqrt(2) * own
        for index in range(_LINEAR_ROUNDS):
            moved, is_last = fitted.moved(points), index == _LINEAR_ROUNDS - 1
            if is_last or not index:
                seen = self._closest(moved, noise)
                options = [(best_scales(fitted, seen, each, *fixed), each) for each in bases]
                scales, basis = max(options, key=lambda option: option[0])
                noise = scales.noise
            fitted = fitted.refitted(self._pull(moved, noise, is_last), scales.beta, basis)

        fitted = fitted.into_the_flow(scales.beta, self._noise_under_flow(fitted, scales.noise))
        for _ in range(_MOST_ROUNDS):
            before, noise = fitted.placed, self._noise_under_flow(fitted, scales.noise)
            fitted = fitted.flowed(self._pull(fitted.moved(points), noise, True), scales.beta)
            if np.median(np.linalg.norm(fitted.placed - before, axis=1)) < _SETTLED * noise:
                break
        pairs = self._closest(fitted.moved(points), noise)
        wobbles = fitted.wobbles(self._evidence(pairs, len(points), noise), scales.beta)
        pairs = pairs.allowing_for_curvature(self.target.dense, wobbles, noise)
        known_noise = max(_USUAL_NOISE * self.size, noise)
        return Match(fitted, pairs, scales._replace(noise=noise), known_noise)

    def _noise_under_flow(self, fitted: Deformation, estimate: float) -> float:
        """The limit cannot vouch for a noise below its own error, so there the prior decides."""
        if _number(self.settings.noise):
            return estimate
        return float(np.hypot(estimate, min(fitted.linearisation_error, _USUAL_NOISE * self.size)))

    def _carried_points(self, count: int) -> Samples:
        if not self.pose.direction:
            return self.template.even[:count]
        dense = self.template.dense
        return dense[np.unique(np.linspace(0, len(dense), count, endpoint=False).astype(int))]

    def _closest(self, moved: Samples, noise: float) -> Pairs:
        pairs = matched(moved, self.target.dense, _NORMALS_IN_NOISES * noise, noise)
        if len(pairs.rows) <= moved.points.shape[1]:
            raise InputError("The template could not be brought onto the target. Plot the two.")
        return pairs.robust(moved.points, noise)

    def _pull(self, moved: Samples, noise: float, is_near: bool) -> Evidence:
        """What the next round of the fine fit aims at."""
        weight, target = _NORMALS_IN_NOISES * noise, self.target
        if self.pose.direction:
            pairs = in_order(moved, target.dense, _NORMAL_WEIGHT * self.size)
            return self._evidence(pairs, len(moved), np.sqrt(2) * noise, _TIE)
        if is_near:
            return self._evidence(self._closest(moved, noise), len(moved), noise)
        pairs = both_ways(moved, target.even, len(moved), max(weight, target.even.spacing))
        return self._evidence(pairs.robust(moved.points, noise), len(moved), noise)


def _number(scale: Any) -> float | None:
    return None if scale is None or is_prior(scale) else float(scale)
