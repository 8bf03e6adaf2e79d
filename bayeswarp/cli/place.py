"""`bayeswarp place`."""

from argparse import Namespace

from bayeswarp.batch.placement import place_landmarks
from bayeswarp.batch.placement_folder import CHECK, REPORT, SLICER
from bayeswarp.cli import console, flags
from bayeswarp.cli.fit_command import chosen_executor
from bayeswarp.io import read_landmarks
from bayeswarp.report.run import for_the_shell
from bayeswarp.studies.placed import DOUBTFUL, FAILED


def run(given: Namespace) -> int:
    with console.gathering() as caught, chosen_executor(given) as pool:
        try:
            placed = place_landmarks(
                given.templates,
                read_landmarks(given.landmarks, **flags.chosen(given, flags.READER)),
                given.targets,
                reflect=given.reflect,
                align=given.align,
                level=given.level,
                tolerance=given.tolerance,
                dense=given.dense,
                out=given.out,
                overwrite=given.overwrite,
                executor=pool,
                random_seed=given.seed,
                progressbar=given.progress,
            )
        except KeyboardInterrupt:
            console.complain(
                "\nInterrupted. Finished matches are kept; run the same command to resume."
            )
            return console.INTERRUPTED
    from bayeswarp.report.placement import summary_lines

    for line in summary_lines(placed):
        console.say(line)
    if reused := placed.attrs["reused"]:
        console.say(f"Matches kept from an earlier run: {reused}.")
    console.warn(map(for_the_shell, caught))
    status = placed["status"].values
    for name, message in placed["messages"][status == FAILED].to_series().items():
        console.complain(f"FAILED: {name}: {for_the_shell(message)}")
    console.say(
        f"Wrote {SLICER}/ for Slicer, {CHECK} and other tables in {given.out}. "
        f"Open {given.out / REPORT}"
    )
    if FAILED in status:
        return console.FAILED
    return console.NOT_CONVERGED if DOUBTFUL in status else console.DONE
