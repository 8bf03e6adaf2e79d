"""One term for each pair of marks, with the landmark's latent variables integrated out.

Precise marks also pin down their neighbours' latent variables, so importance sampling would fail
on those. All momenta and the alignment are therefore integrated out, to first order about each
draw. The draw supplies the rest of the flow, its hyperparameters and its Student-t weights.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
import xarray as xr
from numpy import ndarray
from scipy.cluster.vq import kmeans, vq
from scipy.special import log_softmax

from bayeswarp.base.progress import SILENT, Progress
from bayeswarp.geometry.landmarks import shape_size
from bayeswarp.geometry.tangents import Tangents
from bayeswarp.inference.density import Density
from bayeswarp.inference.edits import added_factors
from bayeswarp.linear.small_deformation import Posterior
from bayeswarp.results.stored import Stored

_NUDGE = 1e-4
_NUMBERS_AT_ONCE = 2**21
_GROUPS = 32  # of draws with like scales, where the scales are sampled
_NEGLIGIBLE = -10.0  # the log-weight of a precision


def has_pair_terms(density: Density, stored: Stored) -> bool:
    """Whether the model has only the parts that the integral knows."""
    hints = density.hints
    known = {"position_offset", "pose", *hints.momenta, *hints.held}
    return (
        bool(hints.momenta)
        and known >= set(density.layout.shapes)
        and stored.unit_errors is None
        and not added_factors(density.model)
    )


def pair_terms(
    density: Density, points: ndarray, stored: Stored, rng: np.random.Generator, progress: Progress
) -> xr.DataArray:
    """The log-density of the target's mark, given the reference's and the other landmarks."""
    hints, freedom = density.hints, stored.settings.degrees_of_freedom
    assert hints.fitted is not None
    is_paired, to_working = hints.fitted.seen.all(0), np.linalg.inv(stored.frames.linear)
    errors = np.nan_to_num(stored.marks.values - (stored.fitted_marks or stored.fitted).draws)
    level = stored.scales.noise.draws / hints.held_scales.get("noise", hints.data.get("noise"))
    sds = level[:, None, None, None] * hints.fitted.noise
    roots = sds[..., None] * to_working[:, :, None]
    noises = (roots**2).sum(-2)  # (draw, set, landmark, working axis)
    precisions = np.ones(errors.shape[:-1])
    if freedom is not None:  # a Student-t is a Gaussian whose precision has a gamma law
        rates = (freedom + ((errors / sds) ** 2).sum(-1)) / 2
        precisions = rng.gamma((freedom + stored.axes) / 2, 1 / rates)
    by_axis = noises.mean((0, 1, 2)) / noises.mean()
    variances = (noises.mean(-1) / precisions).sum(1) + np.where(is_paired, 0, np.inf)
    residuals = np.diff(errors @ to_working, axis=1)[:, 0]
    misses, unknown = _held_out(density, points, stored, residuals, variances, by_axis)

    noises, squares, unknown = noises[:, :, is_paired], misses**2, np.maximum(unknown, 0)
    terms = np.full(squares.shape[:2], -np.inf)
    nodes = list(_precisions(freedom, (squares / noises.max(1)).sum(-1)))
    for first, second, weight in progress.track(nodes, "Log-likelihood"):
        total = unknown + noises[:, 0] / first + noises[:, 1] / second
        terms = np.logaddexp(terms, weight - (squares / total + np.log(total)).sum(-1) / 2)
    terms += np.linalg.slogdet(to_working[:, 1])[1][:, None] - stored.axes / 2 * np.log(2 * np.pi)
    coords = stored.coords("chain", "draw") | {"landmark": stored.marks.landmark.values[is_paired]}
    return xr.DataArray(terms.reshape([len(own) for own in coords.values()]), coords, tuple(coords))


def _held_out(
    density: Density,
    points: ndarray,
    stored: Stored,
    residuals: ndarray,
    variances: ndarray,
    by_axis: ndarray,
) -> ndarray:
    """Each displacement less the others' prediction of it, and that prediction's variance."""
    indices, template = density.layout.indices, stored.template.mean
    normals = np.vstack([indices[name].reshape(-1, stored.axes) for name in density.hints.momenta])
    motions = Tangents().motions(template, stored.settings.align, shape_size(template))
    is_paired, size = np.isfinite(variances[0]), max(1, _NUMBERS_AT_ONCE // len(template) ** 2)
    found = np.empty((2, len(points), is_paired.sum(), stored.axes))
    for group in _like_scales(density, points):
        loading = _loading(density, points[group].mean(0), normals)
        for draws in np.split(group, range(size, len(group), size)):
            fields = residuals[draws] + loading @ points[draws][:, normals]
            law = Posterior(loading @ loading.T, variances[draws], fields, motions, by_axis)
            total = 1 / law.held_out_precision[:, is_paired]
            own = variances[draws][:, is_paired, None] * by_axis
            found[:, draws] = law.weights[:, is_paired] * total, total - own
    return found


def _like_scales(density: Density, points: ndarray) -> list[ndarray]:
    indices = density.layout.indices
    sampled = points[:, [int(indices[name]) for name in density.hints.held if name in indices]]
    if not sampled.size:
        return [np.arange(len(points))]
    groups = vq(sampled, kmeans(sampled, sampled[:: -(-len(points) // _GROUPS)])[0])[0]
    return [np.flatnonzero(groups == group) for group in np.unique(groups)]


def _loading(density: Density, point: ndarray, normals: ndarray) -> ndarray:
    """(landmark, normal): the model's displacement on each axis, by its standard normals."""
    point[normals] = 0
    nudges = _NUDGE * (normals[:, :1] == np.arange(len(point)))
    is_aligned = "frame_linear" in density.graph.variable_names
    names = ["fitted", *["frame_linear"] * is_aligned]
    found = density.variables(point + np.vstack([nudges, -nudges]), SILENT, names)
    working = found["fitted"]
    working = working @ np.linalg.inv(found["frame_linear"]) if is_aligned else working
    forwards, backwards = np.split(working[:, 1, :, 0] - working[:, 0, :, 0], 2)
    return (forwards - backwards).T / (2 * _NUDGE)


def _precisions(freedom: float | None, squared: ndarray) -> Iterator[tuple[float, float, float]]:
    """Of the two errors, with a log-weight: the trapezoid rule, far enough out for every miss."""
    if freedom is None:
        yield 1.0, 1.0, 0.0
        return
    step = 1.5 / np.sqrt(freedom / 2 + 1.5)
    lowest = np.log(freedom / (freedom + squared.max())) - 4 * step - 12 / freedom
    logs = np.arange(lowest, 5 * step, step)
    weights = log_softmax(freedom / 2 * (logs - np.exp(logs)))
    for first, second in product(range(len(logs)), repeat=2):
        if max(weights[first], weights[second]) > _NEGLIGIBLE:
            yield np.exp(logs[first]), np.exp(logs[second]), weights[first] + weights[second]
