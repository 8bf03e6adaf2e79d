"""Regression scores against their term: the allometry plot."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayeswarp.base.compat import Fit
from bayeswarp.plot.canvas import DARK
from bayeswarp.plot.colouring import Colouring
from bayeswarp.plot.labels import add_labels, check_labels
from bayeswarp.plot.lettering import find_fonts, literal
from bayeswarp.plot.score_plot import flat_axes, scatter
from bayeswarp.results.stored import Stored


def allometry(
    fit: Fit,
    term: str | None = None,
    by: str | Sequence[str] | None = None,
    ax: Any = None,
    *,
    labels: bool | str = False,
    legend: bool = True,
) -> Any:
    """Draw each individual's regression score against a continuous term, with fitted lines.

    The direction of the scores is estimated from the same shapes, so they rise with the term even
    where it has no effect. `bw.anova` says whether it has one.

    Parameters
    ----------
    fit
        Of `bw.population`.
    term : str, optional
        Such as "log(size)". By default, the formula's only continuous term.
    by : str or sequence of str, optional
        As for `scores`. By default the model's groups. Each has a line through its predictions.
    ax : matplotlib.axes.Axes, optional
    labels : bool or "auto"
    legend : bool

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import bayeswarp as bw
    >>> fit = bw.fit(bw.population(bw.shapes.noisy_family(12), formula="log(size)"), "linear")
    Estimated from the data: ...
    >>> ax = bw.plot.allometry(fit)
    """
    from bayeswarp.studies.ordination import scores

    table = scores(fit, "regression", term)
    return draw_allometry(Stored.of(fit), table, by, ax=ax, labels=labels, legend=legend)


def draw_allometry(
    stored: Stored,
    table: pd.DataFrame,
    by: Any = None,
    *,
    ax: Any,
    labels: bool | str = False,
    legend: bool = True,
) -> Any:
    """`table` has the regression scores of `bw.scores`."""
    check_labels(labels)
    groups = [each.name for each in stored.design.covariates if each.levels]
    colouring, ax = Colouring.of(stored, table, groups if by is None else by), flat_axes(ax)
    points, predicted = table.to_numpy()[:, :2], table["predicted"].to_numpy()
    texts = [ax.set_xlabel(literal(table.columns[0])), ax.set_ylabel("Regression score")]
    texts += scatter(ax, points, colouring, has_key=legend)
    lines = [(group.members, group.colour) for group in colouring.groups]
    for members, colour in lines if colouring.values is None else [(slice(None), DARK)]:
        # Other covariates scatter the predictions, so the line is fitted to them.
        if np.ptp(values := points[members, 0]):
            line = np.polynomial.Polynomial.fit(values, predicted[members], 1)
            ax.plot(*line.linspace(2), color=colour, linewidth=1.2)
    find_fonts(texts + add_labels(ax, points, table.index.to_numpy(), labels))
    return ax
