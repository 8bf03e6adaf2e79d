"""Check the flow's step count against the posterior, by doubling it."""

import math

import numpy as np
from numpy import ndarray

from bayeswarp.inference.density import Density
from bayeswarp.ops.integrators import integrator_named
from bayeswarp.ops.numeric import MOST_STEPS, integration_error, steps_for
from bayeswarp.preparation.hints import STEPS

# Integration errors, in noise sds: aimed for at the mode and over draws, and worth a warning.
AT_MODE, OVER_DRAWS, TOO_LARGE = 0.005, 0.03, 0.1
DRAWS_CHECKED = 32


def step_error(density: Density, points: ndarray) -> float:
    """The largest error in a fitted landmark, in noise sds, that nine points in ten stay within."""
    check = density.hints.step_check
    if check is None:
        return 0.0
    points = points[:: -(-len(points) // DRAWS_CHECKED)]
    doubled = density.with_data(**{STEPS: 2 * density.value_of(STEPS)})
    coarse, fine = (each.fitted(points) for each in (density, doubled))
    errors = integration_error(coarse, fine, check.integrator)
    worst = np.nan_to_num(errors.reshape(len(points), -1).max(1), nan=np.inf, posinf=np.inf)
    return float(np.quantile(worst, 0.9, method="higher"))


def with_more_steps(density: Density, error: float, aim: float) -> Density | None:
    """The density with enough steps to meet `aim`; None if it does already, or cannot."""
    check = density.hints.step_check
    if check is None or not check.may_grow:
        return None
    steps = density.value_of(STEPS)
    # First order would need thousands of steps for the tightest aim.
    aim = max(aim, OVER_DRAWS) if check.integrator == "euler" else aim
    # A flow that is still not finite with many steps will not be cured by more.
    if error <= aim or steps >= (MOST_STEPS if error < np.inf else 128):
        return None
    more = steps_for(int(steps), error / aim, check.integrator)
    return density.with_data(**{STEPS: np.array(more, dtype=steps.dtype)})


def with_fewest_steps(density: Density, points: ndarray, aim: float) -> Density:
    """That still meet an `aim` which is looser than the one that the steps were chosen for."""
    check = density.hints.step_check
    if check is None or not check.may_grow:
        return density
    steps, order = density.value_of(STEPS), integrator_named(check.integrator).order
    spare = min(step_error(density, points) / aim, 1) ** (1 / order)
    fewer = density.with_data(**{STEPS: np.array(max(math.ceil(steps * spare), 1), steps.dtype)})
    return with_more_steps(fewer, step_error(fewer, points), aim) or fewer


def with_half_the_steps(density: Density) -> Density:
    """Close enough to guide a search, where the error estimate has vouched for the whole count."""
    check = density.hints.step_check
    if check is None or not check.may_grow:
        return density
    return density.with_data(**{STEPS: (density.value_of(STEPS) + 1) // 2})


def step_problems(density: Density, error: float) -> list[str]:
    check = density.hints.step_check
    if check is None or error <= TOO_LARGE:
        return []
    steps = int(density.value_of(STEPS))
    better = check.legs * steps_for(steps, error / OVER_DRAWS, check.integrator)
    advice = (
        "The flow is very stiff: try a longer length_scale, or a larger noise or nugget."
        if check.may_grow
        else f"Try steps={better}, or leave steps out to have it chosen."
    )
    return [
        f"Too few time steps: with steps={check.legs * steps} the integration error reaches "
        f"{error:.2g} noise sds. {advice}"
    ]
