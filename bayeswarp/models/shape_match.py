"""Registration of outlines, curves, meshes and clouds, whose points do not correspond."""

import warnings
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from bayeswarp.base.checks import check_count, check_positive
from bayeswarp.base.errors import FitWarning, InputError
from bayeswarp.base.settings import Scale, Settings, is_prior
from bayeswarp.geometry.landmarks import DIMS, PAIR, as_pair
from bayeswarp.geometry.surfaces import Surface
from bayeswarp.io.surfaces import read_surface
from bayeswarp.models.carried_builder import CarriedBuilder
from bayeswarp.models.graph_inputs import given
from bayeswarp.preparation.hints import Fitted
from bayeswarp.preparation.surfaces.matching import Matched, match_surfaces

_ROLES = ("template", "target")
_HEIGHTS = ("paired_point", "normal")
_STORED_VERTICES = 5000
_FEWEST_POINTS = 30
_HELD = {
    "pairings": "each point's closest on the target, and which have none, by non-rigid ICP",
    "normals": "the target's, at the paired points",
    "weights of pairs": "lower for outliers, and where the target curves",
}


def shape_match(
    template: Any,
    target: Any,
    landmarks: Any = None,
    *,
    reflect: bool = False,
    align: str = "similarity",
    length_scale: Scale = None,
    beta: Scale = None,
    noise: Scale = None,
    kernel: str | None = None,
    steps: int | None = None,
    points: int | None = None,
    control_points: int | None = None,
) -> pm.Model:
    """Register two shapes whose points do not correspond, from any pose.

    One geodesic carries evenly spread points of the template. Each is observed along the normal of
    the target at its partner there, and so is free to slide. The partners and their weights are
    found by robust non-rigid iterative closest points (ICP), and are held fixed in the model.

    Parameters
    ----------
    template, target : path, array_like (point, axis), or (vertices, faces)
        Outlines in 2D; curves, meshes or clouds in 3D. Points in order along a line are joined.
        The target may be partial, or have holes.
    landmarks : (array_like, array_like), optional
        Any known pairs: points on the template, and the same on the target.
    reflect
        Whether the target may be a mirror image.
    align : {"none", "rigid", "similarity", "affine"}
        The motion that is searched for, and then inferred with the warp.
    length_scale, beta, noise
        ℓ, β and δ, in the template's units. Each is a number, a PyMC prior, or None to have it
        estimated by marginal likelihood.
    kernel, steps
        See `bw.models.Settings`. The kernel is "matern32" if left out.
    points, control_points
        How many points are carried, and at most how many have momenta: by default 1,000 and 150
        for surfaces, and 300 and 60 for curves.

    Returns
    -------
    pm.Model
        `end` holds the carried points in the target's frame. `bw.transform` carries any others.

    Warns
    -----
    FitWarning
        If another pose fits about as well, the target looks mirrored, or the match looks wrong.

    Examples
    --------
    >>> import bayeswarp as bw
    >>> outlines, marks = bw.shapes.leaves(2)
    >>> fit = bw.fit(bw.shape_match(*outlines), "map")
    Estimated from the data: ...
    >>> tips = bw.transform(fit, marks[0, :4]).values[0, 0]
    >>> bool(abs(tips - marks[1, :4]).max() < 0.1)
    True
    """
    settings = Settings(
        length_scale=length_scale,
        beta=beta,
        noise=noise,
        steps=steps,
        align=align,
        reflect=reflect,
        kernel=kernel,
    )
    if noise is not None and not is_prior(noise):
        check_positive("noise", noise)
    if points is not None:
        check_count("points", points, _FEWEST_POINTS)
    if control_points is not None:
        check_count("control_points", control_points)
    surfaces = read_surface(template, "the template"), read_surface(target, "the target")
    known = _known_pairs(landmarks, *surfaces)
    match = match_surfaces(surfaces, known, settings, points, control_points)
    for doubt in match.doubts:
        warnings.warn(doubt, FitWarning, stacklevel=2)

    build = CarriedBuilder("shape_match", match.carried)
    rows = np.flatnonzero(~np.isnan(match.normals[:, 0, 0]))
    normals, marks = match.normals[rows], match.carried.sets.values[1]
    build.model.add_coords({_HEIGHTS[0]: rows, _HEIGHTS[1]: range(normals.shape[1])})
    with build.model:
        end = build.carry()
        offsets = end[given(rows)] - given(marks[rows])
        heights = pm.Deterministic(
            "misfit", (given(normals) * offsets[:, None]).sum(-1), dims=_HEIGHTS
        )
        on_target = np.zeros(normals.shape[:2])
        pm.Normal(
            "marked", heights, build.noise[given(rows)], observed=given(on_target), dims=_HEIGHTS
        )
        if count := known.sizes["landmark"]:
            last = given(np.arange(len(marks))[-count:])
            pm.Normal("known", end[last], build.noise[last], observed=given(known.values[1]))
    sds = match.carried.scales["noise"] * match.carried.match_noise[rows, None]
    build.hints["fitted"] = Fitted(
        "misfit", on_target, sds, np.ones(len(rows), bool), np.zeros(1, int)
    )
    _record(build, match, surfaces, count)
    return build.finish()


def _known_pairs(landmarks: Any, template: Surface, target: Surface) -> xr.DataArray:
    """Those placed on both shapes, with the files' coordinate system if they agree on it."""
    if template.axes != target.axes:
        raise InputError(f"The template is {template.axes}D, but the target is {target.axes}D.")
    if landmarks is None:
        coords = {"specimen": list(PAIR), "landmark": [], "axis": list("xyz"[: template.axes])}
        known = xr.DataArray(np.empty((2, 0, template.axes)), coords, DIMS)
    elif isinstance(landmarks, str) or not hasattr(landmarks, "__len__") or len(landmarks) != 2:
        raise InputError("landmarks must be a pair: (points on the template, those on the target).")
    else:
        known = as_pair(*landmarks).dropna("landmark")
    if known.sizes["axis"] != template.axes:
        raise InputError(f"The landmarks are {known.sizes['axis']}D, but the shapes are not.")
    known.attrs = {}
    if template.system and template.system == target.system:
        known.attrs["coordinate_system"] = template.system
    return known


def _record(
    build: CarriedBuilder, match: Matched, surfaces: tuple[Surface, Surface], known_count: int
) -> None:
    """What `Stored.surfaces` reads."""
    notes: dict[str, Any] = {
        "known_count": known_count,
        "explained_share": match.explained_share,
        "is_mirrored": match.is_mirrored,
        "is_ambiguous": match.is_ambiguous,
    }
    for role, surface in zip(_ROLES, surfaces, strict=True):
        thin, notes[role] = surface.thinned(_STORED_VERTICES), (surface.name, surface.system)
        build.constants[f"{role}_vertices"] = (f"{role}_vertex", "axis"), thin.vertices
        if thin.cells is not None:
            dims = f"{role}_cell", f"{role}_corner"
            build.constants[f"{role}_cells"] = dims, thin.cells.astype(np.int32)
    build.constants["target_normals"] = ("landmark", "normal", "axis"), match.normals
    build.details |= {"surfaces": notes, "held": _HELD}
    doubts = match.doubts
    build.hints["doubts"] = lambda _: doubts
