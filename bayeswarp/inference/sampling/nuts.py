"""NUTS from near the mode, run again with safer settings when its own checks object."""

from dataclasses import replace

import numpy as np

from bayeswarp.base.fit_options import LEAST_ESS, Options
from bayeswarp.inference import time_steps
from bayeswarp.inference.density import Density
from bayeswarp.inference.laplace import mode_with_steps_for_draws
from bayeswarp.inference.outcome import Outcome
from bayeswarp.inference.sampling.chains import Chains
from bayeswarp.inference.sampling.coordinates import whitened_about
from bayeswarp.inference.sampling.diagnostics import RAISE_TARGET, Diagnostics
from bayeswarp.inference.sampling.monitor import Monitor
from bayeswarp.inference.sampling.samplers import SAMPLERS

_TARGET_ACCEPTS = (0.8, 0.95, 0.99)
_BENT = 0.5  # a misfit that is large for what a shear leaves
_MOST_RERUNS = 4


def run_nuts(density: Density, options: Options, rng: np.random.Generator) -> Outcome:
    mode = mode_with_steps_for_draws(density, options, rng)
    whitened = whitened_about(mode, rng, options.progress)
    # Steep places in the tails, which tuning seldom visits, would only have a run repeated.
    has_steep_tails = density.held or (len(whitened.linear.picked) and whitened.misfit > _BENT)
    targets = list(_TARGET_ACCEPTS[1 if has_steep_tails else 0 :])
    targets = targets if options.target_accept is None else [options.target_accept]
    settings = replace(options, target_accept=targets.pop(0))

    def sample() -> Chains:
        with Monitor(whitened, settings, may_give_up=bool(targets)) as monitor:
            SAMPLERS[options.nuts_sampler](whitened, monitor, int(rng.integers(2**31)))
        return monitor.kept

    chains = sample()
    outcome, found = _assess(whitened.density, chains, settings)
    for _ in range(0 if chains.interrupted else _MOST_RERUNS):
        changes, error = [], outcome.figures["step_error"]
        finer = time_steps.with_more_steps(whitened.density, error, time_steps.OVER_DRAWS)
        if error > time_steps.TOO_LARGE and finer is not None:
            whitened = whitened.with_data(**finer.overrides)
            changes.append("more time steps")
        if found.divergences and targets:
            settings = replace(settings, target_accept=targets.pop(0))
            changes.append(f"target_accept={settings.target_accept}")
        may_add_draws = options.draws is None and options.ess is None
        if not changes and not (found.needs_draws and may_add_draws):
            break
        plan = f"again with {' and '.join(changes)}" if changes else "more draws"
        options.progress.say(f"Sampling {plan}. Ctrl-C keeps the draws so far.")
        try:
            again = sample()
        except KeyboardInterrupt:
            again = replace(chains, interrupted=True)
        if again.interrupted:
            outcome.figures["interrupted"] = 1
            outcome.problems.insert(0, "Sampling was interrupted; the fit keeps the earlier draws.")
            break
        chains = again if changes else again.after(chains)
        outcome, found = _assess(whitened.density, chains, settings)
    return replace(outcome, mode=mode)


def _assess(density: Density, chains: Chains, options: Options) -> tuple[Outcome, Diagnostics]:
    outcome, found = checked_draws(density, chains, options)
    if chains.interrupted:
        kept = f"{chains.length} draws from each of {len(chains.points)} chains"
        outcome.problems.insert(0, f"Sampling was interrupted; the fit keeps {kept}.")
    outcome.problems.extend(time_steps.step_problems(density, outcome.figures["step_error"]))
    outcome.figures.update(
        target_accept=options.target_accept,
        tune=options.tuning_draws,
        interrupted=int(chains.interrupted),
    )
    return outcome, found


def checked_draws(
    density: Density, chains: Chains, options: Options
) -> tuple[Outcome, Diagnostics]:
    """With their convergence and the error of their time steps."""
    points, stats = chains.points, chains.stats
    found = Diagnostics.of_variables(chains.variables, density.hints, stats)
    error = time_steps.step_error(density, points.reshape(-1, points.shape[-1]))
    problems = found.problems(options.ess or LEAST_ESS, _against_divergences(density, options))
    variables = {name: own.reshape(-1, *own.shape[2:]) for name, own in chains.variables.items()}
    figures = {"step_error": error, **found.figures}
    return Outcome(density, points, problems, figures, None, stats, variables), found


def _against_divergences(density: Density, options: Options) -> list[str]:
    hints, remedies = density.hints, []
    if (options.target_accept or 0) < _TARGET_ACCEPTS[-1]:
        remedies.append(RAISE_TARGET)
    if hints.held_scales:
        remedies.append(f"narrow the prior on {' or '.join(hints.held_scales)}")
    given = [name for name in ("nugget", "noise") if name not in hints.held_scales]
    if hints.fitted is not None and given:
        remedies.append(f"use a larger {' or '.join(given)}")
    return remedies or ["write the model in other variables, such as non-centred ones"]
