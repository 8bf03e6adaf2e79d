"""Settings, diagnostics and advice, for a reader who is not a statistician."""

from typing import Any

import pandas as pd

from bayeswarp.geometry.landmarks import PHOTOGRAPHS
from bayeswarp.report.run import Run
from bayeswarp.results.treatment import FIXED, HELD, INTEGRATED, quantities, treatments

_MEANINGS = {
    "formula": "What shape depends on.",
    "side": "The covariate that tells an individual's two sides apart.",
    "covariance": "Between individuals: integrated over, or taken as known.",
    "length_scale": "How far one landmark's pull reaches.",
    "beta": "Stiffness: a landmark is expected to move about 1/√beta.",
    "dissipation": "How much momenta may differ between sets.",
    "noise": "The sd of the marking error on each axis.",
    "individual_offset": "How far individuals lie from the mean path, against its own motion.",
    "individual_drift": "How far their paths stray from it, likewise.",
    "nugget": "Keeps crowded landmarks from pulling against each other.",
    "kernel": "How the pull fades with distance.",
    "align": "The motion that each set has for free.",
    "reflect": "Whether alignment may mirror a set.",
    "noise_model": "The distribution of marking errors.",
    "noise_by": "What has a noise level of its own.",
    "integrator": "The time-stepping scheme.",
    "segments": "Pieces of the path, each with one random kick.",
    "steps": "Time steps per unit time.",
}
_FEW_SUSPECTS = 10
_COUNTED = {
    "sliders": "Semilandmarks whose place along their curve is inferred.",
    "surface": "Semilandmarks whose place on their surface is inferred.",
    "pairs": "Pairs of landmarks that mirror each other.",
}


