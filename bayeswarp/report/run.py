"""One command's fits, and what can be said of them in plain words."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

import bayeswarp as bw
from bayeswarp.base.errors import ASK_NUTS
from bayeswarp.results.stored import Stored

if TYPE_CHECKING:
    from bayeswarp.report.imagery import Imagery

METHOD_TITLES = {"map": "MAP", "linear": "linear", "laplace": "Laplace", "nuts": "NUTS"}
# The library's advice, as it is followed from a shell.
_FOR_THE_SHELL = {
    ASK_NUTS: "run again with --method all",
    "noise_model='student-t' (--noise-model student-t)": "--noise-model student-t",
    "reflect=True (--reflect)": "--reflect",
    "Raise target_accept": "Raise --target-accept",
}


def for_the_shell(text: str) -> str:
    for keyword, flag in _FOR_THE_SHELL.items():
        text = text.replace(keyword, flag)
    return text


def _no_imagery() -> "Imagery":
    from bayeswarp.report.imagery import Imagery  # slow, and commands check their input first

    return Imagery()


def moments(draws: Any) -> pd.DataFrame:
    """Posterior means and sds, with a column for each axis."""
    draws = draws.stack(sample=("chain", "draw"))
    mean, sd = (each.to_pandas() for each in (draws.mean("sample"), draws.std("sample")))
    sd = sd * np.nan if draws.sizes["sample"] == 1 else sd
    return pd.concat([mean, sd.add_suffix("_sd")], axis=1).rename_axis(columns=None)


@dataclass(frozen=True)
class Analyses:
    """What a study's report is asked for, beyond what it always has."""

    anova_type: int = 1
    response: str | None = None  # for a second table of terms
    scores: dict[str, str | None] = field(default_factory=dict)  # the term, by kind
    slopes: list[str] = field(default_factory=list)
    adjust: list[str] = field(default_factory=list)
    disparity: list[str] = field(default_factory=list)  # grouping terms


@dataclass
class Run:
    """`fits` are of one model, and the last is the one reported."""

    title: str
    fits: list[Any]
    seed: int
    caught: list[str]
    provenance: dict[str, Any] = field(default_factory=dict)
    at: dict[str, Any] = field(default_factory=dict)  # covariates to hold in the contrasts
    times: list[float] = field(default_factory=list)  # at which to predict a series
    unlabelled: Any = None  # sets to classify
    analyses: Analyses = field(default_factory=Analyses)
    imagery: "Imagery" = field(default_factory=_no_imagery)

    @cached_property
    def stored(self) -> Stored:
        return Stored.of(self.fits[-1])

    @property
    def groups(self) -> dict[str, list[str]]:
        """Each individual's group, by covariate. Sides have a section of their own."""
        covariates, side = self.stored.design.covariates, self.stored.settings.side
        return {each.name: each.values for each in covariates if each.levels and each.name != side}

    @cached_property
    def modes(self) -> xr.Dataset | None:
        if self.stored.is_pair or self.stored.is_series:
            return None
        found = bw.modes(self.fits[-1])
        return found if found.sizes["mode"] else None

    @property
    def y_axis(self) -> str | None:
        """In a picture y runs down, unless its landmarks say otherwise."""
        is_picture = bool(self.imagery) and self.stored.axes == 2
        return self.stored.settings.source.get("y_axis") or ("down" if is_picture else None)

    @property
    def interrupted(self) -> bool:
        return bool(self.stored.diagnostics.interrupted)

    @property
    def failed(self) -> bool:
        return self.stored.diagnostics.has_failed

    @property
    def alarm(self) -> str | None:
        if self.interrupted:
            return "INTERRUPTED: these results rest only on the draws made so far."
        if self.failed:
            return "NOT CONVERGED: do not use these results. See the warnings."
        if self.stored.method == "nuts" and self.stored.diagnostics.problems:
            return "NOT CONVERGED WELL ENOUGH: NUTS failed its checks. See the warnings."
        return None

    @cached_property
    def comparison(self) -> Any:
        return bw.compare(*self.fits) if len(self.fits) > 1 else None

    @property
    def warnings(self) -> list[str]:
        # This advice asks for the very comparison that has then been made.
        texts = (text for text in self.caught if len(self.fits) == 1 or ASK_NUTS not in text)
        return [for_the_shell(text) for text in dict.fromkeys(texts)]

    @property
    def overview(self) -> str:
        sizes, draws = self.stored.marks.sizes, self.stored.draw_count
        missing = int(self.stored.marks.isnull().any("axis").sum())
        return (
            f"{sizes['specimen']} sets of {sizes['landmark']} landmarks in {sizes['axis']}D"
            + (f", {missing} missing and inferred" if missing else "")
            + f"; {self.stored.settings.model.replace('_', '-')} model"
            + f", align {self.stored.settings.align}; {METHOD_TITLES[self.stored.method]}"
            + (f", {draws} draws" if draws > 1 else "")
            + f"; seed {self.seed}."
        )

    @cached_property
    def scales(self) -> dict[str, Any]:
        return self.stored.scales.means() | {"kernel": self.stored.settings.kernel}

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """Posterior means and sds. MAP has no sds."""
        tables = {name: moments(own.labelled) for name, own in self.stored.results.items()}
        return pd.concat(tables, names=["variable"])

    @property
    def typical_sd(self) -> float:
        return float(np.median(self.estimates.filter(like="_sd")))

    @property
    def residual(self) -> float:
        """The root-mean-square distance from a marked landmark to its fitted place."""
        stored = self.stored
        fitted = (stored.fitted_marks or stored.fitted).mean
        squared = ((stored.marks.values - fitted) ** 2).sum(-1)
        if stored.is_carried:  # the reference is fitted where it was marked
            squared = squared[1]
        if stored.inlier_probability is not None:
            squared = squared[stored.inlier_probability.mean > 0.5]
        return float(np.sqrt(np.nanmean(squared)))

    @property
    def accuracy(self) -> str:
        which = "Marked landmarks" if self.stored.inlier_share is None else "Right matches"
        text = f"{which} lie {self.residual:.3g} from their fitted places (rms)"
        if np.isnan(self.typical_sd):
            return f"{text}; one point estimate gives no error bars."
        subject = "a marked landmark" if self.stored.is_pair else "the average"
        return f"{text}; the typical posterior sd of {subject} is {self.typical_sd:.3g}."
