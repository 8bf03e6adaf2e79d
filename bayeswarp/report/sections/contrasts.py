"""Where predicted shapes differ."""

import warnings
from collections.abc import Iterator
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

_MOST_PICTURES = 16
_MOST_SETTINGS = 4  # of the groups that a covariate interacts with


def _questions(run: Run) -> Iterator[tuple[str, tuple[Any, Any], dict[str, Any]]]:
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
    results, refused = [], {}
    for name, pair, at in _questions(run) if run.stored.design.terms else ():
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
