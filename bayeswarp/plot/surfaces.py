"""Plots of shapes that have no landmarks of their own: what was placed on them, and the misfit."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.cm import ScalarMappable
from matplotlib.collections import EllipseCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from numpy import ndarray
from scipy.spatial import KDTree

from bayeswarp.base.checks import check_positive
from bayeswarp.base.errors import InputError
from bayeswarp.geometry.landmarks import listed
from bayeswarp.plot.appearance import Appearance
from bayeswarp.plot.canvas import BLUE, GREY, VERMILION, Canvas
from bayeswarp.plot.ellipses import VERTICES, principal_rings
from bayeswarp.plot.spline import principal_frame

MISFIT_COLOURS = LinearSegmentedColormap.from_list("misfit", ["#d9d9d9", "#c07fb8", "#4d004b"])
# Which principal axes run across, up and towards the viewer. Each is a rotation.
_VIEWS = {
    "front": [[1, 0, 0], [0, 1, 0], [0, 0, 1]],
    "back": [[-1, 0, 0], [0, 1, 0], [0, 0, -1]],
    "side": [[1, 0, 0], [0, 0, 1], [0, -1, 0]],
}
_LIGHT = np.array([-0.3, 0.4, 0.87])
_BONE = (0.88, 0.87, 0.84)


def placement(
    placed: xr.Dataset,
    ax: Any = None,
    *,
    specimen: str | int = 0,
    misfit: bool = False,
    view: str = "front",
    magnify: float = 1.0,
    labels: bool | str = "auto",
    legend: bool = True,
    y_axis: str | None = None,
) -> Any:
    """Draw one shape with the landmarks that were placed on it, and their credible regions.

    Parameters
    ----------
    placed
        From `bw.place_landmarks`.
    specimen : str or int
        The shape's name or position.
    misfit : bool
        Colour the shape by how far the matched templates stay from it.
    view : {"front", "back", "side"}
        A 3D shape is shaded on flat axes, along its principal axes and not its anatomical ones.
        Landmarks on the far side are faint. On 3D axes it is drawn in its own coordinates.
    ax, magnify, labels, legend, y_axis
        As for `registration`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import bayeswarp as bw
    >>> outlines, marks = bw.shapes.leaves(3)
    >>> placed = bw.place_landmarks(outlines[:2], marks[:2], outlines[2:])
    >>> ax = bw.plot.placement(placed)
    """
    check_positive("magnify", magnify)
    own = one_shape(placed, specimen)
    look = Appearance(labels=labels, legend=legend, y_axis=y_axis)
    surface, marks = own["surface"].values, own["landmarks"].values
    is_flattened = surface.shape[1] == 3 and getattr(ax, "name", "") != "3d"
    turn, centre = np.eye(surface.shape[1]), np.zeros(surface.shape[1])
    if is_flattened:
        turn, centre = facing(surface, view), surface.mean(0)
    else:
        look = look.with_defaults(None, own["landmarks"].attrs.get("y_axis"))
    surface, marks = (surface - centre) @ turn, (marks - centre) @ turn
    shown = 2 if is_flattened else len(turn)
    canvas = Canvas(ax, shown, own.landmark.values, look)
    draw_surface(canvas, surface, own["surface_misfit"].values if misfit else None)

    covariance = (turn.T @ own["covariance"].values @ turn)[:, :shown, :shown]
    outlines = marks[:, None, None, :shown] + magnify * rings(covariance, own["radius"].values)
    is_hidden = _is_hidden(marks, surface) if is_flattened else np.zeros(len(marks), bool)
    for colour, name, chosen in (
        (BLUE, "placed", ~own["check"]),
        (VERMILION, "to check", own["check"]),
    ):
        for alpha, part in ((1.0, chosen.values & ~is_hidden), (0.35, chosen.values & is_hidden)):
            if part.any():
                canvas.points(marks[part, :shown], colour, size=2.5, alpha=alpha)
                canvas.lines(outlines[part], colour, zorder=3, alpha=alpha)
        canvas.key(name if chosen.any() else None, colour, marker="o", markersize=3)
    canvas.label(np.where(is_hidden[:, None], np.nan, marks)[:, :shown])
    note = f"{100 * placed.attrs['level']:g}% regions" + f", magnified ×{magnify:g}" * (
        magnify != 1
    )
    if legend:
        canvas.note(note + ("" if own["has_scatter"] else ", without the landmarks' own scatter"))
    return canvas.finish(("", "")) if is_flattened else canvas.finish()


def overlay(template: ndarray, target: ndarray, stage: str, ax: Any) -> Any:
    """Points of both shapes in the target's frame; in 3D, along its principal axes."""
    is_flattened = target.shape[1] == 3
    if is_flattened:
        template, target = ((own - target.mean(0)) @ facing(target) for own in (template, target))
    canvas = Canvas(ax, 2, [""], Appearance())
    canvas.points(target[:, :2], GREY, "target", size=3, markeredgewidth=0)
    canvas.points(template[:, :2], BLUE, f"template, {stage}", size=1.8, markeredgewidth=0)
    return canvas.finish(("", "")) if is_flattened else canvas.finish()


