"""Unknowns for a pair whose posterior hardly depends on the scales.

In the small-deformation limit the pose, the momenta and the midpoint are Gaussian given the scales.
The standard normals behind that Gaussian take their place, so that a sampler meets no funnel.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayeswarp.dynamics.gibbs import GibbsLaw
from bayeswarp.linear.small_deformation import POSE_SD
from bayeswarp.ops.kernels import kernel_index
from bayeswarp.ops.symbolic import inverse_cholesky, kernel_matrix
from bayeswarp.preparation.hints import Change, Fitted, Place, Reader, Tensors
from bayeswarp.preparation.prepared import Prepared

_SCALES = ("length_scale", "beta", "nugget", "noise")


def _log_determinant(triangle: Any) -> Any:
    return pt.log(pt.diagonal(triangle)).sum()


@dataclass(frozen=True)
class _Form:
    free: tuple[str, ...]

    def __call__(self, values: Tensors, data: Tensors, read: Reader) -> tuple[Tensors, Any]:
        length, beta, nugget, noise = (
            read(name, values) if name in self.free else data[name] for name in _SCALES
        )
        values, axes = dict(values), data["positions"].shape[1]
        gram = kernel_matrix(data["positions"], length, kernel=data["kernel"])
        loading = gram @ inverse_cholesky(gram, nugget).T / pt.sqrt(beta)
        weights = data["weights"][:, None] / noise
        scaled = weights * loading
        root = inverse_cholesky(scaled.T @ scaled, 1.0)
        gain, total = root @ scaled.T, axes * _log_determinant(root)

        left, posed = weights * data["displacements"], 0.0
        if "pose" in values:
            # Matrices are (coordinate, parameter). `own` is what no warp could explain as well.
            shape = left.size, -1
            motions = weights * data["motions"].reshape((gram.shape[0], -1))
            own = (motions - gain.T @ (gain @ motions)).reshape(shape)
            pose_root = inverse_cholesky(own.T @ motions.reshape(shape), data["pose_precision"])
            pull = pose_root @ own.T @ left.reshape((-1, 1))
            pose = pose_root.T @ (values["pose"][:, None] + pull)
            values["pose"], total = pose[:, 0], total + _log_determinant(pose_root)
            posed = (data["motions"].reshape(shape) @ pose).reshape(left.shape)
            left -= weights * posed
        momenta = values["whitened_momenta"] = root.T @ (values["whitened_momenta"] + gain @ left)

        # The midpoint lies nearer to the more precise of its two marks.
        shifts = data["tilts"] @ (loading @ momenta + posed) + data["midpoints"]
        spread = (data["precisions"] / noise**2 + data["prior_precision"]) ** -0.5
        values["position_offset"] = shifts + spread[:, None] * values["position_offset"]
        return values, total + axes * pt.log(spread).sum()


def following_scales(prepared: Prepared, fitted: Fitted, place: Place) -> Change:
    """About a mode, whose momenta stand in for the marks: the flow is not quite linear."""
    estimate, frames, values = prepared.estimate, prepared.aligned.frames, place.values
    scales, limit, distinct = estimate.scales, estimate.posterior(), prepared.copies.distinct
    motions = limit.motions.transpose(1, 2, 0) * prepared.pose_unit
    loading = GibbsLaw(values["template"], scales, estimate.kernel).loading
    moved = loading @ values["whitened_momenta"] + motions @ values.get("pose", np.empty(0))
    errors = np.nan_to_num(frames.to_working(fitted.marks) - frames.to_working(values[fitted.name]))

    position_sd = prepared.aligned.settings.position_sd
    unit, precisions = position_sd or scales["noise"], fitted.seen / prepared.relative_noise**2
    tilts = np.diag((precisions[0] - precisions[1]) / (2 * unit * precisions.sum(0)))[distinct]
    data = {
        "positions": values["template"],
        "kernel": np.int64(kernel_index(estimate.kernel)),
        "weights": scales["noise"] / np.sqrt(limit.variances[0]),
        "displacements": moved + errors[1] - errors[0],
        "motions": motions,
        "pose_precision": (prepared.pose_unit / POSE_SD) ** 2,
        "tilts": tilts,
        "midpoints": values["position_offset"] - tilts @ moved,
        "precisions": unit**2 * precisions.sum(0)[distinct],
        "prior_precision": float(position_sd is not None),
        **{name: float(scales[name]) for name in _SCALES},
    }
    form = _Form(tuple(name for name in _SCALES if name in values))
    return Change(form, {name: np.array(value, order="C") for name, value in data.items()})
