"""The geodesic about which the Langevin equation is linearised, and the chain's time steps."""

from collections.abc import Callable

import numpy as np
from numpy import ndarray

from bayeswarp.base.errors import ConvergenceError, InputError
from bayeswarp.base.messages import log
from bayeswarp.dynamics.hamiltonian import gram, reversed_in_time
from bayeswarp.dynamics.matching import geodesic_between
from bayeswarp.dynamics.recorded_warps import RecordedWarps
from bayeswarp.dynamics.shooting import Shot
from bayeswarp.geometry.alignment import Frames
from bayeswarp.linear.small_deformation import Scales
from bayeswarp.ops.kernels import kernel_index
from bayeswarp.ops.numeric import Scheme, choose_steps
from bayeswarp.preparation.prepared import Prepared

# From times to states, in length scales.
Geodesic = Callable[[ndarray], ndarray]
# The first splitting's mode, as the state at its midpoint in length scales.
ModeFinder = Callable[[Prepared], ndarray]

# Beyond this multiple of its energy with the nugget, an exact match is mostly chasing noise.
_CROWDING_LIMIT = 3.0
_FEWEST_STEPS, _MOST_STEPS = 16, 256
STEP_AIM = 0.05  # noise sds


def flow_tolerance(scales: Scales) -> float:
    """The error allowed in a geodesic, in length scales."""
    return 1e-3 * scales["noise"] / scales["length_scale"]


def geodesic_for(
    prepared: Prepared, about: str | None, find_mode: ModeFinder
) -> tuple[Geodesic, str]:
    """The geodesic, and which of "match" and "mode" it is."""
    aligned, found = prepared.aligned, prepared.estimate
    if about == "match" and np.isnan(aligned.working).any():
        raise InputError("about='match' cannot use missing landmarks; leave it out.")
    reason = None if about else _reason_against_match(prepared)
    if about != "mode" and reason is None:
        try:
            pair = aligned.sets.copy(data=aligned.working)
            shot = geodesic_between(pair, found.scales["length_scale"], found.kernel)
            return shot.states_at, "match"
        except (ConvergenceError, InputError):
            if about == "match" or found.scales["nugget"] == 0:
                raise
            reason = "no exact match was found"
    if reason:
        log.info("Linearising about the first splitting's mode, since %s.", reason)
    return _through(find_mode(prepared), prepared), "mode"


def _reason_against_match(prepared: Prepared) -> str | None:
    working, found = prepared.aligned.working, prepared.estimate
    if np.isnan(working).any():
        return "landmarks are missing"
    if prepared.aligned.settings.tails:
        return "an exact match would follow any outliers"
    matrices = gram(working / found.scales["length_scale"], kernel_index(found.kernel))
    values, vectors = np.linalg.eigh(matrices)
    squares, values = ((vectors.mT @ (working[1] - working[0])) ** 2).sum(-1), values.clip(1e-16)
    exact, smooth = ((squares / (values + nugget)).sum() for nugget in (0, found.scales["nugget"]))
    is_crowded = exact > _CROWDING_LIMIT * smooth
    return "the landmarks are too crowded to match exactly" if is_crowded else None


def _through(middle: ndarray, prepared: Prepared) -> Geodesic:
    scales, index = prepared.estimate.scales, kernel_index(prepared.estimate.kernel)
    halves = np.array([-middle[0], middle[0]]) / 2
    steps = choose_steps(halves, middle[1], flow_tolerance(scales), index)
    before, after = (
        Shot(state[None], np.array([0.0, 1.0]), state[1], Scheme(index, steps))
        for state in (reversed_in_time(middle), middle)
    )

    def states_at(times: ndarray) -> ndarray:
        spans = np.abs(times - 0.5)
        earlier = reversed_in_time(before.states_at(spans))
        return np.where((times < 0.5)[:, None, None, None], earlier, after.states_at(spans))

    return states_at


def sampled(geodesic: Geodesic, prepared: Prepared) -> tuple[ndarray, float]:
    """States at the chain's times, and the error of their warp at the landmarks in noise sds."""
    settings, found = prepared.aligned.settings, prepared.estimate
    axes, length_scale = prepared.aligned.working.shape[-1], found.scales["length_scale"]
    unmoved = Frames(np.tile(np.eye(axes), (1, 2, 1, 1)), np.zeros((1, 2, axes)))
    steps = _FEWEST_STEPS if settings.steps is None else settings.steps + settings.steps % 2
    while True:
        states = geodesic(np.linspace(0, 1, steps + 1))
        how = length_scale, kernel_index(found.kernel), settings.integrator
        warp = RecordedWarps(states[None].__getitem__, np.arange(1), unmoved, *how)
        error = float(warp.inconsistency().max() / found.scales["noise"])
        if settings.steps or error <= STEP_AIM or steps >= _MOST_STEPS:
            return states, error
        steps *= 2
