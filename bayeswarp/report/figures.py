"""Draw figures straight to PNG, once each and without pyplot."""

import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import bayeswarp as bw
from bayeswarp.report.run import Run

Panel = Callable[..., Any]  # takes ax=
LABELLED: dict[str, Any] = {"labels": "auto"}
VISIBLE: dict[str, Any] = LABELLED | {"magnify": "auto"}  # the plot says by how much
_PANEL_INCHES = (5.4, 4.8)
_WIDE_INCHES = (8.0, 5.2)


@dataclass(frozen=True)
class Flat:
    """A panel that takes ordinary axes even in a 3D report. A wide one has a row to itself."""

    draw: Panel
    is_wide: bool = False

    def __call__(self, ax: Any) -> Any:
        return self.draw(ax=ax)


def png_rows(panels: Sequence[Panel], axes: int) -> list[bytes]:
    """A picture for each row of panels, so that printed pages can break between them."""
    rows: list[list[Panel]] = []
    for panel in panels:
        if rows and len(rows[-1]) == 1 and not _is_wide(rows[-1][0]) and not _is_wide(panel):
            rows[-1].append(panel)
        else:
            rows.append([panel])
    return [png(row, axes) for row in rows]


def _is_wide(panel: Panel) -> bool:
    return isinstance(panel, Flat) and panel.is_wide


def png(panels: Sequence[Panel], axes: int = 2) -> bytes:
    """One row of panels."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure
    from PIL import Image, ImageOps

    is_wide = _is_wide(panels[0])
    inches = _WIDE_INCHES if is_wide else (_PANEL_INCHES[0] * len(panels), _PANEL_INCHES[1])
    layout: Any = "compressed" if axes == 2 and not is_wide else "constrained"
    figure = Figure(inches, dpi=130, facecolor="white", layout=layout)
    canvas = FigureCanvasAgg(figure)
    for number, panel in enumerate(panels, 1):
        projection = "3d" if axes == 3 and not isinstance(panel, Flat) else None
        panel(ax=figure.add_subplot(1, len(panels), number, projection=projection))
    canvas.draw()
    # Equal aspect leaves blank bands. bbox_inches="tight" would draw everything again to trim them.
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())[..., :3])
    image = ImageOps.expand(image.crop(ImageOps.invert(image).getbbox()), 12, "white")
    image.save(buffer := io.BytesIO(), "png")
    return buffer.getvalue()


def contrast_panels(run: Run, result: Any) -> list[Panel]:
    """A row: the differences with their regions, and the deformation grid."""
    look: dict[str, Any] = VISIBLE | {"y_axis": run.stored.settings.source.get("y_axis")}
    return [
        partial(bw.plot.contrast, result, **look),
        Flat(partial(bw.plot.deformation, result, **look)),
    ]


def main_panels(run: Run) -> tuple[list[Panel], str]:
    fit = run.fits[-1]
    panels: list[Panel]
    if run.stored.is_pair:
        panels = [
            partial(bw.plot.registration, fit, **LABELLED),
            partial(bw.plot.uncertainty, fit, **VISIBLE),
        ]
        caption = "Left: the warp, with each landmark's path. Right: the fitted landmarks"
    elif (paths := run.stored.paths) is not None:
        first, last = np.unique(paths.times)[[0, -1]].tolist()
        panels = [
            partial(bw.plot.registration, fit, specimen=(bw.Moment(first), bw.Moment(last))),
            partial(bw.plot.series, fit, **VISIBLE),
        ]
        caption = "Left: the warp from the first time to the last. Right: the mean path"
    else:
        panels = [partial(bw.plot.average, fit, **VISIBLE)]
        caption = "The aligned sets and their average"
    if run.stored.settings.model == "second_splitting":
        panels[1] = partial(bw.plot.average, fit, **VISIBLE)
        caption = caption.replace("fitted landmarks", "average")
    return panels, caption + ("." if run.stored.method == "map" else ", with credible ellipses.")
