"""Convergence of Markov chains, in numbers and in plain words."""

import warnings
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayeswarp.compat import arviz

RHAT_LIMIT, LEAST_ESS = 1.01, 400


@dataclass(frozen=True)
class Diagnostics:
    r_hat: float
    ess_bulk: float
    divergences: int
    worst: str  # the variable with the least ESS

    @classmethod
    def of(cls, draws: xr.Dataset, divergences: int) -> "Diagnostics":
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            r_hat, ess = (
                {str(name): values for name, values in statistic(draws).data_vars.items()}
                for statistic in (arviz().rhat, arviz().ess)
            )
        least = {name: float(values.min().fillna(0)) for name, values in ess.items()}
        worst = min(least, key=least.__getitem__)
        largest = float(np.max([values.max() for values in r_hat.values()]))
        return cls(largest, least[worst], divergences, worst)

    @property
    def needs_draws(self) -> bool:
        return self.r_hat > RHAT_LIMIT or self.ess_bulk < LEAST_ESS

    @property
    def problems(self) -> list[str]:
        problems = []
        if np.isnan(self.r_hat):
            problems.append("R-hat is unknown: it needs at least two chains of four moving draws.")
        if self.r_hat > RHAT_LIMIT:
            problems.append(
                f"The chains do not yet agree: R-hat reaches {self.r_hat:.3f}, and should be at "
                f"most {RHAT_LIMIT}. Ask for more draws and a longer tune; if it stays high, the "
                "posterior may have several modes."
            )
        if self.ess_bulk < LEAST_ESS:
            problems.append(
                f"The effective sample size (ESS) of {self.worst} is only {self.ess_bulk:.0f}, and "
                f"should be at least {LEAST_ESS} for steady error bars. Ask for more draws."
            )
        if self.divergences:
            problems.append(
                f"{self.divergences} draws ended in a divergence, so part of the posterior may "
                "have been missed. Raise target_accept towards 0.99, or use a larger nugget or noise."
            )
        return problems

    @property
    def figures(self) -> dict[str, float]:
        return {"r_hat": self.r_hat, "ess_bulk": self.ess_bulk, "divergences": self.divergences}
