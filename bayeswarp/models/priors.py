"""Priors on momenta. Each adds standard normals to the current model and returns momenta."""

from collections.abc import Sequence
from typing import Any

import pymc as pm
import pytensor.tensor as pt

from bayeswarp.dynamics.gibbs import DEFAULT_NUGGET
from bayeswarp.models.fields import on_landmarks
from bayeswarp.ops.symbolic import damp, inverse_cholesky, kernel_matrix


def standard_normal(name: str, positions: Any, dims: Sequence[str] | None) -> Any:
    if dims is not None:
        return pm.Normal(name, dims=tuple(dims))
    return pm.Normal(name, shape=pt.as_tensor(positions).shape)


def momenta_from_whitened(
    whitened: Any, positions: Any, length_scale: Any, beta: Any, nugget: Any, kernel: Any
) -> Any:
    """p = L⁻ᵀu / √β with L Lᵀ = 𝒢 + εI, so that |u|²/2 = βH when ε = 0."""
    inverse = inverse_cholesky(kernel_matrix(positions, length_scale, kernel=kernel), nugget)
    return on_landmarks(inverse.T, whitened / pt.sqrt(pt.as_tensor(beta, dtype="float64")))


def gibbs_momenta(
    name: str,
    positions: Any,
    *,
    length_scale: Any,
    beta: Any,
    nugget: Any = DEFAULT_NUGGET,
    kernel: Any = "gaussian",
    dims: Sequence[str] | None = None,
) -> Any:
    """Momenta from the Gibbs law given the positions: N(0, (β(𝒢 + εI))⁻¹) on each axis.

    Parameters
    ----------
    name : str
        The name of the standard normal variable u behind the momenta.
    positions : tensor_like, (landmark, axis)
        q, which may itself be random.
    length_scale, beta, nugget : scalar tensor_like
        ℓ, β and ε.
    dims : sequence of str, optional
        The model's dimensions for u. Any before the last two give independent sets of momenta.
    """
    whitened = standard_normal(name, positions, dims)
    return momenta_from_whitened(whitened, positions, length_scale, beta, nugget, kernel)


def relaxed_momenta(
    name: str,
    momenta: Any,
    positions: Any,
    *,
    length_scale: Any,
    beta: Any,
    dissipation: Any,
    kernel: Any = "gaussian",
    dims: Sequence[str] | None = None,
) -> Any:
    """Momenta after unit time in the heat bath: N(exp(-λ𝒢) p, (2λ/β) I), as in the paper.

    `dissipation` is λ and `momenta` is p, (landmark, axis). The rest are as in `gibbs_momenta`.
    """
    matrix = kernel_matrix(positions, length_scale, kernel=kernel)
    rate = pt.as_tensor(dissipation, dtype="float64")
    kicks = standard_normal(name, positions, dims)
    return damp(matrix, rate, pt.as_tensor(momenta)) + pt.sqrt(2 * rate / beta) * kicks
