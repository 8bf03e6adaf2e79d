"""The Dataset of landmarks that were placed on shapes."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from numpy import ndarray
from scipy.spatial import KDTree

from bayeswarp.geometry.landmarks import SHAPE
from bayeswarp.studies.consensus import Consensus, Proposal, Regions

DONE, DOUBTFUL, FAILED = "done", "doubtful", "failed"
_SURFACE_POINTS = 3000  # kept of each shape, to draw it


@dataclass(frozen=True)
class Placed:
    """One shape's part of the Dataset. A `doubt` concerns all its landmarks."""

    arrays: dict[str, Any] = field(default_factory=dict)
    doubt: str = ""
    messages: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, found: Consensus, regions: Regions, doubt: str, messages: list[str]) -> "Placed":
        surface = found.surface.even_points(_SURFACE_POINTS)
        gaps = [_gaps_at(surface, own) for own in found.sound]
        arrays = {
            "landmarks": found.landmarks,
            "covariance": regions.covariance,
            "radius": regions.radius,
            "reach": regions.reach,
            "reason": [reason or doubt for reason in regions.reasons.tolist()],
            "has_scatter": regions.has_scatter,
            "misfit": found.misfit,
            "coordinate_system": found.surface.system,
            "dense": found.dense,
            "surface": surface,
            "surface_misfit": np.median(gaps, 0),
        }
        return cls(arrays, doubt, messages)

    @property
    def status(self) -> str:
        return FAILED if not self.arrays else DOUBTFUL if self.doubt else DONE


def _gaps_at(surface: ndarray, proposal: Proposal) -> ndarray:
    """That of the nearest matched point, or more where the template does not reach."""
    tree = KDTree(proposal.matched)
    distances, nearest = tree.query(surface)
    spacing = np.quantile(tree.query(proposal.matched, [2])[0], 0.9)
    return np.maximum(proposal.gaps[nearest], distances - 1.5 * spacing)


def placed_dataset(
    shapes: dict[str, Placed], marks: xr.DataArray, templates: list[str], dense: int, level: float
) -> xr.Dataset:
    """`marks` are the templates', whose labels and notes the result keeps."""
    count, axes = marks.shape[1:]
    sizes = {"landmark": count, "axis": axes, "other_axis": axes, "template": len(templates)}
    sizes |= {"point": dense, "surface_point": _SURFACE_POINTS}
    # Each variable's dims after the specimen, and what stands for it where there is nothing.
    layout: dict[str, tuple[tuple[str, ...], Any]] = {
        "landmarks": (SHAPE, np.nan),
        "covariance": ((*SHAPE, "other_axis"), np.nan),
        "radius": (("landmark",), np.nan),
        "reach": (("landmark",), np.nan),
        "reason": (("landmark",), "not placed"),
        "has_scatter": ((), False),
        "misfit": ((), np.nan),
        "mirrored": ((), False),
        "used": (("template",), False),
        "coordinate_system": ((), ""),
        **({"dense": (("point", "axis"), np.nan)} if dense else {}),
        "surface": (("surface_point", "axis"), np.nan),
        "surface_misfit": (("surface_point",), np.nan),
    }
    variables: dict[str, Any] = {}
    for name, (dims, blank) in layout.items():
        shape = tuple(sizes[dim] for dim in dims)
        rows = [
            _padded(own.arrays.get(name, np.full(shape, blank)), shape) for own in shapes.values()
        ]
        variables[name] = (("specimen", *dims), np.array(rows))
    variables["status"] = ("specimen", [own.status for own in shapes.values()])
    variables["messages"] = ("specimen", [" ".join(own.messages) for own in shapes.values()])

    coords = {
        name: own for name, own in marks.coords.items() if own.dims in (("landmark",), ("axis",))
    }
    labels = {"specimen": list(shapes), "template": templates, "other_axis": marks.axis.values}
    placed = xr.Dataset(variables, {name: own.variable for name, own in coords.items()} | labels)
    variances = placed["covariance"].values.diagonal(axis1=-2, axis2=-1)
    placed["sd"] = placed["landmarks"].dims, np.sqrt(variances)
    placed["check"] = placed["reason"] != ""
    placed["landmarks"].attrs = {k: marks.attrs[k] for k in ("units", "y_axis") if k in marks.attrs}
    # Where the shapes do not say, they are in the system of the templates' landmarks.
    systems = placed["coordinate_system"].values[placed["status"] != FAILED]
    stated = {system or marks.attrs.get("coordinate_system", "") for system in systems.tolist()}
    if len(stated) == 1 and (system := stated.pop()):
        placed["landmarks"].attrs["coordinate_system"] = system
    return placed.assign_attrs(level=level)


def _padded(values: Any, shape: tuple[int, ...]) -> ndarray:
    """A small cloud has fewer points to show than other shapes."""
    values = np.asarray(values)
    if values.shape == shape:
        return values
    return np.concatenate([values, np.full((shape[0] - len(values), *shape[1:]), np.nan)])
