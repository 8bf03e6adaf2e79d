"""Shapes with some covariates' effects taken out."""

import pandas as pd

import bayeswarp as bw
from bayeswarp.geometry.landmarks import listed
from bayeswarp.report.finding import Finding, with_sds
from bayeswarp.report.run import Run


def adjusted_shapes(run: Run) -> Finding | None:
    if not (removed := run.analyses.adjust):
        return None
    return Finding(
        "Adjusted shapes",
        [f"The shapes adjusted for {listed(removed)} are in adjusted-shapes.csv."],
        "Each is the superimposed shape, moved by least squares to the sample's mean of those "
        "terms. The sds are the standard errors of that move.",
        "adjusted-shapes.csv",
        with_sds(bw.adjusted_shapes(run.fits[-1], removed)),
        shown=pd.DataFrame(),
    )