def one_shape(placed: xr.Dataset, specimen: str | int) -> xr.Dataset:
    if not isinstance(placed, xr.Dataset) or "surface" not in placed:
        raise InputError("This needs the result of bw.place_landmarks.")
    placed = placed if "specimen" in placed.dims else placed.expand_dims("specimen")
    names = placed.specimen.values.tolist()
    if specimen not in names and specimen not in range(len(names)):
        raise InputError(f"There is no specimen {specimen!r}; choose from {listed(names)}.")
    own = placed.isel(specimen=names.index(specimen) if specimen in names else specimen)
    if own["surface"].isnull().all():
        raise InputError(f"Nothing was placed on {own.specimen.item()}. {own['messages'].item()}")
    return own.isel(surface_point=own["surface"].notnull().all("axis").values)


def facing(surface: ndarray, view: str = "front") -> ndarray:
    """A rotation whose columns point across, up and towards the viewer."""
    if view not in _VIEWS:
        raise InputError(f"Unknown view {view!r}; choose from {listed(_VIEWS)}.")
    frame = principal_frame(surface)
    # By the skew, so that like shapes stand alike whatever their poses.
    frame[:, :2] *= np.where((((surface - surface.mean(0)) @ frame[:, :2]) ** 3).sum(0) < 0, 1, -1)
    frame[:, 2] *= np.sign(np.linalg.det(frame))
    return frame @ np.transpose(_VIEWS[view])


def rings(covariance: ndarray, radius: ndarray, vertices: int = VERTICES) -> ndarray:
    """Each ellipse, or an ellipsoid's principal sections, as (landmark, ring, vertex, axis)."""
    variances, directions = np.linalg.eigh(np.nan_to_num(covariance))
    semi = (radius[:, None] * np.sqrt(variances.clip(0)))[..., None] * directions.mT
    return np.stack(principal_rings(semi, vertices), 1)


def misfit_scale(gaps: ndarray) -> Normalize:
    return Normalize(0, np.quantile(gaps, 0.99) or 1.0)


def draw_surface(canvas: Canvas, points: ndarray, gaps: ndarray | None) -> None:
    """Evenly spread points. In 3D on flat axes they are shaded discs, the nearest on top."""
    ax, colours = canvas.ax, np.tile((0.6, 0.6, 0.6), (len(points), 1))
    is_shaded = points.shape[1] == 3 and not canvas.is_solid
    if gaps is not None:
        scale = ScalarMappable(misfit_scale(gaps), MISFIT_COLOURS)
        colours = scale.to_rgba(gaps)[:, :3]
        ax.figure.colorbar(
            scale, label="misfit", extend="max", cax=ax.inset_axes((1.03, 0.1, 0.025, 0.8))
        )
    seen = canvas.include(points)
    distances, neighbours = KDTree(points).query(points, min(9, len(points)))
    # The points of a curve in space are too close together to show as discs.
    if not is_shaded or np.median(distances[:, -1] / distances[:, 1].clip(1e-300)) > 3:
        ax.scatter(*seen.T, s=1 if canvas.is_solid else 2 if gaps is None else 6, c=colours, lw=0)
        return
    patches = points[neighbours] - points[neighbours].mean(1, keepdims=True)
    normals = np.linalg.eigh(patches.mT @ patches)[1][..., 0]
    light = np.abs(normals @ _LIGHT)[:, None]
    colours = (0.55 + 0.45 * light) * _BONE if gaps is None else (0.8 + 0.2 * light) * colours
    order, width = np.argsort(points[:, 2]), 2.1 * np.median(distances[:, 1])
    # Each disc lies in its tangent plane, which keeps the silhouette true.
    heights = width * np.abs(normals[order, 2]).clip(0.3)
    angles = np.degrees(np.arctan2(normals[order, 1], normals[order, 0])) + 90
    discs = EllipseCollection(
        np.full(len(order), width),
        heights,
        angles,
        units="xy",
        offsets=seen[order],
        offset_transform=ax.transData,
    )
    discs.set(facecolor=colours[order], linewidth=0)
    ax.add_collection(discs, autolim=False)


def _is_hidden(marks: ndarray, surface: ndarray) -> ndarray:
    """Whether the surface passes well in front of each."""
    spacing = np.median(KDTree(surface).query(surface, [2])[0])
    covering = KDTree(surface[:, :2]).query_ball_point(np.nan_to_num(marks[:, :2]), 0.7 * spacing)
    fronts = np.array([surface[own, 2].max(initial=-np.inf) for own in covering])
    return fronts > marks[:, 2] + 3 * spacing
