"""The sections that only some reports have: the comparison of methods, and a study's results."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import combinations, product
from typing import Any

import numpy as np
import pandas as pd

import bayeswarp as bw
from bayeswarp.base.errors import FitWarning, InputError
from bayeswarp.geometry.landmarks import listed
from bayeswarp.plot.appearance import Appearance
from bayeswarp.plot.modes import draw_mode
from bayeswarp.plot.score_plot import draw_scores
from bayeswarp.report.figures import LABELLED, VISIBLE, Flat, Panel, contrast_panels
from bayeswarp.report.run import Run, moments
from bayeswarp.report.viewer import View, change_view, contrast_view, mode_view

_MOST_GROUPS_PAIRED = 6
_MOST_PICTURES = 16
_MOST_TIMES = 100  # of the marked ones, in the table of a series
_MOST_SETTINGS = 4  # of the groups that a covariate interacts with


@dataclass(frozen=True)
class Finding:
    heading: str
    lines: list[str]  # printed as well
    explanation: str
    file: str
    table: pd.DataFrame
    panels: list[Panel] = field(default_factory=list)
    caption: str = ""
    shown: pd.DataFrame | None = None  # in place of `table` on the page
    views: list[View] = field(default_factory=list)  # for the viewer of a 3D report


def comparison(run: Run) -> Finding | None:
    if run.comparison is None:
        return None
    return Finding(
        "The methods compared",
        [run.comparison.verdict],
        "Each method against NUTS: the shift of the mean in posterior sds and the ratio of sds, "
        "with their Monte Carlo errors (mcse). The worst come first.",
        "comparison.csv",
        run.comparison.table,
        [partial(bw.plot.comparison, *run.fits, **VISIBLE)],
        "The fits overlaid.",
        run.comparison.table.sort_values(["agrees", "shift"], ascending=[True, False]),
    )


def terms(run: Run) -> Finding | None:
    if not run.stored.settings.get("terms"):
        return None
    table = bw.anova(run.fits[-1], random_seed=run.seed)
    return Finding(
        "Terms",
        [
            f"{row.Index}: R² {row.r2:.3f}, p {row.p:.3f}, "
            f"log Bayes factor {row.log_bayes_factor:.1f}."
            for row in table.itertuples()
        ],
        "Each term is judged after those above it. r2 is its share of the Procrustes sum of "
        "squares. A log Bayes factor above 3 is strong evidence for the term, and below -3 against "
        "it. p is the share of 999 permutations of the residuals with as large a factor.",
        "anova.csv",
        table,
    )


def pairs_of(levels: list[str]) -> list[tuple[str, str]]:
    if len(levels) > _MOST_GROUPS_PAIRED:
        return [(level, levels[0]) for level in levels[1:]]
    return [(later, earlier) for earlier, later in combinations(levels, 2)]


def _questions(run: Run) -> Iterator[tuple[str, tuple[Any, Any], dict[str, Any]]]:
    """Each covariate overall, and then within the few groups that it interacts with."""
    from bayeswarp.studies.study import Study

    predictors = Study(run.stored).predictors
    for name, levels in predictors.levels.items():
        if name in run.at or name == run.stored.settings.get("side"):  # that has its own section
            continue
        free = (other for other in predictors.partners(name) if other not in run.at)
        groups = {other: own for other in free if (own := predictors.levels[other])}
        within = [dict(zip(groups, values, strict=True)) for values in product(*groups.values())]
        pairs: list[Any] = pairs_of(levels) if len(levels) > 2 else [(None, None)]
        for at in [{}, *within] if 1 < len(within) <= _MOST_SETTINGS else [{}]:
            yield from ((name, pair, run.at | at) for pair in pairs)


def contrasts(run: Run) -> Finding | None:
    results, refused = [], {}
    for name, pair, at in _questions(run) if run.stored.settings.get("terms") else ():
        try:
            results.append(bw.contrast(run.fits[-1], name, *pair, at=at))
        except InputError as error:
            refused[name] = str(error)
    if refused:
        cause = next(iter(refused.values()))
        warnings.warn(f"Contrasts of {listed(refused)} are left out: {cause}", FitWarning, 1)
    if not results:
        return None
    tables, drawn = [result.table for result in results], results[:_MOST_PICTURES]
    return Finding(
        "Where shapes differ",
        [result.verdict for result in results],
        "The first shape minus the second, at each landmark. Each contrast allows for its many "
        "landmarks, but not for the other contrasts.",
        "contrasts.csv",
        pd.concat(tables, keys=[result.title for result in results], names=["contrast"]),
        [panel for result in drawn for panel in contrast_panels(run, result)],
        "Left: differences between predicted shapes, with their credible regions. Right: a grid "
        "that is square on the shape named second, bent to the one named first.",
        views=[contrast_view(result) for result in drawn],
    )


def modes(run: Run) -> Finding | None:
    if run.is_pair or run.is_series or not (found := bw.modes(run.fits[-1])).sizes["mode"]:
        return None
    shares = ", ".join(f"{share:.0%}" for share in found["variance_share"].values)
    numbers, look = found["mode"].values.tolist(), Appearance(**LABELLED)
    return Finding(
        "Modes of variation",
        [f"The leading modes hold {shares} of the variation in shape."],
        "Marking error is left out. Each individual's scores are in mode-scores.csv.",
        "mode-scores.csv",
        found["scores"].to_pandas().add_prefix("mode_").rename_axis(columns=None),
        [
            Flat(partial(draw_scores, run.stored, found), is_wide=True),
            *(partial(draw_mode, run.stored, found, number, look) for number in numbers[:2]),
        ],
        "Above: each individual's scores. Below: the average, moved each way along the leading "
        "modes.",
        found[["variance_share", "variance_share_sd", "sd", "sd_sd"]].to_dataframe(),
        [mode_view(found, number) for number in numbers],
    )


def digitising(run: Run) -> Finding | None:
    if "individual_index" not in run.stored:
        return None
    found = bw.digitising_error(run.fits[-1])
    table = found.drop_vars(["rater_error", "rater"], errors="ignore").to_dataframe()
    lines = [
        f"Digitising error is typically {table.total_error.median():.3g}, and largest at "
        f"landmark {table.total_error.idxmax()} ({table.total_error.max():.3g})."
    ]
    if "rater_error" in found:
        raters = found["rater_error"].to_series().items()
        lines.append(f"By rater: {', '.join(f'{name} {sd:.3g}' for name, sd in raters)}.")
    return Finding(
        "Digitising error",
        lines,
        "Sds on one axis: of one rater marking again, between raters, both together, and of the "
        "real variation between individuals.",
        "digitising-error.csv",
        table,
    )


def course(run: Run) -> Finding | None:
    if not run.is_series:
        return None
    fit, name = run.fits[-1], run.stored.settings["time_name"]
    marked = np.unique(run.stored["marked_time"])
    times = np.union1d(
        marked[[*range(0, len(marked), -(-len(marked) // _MOST_TIMES)), -1]], run.times
    )
    shapes = bw.shape_at(fit, times)
    table = pd.concat(
        {time: moments(shapes.sel(time=time, drop=True)) for time in times}, names=["time"]
    )
    individuals = run.stored.posterior.sizes.get("individual_name")
    lines = [
        f"{len(marked)} values of {name}, from {marked[0]:g} to {marked[-1]:g}"
        + (f", on {individuals} individuals." if individuals else ", on one path.")
    ]
    if len(beyond := times[(times < marked[0]) | (times > marked[-1])]):
        lines.append(
            f"Shapes at {listed(f'{time:g}' for time in beyond)} are forecasts, which rest on the "
            "prior as much as on the data."
        )
    return Finding(
        "Shapes through time",
        lines,
        "Posterior means and sds of the mean path, each shape superimposed on the average.",
        "shapes.csv",
        table,
        [partial(bw.plot.series, fit, times=run.times, **VISIBLE)] if run.times else [],
        "The path, with credible regions at the times asked for.",
        views=[change_view(shapes.sel(time=marked[[0, -1]]), name)],
    )


FINDERS = (comparison, course, terms, contrasts, modes, digitising)
