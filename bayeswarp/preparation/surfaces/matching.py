"""From two surfaces to what the model needs, with any doubts about the match."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from numpy import ndarray

from bayeswarp.base.errors import InputError
from bayeswarp.base.settings import MAIN_SCALES, Settings, is_prior
from bayeswarp.geometry.alignment import Frames
from bayeswarp.geometry.landmarks import DIMS, PAIR, shape_size
from bayeswarp.geometry.surface_samples import is_one_curve, samples_of
from bayeswarp.geometry.surfaces import Surface
from bayeswarp.preparation.carried import Carried
from bayeswarp.preparation.surfaces.deformation import Evidence
from bayeswarp.preparation.surfaces.pairing import closest
from bayeswarp.preparation.surfaces.poses import Pose, candidate_poses, poses_along
from bayeswarp.preparation.surfaces.registration import NUGGET, Match, Registration, Shape

# By the dimension of the shapes: the points carried, and at most how many control points.
_POINTS, _CONTROLS = {1: 300, 2: 1000}, {1: 60, 2: 150}
_EVEN = {1: 750, 2: 2500}
_MOST_TRIED, _WORTH_TRYING = 4, 1.6  # poses of each kind, and their cost over the best one's
_AS_GOOD = 1.15  # a ratio of costs
_NEGLIGIBLE = 0.0025  # the cost of lying a hundredth of the size apart, as marking error would
_ELSEWHERE = 0.25  # in sizes: how far apart two matches put the template, if they differ
_NEAR = 0.05  # in sizes: a point of the target is explained if the template comes this close
_LEAST_EXPLAINED = 0.8


@dataclass(frozen=True)
class Matched:
    carried: Carried
    normals: ndarray  # (carried point, normal, axis) in the target's frame; NaN if unmatched
    explained_share: float
    is_mirrored: bool
    is_ambiguous: bool
    doubts: list[str]


def match_surfaces(
    surfaces: tuple[Surface, Surface],
    known: xr.DataArray,
    settings: Settings,
    points: int | None,
    control_points: int | None,
) -> Matched:
    """`known` is (2, pair, axis)."""
    template, target = (_shape(*own, points) for own in zip(surfaces, known.values, strict=True))
    dimension, axes = template.dense.dimension, surfaces[0].axes
    if target.dense.dimension != dimension:
        raise InputError("One shape is a curve and the other a surface, so they cannot be matched.")
    centre = template.even.points.mean(0)
    centring = Pose(np.eye(axes), -centre, 1.0, 0.0)
    template = template.placed(centring)
    poses = [centring]
    if settings.align != "none":
        poses = _poses(template, target, settings, all(map(is_one_curve, surfaces)))
    else:
        _check_together(template, target.placed(centring))
    best, is_ambiguous, doubts = _chosen(
        [Registration(template, target, p, settings) for p in poses]
    )
    match = best.fine(points or _POINTS[dimension], control_points or _CONTROLS[dimension])
    explained = _explained_share(best, match)
    if explained < _LEAST_EXPLAINED:
        doubts.append(
            f"The match may have failed: the warped template lies on only {explained:.0%} of the "
            "target. Plot the two. If the template is the partial one, exchange them; if the pose "
            "is wrong, give a few known pairs as landmarks."
        )
    carried, normals = _carried(best, match, centre, known)
    return Matched(carried, normals, explained, best.pose.is_mirrored, is_ambiguous, doubts)


def _shape(surface: Surface, known: ndarray, points: int | None) -> Shape:
    dense = samples_of(surface)
    return Shape(dense, dense.even(max(_EVEN[dense.dimension], points or 0)), known)


def _check_together(template: Shape, target: Shape) -> None:
    gap = closest(target.even, template.even, 0.0)[1].min()
    if gap > shape_size(template.even.points):
        raise InputError(
            f"With align='none' the shapes must already overlap, but they are {gap:.3g} apart. "
            "Choose another align."
        )


def _poses(template: Shape, target: Shape, settings: Settings, are_curves: bool) -> list[Pose]:
    """Those worth a coarse fit. Mirrored ones are, even if not allowed, so as to warn of them."""
    is_scaled, known = settings.align != "rigid", np.stack([template.known, target.known])
    kinds = [candidate_poses(template.even, target.even, known, is_scaled)]
    if are_curves:
        kinds.append(poses_along(template.dense, target.dense, is_scaled))
    poses = []
    for kind in kinds:
        allowed = [pose for pose in kind if settings.reflect or not pose.is_mirrored]
        limit = _WORTH_TRYING * allowed[0].cost + _NEGLIGIBLE
        poses += [pose for pose in allowed[:_MOST_TRIED] if pose.cost <= limit]
        if kind[0] is not allowed[0]:
            poses.append(kind[0])
    return poses


def _chosen(tried: list[Registration]) -> tuple[Registration, bool, list[str]]:
    """The best that is allowed, whether it is ambiguous, and any doubts."""
    tried, doubts = sorted(tried, key=lambda each: each.cost), []
    allowed = [each for each in tried if each.settings.reflect or not each.pose.is_mirrored]
    good = [each for each in allowed if _is_as_good(each, allowed[0])]
    best = min(good, key=lambda each: each.pose.is_mirrored)  # a mirror must earn its place
    rivals = [each for each in good if _are_apart(best, each)]
    if not _is_as_good(allowed[0], tried[0]):
        doubts.append(
            "The target fits better as a mirror image of the template, as the other side of "
            "a body would. If it is one, pass reflect=True."
        )
    elif rivals:
        is_mirror = all(each.pose.is_mirrored != best.pose.is_mirrored for each in rivals)
        doubts.append(
            f"The pose is ambiguous: {'its mirror image' if is_mirror else 'another'} fits about "
            "as well, as happens with nearly symmetric shapes, and the posterior covers only the "
            f"one chosen. {'Leave out reflect, or give' if is_mirror else 'Give'} a few known "
            "pairs as landmarks, or use align='none' if the shapes are already aligned."
        )
    return best, bool(rivals), doubts


def _is_as_good(one: Registration, best: Registration) -> bool:
    return one.cost <= _AS_GOOD * best.cost + _NEGLIGIBLE


def _are_apart(first: Registration, second: Registration) -> bool:
    ends = [
        (each.coarsely_moved.points - each.pose.shift) @ np.linalg.inv(each.pose.linear)
        for each in (first, second)
    ]
    gap = np.sqrt(((ends[0] - ends[1]) ** 2).sum(1).mean())
    return bool(gap > _ELSEWHERE * shape_size(ends[0]))


def _explained_share(best: Registration, match: Match) -> float:
    moved, target = match.deformation.moved(best.template.even), best.target.even
    reach = _NEAR * shape_size(target.points)
    return float((closest(target, moved, reach)[1] < np.hypot(reach, moved.spacing)).mean())


def _carried(
    best: Registration, match: Match, centre: ndarray, known: xr.DataArray
) -> tuple[Carried, ndarray]:
    fitted, pairs, settings, pose = match.deformation, match.pairs, best.settings, best.pose
    basis, back, axes = fitted.basis, np.linalg.inv(pose.linear), len(centre)
    count = len(basis.points) - known.sizes["landmark"]
    frames = Frames(
        np.stack([np.eye(axes), fitted.linear @ back]),
        np.stack([centre, (fitted.shift - pose.shift) @ back]),
    )
    marks = np.full((2, *basis.points.shape), np.nan)
    marks[0], marks[1, pairs.rows] = basis.points + centre, (pairs.marks - pose.shift) @ back
    marks[:, count:] = known.values
    normals = np.full((len(basis.points), *pairs.normals.shape[1:]), np.nan)
    normals[pairs.rows] = pairs.normals @ back / abs(np.linalg.det(back)) ** (1 / axes)
    labels = [*(f"point_{number + 1}" for number in range(count)), *known.landmark.values]
    coords = {"specimen": list(PAIR), "landmark": labels, "axis": known.axis.values}

    looseness = np.ones(len(basis.points))
    looseness[pairs.rows] = pairs.weights**-0.5
    looseness[count:] = match.known_noise / match.scales.noise
    evidence = Evidence.of(pairs, count, match.scales.noise)
    evidence = evidence.with_known(best.target.known, match.known_noise)
    stretch = abs(np.linalg.det(fitted.linear)) ** (1 / axes)
    noise = match.scales.noise / (np.sqrt(2) * stretch)
    scales = {"length_scale": basis.length_scale, "beta": match.scales.beta, "noise": noise}
    given = {name: getattr(settings, name) for name in MAIN_SCALES}
    estimated = tuple(name for name in given if given[name] is None or is_prior(given[name]))
    carried = Carried(
        sets=xr.DataArray(marks, coords, DIMS, attrs=known.attrs),
        settings=replace(settings, kernel=basis.kernel, nugget=NUGGET),
        frames=frames,
        controls=basis.controls,
        scales=scales | {n: given[n] for n in given if n not in estimated} | {"nugget": NUGGET},
        kernel=basis.kernel,
        estimated=estimated,
        precisions=fitted.linear @ evidence.precisions @ fitted.linear.T,
        whitened=fitted.coefficients * np.sqrt(match.scales.beta),
        pose_sd=fitted.pose_sd,
        looseness=looseness,
    )
    return carried, normals
