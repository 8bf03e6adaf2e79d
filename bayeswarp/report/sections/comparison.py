"""How the methods agree."""

from functools import partial

import bayeswarp as bw
from bayeswarp.report.figures import VISIBLE
from bayeswarp.report.finding import Finding
from bayeswarp.report.run import Run


def comparison(run: Run) -> Finding | None:
    if run.comparison is None:
        return None
    return Finding(
        "The methods compared",
        [run.comparison.verdict],
        "Each method against NUTS: the shift of the mean in posterior sds and the ratio of sds, "
        "with their Monte Carlo errors (mcse). "
        + "The effects, and the contrasts between groups, are judged as the average is. "
        * (run.stored.effects is not None)
        + "The worst come first.",
        "comparison.csv",
        run.comparison.table,
        [partial(bw.plot.comparison, *run.fits, **VISIBLE)],
        "The fits overlaid.",
        run.comparison.table.sort_values(["agrees", "shift"], ascending=[True, False]),
    )
