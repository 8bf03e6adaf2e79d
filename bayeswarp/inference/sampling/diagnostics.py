"""Convergence of Markov chains, in numbers and in plain words."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from bayeswarp.base.fit_options import LEAST_ESS
from bayeswarp.inference.sampling.mixing import r_hat_and_ess
from bayeswarp.preparation.hints import Hints

RHAT_LIMIT = 1.01
RAISE_TARGET = "raise target_accept towards 0.99"
# Among thousands of specimens' own variables, some pass 1.01 by chance alone.
_LOCAL_RHAT_LIMIT = 1.05


def _least_mixed(draws: ndarray, count: int = 20) -> ndarray:
    """The entries whose half-chains' means differ most; there are too many to rank them all."""
    flat = draws.reshape(*draws.shape[:2], -1)
    halves = np.array_split(flat, min(2, flat.shape[1]), axis=1)
    means = np.concatenate([half.mean(1) for half in halves])
    with np.errstate(all="ignore"):
        return flat[..., np.argsort(means.var(0) / flat.var((0, 1)))[-count:]]


@dataclass(frozen=True)
class Diagnostics:
    r_hat: float
    ess_bulk: float
    divergences: int
    worst: str  # the variable with the least ESS

    @classmethod
    def of_variables(
        cls, variables: dict[str, ndarray], hints: Hints, stats: dict[str, ndarray]
    ) -> "Diagnostics":
        """Of all a model's variables, as (chain, draw, ...), and the sampler's statistics."""
        watched = {name: own for name, own in variables.items() if name not in hints.derived}
        local = [watched.pop(name) for name in hints.local]
        return cls.of(watched, local, int(np.sum(stats.get("diverging", 0))))

    @classmethod
    def of(
        cls, shared: dict[str, ndarray], local: list[ndarray], divergences: int
    ) -> "Diagnostics":
        """Arrays are (chain, draw, ...). A `local` variable counts only if it is clearly stuck."""
        found = {name: r_hat_and_ess(draws) for name, draws in shared.items()}
        r_hats = [r_hat.max() for r_hat, _ in found.values()]
        screened = (r_hat_and_ess(_least_mixed(draws))[0].max() for draws in local)
        r_hats += [r_hat for r_hat in screened if r_hat > _LOCAL_RHAT_LIMIT]
        least = {name: float(np.nan_to_num(ess).min()) for name, (_, ess) in found.items()}
        worst = min(least, key=least.__getitem__)
        return cls(float(np.max(r_hats)), least[worst], divergences, worst)

    @property
    def needs_draws(self) -> bool:
        return self.r_hat > RHAT_LIMIT or self.ess_bulk < LEAST_ESS

    def shortfall(self, ess: int) -> float:
        """About how many times as many draws are needed. R-hat's excess falls as their inverse."""
        by_r_hat = np.nan_to_num((self.r_hat - 1) / (RHAT_LIMIT - 1), nan=np.inf)
        return float(max(by_r_hat, ess / max(self.ess_bulk, 1)))

    def problems(
        self, ess: int = LEAST_ESS, remedies: Sequence[str] = (RAISE_TARGET,)
    ) -> list[str]:
        """`remedies` are what is left to try against divergences."""
        problems = []
        if np.isnan(self.r_hat):
            problems.append("R-hat is unknown: it needs at least two chains of four moving draws.")
        if self.r_hat > RHAT_LIMIT:
            problems.append(
                f"The chains do not yet agree: R-hat reaches {self.r_hat:.3f}, and should be at "
                f"most {RHAT_LIMIT}. Ask for more draws and a longer tune; if it stays high, the "
                "posterior may have several modes."
            )
        if self.ess_bulk < ess:
            problems.append(
                f"The effective sample size (ESS) of {self.worst} is only {self.ess_bulk:.0f}, and "
                f"should be at least {ess} for steady error bars. Ask for more draws."
            )
        if self.divergences:
            advice = ", or ".join(remedies)
            problems.append(
                f"{self.divergences} draws ended in a divergence, so part of the posterior may "
                f"have been missed. {advice[0].upper()}{advice[1:]}."
            )
        return problems

    @property
    def figures(self) -> dict[str, float]:
        return {"r_hat": self.r_hat, "ess_bulk": self.ess_bulk, "divergences": self.divergences}
