"""`bayeswarp average`."""

from argparse import Namespace
from dataclasses import replace
from typing import Any

import bayeswarp as bw
from bayeswarp.base.errors import InputError
from bayeswarp.cli import console, flags
from bayeswarp.cli.fit_command import FitCommand, check_sets
from bayeswarp.geometry.landmarks import as_sets, as_sets_like, listed
from bayeswarp.report.folder import FIT_FILES, check_folder


def run(given: Namespace) -> int:
    command, design = FitCommand.of(given), _design(given)
    tables = given.covariates, given.links, given.pairs, given.tree, given.surface
    inputs = (*given.files, *(given.classify or ()), *tables, given.sliders or None)
    check_folder(given.out, FIT_FILES, given.overwrite, inputs)
    with console.gathering() as caught:
        sets = bw.read_landmarks(given.files, **flags.chosen(given, flags.READER))
        _check_names(given, sets)
        check_sets(as_sets(sets), command.settings)
        if given.model == "second-splitting" and len(sets) != 2:
            raise InputError(f"second-splitting averages exactly 2 sets, not {len(sets)}.")
        data = tuple(sets) if given.model == "second-splitting" else (sets,)
        model = getattr(bw, given.model.replace("-", "_"))(*data, **design, **command.settings)
        if given.at:
            command = replace(command, at=_held(given.at, model))
        if given.classify:
            command = replace(command, unlabelled=_unlabelled(given, model))
        if given.model == "population":
            from bayeswarp.cli.analyses import checked_analyses

            analyses = checked_analyses(given, model)
            command = replace(command, analyses=analyses, chooses_method=given.method is None)
        title = f"Average of {listed((path.resolve().name for path in given.files), 3)}"
        return command.finish(title, model, caught, given.out, given.overwrite)


def _design(given: Namespace) -> dict[str, Any]:
    names = "formula", "groups", "individual", "rater", "side", "pairs", "tree", "species", "links"
    design = {"covariates": given.by}
    design |= {
        name: getattr(given, name) for name in (*names, "missing_covariates", "equal_variances")
    }
    design = {name: value for name, value in design.items() if value is not None}
    is_study = design or given.at or given.classify or given.method == "linear"
    if (is_study or flags.chosen(given, flags.ANALYSES)) and given.model != "population":
        raise InputError(
            "A study's design and analyses, and --method linear, need --model population."
        )
    for name in ("rater", "side"):
        if name in design and given.individual is None:
            raise InputError(
                f"--{name} needs --individual, to say which sets mark the same specimen."
            )
    if given.species is not None and given.tree is None:
        raise InputError("--species needs --tree, whose tips it names.")
    return design


def _check_names(given: Namespace, sets: Any) -> None:
    known = [str(name) for name, values in sets.coords.items() if values.dims == ("specimen",)]
    predictors = [name for name in given.by or () if name != "size"]
    roles = given.individual, given.rater, given.side, given.species
    for name in (*predictors, *(given.groups or ()), *roles):
        if name is not None and name not in known:
            raise InputError(
                f"The data have no covariate {name!r}, only {listed(known, 20)}. "
                "Add a table of them with --covariates."
            )


def _held(words: list[str], model: Any) -> dict[str, Any]:
    """The values of --at, checked before the fit."""
    from bayeswarp.design.contrast_rows import predictors_of
    from bayeswarp.inference.outcome import before_fitting

    stored = before_fitting(model)
    predictors, at = predictors_of(stored.design, [*stored.individuals.labels]), dict[str, Any]()
    for name, _, text in (word.partition("=") for word in words):
        is_group = bool(predictors.levels_of(name))
        try:
            at[name] = text if is_group else float(text)
        except ValueError:
            raise InputError(f"--at {name}= needs a number, not {text!r}.") from None
        predictors.checked(name, at[name])
    return at


def _unlabelled(given: Namespace, model: Any) -> Any:
    """The sets of --classify, checked before the fit."""
    from bayeswarp.geometry.alignment import check_alignable
    from bayeswarp.inference.outcome import before_fitting

    stored = before_fitting(model)
    if not any(covariate.levels for covariate in stored.design.covariates):
        raise InputError("--classify needs groups; name a covariate in --formula or --by.")
    if stored.covariance.is_known:
        raise InputError("--classify needs the covariance to be learned; leave out --beta.")
    options = flags.chosen(given, flags.READER)
    sets = bw.read_landmarks(
        given.classify, **{name: options[name] for name in options if "covariate" not in name}
    )
    shapes = stored.individuals.superimposed
    assert shapes is not None
    check_alignable(as_sets_like(shapes[0], model.coords["landmark"], sets), stored.settings.align)
    return sets
