"""A model, a method and their keywords, checked without PyMC and ready to send to a worker."""

from dataclasses import dataclass
from typing import Any

import bayeswarp as bw
from bayeswarp.base.checks import check_choice, check_count
from bayeswarp.base.errors import InputError
from bayeswarp.base.fit_options import Options
from bayeswarp.base.settings import Settings
from bayeswarp.results.stored import Stored

PAIR_MODELS = ("first_splitting", "second_splitting", "linearised_langevin", "langevin")


def segments_for(model: str, segments: int | None) -> dict[str, Any]:
    """That keyword, if it was given."""
    if segments is None:
        return {}
    check_count("segments", segments)
    if not model.startswith("langevin"):
        raise InputError("segments (--segments) is only for the langevin model.")
    return {"segments": segments}


@dataclass(frozen=True)
class PairPlan:
    model: str
    method: str
    settings: dict[str, Any]
    options: dict[str, Any]

    @classmethod
    def of(
        cls,
        model: str,
        method: str,
        settings: dict[str, Any],
        options: dict[str, Any],
        segments: int | None,
    ) -> "PairPlan":
        """`settings` are for the model's function, and `options` for `fit`."""
        check_choice("model", model, PAIR_MODELS)
        checked = Settings(**settings)
        if model != "first_splitting":
            checked.refuse_control_points()
        Options.for_method(method, options)
        return cls(model, method, settings | segments_for(model, segments), options)

    def fit(self, reference: Any, target: Any, random_seed: Any) -> Any:
        """Build and fit, with no progress bar."""
        model = getattr(bw, self.model)(reference, target, **self.settings)
        options: dict[str, Any] = self.options | {"progressbar": False}
        fit = bw.fit(model, self.method, random_seed=random_seed, **options)
        if Stored.of(fit).diagnostics.interrupted:  # Ctrl-C was meant for all the fits
            raise KeyboardInterrupt
        return fit
