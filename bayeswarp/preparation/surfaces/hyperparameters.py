"""β and the noise by marginal likelihood, in the small-deformation limit and given the pairs."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from bayeswarp.geometry.landmarks import shape_size
from bayeswarp.linear.scale_priors import weak_prior
from bayeswarp.preparation.surfaces.deformation import Basis, Deformation
from bayeswarp.preparation.surfaces.pairing import Pairs


class Scales(NamedTuple):
    log_posterior: float
    beta: float
    noise: float  # of a pair


def best_scales(
    fitted: Deformation, pairs: Pairs, basis: Basis, beta: float | None, noise: float | None
) -> Scales:
    """For a prior with this `basis`, linearised about `fitted`. Those given are kept."""
    roots, size = np.sqrt(pairs.weights)[:, None], shape_size(basis.points)
    normals = roots[..., None] * pairs.normals @ fitted.linear.T
    displacements = (fitted.basis.loading @ fitted.coefficients)[pairs.rows]
    offsets = roots * pairs.offsets(fitted.placed)
    data = (np.einsum("pna,pa->pn", normals, displacements) - offsets).ravel()
    design = (normals[..., None] * basis.loading[pairs.rows, None, None]).reshape(len(data), -1)
    # The pose has a flat prior here, so it is projected out.
    poses = np.einsum("pna,gpa->png", normals, fitted.motions[:, pairs.rows])
    poses = np.linalg.qr(poses.reshape(len(data), -1))[0]
    data, design = (values - poses @ (poses.T @ values) for values in (data, design))
    spectrum, vectors = np.linalg.eigh(design.T @ design)
    spectrum, pulls = spectrum.clip(0), (data @ design @ vectors) ** 2
    priors = [weak_prior("beta", size), weak_prior("noise", size)]

    def cost(logarithms: np.ndarray) -> float:
        precision, variance = np.exp(logarithms * [1, 2])
        ridge = precision * variance
        misfit = (data @ data - (pulls / (spectrum + ridge)).sum()) / variance
        volume = (len(data) - poses.shape[1]) * np.log(variance) + np.log1p(spectrum / ridge).sum()
        weak = sum(prior.density(own) for prior, own in zip(priors, logarithms, strict=True))
        return (misfit + volume) / 2 - weak

    bounds = [
        prior.bounds if given is None else (np.log(given),) * 2
        for prior, given in zip(priors, (beta, noise), strict=True)
    ]
    start = np.clip([prior.centre for prior in priors], *np.transpose(bounds))
    found = minimize(cost, start, bounds=bounds)
    weak = weak_prior("length_scale", size).density(np.log(basis.length_scale))
    return Scales(weak - found.fun, *np.exp(found.x).tolist())