def shown(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(map(shown, value)) or "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.3g}" if isinstance(value, float) else str(value)


def _scales_used(run: Run) -> dict[str, Any]:
    """A single individual is not warped, so only the noise plays a part."""
    if run.stored.is_one_individual:
        return {"noise": run.scales["noise"]}
    if run.stored.axis_noise is not None:
        by_axis = run.scales["noise"] * run.stored.axis_noise
        return run.scales | {"noise": " × ".join(map(shown, by_axis.tolist()))}
    return run.scales


def scale_lines(run: Run) -> list[str]:
    groups: dict[str, list[str]] = {"Estimated from the data": [], "Fixed": []}
    fixed = quantities(run.stored, FIXED)
    for name, value in _scales_used(run).items():
        groups[list(groups)[name in fixed]].append(f"{name} {shown(value)}")
    return [f"{title}: {', '.join(entries)}." for title, entries in groups.items() if entries]


def treatment_lines(run: Run) -> list[str]:
    found = {status: quantities(run.stored, status) for status in (INTEGRATED, HELD)}
    return [
        f"{status.capitalize()}: {', '.join(own) or 'nothing'}." for status, own in found.items()
    ]


def treatment_table(run: Run) -> pd.DataFrame:
    rows = sorted(
        treatments(run.stored), key=lambda row: (INTEGRATED, HELD, FIXED).index(row.status)
    )
    return pd.DataFrame(rows, columns=["quantity", "treatment", "how"])


def shorter_warnings(run: Run) -> list[str]:
    """For a page that has the suspect landmarks in a table."""
    suspects = run.stored.settings.suspects
    marks, sets = len(suspects), len({own.specimen for own in suspects})
    count = f"{marks} landmark{'s' * (marks > 1)} in {sets} set{'s' * (sets > 1)}"
    others = [text for text in run.warnings if not text.startswith("Suspected outliers")]
    return [*others, f"Suspected outliers: {count}, in the table below."]


def settings_table(run: Run) -> pd.DataFrame:
    stored, settings = run.stored, run.stored.settings
    values = vars(settings) | _scales_used(run)
    values["formula"] = stored.design.formula
    if stored.is_population:
        values["covariance"] = "integrated" if stored.covariance.is_integrated else "known"
    if stored.paths is not None:
        values["segments"] = stored.paths.segments
    rows = [
        (name, shown(values[name]) + " (estimated)" * (name in settings.estimated), meaning)
        for name, meaning in _MEANINGS.items()
        if values.get(name) is not None
    ]
    rows += [
        (name, str(len(values[name])), text) for name, text in _COUNTED.items() if values[name]
    ]
    if repeats := settings.repeats:
        pairs = [f"{copy} = {original}" for copy, original in repeats.items()]
        rows.append(("repeats", shown(pairs), "Points listed twice, which are counted once."))
    rows.append(("seed", str(run.seed), "Give it again to get the same numbers."))
    source = {name: value for name, value in settings.source.items() if name != PHOTOGRAPHS}
    rows += [(name, shown(value), "From the files.") for name, value in source.items()]
    return pd.DataFrame(rows, columns=["setting", "value", "meaning"])


def diagnostics(run: Run) -> list[str]:
    found, lines = run.stored.diagnostics, []
    if found.converged is not None:
        outcome = "converged" if found.converged else "did NOT converge"
        lines.append(
            f"The search for the most probable warp {outcome} (objective {found.objective:.6g})."
        )
    if found.draw_gap is not None:
        lines.append(
            "With so many landmarks, the error bars come from small deformations about that warp. "
            "--hessian exact is slower, and checks itself."
        )
    elif found.laplace_doubt is not None:
        lines.append(
            f"Laplace's check of its own error bars gives {found.laplace_doubt:.2g}. Up to 1, "
            "sampling is likely to agree with them."
        )
    if found.linearisation_error is not None:
        lines.append(
            "Following the flow in place of its linear limit would move the average by up to "
            f"{found.linearisation_error:.2g} posterior sds, and change the warps by "
            f"{found.warp_error:.0%}."
        )
    if found.r_hat is not None:
        lines += [
            f"R-hat is {found.r_hat:.3f}. Up to 1.01, the separate chains agree.",
            f"The effective sample size is at least {found.ess_bulk:.0f}; 400 will do.",
            f"{found.divergences} draws diverged; there should be none.",
        ]
    if found.step_error is not None:
        lines.append(f"Time stepping is off by about {found.step_error:.2g} sds of the noise.")
    stored = run.stored
    is_screened = not stored.is_series and stored.inlier_share is None and stored.surfaces is None
    if is_screened and not stored.settings.suspects:
        lines.append("No outliers or swapped landmarks were found.")
    return lines + found.notes


def next_steps(run: Run) -> list[str]:
    settings, method, steps = run.stored.settings, run.stored.method, []
    if run.interrupted:
        steps.append("Run again and let the sampling finish.")
    elif run.alarm and method == "nuts":
        steps.append("Run again with larger --draws and --tune.")
    elif run.alarm:
        steps.append(
            "Check that the landmarks correspond, then run again with a larger --noise, "
            "--length-scale or --max-iterations."
        )
    if settings.mirrored:
        steps.append("Flip the mirrored sets, or run again with --reflect.")
    exchanged = [own.landmark for own in settings.suspects if own.exchange_with is not None]
    for first, second in zip(exchanged[::2], exchanged[1::2], strict=True):
        steps.append(f"Exchange landmarks {first} and {second} in one set.")
    if settings.suspects:
        robust = "" if settings.noise_model == "student-t" else ", or use --noise-model student-t"
        if run.stored.is_pair and len(settings.suspects) > _FEW_SUSPECTS:
            robust = ", or use --noise-model mixture"
        steps.append(f"Look at the suspect landmarks in the originals. Correct them{robust}.")
    if method == "map":
        steps.append("For error bars, run again with --method laplace.")
    elif method == "linear":
        steps.append("To follow the flow itself, which is slower, run with --method laplace.")
    elif method == "laplace":
        steps.append("To check these error bars against full sampling, run with --method all.")
    elif not run.alarm and run.comparison is not None and run.comparison.laplace_trusted:
        steps.append("For more data like these, --method laplace is enough, and much quicker.")
    if run.stored.is_pair:
        steps += [
            "To see how well unseen landmarks are predicted, run bayeswarp validate.",
            "To warp points, an image or a mesh: bayeswarp warp fit.nc INPUT.",
        ]
    elif run.stored.is_series:
        steps.append("To warp between two times: bayeswarp warp fit.nc INPUT --times FROM TO.")
    elif run.stored.is_population and not run.stored.design.terms:
        steps.append("To compare groups or follow size, run again with --formula or --by.")
    return [*steps, 'To go on in Python: fit = bayeswarp.load("fit.nc").']
