"""Where groups differ, and how individuals vary."""

from typing import Any

import numpy as np
from matplotlib.colors import Normalize
from numpy import ndarray
from scipy.special import chdtrc

from bayeswarp.errors import InputError
from bayeswarp.landmarks import shape_size
from bayeswarp.plot.canvas import BLUE, DARK, GREY, VERMILION, Canvas, literal
from bayeswarp.plot.ellipses import Ellipses
from bayeswarp.plot.scene import canvas_for
from bayeswarp.plot.sheets import Sheet
from bayeswarp.settings import check_count
from bayeswarp.storage import Stored

_MAP_NODES, _MAP_DRAWS = 50, 200


def _flat(shapes: Any) -> ndarray:
    return shapes.to_numpy().reshape(-1, *shapes.shape[2:])


def contrast(result: Any, ax: Any = None, *, magnify: Any = "auto", **look: Any) -> Any:
    """Draw a `bw.contrast`: each landmark's difference, its credible region, and in 2D a map.

    A landmark differs where its region leaves out the point that its line starts from. The map
    shows the size of the difference in sds, interpolated between the landmarks.

    Parameters
    ----------
    magnify : float or "auto"
        Enlarges the differences and their regions alike.
    **look
        As for `registration`.
    """
    if not hasattr(result, "difference"):
        raise InputError("This draws the result of bw.contrast(fit, covariate).")
    base, changes = _flat(result.second).mean(0), _flat(result.difference)
    canvas = Canvas(ax, base.shape[1], result.table.index, **look)
    if isinstance(magnify, str) and magnify == "auto":
        largest = (np.linalg.norm(changes.mean(0), axis=1) + 3 * changes.std(0).max(1)).max()
        magnify = max(1.0, float(f"{0.25 * shape_size(base) / largest:.1g}"))
    regions = Ellipses.of(1 - chdtrc(len(canvas.shown), result.radius**2), magnify, changes)
    if base.shape[1] == 2 and np.linalg.matrix_rank(base - base[0]) == 2:
        _paint_differences(canvas, base, changes)

    tips = base + regions.magnify * changes.mean(0)
    differs = result.table["differs"].to_numpy()
    for chosen, colour, name in ((differs, VERMILION, "differs"), (~differs, GREY, "does not")):
        if chosen.any():
            canvas.lines(np.stack([base, tips], 1)[chosen], colour, name, linewidth=1.8, zorder=3)
            regions.draw(canvas, (tips + changes - changes.mean(0))[:, chosen], colour)
    canvas.points(base, DARK)
    canvas.outline(base, DARK, linewidth=0.7)
    canvas.label(base)
    canvas.note(literal(result.title) + (f", magnified ×{magnify:g}" if magnify != 1 else ""))
    return canvas.finish()


def _paint_differences(canvas: Canvas, base: ndarray, changes: ndarray) -> None:
    from scipy.interpolate import RBFInterpolator

    sheet = Sheet.through(base, 0.3 * shape_size(base))
    nodes = sheet.nodes(_MAP_NODES)
    draws = changes[:: -(-len(changes) // _MAP_DRAWS)].swapaxes(0, 1)
    spline = RBFInterpolator(base, draws, smoothing=1e-6 * shape_size(base) ** 2)
    field = spline(nodes.reshape(-1, 2))
    mean = field.mean(1, keepdims=True)
    covariance = (field - mean).mT @ (field - mean) / field.shape[1]
    distance = np.sqrt(mean @ np.linalg.pinv(covariance) @ mean.mT).reshape(nodes.shape[:2])
    # The top of the colour map stays unused, so that what is drawn over it can be seen.
    norm = Normalize(0, 1.4 * max(distance.max(), 4))
    sheet.paint(canvas, nodes, distance, "difference (sds)", "Blues", norm)


def mode(fit: Any, number: int = 1, ax: Any = None, **look: Any) -> Any:
    """Draw the shapes two sds either side of the average along mode `number` of `bw.modes`."""
    from bayeswarp.studies.variation import modes

    check_count("number", number)
    found = modes(fit, number)
    if number > found.sizes["mode"]:
        raise InputError(f"These specimens have only {found.sizes['mode']} modes of variation.")
    shapes = found["shapes"].sel(mode=number).to_numpy()
    canvas = canvas_for(Stored.of(fit), ax, look)
    canvas.lines(shapes.swapaxes(0, 1), GREY)
    for index, colour, name, marker in (
        (0, BLUE, "−2 sd", "v"), (2, DARK, "average", "o"), (4, VERMILION, "+2 sd", "^")
    ):  # fmt: skip
        canvas.points(shapes[index], colour, name, marker)
        canvas.outline(shapes[index], colour)
    canvas.label(shapes[2])
    canvas.note(f"Mode {number}: {float(found['variance_share'][-1]):.0%} of the variance")
    return canvas.finish()
