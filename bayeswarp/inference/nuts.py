"""NUTS from near the mode, run again with safer settings when its own checks object."""

from dataclasses import replace

import numpy as np

from bayeswarp.inference import steps
from bayeswarp.inference.density import Density
from bayeswarp.inference.diagnostics import Diagnostics
from bayeswarp.inference.laplace import mode_with_steps_for_draws
from bayeswarp.inference.options import Options
from bayeswarp.inference.outcome import Outcome, by_draw
from bayeswarp.inference.samplers import SAMPLERS
from bayeswarp.inference.whitening import Whitened

_TARGET_ACCEPTS = (0.8, 0.95, 0.99)
_MOST_RUNS = 4


def run_nuts(density: Density, options: Options, rng: np.random.Generator) -> Outcome:
    progress = options.progress
    mode = mode_with_steps_for_draws(density, options, rng)
    whitened = Whitened.about(mode, progress)
    targets = list(_TARGET_ACCEPTS) if options.target_accept is None else [options.target_accept]
    draws = options.draws_or(1000)
    for run in range(1, _MOST_RUNS + 1):
        settings = replace(options, target_accept=targets[0], draws=draws)
        chains = SAMPLERS[options.nuts_sampler](whitened, settings, int(rng.integers(2**31)))
        outcome = Outcome(
            whitened.density, whitened.points(chains.shifts), [], {}, mode, chains.stats
        )
        flat = outcome.points.reshape(-1, outcome.points.shape[-1])
        outcome = replace(outcome, variables=outcome.density.variables(flat, progress))
        found = Diagnostics.of(
            by_draw(outcome, outcome.variables), int(chains.stats["diverging"].sum())
        )
        error = steps.step_error(outcome.density, flat)

        remedies = []
        finer = steps.with_more_steps(outcome.density, error, steps.OVER_DRAWS)
        if error > steps.TOO_LARGE and finer is not None:
            whitened = replace(whitened, density=finer)
            remedies.append("more time steps")
        if found.divergences and len(targets) > 1:
            targets.pop(0)
            remedies.append(f"target_accept={targets[0]}")
        if options.draws is None and options.chains > 1 and not found.has_mixed and draws == 1000:
            draws = 3000
            remedies.append(f"draws={draws}")
        if chains.interrupted or not remedies or run == _MOST_RUNS:
            break
        progress.say(f"Sampling again with {' and '.join(remedies)}.")

    problems = found.problems + steps.step_problems(outcome.density, error)
    if chains.interrupted:
        kept = "{} draws from each of {} chains".format(*outcome.points.shape[1::-1])
        problems.insert(0, f"Sampling was interrupted; the fit keeps {kept}.")
    figures = {"step_error": error, "target_accept": settings.target_accept, "tune": options.tune}
    figures |= found.figures | {"interrupted": int(chains.interrupted)}
    return replace(outcome, problems=problems, figures=figures)
