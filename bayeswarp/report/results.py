"""Write a run's files, and its short summary."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from bayeswarp._version import __version__
from bayeswarp.base.executors import task_warnings
from bayeswarp.geometry.landmarks import images_of
from bayeswarp.io.output import encoded
from bayeswarp.io.spreadsheet import csv_text
from bayeswarp.report import wording
from bayeswarp.report.figures import main_panels, png, png_rows
from bayeswarp.report.finding import Finding
from bayeswarp.report.folder import RECORD, write_folder
from bayeswarp.report.page import Page
from bayeswarp.report.run import Run
from bayeswarp.report.sections import SECTIONS
from bayeswarp.report.sections.classification import new_specimens
from bayeswarp.report.sections.suspects import HEADING as SUSPECTS
from bayeswarp.report.viewer import fit_views, scene_of
from bayeswarp.results.storage import netcdf_bytes, note_seed
from bayeswarp.results.stored import Stored
from bayeswarp.results.treatment import HELD, INTEGRATED, quantities

_VARIABLES = {
    "average": "average is the mean shape, placed and turned like the first set",
    "start": "start is the true place of each landmark in the reference",
    "end": "end is its true place in the target",
}


def write_results(run: Run, folder: Path, overwrite: bool = False) -> tuple[list[str], list[str]]:
    """Return the names of the files, and the lines of a summary."""
    files, lines = result_files(run)
    write_folder(files, folder, overwrite=overwrite)
    return sorted(files), lines


def _with_images(table: pd.DataFrame, run: Run) -> pd.DataFrame:
    """Add each row's image, where the files repeat their ids."""
    if "specimen" not in table.index.names or not (images := images_of(run.stored.marks)):
        return table
    return table.assign(image=table.index.get_level_values("specimen").map(images))


def fit_files(run: Run) -> dict[str, bytes]:
    *others, fit = run.fits
    for each in run.fits:
        note_seed(each, run.seed)
    files = {"fit.nc": netcdf_bytes(fit)}
    for other in others:
        files[f"fit-{Stored.of(other).method}.nc"] = netcdf_bytes(other)
    return files


def result_files(run: Run) -> tuple[dict[str, bytes], list[str]]:
    """The content of each file, and the lines of a summary."""
    files = fit_files(run)
    files["estimates.csv"] = encoded(csv_text(run.estimates))

    axes, picture = run.stored.axes, None
    with optional(run, "The figure"):
        panels, caption = main_panels(run)
        picture = png(panels, axes), caption
        files["figure.png"] = picture[0]
    findings: list[tuple[Finding, list[bytes]]] = []
    for finder in SECTIONS:
        with optional(run, f"Some of the section on {finder.__name__.replace('_', ' ')}"):
            if (finding := finder(run)) is not None:
                is_new = finder is new_specimens  # whose names may equal those of the fit
                table = finding.table if is_new else _with_images(finding.table, run)
                if finding.file is not None:
                    files[finding.file] = encoded(csv_text(table))
                findings.append((finding, []))
                findings[-1] = finding, png_rows(finding.panels, axes)
    scene = None
    if axes == 3:
        with optional(run, "The 3D viewer"):
            views = [view for finding, _ in findings for view in finding.views]
            scene = scene_of(run.stored, fit_views(run.stored) + views)

    lines = [run.overview, *wording.scale_lines(run), *wording.treatment_lines(run), run.accuracy]
    files["report.html"] = _page(run, lines, picture, scene, findings).html()
    files[RECORD] = record_file(run, sorted(files), rms_residual=run.residual)
    return files, lines + [line for finding, _ in findings for line in finding.lines]


@contextmanager
def optional(run: Run, part: str) -> Iterator[None]:
    """A fit may have taken hours, and must not be lost over a picture."""
    with task_warnings() as texts:
        try:
            yield
        except Exception as error:
            texts.append(f"{part} is left out: {error}")
    run.caught += texts


def _page(
    run: Run,
    lines: list[str],
    picture: tuple[bytes, str] | None,
    scene: dict[str, Any] | None,
    findings: list[tuple[Finding, list[bytes]]],
) -> Page:
    page = Page(run.title)
    if run.alarm:
        page.box("alarm", run.alarm)
    leading = [own for own in findings if own[0].leads]
    suspects = [own for own in findings if own[0].heading == SUSPECTS]
    warnings = wording.shorter_warnings(run) if suspects else run.warnings
    if leading and warnings:
        page.box("warning", "Read the warnings below before relying on these findings.")
    _add(page, leading)
    page.box("summary", "Summary", lines)
    if warnings:
        page.box("warning", "Warnings", warnings)
    _add(page, suspects)
    if leading and (picture or scene):
        page.heading("The warp" if run.stored.is_pair else "The average")
    if picture:
        page.figure([picture[0]], picture[1])
    if scene:
        page.viewer(scene)
    _add(page, [own for own in findings if not own[0].leads and own[0].heading != SUSPECTS])
    page.heading("What to do next")
    page.items(wording.next_steps(run))
    page.heading("Diagnostics")
    page.items(wording.diagnostics(run))
    page.heading("What the error bars allow for")
    page.paragraph(
        "They include the uncertainty in whatever is integrated over, and leave out that in "
        "whatever is held at an estimate or fixed."
    )
    page.table(wording.treatment_table(run))
    page.heading("Landmarks")
    meanings = "; ".join(_VARIABLES[name] for name in run.estimates.index.unique("variable"))
    meanings += " (for a series, at the median of its distinct times)" * run.stored.is_series
    page.paragraph(f"Posterior means and sds, in the units of the files: {meanings}.")
    page.table(run.estimates, _shared_decimals(run))
    page.heading("Settings")
    if "command" in run.provenance:
        page.paragraph(f"Made by: {run.provenance['command']}")
    page.table(wording.settings_table(run))
    return page


def _add(page: Page, findings: list[tuple[Finding, list[bytes]]]) -> None:
    for finding, images in findings:
        page.heading(finding.heading)
        if finding.lines and not finding.leads:
            page.items(finding.lines)
        if images:
            page.figure(images, finding.caption)
        if finding.explanation:
            page.paragraph(finding.explanation)
        if not (table := finding.table if finding.shown is None else finding.shown).empty:
            page.table(table)


def _shared_decimals(run: Run) -> dict[str, int]:
    """Coordinates are shown to two figures of their uncertainty."""
    unit = run.typical_sd if run.typical_sd > 0 else run.scales["noise"]
    exponent = int(f"{unit:e}".split("e")[1])
    return dict.fromkeys(run.estimates, max(0, 1 - exponent))


def record_file(run: Run, names: list[str], **figures: Any) -> bytes:
    record = {
        "bayeswarp": __version__,
        **run.provenance,
        "model": run.stored.settings.model,
        "method": run.stored.method,
        "seed": run.seed,
        "converged": not run.failed,
        "interrupted": run.interrupted,
        "scales": run.scales,
        "integrated_over": quantities(run.stored, INTEGRATED),
        "held_at_estimate": quantities(run.stored, HELD),
        **figures,
        "warnings": run.warnings,
        "files": names,
    }
    return encoded(json.dumps(record, indent=2) + "\n")
