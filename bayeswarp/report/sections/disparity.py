"""How much each group varies."""

import numpy as np
import pandas as pd

import bayeswarp as bw
from bayeswarp.design.contrast_rows import pairs_of
from bayeswarp.geometry.landmarks import listed
from bayeswarp.report.finding import QUANTILES, Finding
from bayeswarp.report.run import Run

_MOST_NAMED = 6


def disparity(run: Run) -> Finding | None:
    rows, lines = {}, []
    for name in dict.fromkeys([*run.groups, *run.analyses.disparity]):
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
