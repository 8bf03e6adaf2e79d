"""The paper's prior itself: the Langevin equation, marked at two times or at many."""

from functools import partial
from typing import Any

import pymc as pm
from numpy.typing import ArrayLike

from bayeswarp.base.settings import Noise, Scale, Settings
from bayeswarp.design.timing import Timing
from bayeswarp.dynamics.path_law import langevin_spectrum
from bayeswarp.geometry.landmarks import DIMS, SHAPE, as_pair, as_sets
from bayeswarp.models.graph_inputs import given
from bayeswarp.models.likelihood import MarkingError
from bayeswarp.models.path_builder import INDIVIDUAL, PathBuilder
from bayeswarp.preparation.doubts import landmarks_passing
from bayeswarp.preparation.prepared import Aligned, Prepared
from bayeswarp.preparation.series_scales import SeriesSettings, prepared_series


def langevin(
    reference: ArrayLike,
    target: ArrayLike,
    *,
    segments: int | None = None,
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
    """Register two noisy sets under the full Langevin prior, which the splittings approximate.

    The path follows dp = (-λ∇_p H - ∇_q H) dt + √(2λ/β) dW and dq = ∇_p H dt, both ways from
    Gibbs momenta at t = ½.

    Parameters
    ----------
    reference, target : array_like, (landmark, axis)
        Corresponding points in 2D or 3D. NaN marks a missing one.
    segments : int, optional
        Each has one kick from the heat bath. An odd count is rounded up. Left out, it is chosen
        from an error estimate.
    length_scale, beta, dissipation, noise, nugget
        ℓ, β, λ, δ and ε. Each is a number, a PyMC prior, or None to have it estimated. One pair
        says little about λ, so give it if you can.
    scale_priors, steps, align, reflect, kernel, integrator, noise_model, degrees_of_freedom
        See `bw.models.Settings`.
    noise_by, position_sd, position_mean, sliders, surface
        Likewise.

    Returns
    -------
    pm.Model
        With `start` and the midpoint `average` in the reference's frame, and `end` and `path`
        (time, landmark, axis) in the target's.

    Examples
    --------
    >>> import bayeswarp as bw
    >>> pair = bw.shapes.squashed_ellipse(12)
    >>> model = bw.langevin(*pair, length_scale=0.5, beta=25, dissipation=2.0, noise=0.05)
    >>> bw.fit(model, draws=200, random_seed=1).posterior["path"].dims
    ('chain', 'draw', 'time', 'landmark', 'axis')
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
    aligned = Aligned.of(as_pair(reference, target), settings, is_pair=True)
    timing = Timing.of_pair()
    build = PathBuilder("langevin", Prepared.of(aligned, langevin_spectrum), timing, segments)
    with build.model:
        middle = build.root()
        momenta = build.gibbs_momenta("whitened_momenta", middle)
        states = build.langevin("momenta", middle.positions, momenta, build.kicks())
        build.observe_positions(build.at(states, timing.times))
        pm.Deterministic("average", build.seen_in(0, middle.positions), dims=SHAPE)
        path = build.at(states, build.segments.nodes)
        pm.Deterministic("path", build.seen_in(1, path), dims=("time", *SHAPE))
    build.hints["other_modes"] = partial(landmarks_passing, aligned, build.linear.scales["noise"])
    return build.finish()


def langevin_series(
    sets: ArrayLike,
    times: str | ArrayLike,
    individual: str | None = None,
    *,
    segments: int | None = None,
    individual_offset: Scale = None,
    individual_drift: Scale = None,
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
    position_sd: float | None = None,
    position_mean: ArrayLike | None = None,
) -> pm.Model:
    """A shape that changes through time: one Langevin path, marked at several uneven times.

    The marked times span one unit of the equation's time, so the scales do not depend on whether
    they are days or years. `bw.shape_at` reads the fit.

    Parameters
    ----------
    sets : array_like, (specimen, landmark, axis)
    times : str or array_like
        A coordinate of `sets`, or a number for each. Sets may share a time, and be in any order.
    individual : str, optional
        A coordinate that says whose each set is. Each then follows its own path, about a mean one.
    segments : int, optional
        As for `langevin`. They are shared evenly among the gaps between marked times.
    individual_offset, individual_drift
        How far individuals lie from the mean in the middle of the series, and how far their paths
        then stray from it, as multiples of the sds of the mean's own prior. Each is a number, a
        PyMC prior, or None to have it estimated.
    length_scale, beta, dissipation, noise, nugget
        ℓ, β, λ, δ and ε, likewise.
    scale_priors, steps, align, reflect, kernel, integrator, noise_model, degrees_of_freedom
        See `bw.models.Settings`. "rigid" keeps growth in the path, and "similarity" takes it out.
    position_sd, position_mean
        Likewise.

    Returns
    -------
    pm.Model
        With each set's `fitted` landmarks, the mean `path`, and `average`, which is that path at
        the median of the distinct times. With individuals, `fitted_mean` is that path at each set's
        time and in its frame.

    Examples
    --------
    >>> import bayeswarp as bw
    >>> ages = [0, 1, 2, 4, 8]
    >>> sets = [bw.shapes.circle(8) * [1 + 0.1 * age**0.5, 1] for age in ages]
    >>> model = bw.langevin_series(sets, ages, length_scale=1.5, beta=10, dissipation=2, noise=0.01)
    >>> bw.shape_at(bw.fit(model, draws=200, random_seed=1), [3, 10]).shape
    (1, 200, 2, 8, 2)
    """
    settings = SeriesSettings(
        individual_offset=individual_offset,
        individual_drift=individual_drift,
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
        position_sd=position_sd,
        position_mean=position_mean,
        sliders=(),
        surface=(),
    )
    marks = as_sets(sets)
    timing, aligned = (
        Timing.of(marks, times, individual),
        Aligned.of(marks, settings, is_pair=False),
    )
    build = PathBuilder("langevin_series", prepared_series(aligned, timing), timing, segments)
    with build.model:
        middle = build.root()
        momenta, kicks = build.gibbs_momenta("whitened_momenta", middle), build.kicks()
        mean = build.langevin("momenta", middle.positions, momenta, kicks)
        path = build.at(mean, build.segments.nodes) + given(aligned.frames.shift[0])
        pm.Deterministic("path", path, dims=("time", *SHAPE))
        if not timing.individuals:
            build.observe_positions(build.at(mean, timing.times))
        else:
            offset, drift = build.scales["individual_offset"], build.scales["individual_drift"]
            apart = offset * build.gibbs_momenta("whitened_offsets", middle, INDIVIDUAL)
            own = build.langevin(
                "individual_momenta",
                build.offset("offset_momenta", middle.positions, apart),
                momenta + drift * build.gibbs_momenta("whitened_drifts", middle, INDIVIDUAL),
                kicks + drift * build.individual_kicks(),
            )
            build.observe_positions(build.at(own, timing.times, timing.owners))
            fitted_mean = build.seen_in(slice(None), build.at(mean, timing.times))
            pm.Deterministic("fitted_mean", fitted_mean, dims=DIMS)
    build.details["time_name"] = times if isinstance(times, str) else "time"
    return build.finish()
