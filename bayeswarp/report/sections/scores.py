"""Each individual's scores: on the modes, and on any other axes that were asked for."""

from functools import partial

import pandas as pd

import bayeswarp as bw
from bayeswarp.geometry.landmarks import listed
from bayeswarp.plot.regression_plot import draw_allometry
from bayeswarp.plot.score_plot import as_modes, draw_scores
from bayeswarp.report.figures import Flat
from bayeswarp.report.finding import Finding
from bayeswarp.report.run import Run

_MOST_AXES = 6
_NO_TABLE = pd.DataFrame()


def mode_scores(run: Run) -> Finding | None:
    if run.modes is None:
        return None
    return Finding(
        "Scores",
        [],
        "",
        "mode-scores.csv",
        run.modes["scores"].to_pandas().add_prefix("mode_").rename_axis(columns=None),
        [Flat(partial(draw_scores, run.stored, run.modes), is_wide=True)],
        "Each individual on the leading modes of variation. The scores are in mode-scores.csv.",
        _NO_TABLE,
        leads=True,
    )


def _asked(run: Run, kind: str) -> pd.DataFrame | None:
    asked = run.analyses.scores
    return bw.scores(run.fits[-1], kind, asked[kind]) if kind in asked else None


def principal_components(run: Run) -> Finding | None:
    if (table := _asked(run, "pca")) is None:
        return None
    shares = pd.Series(table.attrs["variance_share"], table.columns.rename("component"))
    leading = ", ".join(f"{share:.0%}" for share in shares[:_MOST_AXES])
    return Finding(
        "Principal components",
        [f"The leading principal components hold {leading} of the variance."],
        "Of the superimposed shapes, measurement error included. The scores are in pca-scores.csv.",
        "pca-scores.csv",
        table,
        [Flat(partial(draw_scores, run.stored, as_modes(table)), is_wide=True)],
        "Each individual on the leading principal components.",
        pd.DataFrame({"variance_share": shares, "cumulative": shares.cumsum()})[:_MOST_AXES],
    )


def regression_scores(run: Run) -> Finding | None:
    if (table := _asked(run, "regression")) is None:
        return None
    return Finding(
        f"Regression on {table.columns[0]}",
        [f"Each individual's regression score on {table.columns[0]} is in regression-scores.csv."],
        "The slope's direction is estimated from these same shapes, so the scores rise with the "
        "term even where it has no effect. The table of terms says whether it has one.",
        "regression-scores.csv",
        table,
        [Flat(partial(draw_allometry, run.stored, table), is_wide=True)],
        "Each shape projected on the direction of the slope, with each group's fitted line.",
        _NO_TABLE,
    )


def canonical_variates(run: Run) -> Finding | None:
    if (table := _asked(run, "canonical")) is None:
        return None
    found, groups = table.attrs, table.attrs["groups"]
    shown = {name: found[name] for name in ("variance_share", "correlation")}
    return Finding(
        "Canonical variates",
        [
            f"Canonical correlations of shape with {':'.join(groups)}: "
            f"{listed((f'{own:.2f}' for own in found['correlation']), _MOST_AXES)}. For groups "
            f"that did not differ, the first would be about {found['chance_correlation']:.2f}."
        ],
        f"From {found['components']} principal components. The axes were chosen to separate these "
        "very individuals, and so exaggerate; Classification says how well new ones would be told "
        "apart. The scores are in canonical-scores.csv.",
        "canonical-scores.csv",
        table,
        [Flat(partial(draw_scores, run.stored, as_modes(table), groups), is_wide=True)],
        "Each individual on the leading canonical variates, in within-group sds.",
        pd.DataFrame(shown, table.columns.rename("variate")),
    )
