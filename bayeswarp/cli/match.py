"""`bayeswarp match`."""

from argparse import Namespace

import numpy as np

import bayeswarp as bw
from bayeswarp.batch.templates import in_system_of
from bayeswarp.cli import console
from bayeswarp.cli.fit_command import FitCommand, tell
from bayeswarp.io import read_pair
from bayeswarp.io.surfaces import read_surface
from bayeswarp.report.folder import FIT_FILES, check_folder, write_folder
from bayeswarp.report.run import Run


def run(given: Namespace) -> int:
    command, files = FitCommand.of(given), (given.template, given.target)
    check_folder(given.out, FIT_FILES, given.overwrite, (*files, *(given.landmarks or ())))
    with console.gathering() as caught:
        shapes = template, target = tuple(map(read_surface, files))
        known = None
        if given.landmarks:
            pair = read_pair(*given.landmarks)
            system = pair.attrs.get("coordinate_system")
            known = tuple(map(in_system_of, shapes, pair.values, [system] * 2))
        console.say(title := f"Match of {given.template.name} to {given.target.name}")
        counts = {"points": given.points, "control_points": given.control_points}
        model = bw.shape_match(template, target, known, **command.settings | counts)
        fits = [
            bw.fit(model, method, random_seed=command.seed, **options)
            for method, options in command.options.items()
        ]

        from bayeswarp.batch.proposals import proposal_of
        from bayeswarp.report.surface_match import PROBES, match_files

        probes = proposal_of(fits[-1], template.even_points(PROBES), np.empty((0, template.axes)))
        done = Run(title, fits, command.seed, list(caught), command.provenance)
        written, lines = match_files(done, probes)
        write_folder(written, given.out, overwrite=given.overwrite)
    return tell(done, sorted(written), lines, given.out)
