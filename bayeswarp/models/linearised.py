"""The paper's linearised Langevin model."""

from typing import Any

import numpy as np
import pymc as pm
from numpy.typing import ArrayLike

from bayeswarp.base.settings import Noise, Scale, Settings
from bayeswarp.geometry.landmarks import DIMS, SHAPE
from bayeswarp.models.builder import Builder
from bayeswarp.models.graph_inputs import given
from bayeswarp.models.likelihood import MarkingError
from bayeswarp.models.splitting_mode import midpoint_at_mode
from bayeswarp.preparation.linearised.prior import Linearised


def linearised_langevin(
    reference: ArrayLike,
    target: ArrayLike,
    *,
    about: str | None = None,
    length_scale: Scale = None,
    beta: Scale = None,
    dissipation: Scale = None,
    noise: Noise = None,
    nugget: Scale = None,
    scale_priors: bool = False,
    steps: int | None = None,
    align: str = "rigid",
    reflect: bool = False,
    kernel: str | None = None,
    integrator: str = "rk4",
    noise_model: str | MarkingError = "gaussian",
    degrees_of_freedom: float = 4.0,
    noise_by: str | tuple[str, ...] | None = None,
    position_sd: float | None = None,
    position_mean: ArrayLike | None = None,
    sliders: Any = None,
    surface: Any = None,
) -> pm.Model:
    """Register two noisy sets under the Langevin equation, linearised about a geodesic.

    The data see only the ends of the paths, so the model holds their Gaussian law, and the paths
    between are drawn when a fit is used to warp. A warp Φ need not take q(0) to q(1) exactly:
    `fit.posterior.attrs["inconsistency"]` is the distance, as a root mean square in noise sds.

    Parameters
    ----------
    reference, target : array_like, (landmark, axis)
        Corresponding points in 2D or 3D. NaN marks a missing one.
    about : {"match", "mode"}, optional
        Linearise about the exact match, as the paper does, or about the mode of
        `first_splitting`. Left out, it is the match unless landmarks are missing or crowded, or
        the noise is Student-t.
    length_scale, beta, dissipation, noise, nugget
        ℓ, β, λ, δ and ε. Each is a number, or None to have it estimated. `noise` may be a prior.
    scale_priors, steps, align, reflect, kernel, integrator, noise_model, degrees_of_freedom
        See `bw.models.Settings`.
    noise_by, position_sd, position_mean, sliders, surface
        Likewise.

    Returns
    -------
    pm.Model
        `start` holds the true landmarks in the reference's frame, and `end` in the target's.

    Examples
    --------
    >>> import bayeswarp as bw
    >>> scales = dict(length_scale=0.5, beta=400, dissipation=0.1, noise=0.05)
    >>> model = bw.linearised_langevin(bw.shapes.circle(8), bw.shapes.circle(8, 1.2), **scales)
    >>> bw.fit(model, random_seed=1).posterior.attrs["inconsistency"] < 1
    True
    """
    settings = Settings(
        length_scale=length_scale,
        beta=beta,
        dissipation=dissipation,
        noise=noise,
        nugget=nugget,
        scale_priors=scale_priors,
        steps=steps,
        align=align,
        reflect=reflect,
        kernel=kernel,
        integrator=integrator,
        noise_model=noise_model,
        degrees_of_freedom=degrees_of_freedom,
        noise_by=noise_by,
        position_sd=position_sd,
        position_mean=position_mean,
        sliders=sliders,
        surface=surface,
    )
    linearised = Linearised.of(reference, target, about, settings, midpoint_at_mode)
    chain, ends, unit = linearised.chain, linearised.chain.ends, linearised.length_scale
    build = Builder("linearised_langevin", linearised.prepared, leg_time=0.5)
    with build.model:
        offset = build.root(linearised.midpoint).positions - given(linearised.midpoint)
        whitened = pm.Normal("whitened_ends", dims=DIMS)
        departure = given(ends.by_midpoint) @ offset.ravel()
        departure += given(unit * ends.root) @ whitened.ravel()
        departure = departure.reshape(given(ends.mean.shape), ndim=3)
        build.observe_positions(given(unit * ends.mean) + departure)
    build.start["whitened_ends"] = np.zeros(ends.mean.shape)
    build.details |= {"steps": len(chain.geodesic) - 1, "substeps": chain.scheme.steps}
    build.details["about"] = linearised.about
    build.constants["geodesic"] = ("geodesic_time", "state", *SHAPE), unit * chain.geodesic
    build.hints |= {"step_check": None, "straighten": (), "annotate": linearised.note_inconsistency}
    return build.finish()
