"""What the page's 3D viewer shows. viewer.js draws it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy import ndarray

from bayeswarp.plot.appearance import Appearance
from bayeswarp.plot.canvas import BLUE, DARK, GREY, VERMILION
from bayeswarp.plot.contrasts import mean_change, shape_names, visible_factor
from bayeswarp.plot.fit_frames import aligned_sets, as_recorded, thinned
from bayeswarp.plot.modes import mode_title
from bayeswarp.plot.spline import principal_frame
from bayeswarp.results.stored import Stored

_COLOURS = {"cloud": GREY, "base": BLUE, "moved": VERMILION, "marked": DARK}
_MOST_MARKS = 4000
RING = 17  # vertices
_STEPS = 4000  # across the shape's radius: whole numbers keep the page small


@dataclass(frozen=True)
class View:
    """One entry of the viewer's menu.

    `shapes` has a `base`, and may have a `cloud` behind it and a `moved` shape joined to it. A
    `slider` runs from `base` at 0 to `moved` at its `most`, and back to any `opposite` shape.
    `keys` names these layers, and the landmarks that are `marked`. `rings` are the outlines of
    regions, (ring, `RING`, axis). `tints` colour the cloud, as places in the scene's `palette`.
    """

    title: str
    shapes: dict[str, ndarray]
    keys: dict[str, str]
    slider: dict[str, Any] | None = None
    marked: list[int] | None = None
    tints: list[int] | None = None
    facing: ndarray | None = None  # for a shape in a frame of its own: columns across, up and near


def fit_views(stored: Stored) -> list[View]:
    sets, views = aligned_sets(stored), []
    if stored.is_pair:
        target = "target" + ", aligned" * (stored.settings.align != "none")
        keys = {"base": "reference", "moved": target}
        views.append(View("Reference and target", {"base": sets[0], "moved": sets[1]}, keys))
    if stored.has_average:
        some = thinned(sets, _MOST_MARKS)
        name = "aligned sets" if len(some) == len(sets) else f"{len(some)} of {len(sets)} sets"
        shapes = {"base": stored.average.mean, "cloud": some}
        views.append(View("Average", shapes, {"base": "average", "cloud": name}))
    return views


def change_view(shapes: xr.DataArray, name: str) -> View:
    """From the first of two times to the second."""
    means, roles = shapes.mean(("chain", "draw")), ("base", "moved")
    keys = {role: f"{name} {time:g}" for role, time in zip(roles, means.time.values, strict=True)}
    return View("First and last", dict(zip(roles, means.values, strict=True)), keys)


def contrast_view(result: Any) -> View:
    base, change = mean_change(result)
    start = visible_factor(base, np.linalg.norm(change, axis=1))
    marked = np.flatnonzero(result.table["differs"]).tolist()
    keys = dict(zip(("base", "moved"), shape_names(result)[::-1], strict=True))
    return View(
        result.title + ("" if marked else " (no difference found)"),
        {"base": base, "moved": base + 2 * start * change},
        keys | ({"marked": "differs"} if marked else {}),
        {"most": 2 * start, "start": start, "step": min(0.1, start / 10), "text": "magnified ×#"},
        marked,
    )


def mode_view(found: xr.Dataset, number: int) -> View:
    shapes = found["shapes"].sel(mode=number, sds=[-2, 0, 2]).to_numpy()
    return View(
        mode_title(found, number),
        dict(zip(("opposite", "base", "moved"), shapes, strict=True)),
        {"base": "average", "moved": "moved along the mode"},
        {"most": 2, "start": 2, "step": 0.1, "text": "# sd"},
    )


def scene_of(stored: Stored, views: list[View]) -> dict[str, Any]:
    names = [str(name) for name in stored.marks.landmark.values]
    links = as_recorded(Appearance(), stored).link_positions(names).tolist()
    return scene_with(names, views) | {"links": links}


def scene_with(names: list[str], views: list[View]) -> dict[str, Any]:
    """Plain data for the script: shapes are flat lists, centred, with None where missing."""
    return {
        "names": names,
        "links": [],
        "colours": _COLOURS,
        "facing": _framing(views[0])[0].T.tolist(),
        "radius": _STEPS,
        "ring": RING,
        "views": [_packed(view, views[0]) for view in views],
    }


def _framing(view: View) -> tuple[ndarray, ndarray, float]:
    """The principal axes, centre and radius of its shapes."""
    points = np.concatenate([shape.reshape(-1, 3) for shape in view.shapes.values()])
    points = points[np.isfinite(points).all(1)]
    frame = principal_frame(points)
    centre = frame @ ((points @ frame).min(0) + (points @ frame).max(0)) / 2
    return frame, centre, float(np.linalg.norm(points - centre, axis=1).max()) or 1.0


def _packed(view: View, first: View) -> dict[str, Any]:
    _, centre, radius = _framing(first if view.facing is None else view)
    packed = {name: getattr(view, name) for name in ("title", "keys", "slider", "marked", "tints")}
    packed["facing"] = None if view.facing is None else view.facing.T.tolist()
    for layer, shape in view.shapes.items():
        steps = ((shape - centre) * _STEPS / radius).ravel().tolist()
        packed[layer] = [round(step) if math.isfinite(step) else None for step in steps]
    return packed
