"""`bayeswarp average`."""

from argparse import Namespace
from typing import Any

import bayeswarp as bw
from bayeswarp.cli import console, flags
from bayeswarp.cli.job import Job, check_sets
from bayeswarp.errors import InputError
from bayeswarp.landmarks import as_sets, listed
from bayeswarp.report.folder import FIT_FILES, check_folder


def run(given: Namespace) -> int:
    job, design = Job.of(given), _design(given)
    check_folder(given.out, FIT_FILES, given.overwrite, (*given.files, given.covariates))
    with console.gathering() as caught:
        sets = bw.read_landmarks(given.files, **flags.chosen(given, flags.READER))
        _check_names(given, sets)
        check_sets(as_sets(sets), job.settings)
        if given.model == "second-splitting" and len(sets) != 2:
            raise InputError(f"second-splitting averages exactly 2 sets, not {len(sets)}.")
        data = tuple(sets) if given.model == "second-splitting" else (sets,)
        model = getattr(bw, given.model.replace("-", "_"))(*data, **design, **job.settings)
        title = f"Average of {listed((path.resolve().name for path in given.files), 3)}"
        return job.finish(title, model, caught, given.out, given.overwrite)


def _design(given: Namespace) -> dict[str, Any]:
    design = {"covariates": given.by} | {
        name: getattr(given, name) for name in ("groups", "individual", "rater")
    }
    design = {name: value for name, value in design.items() if value is not None}
    if design and given.model != "population":
        raise InputError("--by, --groups, --individual and --rater need --model population.")
    if given.rater is not None and given.individual is None:
        raise InputError("--rater needs --individual, to say which sets mark the same specimen.")
    return design


def _check_names(given: Namespace, sets: Any) -> None:
    known = [str(name) for name, values in sets.coords.items() if values.dims == ("specimen",)]
    predictors = [name for name in given.by or () if name != "size"]
    for name in (*predictors, *(given.groups or ()), given.individual, given.rater):
        if name is not None and name not in known:
            raise InputError(
                f"The data have no covariate {name!r}, only {listed(known, 20)}. "
                "Add a table of them with --covariates."
            )
