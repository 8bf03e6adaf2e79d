"""Which scales the user gave, and the priors of those that are to be estimated."""

from dataclasses import dataclass

import numpy as np

from bayeswarp.base.messages import warn_of_data
from bayeswarp.base.settings import HYPERPARAMETERS, Settings, is_prior
from bayeswarp.dynamics.gibbs import DEFAULT_NUGGET
from bayeswarp.linear.scale_priors import LogPrior, weak_prior
from bayeswarp.linear.users_priors import users_prior
from bayeswarp.preparation import given_noise

_CANDIDATE_KERNELS = ("gaussian", "matern52", "matern32")
WITHOUT_BATH = tuple(name for name in HYPERPARAMETERS if name != "dissipation")


@dataclass(frozen=True)
class Wanted:
    align: str
    size: float
    priors: dict[str, LogPrior]
    given: dict[str, float]
    kernels: tuple[str, ...]  # the smoothest first

    @classmethod
    def of(cls, settings: Settings, size: float, names: tuple[str, ...] = WITHOUT_BATH) -> "Wanted":
        chosen = {name: getattr(settings, name) for name in names}
        if "nugget" in chosen and settings.nugget is None and settings.length_scale is not None:
            chosen["nugget"] = DEFAULT_NUGGET
        priors = {
            name: weak_prior(name, size) if value is None else users_prior(name, value)
            for name, value in chosen.items()
            if value is None or is_prior(value)
        }
        given = {name: given_noise.level(chosen[name]) for name in chosen if name not in priors}
        kernels = _CANDIDATE_KERNELS if settings.length_scale is None else ("gaussian",)
        kernels = (settings.kernel,) if settings.kernel else kernels
        return cls(settings.align, size, priors, given, kernels)

    @property
    def first_scales(self) -> dict[str, float]:
        return self.given | {name: float(np.exp(own.centre)) for name, own in self.priors.items()}


def note_unused_dissipation(settings: Settings) -> None:
    if settings.dissipation is not None:
        warn_of_data("This model has no heat bath, so dissipation has no effect on it.")
