"""What `register`, `average`, `series` and `demo` share: check, fit, write, and tell."""

from argparse import Namespace
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import bayeswarp as bw
from bayeswarp.base.checks import seed_from
from bayeswarp.base.errors import InputError
from bayeswarp.base.executors import open_executor
from bayeswarp.base.fit_options import LEAST_ESS, Options
from bayeswarp.base.settings import METHODS, PAIR_METHODS, Settings
from bayeswarp.cli import console, flags
from bayeswarp.validation.pair_plan import segments_for


def fit_options(given: Namespace) -> dict[str, dict[str, Any]]:
    """The checked options of each method that is to run."""
    chosen = flags.chosen(given, flags.FIT)
    every = METHODS if getattr(given, "model", None) == "population" else PAIR_METHODS
    options: dict[str, dict[str, Any]] = {
        method: {"progressbar": given.progress}
        for method in (every if given.method == "all" else [given.method or "laplace"])
    }
    for name, value in chosen.items():
        refusals = []
        for method, own in options.items():
            try:
                Options.for_method(method, {name: value})
                own[name] = value
            except InputError as error:
                refusals.append(str(error))
        if len(refusals) == len(options):
            raise InputError(refusals[-1].replace(name, flags.spelled(name), 1))
    if (
        given.method == "all"
        and chosen.keys().isdisjoint({"ess", "draws"})
        and chosen.get("chains") != 1
    ):
        options["nuts"]["ess"] = LEAST_ESS
    return options


def model_settings(given: Namespace) -> dict[str, Any]:
    settings = flags.chosen(given, flags.MODEL)
    checked = Settings(**settings)
    if getattr(given, "model", None) != "first-splitting" and given.command != "demo":
        checked.refuse_control_points()
    return settings | segments_for(getattr(given, "model", ""), getattr(given, "segments", None))


def chosen_executor(given: Namespace) -> AbstractContextManager[Executor | None]:
    """None if no flag asks for one, so that a small job need start no processes."""
    if given.workers is None and given.scheduler is None:
        return nullcontext()
    return open_executor(given.workers, given.scheduler)


def check_sets(sets: Any, settings: dict[str, Any]) -> None:
    """The builders' own checks of the data, made before the wait for PyMC."""
    from bayeswarp.geometry.alignment import check_alignable
    from bayeswarp.geometry.landmarks import check_distinct

    if settings.get("nugget") == 0:
        check_distinct(sets)
    check_alignable(sets, settings.get("align", Settings.align))


def pair_names(given: Namespace, pair: Any) -> str:
    names = pair.specimen.values if given.target is None else (given.reference, given.target)
    first, second = (Path(name).name for name in names)
    return " to ".join(
        map(str, names) if first == second or given.target is None else (first, second)
    )


@dataclass(frozen=True)
class FitCommand:
    settings: dict[str, Any]
    options: dict[str, dict[str, Any]]
    seed: int
    provenance: dict[str, Any]
    at: dict[str, Any] = field(default_factory=dict)  # covariates to hold in the contrasts
    times: list[float] = field(default_factory=list)  # at which to predict a series
    unlabelled: Any = None  # sets to classify
    analyses: Any = None  # the report's `Analyses`
    imagery: Any = None  # and its `Imagery`
    chooses_method: bool = False  # between linear and the Laplace of `options`

    @classmethod
    def of(cls, given: Namespace) -> "FitCommand":
        provenance = {"command": given.command_line, "subcommand": given.command}
        return cls(model_settings(given), fit_options(given), seed_from(given.seed), provenance)

    def finish(self, title: str, model: Any, caught: list[str], out: Path, overwrite: bool) -> int:
        """Fit a model and report on it; return the exit status."""
        from bayeswarp.cli.method_choice import chosen_fit
        from bayeswarp.report.results import write_results
        from bayeswarp.report.run import Analyses, Run

        console.say(title)

        def fit_by(method: str) -> Any:
            options = self.options["laplace" if self.chooses_method else method]
            return bw.fit(model, method, random_seed=self.seed, **options)

        if self.chooses_method:
            fits = [chosen_fit(self.options["laplace"], fit_by, caught)]
        else:
            fits = list(map(fit_by, self.options))
        asked = self.at, self.times, self.unlabelled, self.analyses or Analyses()
        run = Run(title, fits, self.seed, list(caught), self.provenance, *asked)
        run.imagery = self.imagery or run.imagery
        return tell(run, *write_results(run, out, overwrite), out)


def tell(run: Any, names: list[str], lines: list[str], out: Path) -> int:
    """Say what was found and written, and return the exit status."""
    for line in lines:
        console.say(f"  {line}")
    console.warn(run.warnings)
    console.say(f"Wrote {', '.join(names)} in {out}. Open {out / 'report.html'}")
    if run.alarm:
        console.alarm(run.alarm)
    if run.interrupted:
        return console.INTERRUPTED
    return console.NOT_CONVERGED if run.failed else console.DONE
