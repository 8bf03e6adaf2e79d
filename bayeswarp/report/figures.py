"""Draw figures straight to PNG, once each and without pyplot."""

import io
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import bayeswarp as bw
from bayeswarp.report.run import Run

Panel = Callable[..., Any]  # takes ax=
_PANEL_INCHES = (5.4, 4.8)


def png(panels: Sequence[Panel], axes: int = 2) -> bytes:
    from matplotlib.figure import Figure

    columns = min(len(panels), 2)
    rows = -(-len(panels) // columns)
    figure = Figure((_PANEL_INCHES[0] * columns, _PANEL_INCHES[1] * rows), layout="constrained")
    for number, panel in enumerate(panels, 1):
        panel(ax=figure.add_subplot(rows, columns, number, projection="3d" if axes == 3 else None))
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=130)
    return buffer.getvalue()


def main_panels(run: Run) -> tuple[list[Panel], str]:
    fit = run.fits[-1]
    if run.is_pair:
        panels = [bw.plot.registration, bw.plot.uncertainty]
        caption = "Left: the warp, with each landmark's path. Right: the fitted landmarks"
    else:
        panels, caption = [bw.plot.average], "The aligned sets and their average"
    ellipses = "" if run.stored.method == "map" else ", with credible ellipses"
    return [partial(panel, fit) for panel in panels], f"{caption}{ellipses}."
