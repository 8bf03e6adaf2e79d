"""Each individual's momenta and pose, given the average and the effects."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from bayeswarp.conjugate.sample import Sample
from bayeswarp.dynamics.gibbs import GibbsLaw
from bayeswarp.geometry.alignment import Frames, pose_generators
from bayeswarp.geometry.displacements import across
from bayeswarp.linear.least_squares import by_rows


@dataclass(frozen=True)
class State:
    """Arrays lead with (..., individual). Each is linear in the data, so deviations are too."""

    whitened: ndarray
    momenta: ndarray
    shapes: ndarray
    pose: ndarray


class Individuals:
    def __init__(self, sample: Sample) -> None:
        self.sample, scales = sample, sample.scales
        law = GibbsLaw(sample.positions, {**scales, "beta": sample.centre.beta}, sample.kernel)
        self.gram, self.loading = law.gram, law.loading
        scaled = law.loading / sample.noise_by_landmark[:, None]
        variances, directions = np.linalg.eigh(scaled.T @ scaled)
        self._variances = np.maximum(variances, 0)
        self._inward = directions.T @ scaled.T / sample.noise_by_landmark
        self._outward = directions, law.to_momenta @ directions, law.loading @ directions
        # The momenta that carry the smooth part of a field, as they would an individual's.
        gains = 1 / (self._variances + scales["noise"] ** 2)
        self.smoother = self._outward[1] * gains @ self._inward

    def state(
        self,
        shapes: ndarray | float,
        coefficients: ndarray,
        chosen: slice = slice(None),
        rng: np.random.Generator | None = None,
    ) -> State:
        """The conditional mean, or with `rng` a draw. The first coefficient is the template."""
        sample, design = self.sample, self.sample.design[chosen]
        predicted = by_rows(design, coefficients)
        residuals = shapes - predicted
        pose = sample.stationary.pose(residuals)
        noise = (sample.scales["noise"] * sample.noise_by_individual[chosen, None, None]) ** 2
        total = np.repeat(self._variances[:, None] + noise, residuals.shape[-1], -1)
        if rng is not None:
            spread = rng.standard_normal(pose.shape) / sample.noise_weights[chosen, None]
            pose += spread @ sample.stationary.pose_root.T
        residuals -= np.tensordot(pose, sample.motions, 1)
        own = across(self._inward, residuals)
        own /= total
        if rng is not None:
            own += np.sqrt(noise / total) * rng.standard_normal(own.shape)
        whitened, momenta, moved = (across(matrix, own) for matrix in self._outward)
        momenta += by_rows(design[:, 1:], across(self.smoother, coefficients[..., 1:, :, :]))
        moved += predicted
        return State(whitened, momenta, moved, pose)


def posed(frames: Frames, pose: ndarray, align: str, size: float) -> Frames:
    """Frames corrected by small motions, (..., set, pose parameter)."""
    turns, moves = pose_generators(align, frames.shift.shape[-1], size)
    pose = pose[..., : len(turns)]  # any more are slides
    turn = np.tensordot(pose, turns, 1)
    linear = (np.eye(turn.shape[-1]) + turn + turn @ turn / 2) @ frames.linear
    return Frames(linear, frames.from_working((pose @ moves)[..., None, :])[..., 0, :])
