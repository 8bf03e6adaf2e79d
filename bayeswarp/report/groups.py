"""The sections on a study's groups: how much they vary, and how well shape tells them apart."""

import numpy as np
import pandas as pd

import bayeswarp as bw
from bayeswarp.geometry.landmarks import listed
from bayeswarp.report.findings import Finding, pairs_of
from bayeswarp.report.run import Run

QUANTILES = {"median": 0.5, "low": 0.025, "high": 0.975}
_MOST_NAMED = 6


def _labels(run: Run) -> dict[str, list[str]]:
    """Each individual's group, by covariate."""
    terms = run.stored.settings.get("terms") or ()
    labels = {term["name"]: term["values"] for term in terms if term["levels"]}
    labels.pop(run.stored.settings.get("side"), None)
    return labels


def disparity(run: Run) -> Finding | None:
    rows, lines = {}, []
    for name in _labels(run):
        found = bw.disparity(run.fits[-1], name, random_seed=run.seed)[0].dropna("group")
        levels = found.group.values.tolist()
        draws = dict(zip(levels, found.values.T, strict=True))
        differences = {
            f"{first} minus {second}": draws[first] - draws[second]
            for first, second in pairs_of(levels)
        }
        for title, values in (*draws.items(), *differences.items()):
            rows[name, title] = np.quantile(values, list(QUANTILES.values()))
        clear = [title for title in differences if rows[name, title][1:].prod() > 0]
        medians = listed((f"{level} {rows[name, level][0]:.3g}" for level in levels), _MOST_NAMED)
        verdict = f"{listed(clear, _MOST_NAMED)} is not zero" if clear else "no difference found"
        lines.append(f"Disparity by {name}: {medians}; {verdict} (95% intervals).")
    if not rows:
        return None
    index = pd.MultiIndex.from_tuples(list(rows), names=["covariate", "group"])
    return Finding(
        "Disparity",
        lines,
        "The Procrustes variance of each group about its predicted shapes, and the differences, "
        "with 95% intervals. They do not allow for one another.",
        "disparity.csv",
        pd.DataFrame(list(rows.values()), index, list(QUANTILES)),
    )


def _most_probable(chances: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame({"taken_for": chances.idxmax(axis=1), "probability": chances.max(axis=1)})


def classification(run: Run) -> Finding | None:
    if not _labels(run) or "covariance_weight" not in run.stored:
        return None
    tables, lines = {}, []
    for name, labels in _labels(run).items():
        table = tables[name] = _most_probable(bw.classify(run.fits[-1], None, name))
        table.insert(0, "group", labels)
        lines.append(
            f"Shape gives the right {name} for {(table.group == table.taken_for).mean():.0%} of "
            "individuals, each left out in turn; the commonest group holds "
            f"{table.group.value_counts(normalize=True).max():.0%}."
        )
    table = pd.concat(tables, names=["covariate"])
    return Finding(
        "Classification",
        lines,
        "How many of each group are taken for each, when left out of the fit in turn. Each "
        "individual's result is in classification.csv.",
        "classification.csv",
        table,
        shown=table.groupby(["covariate", "group", "taken_for"]).size().to_frame("individuals"),
    )


def new_specimens(run: Run) -> Finding | None:
    if run.unlabelled is None:
        return None
    found = {name: bw.classify(run.fits[-1], run.unlabelled, name) for name in _labels(run)}
    best = {name: _most_probable(chances) for name, chances in found.items()}
    every = pd.concat({name: chances.stack() for name, chances in found.items()})
    return Finding(
        "New specimens",
        [f"Most probable {name}: {_verdicts(table)}." for name, table in best.items()],
        "From shape alone, with groups as common as in the sample. Among many groups the "
        "probabilities tend to be too sure. Those of every group are in new-specimens.csv.",
        "new-specimens.csv",
        every.rename_axis(["covariate", "specimen", "group"]).to_frame("probability"),
        shown=pd.concat(best, names=["covariate"]),
    )


def _verdicts(table: pd.DataFrame) -> str:
    texts = (
        f"{name} is {group} ({'over ' * (chance > 0.99)}{min(chance, 0.99):.0%})"
        for name, group, chance in table.itertuples()
    )
    return listed(texts, _MOST_NAMED)


FINDERS = (disparity, classification, new_specimens)
