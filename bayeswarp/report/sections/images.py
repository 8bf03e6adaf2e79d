"""The sections of a registration's report that need its images or a mask."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import ConvexHull

import bayeswarp as bw
from bayeswarp.report.figures import Flat
from bayeswarp.report.finding import Finding
from bayeswarp.report.run import Run
from bayeswarp.report.slices import mask_arrival, outline_mask, overlay
from bayeswarp.warps.regions import Region
from bayeswarp.warps.sample import WarpSample
from bayeswarp.warps.volumes import volume_table

_MOST_LABELS = 12


def overlays(run: Run) -> Finding | None:
    if not run.imagery.images:
        return None
    return Finding(
        "The images, before and after",
        [],
        "",
        None,
        pd.DataFrame(),
        [Flat(partial(overlay, run, is_warped)) for is_warped in (False, True)],
        "Left: the two images as they lie. Right: after the mean warp. Where they agree, the "
        "picture is grey.",
        leads=True,
    )


def _regions(run: Run) -> dict[str, Region]:
    if run.imagery.mask is None:
        points = run.stored.start.mean
        facets = ConvexHull(points).simplices
        is_inverted = np.linalg.det(points[facets] - points.mean(0)) < 0
        facets = np.where(is_inverted[:, None], facets[:, ::-1], facets)
        return {"the landmarks' convex hull": Region.within(points, facets)}
    labels, raster = run.imagery.labels(run.fits[-1])
    regions = {"the mask": Region.of_mask(labels != 0, raster)}
    if 1 < len(names := np.unique(labels[labels != 0])) <= _MOST_LABELS:
        regions |= {f"label {int(name)}": Region.of_mask(labels == name, raster) for name in names}
    return regions


def _draw(run: Run, ax: Any) -> None:
    options: dict[str, Any] = {"relative": False, "size": 25, "draws": 100, "progressbar": False}
    bw.plot.determinant_map(run.fits[-1], ax, y_axis=run.y_axis, **options)
    outline_mask(run, ax)


def volume_change(run: Run) -> Finding | None:
    if not run.imagery:
        return None
    sample = WarpSample.of(run.fits[-1])
    table, kind = volume_table(sample, _regions(run)), "area" if sample.axes == 2 else "volume"
    whole, is_drawn = table.iloc[0], len(sample) > 1
    line = f"The {kind} of {whole.name} changes by {whole['median'] - 1:+.1%}"
    line += f" (90% interval {whole['low'] - 1:+.1%} to {whole['high'] - 1:+.1%})" * is_drawn
    has_arrival = is_drawn and run.imagery.mask is not None
    return Finding(
        f"Change of {kind}",
        [f"{line}."],
        f"The {kind} in the target over that in the reference, alignment included, with its 90% "
        "credible interval.",
        "volume-change.csv",
        table,
        [Flat(partial(draw, run)) for draw in (_draw, mask_arrival)[: 1 + has_arrival]],
        f"The local change, in the reference.{run.imagery.legend}"
        + " Right: the probability that a point of the target is in the mask." * has_arrival,
        leads=True,
    )
