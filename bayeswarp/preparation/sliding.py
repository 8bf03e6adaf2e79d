"""A first guess at where semilandmarks correspond, about which the models infer their slides.

A model moves a mark along a straight tangent, which would leave a curve if it had far to go. So
each is first carried along its own set's curve or surface, to where a smooth warp would put it.
"""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray
from scipy.linalg import cho_factor, cho_solve

from bayeswarp.dynamics.hamiltonian import kernel_matrix
from bayeswarp.geometry.alignment import Frames, pose_motions, superimpose
from bayeswarp.geometry.displacements import across, flat
from bayeswarp.geometry.landmarks import shape_size
from bayeswarp.geometry.mirror import Mirror
from bayeswarp.geometry.semilandmarks import Carriers, Semilandmarks
from bayeswarp.geometry.tangents import Tangents

_ROUNDS, _SETTLED = 15, 0.02  # of the scatter between sets
_ROUGHNESS, _DAMPING = 0.01, 0.1  # against a unit variance of the warp


@dataclass(frozen=True)
class Sliding:
    semilandmarks: Semilandmarks
    marks: ndarray  # (set, landmark, axis), after the first guess and in each set's own frame
    own: ndarray  # (set, slide, axis): what a slide of one working unit adds to those
    tangents: Tangents  # their mean in the working frame

    @classmethod
    def of(
        cls,
        semilandmarks: Semilandmarks,
        marks: ndarray,
        directions: ndarray,
        frames: Frames,
        mirror: Mirror,
    ) -> "Sliding":
        """From the results of `first_guess`, and the frames that suit them."""
        working = directions @ np.linalg.inv(frames.linear)
        tangents = Tangents(semilandmarks.landmarks).towards(working.mean(0)).symmetrised(mirror)
        return cls(semilandmarks, marks, directions * frames.scales[:, None, None], tangents)

    def moves(self, slides: ndarray) -> ndarray:
        """What (..., set, slide) add to the marks."""
        return across(self.tangents.incidence(self.marks.shape[1]), slides[..., None] * self.own)


def first_guess(
    semilandmarks: Semilandmarks,
    marks: ndarray,
    frames: Frames,
    align: str,
    partners: ndarray,
    target: ndarray | None = None,
) -> tuple[ndarray, ndarray]:
    """The marks after sliding, and their unit tangents. They slide to their own mean by default."""
    landmarks, working = semilandmarks.landmarks, frames.to_working(marks)
    places, missing = np.zeros((len(marks), len(landmarks))), np.isnan(marks[..., 0])
    if not places.size:
        return marks, np.empty((*places.shape, marks.shape[-1]))
    mean = np.nanmean(working, 0) if target is None else target
    warp = _Warp(mean, align)
    filled = np.array([warp.filled(shape) for shape in working])
    carriers = Carriers(semilandmarks, filled, mean)
    for _ in range(_ROUNDS):
        shapes, directions = carriers.at(places)
        shapes[missing] = np.nan
        if align != "none":
            turn = superimpose(mean, shapes, align)
            shapes, directions = turn.to_working(shapes), directions @ np.linalg.inv(turn.linear)
        if target is None:
            mirror = Mirror.of(mean := np.nanmean(shapes, 0), partners)
            warp = _Warp(mirror.symmetrised(mean), align)
        tangents = (Tangents(landmarks, own) for own in directions)
        steps = np.array(list(map(warp.slides, shapes, tangents)))
        if target is None:  # sliding all together would only drift to where they differ least
            steps -= _shared(steps, Tangents(landmarks).towards(directions.mean(0)), mirror, mean)
        places, before = carriers.limited(places + steps), places
        if np.mean((places - before) ** 2) < _SETTLED**2 * np.nanmean((shapes - mean) ** 2):
            break
    shapes, directions = carriers.at(places)
    directions = directions @ frames.linear / frames.scales[:, None, None]
    is_slid = np.isin(np.arange(marks.shape[1]), landmarks) & ~missing
    return np.where(is_slid[..., None], frames.from_working(shapes), marks), directions


def _shared(steps: ndarray, tangents: Tangents, mirror: Mirror, mean: ndarray) -> ndarray:
    """What all sets have in common, but for any part that evens out the two sides."""
    fields = tangents.fields(len(mean))
    common = np.tensordot(steps.mean(0), fields, 1)
    return flat(fields) @ flat(common - mirror.asymmetric(common))


class _Warp:
    """A smooth field of displacements from the mean, with the pose left free."""

    def __init__(self, mean: ndarray, align: str) -> None:
        self.mean, size = mean, shape_size(mean)
        covariance = kernel_matrix(mean, size, "matern32") + _ROUGHNESS * np.eye(len(mean))
        self.precision, self.motions = np.linalg.inv(covariance), pose_motions(mean, align, size)

    def _without(self, gaps: ndarray) -> tuple[ndarray, ndarray]:
        """The precision of the other landmarks, and the matrix that predicts the gaps from them."""
        gain = np.linalg.solve(self.precision[np.ix_(gaps, gaps)], self.precision[gaps])
        return self.precision - self.precision[:, gaps] @ gain, -gain

    def filled(self, shape: ndarray) -> ndarray:
        gaps, field = np.isnan(shape[:, 0]), np.nan_to_num(shape - self.mean)
        if gaps.any():
            field[gaps] = self._without(gaps)[1] @ field
        return self.mean + field

    def slides(self, shape: ndarray, tangents: Tangents) -> ndarray:
        """One Gauss–Newton step to the smoothest warp."""
        gaps, at, directions = np.isnan(shape[:, 0]), tangents.landmarks, tangents.directions
        precision = self._without(gaps)[0] if gaps.any() else self.precision
        pulls = precision @ np.concatenate([[np.nan_to_num(shape - self.mean)], self.motions])
        by_slide, by_pose = (pulls[:, at] * directions).sum(-1), flat(self.motions) @ flat(pulls).T
        taken = np.linalg.lstsq(by_pose[:, 1:], by_slide[1:])[0]
        curvature = precision[np.ix_(at, at)] * (directions @ directions.T) - by_slide[1:].T @ taken
        curvature[np.diag_indices(len(at))] += _DAMPING
        return cho_solve(cho_factor(curvature), by_pose[:, 0] @ taken - by_slide[0])
