"""The files and report of one match of two shapes."""

from functools import partial

import numpy as np
import xarray as xr

from bayeswarp.geometry.landmarks import DIMS
from bayeswarp.io.output import encoded
from bayeswarp.io.spreadsheet import csv_text
from bayeswarp.plot.fit_frames import aligned
from bayeswarp.plot.surfaces import overlay
from bayeswarp.report import wording
from bayeswarp.report.figures import Flat, png_rows
from bayeswarp.report.folder import RECORD
from bayeswarp.report.page import Page
from bayeswarp.report.placement import is_long, shape_pngs, shapes_scene
from bayeswarp.report.results import fit_files, optional, record_file
from bayeswarp.report.run import METHOD_TITLES, Run
from bayeswarp.studies.consensus import Consensus, Proposal
from bayeswarp.studies.placed import Placed, placed_dataset
from bayeswarp.warps.sample import WarpSample

PROBES = 24  # evenly spread points of the template, whose regions are shown
_OVERLAID = 1500


def match_files(run: Run, probes: Proposal) -> tuple[dict[str, bytes], list[str]]:
    """The content of each file, and the lines of a summary."""
    files, stored = fit_files(run), run.stored
    mirrored = "; the target is a mirror image" * probes.is_mirrored
    lines = [
        f"{len(probes.gaps)} points matched in {stored.axes}D{mirrored}; "
        f"{METHOD_TITLES[stored.method]}; seed {run.seed}.",
        *wording.scale_lines(run),
        *wording.treatment_lines(run),
        f"The warped template lies {probes.misfit:.3g} from the target (rms), and at most "
        f"{probes.gaps.max():.3g}.",
    ]
    if run.comparison is not None:
        lines.append(run.comparison.verdict)
        files["comparison.csv"] = encoded(csv_text(run.comparison.table))
    body = Page("")
    with optional(run, "Some of the pictures"):
        _add_pictures(body, run, probes)

    page = Page(run.title)
    if run.alarm:
        page.box("alarm", run.alarm)
    page.box("summary", "Summary", lines)
    if run.warnings:
        page.box("warning", "Warnings", run.warnings)
    page.parts += body.parts[1:]
    page.policy = body.policy
    page.heading("What to do next")
    page.items(
        [
            "To carry points, a mesh or an image across: bayeswarp warp fit.nc INPUT.",
            "For landmarks with regions that allow for their own scatter: bayeswarp place.",
            'To go on in Python: fit = bayeswarp.load("fit.nc").',
        ]
    )
    page.heading("Diagnostics")
    page.items(wording.diagnostics(run))
    page.heading("What the error bars allow for")
    page.table(wording.treatment_table(run))
    page.paragraph(f"Made by: {run.provenance['command']}")

    files["report.html"] = page.html()
    figures = {"mirrored": probes.is_mirrored, "ambiguous": probes.is_ambiguous}
    files[RECORD] = record_file(run, sorted(files), rms_misfit=probes.misfit, **figures)
    return files, lines


def _add_pictures(page: Page, run: Run, probes: Proposal) -> None:
    surfaces, sample = run.stored.surfaces, WarpSample.of(run.fits[-1], draws=20)
    assert surfaces is not None
    template, target = (own.even_points(_OVERLAID) for own in (surfaces.template, surfaces.target))
    stages = {"aligned": aligned(sample, template), "warped": sample.mean(template)}
    panels = [partial(overlay, points, target, name) for name, points in stages.items()]
    page.heading("The surfaces")
    page.figure(
        png_rows([Flat(panel, is_long(target)) for panel in panels], 2),
        "The template on the target: aligned only, and then warped.",
    )

    count, name = len(probes.points), surfaces.target.name or "target"
    found = Consensus(surfaces.target, [probes], np.zeros(count, bool))
    regions = found.regions(np.full((1, *probes.points.shape), np.nan), 0.9, np.inf)
    marks = xr.DataArray(
        probes.points[None], {"landmark": np.arange(count) + 1, "axis": run.stored.marks.axis}, DIMS
    )
    placed = placed_dataset({name: Placed.of(found, regions, "", [])}, marks, ["template"], 0, 0.9)
    page.heading("Regions and misfit")
    if run.stored.axes == 3:
        page.viewer(shapes_scene(placed, [name], "carried points"))
    page.figure(
        shape_pngs(placed, name, labels=False, legend=False),
        "Evenly spread points of the template, carried to the target; and the misfit.",
    )
    page.paragraph(
        "A MAP fit has no regions."
        if run.stored.method == "map"
        else "The 90% regions are those of the warp. An anatomical landmark also strays along the "
        "surface in ways that no match can see, so it falls outside its region far more often."
    )
