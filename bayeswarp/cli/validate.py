"""`bayeswarp validate`."""

from argparse import Namespace

from bayeswarp.cli import console, flags
from bayeswarp.cli.fit_command import (
    check_sets,
    chosen_executor,
    fit_options,
    model_settings,
    pair_names,
)
from bayeswarp.geometry.landmarks import as_pair
from bayeswarp.io import read_pair
from bayeswarp.report.folder import check_folder, staged
from bayeswarp.report.run import for_the_shell
from bayeswarp.report.validation import VALIDATION_FILES, write_validation
from bayeswarp.validation.cross_validation import cross_validate


def run(given: Namespace) -> int:
    settings, options = model_settings(given), fit_options(given)[given.method]
    files = given.reference, given.target
    check_folder(given.out, VALIDATION_FILES, given.overwrite, files)
    with console.gathering() as caught:
        pair = read_pair(*files, **flags.chosen(given, flags.READER))
        check_sets(as_pair(*pair), settings)
        with chosen_executor(given) as pool:
            result = cross_validate(
                pair[0],
                pair[1],
                folds=given.folds,
                method=given.method,
                model=given.model.replace("-", "_"),
                executor=pool,
                random_seed=given.seed,
                **settings,
                **options,
            )
    title = f"Cross-validation of {pair_names(given, pair)}"
    warnings = [for_the_shell(text) for text in dict.fromkeys(caught)]
    with staged(given.out, overwrite=given.overwrite) as stage:
        write_validation(result, title, given.command_line, warnings, stage)
    console.say(f"{title}: {result.table.fold.nunique()} folds; seed {result.random_seed}.")
    console.say(repr(result))
    console.warn(warnings)
    console.say(f"Wrote {', '.join(VALIDATION_FILES)} in {given.out}.")
    return console.DONE if result.table["converged"].all() else console.NOT_CONVERGED
