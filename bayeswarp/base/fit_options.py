"""The options of `fit`, checked before any work is done."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any

from bayeswarp.base.checks import check_choice, check_count, check_positive
from bayeswarp.base.errors import InputError
from bayeswarp.base.progress import Progress
from bayeswarp.base.settings import METHODS

SMALL_DEFORMATION = "small-deformation"
HESSIANS = ("auto", "exact", "gauss-newton", SMALL_DEFORMATION)
LEAST_ESS = 400  # for steady error bars
_TUNE, _TUNE_FOR_ESS = 400, 150  # a run that stops early should not be mostly tuning
_ONLY_FOR = {"hessian": "laplace"} | dict.fromkeys(
    ("ess", "tune", "chains", "cores", "target_accept", "nuts_sampler"), "nuts"
)


def _check_belong(method: str, names: Iterable[str]) -> None:
    check_choice("method", method, METHODS)
    for name in names:
        if _ONLY_FOR.get(name, method) != method:
            raise InputError(f"{name} is an option of {_ONLY_FOR[name]!r}, not of {method!r}.")


@dataclass(frozen=True)
class Options:
    draws: int | None = None
    progressbar: bool = True
    log_likelihood: bool = False
    max_iterations: int = 10_000
    hessian: str = "auto"
    ess: int | None = None
    tune: int | None = None
    chains: int = 4
    cores: int | None = None
    target_accept: float | None = None
    nuts_sampler: str = "nutpie"

    @classmethod
    def for_method(cls, method: str, keywords: dict[str, Any]) -> "Options":
        _check_belong(method, keywords)
        return cls(**keywords)

    def check_for(self, method: str) -> None:
        """Refuse any option of another method that is not at its default."""
        changed = [each.name for each in fields(self) if getattr(self, each.name) != each.default]
        if self.tune == _TUNE:  # as it was released, this is the default
            changed.remove("tune")
        if method != "laplace" and self.hessian == "exact":  # true of every other method
            changed.remove("hessian")
        _check_belong(method, changed)

    def __post_init__(self) -> None:
        check_choice("hessian", self.hessian, HESSIANS)
        check_choice("nuts_sampler", self.nuts_sampler, ("nutpie", "numpyro"))
        for name in ("draws", "max_iterations", "ess", "tune", "chains", "cores"):
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name))
        if self.ess is not None and self.chains < 2:
            raise InputError("ess needs at least two chains, for R-hat.")
        if self.target_accept is not None:
            check_positive("target_accept", self.target_accept)
            if self.target_accept >= 1:
                raise InputError(f"target_accept must be below 1, not {self.target_accept}.")

    @property
    def tuning_draws(self) -> int:
        return self.tune or (_TUNE if self.ess is None else _TUNE_FOR_ESS)

    def draws_or(self, default: int) -> int:
        return default if self.draws is None else self.draws

    @property
    def progress(self) -> Progress:
        return Progress(bool(self.progressbar))
