"""`bayeswarp register`."""

from argparse import Namespace
from dataclasses import replace

import bayeswarp as bw
from bayeswarp.cli import console, flags
from bayeswarp.cli.fit_command import FitCommand, check_sets, pair_names
from bayeswarp.geometry.landmarks import as_pair
from bayeswarp.io import read_pair
from bayeswarp.report.folder import FIT_FILES, check_folder


def run(given: Namespace) -> int:
    command, files = FitCommand.of(given), (given.reference, given.target)
    tables = given.covariates, given.sliders or None, given.surface
    check_folder(
        given.out, FIT_FILES, given.overwrite, (*files, *tables, *given.images, given.mask)
    )
    with console.gathering() as caught:
        pair = read_pair(*files, **flags.chosen(given, flags.READER))
        check_sets(as_pair(*pair), command.settings)
        if given.images or given.mask:
            from bayeswarp.report.imagery import Imagery

            imagery = Imagery(tuple(given.images), given.mask, given.coordinate_system, given.units)
            imagery.check(pair.sizes["axis"])
            command = replace(command, imagery=imagery)
        model = getattr(bw, given.model.replace("-", "_"))(*pair, **command.settings)
        title = f"Registration of {pair_names(given, pair)}"
        return command.finish(title, model, caught, given.out, given.overwrite)
