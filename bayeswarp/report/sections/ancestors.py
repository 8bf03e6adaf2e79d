"""The shapes at a tree's forks."""

from functools import partial

import bayeswarp as bw
from bayeswarp.plot.ancestors import draw_ancestor
from bayeswarp.plot.appearance import Appearance
from bayeswarp.report.figures import LABELLED
from bayeswarp.report.finding import Finding, with_sds
from bayeswarp.report.run import Run

_LEVEL = 0.9


def ancestors(run: Run) -> Finding | None:
    if run.stored.relatives.tree is None:
        return None
    found = bw.ancestors(run.fits[-1], level=_LEVEL, random_seed=run.seed)
    root, look = found.isel(node=0), Appearance(**LABELLED)
    return Finding(
        "Ancestors",
        [f"The shapes at the tree's {found.sizes['node']} forks are in ancestors.csv."],
        "Each fork is named after two tips whose last common ancestor it is, unless the tree names "
        "it. The table gives the typical posterior sd of its coordinates.",
        "ancestors.csv",
        with_sds(found),
        [partial(draw_ancestor, run.stored, root, look, _LEVEL, 1.0)],
        "The root, with credible regions.",
        found["sd"].median(("landmark", "axis")).to_dataframe(),
    )
