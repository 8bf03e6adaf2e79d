"""How well shape tells groups apart, and the groups of new specimens."""

import pandas as pd

import bayeswarp as bw
from bayeswarp.geometry.landmarks import listed
from bayeswarp.report.finding import Finding
from bayeswarp.report.run import Run

_MOST_NAMED = 6


def _most_probable(probabilities: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {"taken_for": probabilities.idxmax(axis=1), "probability": probabilities.max(axis=1)}
    )


def classification(run: Run) -> Finding | None:
    if not run.groups or not run.stored.covariance.is_integrated:
        return None
    tables, lines = {}, []
    for name, labels in run.groups.items():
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
    found = {name: bw.classify(run.fits[-1], run.unlabelled, name) for name in run.groups}
    best = {name: _most_probable(probabilities) for name, probabilities in found.items()}
    every = pd.concat({name: probabilities.stack() for name, probabilities in found.items()})
    return Finding(
        "New specimens",
        [f"Most probable {name}: {_verdicts(table)}." for name, table in best.items()],
        "From shape alone, with groups as common as in the sample. The probabilities of "
        "every group are in new-specimens.csv.",
        "new-specimens.csv",
        every.rename_axis(["covariate", "specimen", "group"]).to_frame("probability"),
        shown=pd.concat(best, names=["covariate"]),
    )


def _verdicts(table: pd.DataFrame) -> str:
    texts = (
        f"{name} is {group} ({'over ' * (probability > 0.99)}{min(probability, 0.99):.0%})"
        for name, group, probability in table.itertuples()
    )
    return listed(texts, _MOST_NAMED)
