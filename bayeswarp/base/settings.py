"""The keywords that the model builders share, checked before anything heavy is imported."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from bayeswarp.base.checks import check_choice, check_count, check_positive
from bayeswarp.base.errors import InputError

ALIGNMENTS = ("none", "rigid", "similarity", "affine")
METHODS = ("map", "linear", "laplace", "nuts")  # from the roughest to the best
PAIR_METHODS = ("map", "laplace", "nuts")
RESULTS = ("average", "start", "end")  # the variables by which methods are compared
KERNEL_NAMES = ("gaussian", "matern52", "matern32", "cauchy")
INTEGRATOR_NAMES = ("rk4", "euler")
NOISE_MODELS = ("gaussian", "student-t", "mixture")
NOISE_GROUPS = ("set", "landmark", "rater", "axis")
HYPERPARAMETERS = ("length_scale", "beta", "dissipation", "noise", "nugget")
MAIN_SCALES = ("length_scale", "beta", "noise")
INDIVIDUAL_SCALES = ("individual_offset", "individual_drift")  # of a series

SLIDING = ("sliders", "surface")


class Prior(Protocol):
    """An unnamed PyMC distribution, such as `pm.LogNormal.dist(0, 1)`."""

    owner: Any


Scale = float | Prior | None
Noise = ArrayLike | Mapping[str, float] | Prior | None


def is_prior(value: Any) -> bool:
    return hasattr(value, "owner")


def _entries(noise: Any) -> list[Any]:
    return (
        list(noise.values()) if isinstance(noise, Mapping) and noise else np.ravel(noise).tolist()
    )


@dataclass(frozen=True)
class Settings:
    """Keywords of every model builder. Lengths are in the units of the data.

    The first five are the hyperparameters. Each takes a number, an unnamed PyMC prior such as
    `pm.LogNormal.dist(0, 1)`, or None to have it estimated by empirical Bayes.

    Parameters
    ----------
    length_scale
        ℓ: how far one landmark's pull reaches.
    beta
        β: a landmark moves about 1/√β under the prior.
    dissipation
        λ: how much momenta may differ between sets, where the model has it.
    noise
        δ: the sd of each coordinate's marking error. It may be an array by set, by landmark,
        or (set, landmark); or a dict by axis, such as `{"x": 0.5, "y": 0.5, "z": 2}`.
    nugget
        ε in the prior precision β(𝒢 + εI). Zero is the paper's model. Left out, it is 0.01
        if `length_scale` is given.
    scale_priors
        Keep the default priors on `length_scale`, `beta` and `noise`, where those are left out, so
        that NUTS integrates over them. The other methods still hold them at their estimates.
    steps
        Time steps per unit time; chosen from an error estimate if left out.
    align : {"none", "rigid", "similarity", "affine"}
        The motion that each set may have for free. It is inferred along with the warp.
    reflect
        Whether alignment may mirror a set.
    kernel : {"gaussian", "matern52", "matern32", "cauchy"}
        Left out, it is Gaussian if `length_scale` is given, and otherwise chosen with it.
    integrator : {"rk4", "euler"}
    noise_model : {"gaussian", "student-t", "mixture"} or MarkingError
        In the mixture, which only `first_splitting` takes, each match is right or wrong.
    degrees_of_freedom
        Of Student-t noise, and of the mixture's right matches.
    control_points : int or "auto"
        For `first_splitting`: the most momenta, on which the landmarks then ride; "auto" is as many
        as the scales call for. That is the default for the mixture and for over 10,000 landmarks,
        and otherwise each landmark has its own.
    noise_by : "set", "landmark", "rater", "axis", or a tuple of them
        Give each of these its own estimated noise.
    position_sd, position_mean
        The paper's Gaussian prior on positions, which is flat if `position_sd` is left out.
        The mean defaults to that of the aligned data.
    sliders : rows of (before, slide, after), or the path of a table of them
        Semilandmarks, by label, whose place along their curve is unknown. Left out, they are the
        inner points of any curves that the sets were read with; `()` fixes those.
    surface : labels, or the path of a list of them
        Semilandmarks whose place on their surface is unknown.
    """

    length_scale: Any = None
    beta: Any = None
    dissipation: Any = None
    noise: Any = None
    nugget: Any = None
    steps: int | None = None
    align: str = "rigid"
    reflect: bool = False
    kernel: str | None = None
    integrator: str = "rk4"
    noise_model: Any = "gaussian"
    degrees_of_freedom: float = 4.0
    noise_by: str | tuple[str, ...] | None = None
    position_sd: float | None = None
    position_mean: Any = None
    sliders: Any = None
    surface: Any = None
    scale_priors: bool = False
    control_points: int | str | None = None

    def __post_init__(self) -> None:
        check_choice("align", self.align, ALIGNMENTS)
        check_choice("integrator", self.integrator, INTEGRATOR_NAMES)
        if isinstance(self.noise_model, type) or not hasattr(self.noise_model, "observe"):
            check_choice("noise_model", self.noise_model, NOISE_MODELS)
        check_positive("degrees_of_freedom", self.degrees_of_freedom)
        if self.kernel is not None:
            check_choice("kernel", self.kernel, KERNEL_NAMES)
        if self.steps is not None:
            check_count("steps", self.steps)
        if isinstance(self.control_points, str):
            check_choice("control_points", self.control_points, ("auto",))
        elif self.control_points is not None:
            check_count("control_points", self.control_points)
        for name in HYPERPARAMETERS:
            value = getattr(self, name)
            if value is not None and not is_prior(value):
                for entry in _entries(value) if name == "noise" else [value]:
                    check_positive(name, entry, or_zero=name == "nugget")
        for group in self.noise_groups:
            check_choice("noise_by", group, NOISE_GROUPS)
        if self.noise_groups and self.noise is not None and not is_prior(self.noise):
            raise InputError("noise_by estimates the noise, so it cannot go with a given noise.")
        if self.position_sd is not None:
            check_positive("position_sd", self.position_sd)
        elif self.position_mean is not None:
            raise InputError("position_mean needs position_sd.")

    @property
    def noise_groups(self) -> tuple[str, ...]:
        return (self.noise_by,) if isinstance(self.noise_by, str) else tuple(self.noise_by or ())

    def refuse_noise_by_axis(self, model: str) -> None:
        if "axis" in self.noise_groups or isinstance(self.noise, Mapping):
            raise InputError(
                f"{model} cannot take noise by axis. first_splitting, second_splitting, langevin "
                "and multi_set can."
            )

    @property
    def is_mixture(self) -> bool:
        return isinstance(self.noise_model, str) and self.noise_model == "mixture"

    @property
    def control_count(self) -> int | None:
        """If it was given as a number."""
        return None if isinstance(self.control_points, str) else self.control_points

    def refuse_control_points(self) -> None:
        """For a model in which every landmark has a momentum."""
        if self.is_mixture:
            raise InputError(
                "Only first_splitting takes noise_model='mixture'. For outliers in other models, "
                "pass noise_model='student-t' (--noise-model student-t)."
            )
        if self.control_points is not None:
            raise InputError("Only first_splitting takes control_points (--control-points).")

    @property
    def tails(self) -> float | None:
        """The degrees of freedom by which scales are estimated, or None for Gaussian noise."""
        if not isinstance(self.noise_model, str):
            return self.noise_model.degrees_of_freedom
        return None if self.noise_model == "gaussian" else float(self.degrees_of_freedom)


def without_none(**keywords: Any) -> dict[str, Any]:
    """The keywords that were not left out, so that the others keep their defaults."""
    return {name: value for name, value in keywords.items() if value is not None}
