"""Newton's method for the boundary-value problem, over one segment of time or several."""

from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray
from scipy import sparse
from scipy.sparse.linalg import splu

from bayeswarp.dynamics.hamiltonian import advanced, gram, jacobian, split
from bayeswarp.ops.numeric import MOST_STEPS, Scheme, integration_error, steps_for

# In length scales.
MISS_TOLERANCE = 1e-8


@dataclass(frozen=True)
class Shot:
    """Segments of flow, which form a geodesic once each ends where the next begins."""

    states: ndarray  # at the start of each segment
    times: ndarray  # from 0 to 1, one more than there are segments
    target: ndarray
    scheme: Scheme  # for one segment

    @property
    def durations(self) -> ndarray:
        return np.diff(self.times)[:, None, None]

    def ends(self, refinement: int = 1) -> ndarray:
        scheme = replace(self.scheme, steps=refinement * self.scheme.steps)
        return advanced(scheme, self.states, self.durations)

    def gaps(self) -> ndarray:
        ends = self.ends()
        return np.append(ends[:-1] - self.states[1:], ends[-1, 1] - self.target)

    def size_of(self, change: ndarray) -> float:
        """The largest change of a position, or of a velocity, in a change of every state."""
        momenta, positions = split(change)
        velocities = gram(self.states[:, 1], self.scheme.kernel) @ momenta
        return float(
            np.nan_to_num(np.abs([self.durations * velocities, positions]).max(), nan=1e300)
        )

    @property
    def miss(self) -> float:
        gaps, size = self.gaps(), self.target.size
        # The gap at the target takes the place of the first state, which has none.
        by_state = np.concatenate([np.zeros(size), gaps[-size:], gaps[:-size]])
        return self.size_of(by_state.reshape(self.states.shape))

    @property
    def step_error(self) -> float:
        errors = integration_error(self.ends()[:, 1], self.ends(2)[:, 1], self.scheme.integrator)
        return float(np.nan_to_num(errors.max((1, 2)).sum(), nan=np.inf, posinf=np.inf))

    def with_steps_for(self, tolerance: float, most: int = MOST_STEPS) -> "Shot":
        """With more steps if they are needed, up to about `most` in all."""
        shot = self
        while (excess := shot.step_error / tolerance) > 1:
            if shot.scheme.steps * len(shot.states) >= most:
                break
            steps = min(steps_for(shot.scheme.steps, excess, "rk4"), -(-most // len(shot.states)))
            shot = replace(shot, scheme=replace(shot.scheme, steps=steps))
        return shot

    def states_at(self, times: ndarray) -> ndarray:
        segments = np.searchsorted(self.times[:-1], times, "right") - 1
        spans = times - self.times[segments]
        pairs = zip(self.states[segments], spans, strict=True)
        return np.array(
            [advanced(self.scheme, z, span) if span > 1e-12 else z for z, span in pairs]
        )


def _gap_jacobian(shot: Shot) -> sparse.csc_array:
    """With respect to every state but the first positions, which are fixed."""
    size = shot.target.size
    segments = zip(shot.states, np.diff(shot.times), strict=True)
    blocks = [jacobian(shot.scheme, *segment) for segment in segments]
    blocks[0] = blocks[0][:, :size]
    blocks[-1] = blocks[-1][size:]
    flows = sparse.block_diag([sparse.coo_array(block) for block in blocks], format="csc")
    joins = np.arange(flows.shape[0] - size)
    return flows - sparse.csc_array((np.ones(len(joins)), (joins, joins + size)), flows.shape)


def solved(shot: Shot, iterations: int, least_damping: float) -> Shot:
    """The best that damped Newton steps reach.

    A step is judged by the next Newton correction, not by the gaps, which say nothing about
    progress when 𝒢 is ill-conditioned (Deuflhard's natural monotonicity test).
    """
    size, damping = shot.target.size, 1.0

    def correction(at: Shot) -> ndarray:
        return -np.insert(factor.solve(at.gaps()), size, np.zeros(size)).reshape(at.states.shape)

    for _ in range(iterations):
        if not MISS_TOLERANCE < shot.miss < 1e6:
            break
        try:
            factor = splu(_gap_jacobian(shot), permc_spec="NATURAL")
        except RuntimeError:  # singular
            break
        move, damping = correction(shot), min(1.0, 4 * damping)
        while True:
            trial = replace(shot, states=shot.states + damping * move)
            following = correction(trial)
            if shot.size_of(following) < (1 - damping / 4) * shot.size_of(move):
                break
            damping /= 2
            if damping < least_damping:
                return shot
        shot = trial
        # The Jacobian is the costly part, so it is kept for as long as it works well.
        while shot.miss > MISS_TOLERANCE and shot.size_of(following) < shot.size_of(move) / 2:
            trial = replace(shot, states=shot.states + following)
            move, following = following, correction(trial)
            if shot.size_of(following) < shot.size_of(move):
                shot = trial
    return shot
