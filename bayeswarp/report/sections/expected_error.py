"""The section that opens a registration's report: the error that a user will meet."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import bayeswarp as bw
from bayeswarp.report.figures import Flat
from bayeswarp.report.finding import Finding
from bayeswarp.report.run import Run
from bayeswarp.report.slices import outline_mask
from bayeswarp.results.stored import Stored
from bayeswarp.warps.leave_one_out import leave_one_out_errors
from bayeswarp.warps.sample import WarpSample
from bayeswarp.warps.suggestions import noise_variances

_DRAWS, _POINTS, _SIZE = 50, 300, 31


def _draw(run: Run, ax: Any) -> None:
    options: dict[str, Any] = {"size": _SIZE, "draws": _DRAWS, "progressbar": False}
    bw.plot.sd_map(run.fits[-1], ax, y_axis=run.y_axis, **options)
    outline_mask(run, ax)


def _marking_error(stored: Stored) -> float:
    """Of a typical pair of marks, as a distance in the target."""
    variances = noise_variances(stored)
    variance = np.median(variances[np.isfinite(variances)])
    return float(np.sqrt(variance * (stored.mean_frames.linear[1] ** 2).sum()))


def expected_error(run: Run) -> Finding | None:
    if not run.stored.is_pair:
        return None
    errors = pd.Series(leave_one_out_errors(run.stored), run.stored.marks.landmark.to_index())
    rows, lines, where = {}, [], run.imagery.where
    points, sample = run.imagery.points(run.fits[-1]), WarpSample.of(run.fits[-1], draws=_DRAWS)
    if has_map := len(sample) > 1 and len(points) > 0:
        spread = sample.spread(points[:: -(-len(points) // _POINTS)])
        marking = _marking_error(run.stored)
        typical, worst = np.sqrt((spread**2).mean()), np.quantile(spread, 0.9)
        rows[f"Expected at an unmarked point {where}"] = typical
        rows["The same, in the least certain tenth"] = worst
        rows["Expected at a new landmark, with its marking error"] = np.hypot(typical, marking)
        lines.append(f"At an unmarked point {where}, expect an error of {typical:.3g} (rms).")
    if errors.count() > run.stored.axes + 1:
        rows["Measured at each landmark when it is left out"] = missed = np.sqrt((errors**2).mean())
        lines.append(f"A landmark that is left out is missed by {missed:.3g} (rms).")
    if not rows:
        return None
    return Finding(
        "The error to expect",
        lines,
        "Errors are root-mean-square distances, in the target's units. If the leave-one-out error "
        "is far above that expected at a new landmark, the error bars are too narrow.",
        None if run.stored.is_carried else "leave-one-out.csv",
        errors.to_frame("error"),
        [Flat(partial(_draw, run))] * has_map,
        f"The expected error, at each point of the reference.{run.imagery.legend}",
        pd.Series(rows).rename_axis("error").to_frame("distance"),
        leads=True,
    )
