"""The shapes of a series."""

from functools import partial

import numpy as np
import pandas as pd

import bayeswarp as bw
from bayeswarp.geometry.landmarks import listed
from bayeswarp.report.figures import VISIBLE
from bayeswarp.report.finding import Finding
from bayeswarp.report.run import Run, moments
from bayeswarp.report.viewer import change_view

_MOST_TIMES = 100  # of the marked ones, in the table


def shapes_through_time(run: Run) -> Finding | None:
    if (paths := run.stored.paths) is None or run.stored.is_pair:
        return None
    fit, name = run.fits[-1], paths.time_name
    marked = np.unique(paths.times)
    times = np.union1d(
        marked[[*range(0, len(marked), -(-len(marked) // _MOST_TIMES)), -1]], run.times
    )
    shapes = bw.shape_at(fit, times)
    table = pd.concat(
        {time: moments(shapes.sel(time=time, drop=True)) for time in times}, names=["time"]
    )
    individuals = 0 if paths.individuals is None else len(paths.individuals.names)
    lines = [
        f"{len(marked)} values of {name}, from {marked[0]:g} to {marked[-1]:g}"
        + (f", on {individuals} individuals." if individuals else ", on one path.")
    ]
    if len(beyond := times[(times < marked[0]) | (times > marked[-1])]):
        lines.append(
            f"Shapes at {listed(f'{time:g}' for time in beyond)} are forecasts, which rest on the "
            "prior as much as on the data."
        )
    return Finding(
        "Shapes through time",
        lines,
        "Posterior means and sds of the mean path, each shape superimposed on the average.",
        "shapes.csv",
        table,
        [partial(bw.plot.series, fit, times=run.times, **VISIBLE)] if run.times else [],
        "The path, with credible regions at the times asked for.",
        views=[change_view(shapes.sel(time=marked[[0, -1]]), name)],
    )
