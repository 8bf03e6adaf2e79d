"""The shares of variance that relatives have in common."""

import bayeswarp as bw
from bayeswarp.geometry.landmarks import listed
from bayeswarp.report.finding import QUANTILES, Finding
from bayeswarp.report.run import Run


def relatives(run: Run) -> Finding | None:
    if len(run.stored.relatives.shares) <= bool(run.stored.settings.side):
        return None
    draws = bw.variance_shares(run.fits[-1], random_seed=run.seed)[0].to_pandas()
    table = draws.quantile(list(QUANTILES.values())).set_axis(list(QUANTILES)).T
    lines = [
        f"{'Phylogenetic signal' if name == 'tree' else f'Correlation within {name}'}: "
        f"{median:.2f} (95% interval {low:.2f} to {high:.2f})."
        for name, median, low, high in table[:-1].itertuples()
    ]
    if unused := run.stored.relatives.unused_tips:
        lines.append(
            f"Tips with no specimen, which are pruned from the tree: {listed(unused, 40)}."
        )
    return Finding(
        "Relatives",
        lines,
        "The share of each source in the variation that the terms leave. That of the tree is the "
        "inherited share of Procrustes variance: 0 for no signal, and 1 for Brownian motion alone.",
        "variance-shares.csv",
        table,
    )
