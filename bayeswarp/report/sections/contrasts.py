"""Where predicted shapes differ."""

import warnings
from collections.abc import Iterable, Iterator
from itertools import product
from typing import Any

import pandas as pd

import bayeswarp as bw
from bayeswarp.base.errors import FitWarning, InputError
from bayeswarp.design.contrast_rows import pairs_of, predictors_of
from bayeswarp.geometry.landmarks import listed
from bayeswarp.report.figures import contrast_panels
from bayeswarp.report.finding import Finding
from bayeswarp.report.run import Run
from bayeswarp.report.viewer import contrast_view
from bayeswarp.studies.hypotheses import Slope

_MOST_PICTURES = 16
_MOST_SETTINGS = 4  # of the groups that a covariate interacts with
_Question = tuple[str, tuple[Any, Any], dict[str, Any]]  # a covariate, its two values, and the rest


def _questions(run: Run) -> Iterator[_Question]:
    """Each covariate overall, and then within the few groups that it interacts with."""
    predictors = predictors_of(run.stored.design)
    for name, levels in predictors.levels.items():
        if name in run.at or name == run.stored.settings.side:  # that has its own section
            continue
        free = (other for other in predictors.partners(name) if other not in run.at)
        groups = {other: own for other in free if (own := predictors.levels[other])}
        within = [dict(zip(groups, values, strict=True)) for values in product(*groups.values())]
        pairs: list[Any] = pairs_of(levels) if len(levels) > 2 else [(None, None)]
        for at in [{}, *within] if 1 < len(within) <= _MOST_SETTINGS else [{}]:
            yield from ((name, pair, run.at | at) for pair in pairs)


def contrasts(run: Run) -> Finding | None:
    questions = _questions(run) if run.stored.design.terms else ()
    return _finding(
        run,
        ((question, None) for question in questions),
        "Where shapes differ",
        "The first shape minus the second",
        "contrasts.csv",
        "Left: differences between predicted shapes, with their credible regions. Right: a grid "
        "that is square on the shape named second, bent to the one named first.",
    )


def slopes(run: Run) -> Finding | None:
    if not run.analyses.slopes:
        return None
    predictors = predictors_of(run.stored.design)
    questions = (
        (question, text)
        for text in run.analyses.slopes
        for question in _questions(run)
        if question[0] in predictors.partners(Slope.of(predictors, text).name)
    )
    return _finding(
        run,
        questions,
        "Where slopes differ",
        "The first slope minus the second, per unit of the term",
        "slopes.csv",
        "Left: differences between slopes, with their credible regions. Right: a grid that is "
        "square on the average, bent by the difference.",
    )


def _finding(
    run: Run,
    questions: Iterable[tuple[_Question, str | None]],
    heading: str,
    meaning: str,
    file: str,
    caption: str,
) -> Finding | None:
    results, refused = [], {}
    for (name, pair, at), slope in questions:
        try:
            results.append(bw.contrast(run.fits[-1], name, *pair, at=at, slope=slope))
        except InputError as error:
            refused[name] = str(error)
    if refused:
        cause = next(iter(refused.values()))
        warnings.warn(f"Contrasts of {listed(refused)} are left out: {cause}", FitWarning, 1)
    if not results:
        return None
    tables, drawn = [result.table for result in results], results[:_MOST_PICTURES]
    return Finding(
        heading,
        [result.verdict for result in results],
        f"{meaning}, at each landmark. Each contrast allows for its many landmarks, but not for "
        "the other contrasts.",
        file,
        pd.concat(tables, keys=[result.title for result in results], names=["contrast"]),
        [panel for result in drawn for panel in contrast_panels(run, result)],
        caption,
        views=[contrast_view(result) for result in drawn],
    )
