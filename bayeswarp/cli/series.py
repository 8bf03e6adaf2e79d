"""`bayeswarp series`."""

from argparse import Namespace
from dataclasses import replace

import numpy as np

import bayeswarp as bw
from bayeswarp.cli import console, flags
from bayeswarp.cli.fit_command import FitCommand, check_sets
from bayeswarp.design.timing import Timing
from bayeswarp.dynamics.segments import Segments
from bayeswarp.geometry.landmarks import as_numbers, as_sets, listed
from bayeswarp.report.folder import FIT_FILES, check_folder


def run(given: Namespace) -> int:
    command, wanted = FitCommand.of(given), np.ravel(as_numbers(given.predict, "--predict"))
    check_folder(given.out, FIT_FILES, given.overwrite, (*given.files, given.covariates))
    with console.gathering() as caught:
        sets = bw.read_landmarks(given.files, **flags.chosen(given, flags.READER))
        check_sets(as_sets(sets), command.settings)
        Segments.of(Timing.of(sets, given.times, given.individual).times, 2).check(wanted)
        own = flags.chosen(given, flags.SERIES)
        model = bw.langevin_series(sets, given.times, given.individual, **own, **command.settings)
        title = f"Series of {listed((path.resolve().name for path in given.files), 3)}"
        command = replace(command, times=wanted.tolist())
        return command.finish(title, model, caught, given.out, given.overwrite)
