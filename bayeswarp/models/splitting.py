"""The paper's three operator-splitting models."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import ArrayLike

from bayeswarp.base.settings import Noise, Scale, Settings
from bayeswarp.dynamics.gibbs import gibbs_spectrum
from bayeswarp.geometry.landmarks import SHAPE, as_pair, as_sets
from bayeswarp.linear.small_deformation import Spectrum, bath_spectrum, split_spectrum
from bayeswarp.models.builder import Builder
from bayeswarp.models.likelihood import MarkingError
from bayeswarp.models.matched_pair import matched_pair
from bayeswarp.models.priors import relaxed_momenta
from bayeswarp.models.shape_tree import Shape
from bayeswarp.preparation.doubts import drifted_average, landmarks_passing
from bayeswarp.preparation.matches import Matches
from bayeswarp.preparation.pair_curvature import PairCurvature
from bayeswarp.preparation.prepared import Aligned, Prepared

_BACKWARD, _FORWARD = np.array([[-1.0, 0.0], [0.0, 1.0]])[..., None, None]


def first_splitting(
    reference: ArrayLike,
    target: ArrayLike,
    *,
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
    control_points: int | str | None = None,
) -> pm.Model:
    """Register two noisy sets of landmarks: one geodesic, with a Gibbs prior on its momenta.

    The mode minimises the paper's F = βH + (|reference - start|² + |target - end|²) / 2δ².

    For matches that a program found, pass `noise_model="mixture"`: most of them may then be wrong,
    and `bw.inlier_probability` says which are right.

    Parameters
    ----------
    reference, target : array_like, (landmark, axis)
        Corresponding points in 2D or 3D. NaN marks a missing one.
    length_scale, beta, dissipation, noise, nugget
        ℓ, β, λ, δ and ε. Each is a number, a PyMC prior, or None to have it estimated.
    scale_priors, steps, align, reflect, kernel, integrator, noise_model, degrees_of_freedom
        See `bw.models.Settings`.
    noise_by, position_sd, position_mean, sliders, surface, control_points
        Likewise.

    Returns
    -------
    pm.Model
        `start` holds the true landmarks in the reference's frame, and `end` in the target's. On
        control points, `start` is the reference as marked, and is constant.

    Examples
    --------
    >>> import bayeswarp as bw
    >>> model = bw.first_splitting(*bw.shapes.squashed_ellipse())
    Estimated from the data: ...
    >>> bw.fit(model, random_seed=1).posterior["end"].dims
    ('chain', 'draw', 'landmark', 'axis')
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
        control_points=control_points,
    )
    pair = as_pair(reference, target)
    if (matches := Matches.if_wanted(pair, settings)) is not None:
        return matched_pair(matches)
    build = _pair("first_splitting", pair, replace(settings, control_points=None), gibbs_spectrum)
    with build.model:
        midpoint = build.root()
        momenta = build.gibbs_momenta("whitened_momenta", midpoint)
        build.observe(build.flow("momenta", midpoint, (_BACKWARD + _FORWARD) * momenta, "specimen"))
    build.hints["spread"] = build.linear.pair_spread(position_sd)
    build.hints["curvature"] = partial(PairCurvature, build.prepared)
    return build.finish()


def second_splitting(
    reference: ArrayLike,
    target: ArrayLike,
    *,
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
    """Average two sets: two half geodesics, with the heat bath changing the momenta between them.

    Takes the arguments of `first_splitting`, but neither the mixture nor control points.

    Returns
    -------
    pm.Model
        With `start` and `end`, and the midpoint `average` in the reference's frame.

    Examples
    --------
    >>> import bayeswarp as bw
    >>> model = bw.second_splitting(*bw.shapes.squashed_ellipse(), dissipation=0.1)
    Estimated from the data: ...
    >>> bw.fit(model, "map").posterior["average"].dims
    ('chain', 'draw', 'landmark', 'axis')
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
    build = _pair("second_splitting", as_pair(reference, target), settings, split_spectrum)
    with build.model:
        midpoint = build.root()
        before = build.gibbs_momenta("whitened_momenta", midpoint)
        after = _relaxed(build, before, midpoint)
        momenta = _BACKWARD * before + _FORWARD * after
        build.observe(build.flow("momenta", midpoint, momenta, "specimen"))
        pm.Deterministic("average", build.seen_in(0, midpoint.positions), dims=SHAPE)
    build.start["kicks"] = build.linear.kicks[0]
    build.hints["straighten"] = "whitened_momenta", "kicks"
    return build.finish()


def multi_set(
    sets: ArrayLike,
    *,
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
    """The paper's average of many sets, each reached by a half geodesic from the average.

    All sets' momenta relax from one shared momentum, which is confounded with the average, so its
    sd levels off near 1/(2√β) however many sets there are. With dozens of sets its mode can also
    drift far from them, which gives a warning. For a study, use `population`.

    Parameters
    ----------
    sets : array_like, (specimen, landmark, axis)
    length_scale, beta, dissipation, noise, nugget
        ℓ, β, λ, δ and ε. Each is a number, a PyMC prior, or None to have it estimated.
    scale_priors, steps, align, reflect, kernel, integrator, noise_model, degrees_of_freedom
        See `bw.models.Settings`.
    noise_by, position_sd, position_mean, sliders, surface
        Likewise.

    Returns
    -------
    pm.Model
        With `average`, placed and turned like the first set, and each set's `fitted` landmarks.

    Examples
    --------
    >>> import bayeswarp as bw
    >>> fit = bw.fit(bw.multi_set(bw.shapes.noisy_family(4)), "map")
    Estimated from the data: ...
    >>> fit.posterior["fitted"].sizes["specimen"]
    4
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
    aligned = Aligned.of(as_sets(sets), settings, is_pair=False)
    build = Builder("multi_set", Prepared.of(aligned, bath_spectrum), leg_time=0.5)
    with build.model:
        average = build.root()
        shared = build.gibbs_momenta("whitened_momenta", average)
        momenta = _relaxed(build, shared, average, "specimen")
        build.observe(build.flow("momenta", average, momenta, "specimen"))
    build.start["kicks"] = build.linear.kicks
    local = ("kicks", "pose") if aligned.has_pose else ("kicks",)
    build.hints |= {"local": local, "straighten": local, "doubts": drifted_average}
    return build.finish()


def _relaxed(build: Builder, momenta: Any, shape: Shape, dim: str | None = None) -> Any:
    scales = build.scales_for("length_scale", "beta", "dissipation")
    dims = build.whitened_dims("kicks", dim)
    return relaxed_momenta("kicks", momenta, shape.positions, **scales, dims=dims)


def _pair(name: str, pair: xr.DataArray, settings: Settings, spectrum: Spectrum) -> Builder:
    aligned = Aligned.of(pair, settings, is_pair=True)
    build = Builder(name, Prepared.of(aligned, spectrum), leg_time=0.5)
    build.start["whitened_momenta"] = build.linear.whitened[0]
    build.hints["other_modes"] = partial(landmarks_passing, aligned, build.linear.scales["noise"])
    return build
