"""The linearised Langevin model, solved in closed form."""

from numpy.typing import ArrayLike

from bayeswarp.base.errors import InputError
from bayeswarp.base.settings import Noise, Scale, Settings, is_prior
from bayeswarp.models.likelihood import MarkingError
from bayeswarp.models.splitting_mode import midpoint_at_mode
from bayeswarp.preparation.description import announce_estimates
from bayeswarp.preparation.linearised.posterior import PathPosterior, path_posterior
from bayeswarp.preparation.linearised.prior import Linearised


def linearised_posterior(
    reference: ArrayLike,
    target: ArrayLike,
    *,
    about: str | None = None,
    length_scale: Scale = None,
    beta: Scale = None,
    dissipation: Scale = None,
    noise: Noise = None,
    nugget: Scale = None,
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
) -> PathPosterior:
    """The Gaussian posterior of `linearised_langevin` over whole paths, without sampling.

    It takes the same arguments, but needs Gaussian noise without a prior. It is exact with
    `align="none"`, and otherwise linear in the small correction to the alignment as well.

    Returns
    -------
    PathPosterior
        With `mean`, `sd`, `inconsistency` and `sample(draws)`.

    Examples
    --------
    >>> import bayeswarp as bw
    >>> scales = dict(length_scale=0.5, beta=400, dissipation=0.1, noise=0.05)
    >>> paths = bw.linearised_posterior(bw.shapes.circle(8), bw.shapes.circle(8, 1.2), **scales)
    >>> paths.sd["positions"].dims
    ('time', 'landmark', 'axis')
    """
    settings = Settings(
        length_scale=length_scale,
        beta=beta,
        dissipation=dissipation,
        noise=noise,
        nugget=nugget,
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
        sliders=(),
        surface=(),
    )
    if is_prior(noise) or noise_model != "gaussian":
        raise InputError(
            "The posterior is Gaussian only for Gaussian noise of a known size. For Student-t "
            "noise or a prior on it, fit bw.linearised_langevin by NUTS."
        )
    linearised = Linearised.of(reference, target, about, settings, midpoint_at_mode)
    announce_estimates(linearised.prepared)
    return path_posterior(linearised)
