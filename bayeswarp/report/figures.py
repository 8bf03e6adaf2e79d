"""Draw figures straight to PNG, once each and without pyplot."""

import io
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

import bayeswarp as bw
from bayeswarp.report.run import Run

Panel = Callable[..., Any]  # takes ax=
VISIBLE: dict[str, Any] = {"magnify": "auto"}  # the plot says by how much
_PANEL_INCHES = (5.4, 4.8)


def png(panels: Sequence[Panel], axes: int = 2) -> bytes:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure
    from PIL import Image, ImageOps

    columns = min(len(panels), 2)
    rows = -(-len(panels) // columns)
    inches = _PANEL_INCHES[0] * columns, _PANEL_INCHES[1] * rows
    layout: Any = "compressed" if axes == 2 else "constrained"
    figure = Figure(inches, dpi=130, facecolor="white", layout=layout)
    canvas = FigureCanvasAgg(figure)
    for number, panel in enumerate(panels, 1):
        panel(ax=figure.add_subplot(rows, columns, number, projection="3d" if axes == 3 else None))
    canvas.draw()
    # Equal aspect leaves blank bands. bbox_inches="tight" would draw everything again to trim them.
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())[..., :3])
    image = ImageOps.expand(image.crop(ImageOps.invert(image).getbbox()), 12, "white")
    image.save(buffer := io.BytesIO(), "png")
    return buffer.getvalue()


def main_panels(run: Run) -> tuple[list[Panel], str]:
    fit = run.fits[-1]
    panels: list[Panel]
    if run.is_pair:
        panels = [partial(bw.plot.registration, fit), partial(bw.plot.uncertainty, fit, **VISIBLE)]
        caption = "Left: the warp, with each landmark's path. Right: the fitted landmarks"
    else:
        panels = [partial(bw.plot.average, fit, **VISIBLE)]
        caption = "The aligned sets and their average"
    if run.is_pair and "average" in run.stored:
        panels[1] = partial(bw.plot.average, fit, **VISIBLE)
        caption = caption.replace("fitted landmarks", "average")
    return panels, caption + ("." if run.stored.method == "map" else ", with credible ellipses.")
