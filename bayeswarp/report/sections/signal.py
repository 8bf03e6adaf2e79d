"""Phylogenetic signal in the species' mean shapes."""

import bayeswarp as bw
from bayeswarp.report.finding import Finding
from bayeswarp.report.run import Run


def phylogenetic_signal(run: Run) -> Finding | None:
    if run.stored.relatives.tree is None:
        return None
    found = bw.phylogenetic_signal(run.fits[-1], random_seed=run.seed)
    table = found.to_dataframe()
    return Finding(
        "Phylogenetic signal",
        [f"Adams's K is {float(found['K']):.3f}, p {float(found['p']):.3f}."],
        "K is near 1 under Brownian motion, and p is from 999 permutations of the shapes among the "
        "tips. The tree's share is Pagel's λ along each principal component of the species' mean "
        "shapes, with a 90% interval. The formula plays no part in either.",
        "phylogenetic-signal.csv",
        table,
        shown=table.drop(columns=["K", "p"]),
    )
