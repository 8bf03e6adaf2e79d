"""Which matches are right, under the mixture."""

from functools import partial

import numpy as np
import pandas as pd

from bayeswarp.report.finding import Finding
from bayeswarp.report.run import Run
from bayeswarp.warps.inliers import SURE, inlier_probability, match_groups


def right_matches(run: Run) -> Finding | None:
    if (share := run.stored.inlier_share) is None:
        return None
    from bayeswarp.plot.match_plot import matches  # brings in matplotlib

    probability = inlier_probability(run.fits[-1]).to_series()
    misses = np.linalg.norm(run.stored.marks.values[1] - run.stored.end.mean, axis=1)
    table = probability.to_frame().assign(residual=misses)
    groups = match_groups(probability.to_numpy())
    counts = {name: members.sum() for name, members in groups.items()}
    lines = [
        f"Of {probability.count()} matches, {counts['right']} are right, {counts['wrong']} are "
        f"wrong and {counts['unsure']} are unsure."
    ]
    if run.stored.draw_count > 1:
        low, high = np.quantile(share.draws, [0.05, 0.95])
        lines.append(f"The share of right ones is {low:.0%} to {high:.0%} (90% interval).")
    shown = {
        name: {"matches": counts[name], "median_residual": np.median(misses[members])}
        for name, members in groups.items()
        if counts[name]
    }
    return Finding(
        "Right and wrong matches",
        lines,
        f"A match counts as right or wrong here if that has a probability of over {SURE:.0%}. "
        "Wrong ones need not be removed. Where no match is right, the warp is only extrapolated.",
        "inlier-probability.csv",
        table,
        [partial(matches, run.fits[-1], y_axis=run.y_axis)],
        "Each match at its reference point, aligned to the target. Lines lead to its mark there.",
        pd.DataFrame.from_dict(shown, "index").rename_axis("verdict"),
    )
