"""Directional and fluctuating asymmetry."""

import bayeswarp as bw
from bayeswarp.report.figures import contrast_panels
from bayeswarp.report.finding import Finding
from bayeswarp.report.run import Run
from bayeswarp.report.viewer import contrast_view


def asymmetry(run: Run) -> Finding | None:
    if not (run.stored.settings.pairs or run.stored.settings.side):
        return None
    found = bw.asymmetry(run.fits[-1], random_seed=run.seed)
    shares = ", ".join(f"{name} {own:.0%}" for name, own in found.table["share"].dropna().items())
    return Finding(
        "Asymmetry",
        [found.verdict, f"Shares of the variance: {shares}."],
        "Directional asymmetry is what all individuals share, and fluctuating is each one's own. "
        "r2 is a share of the sum of squares. share has the noise of the rows below taken out, and "
        "lies between low and high with 95% probability.",
        "asymmetry.csv",
        found.table,
        contrast_panels(run, found.directional),
        "Directional asymmetry, with its credible regions and as a grid.",
        views=[contrast_view(found.directional)],
    )
