"""The posterior of the shares of variance that relatives have in common."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy import ndarray
from scipy.special import logsumexp, softmax

from bayeswarp.conjugate.covariance import Evidence, spectrum
from bayeswarp.linear.lattice import explored, peak
from bayeswarp.linear.least_squares import LeastSquares

_MOST_ODDS = 12.0  # as a logarithm: nothing is shared so nearly whole that rounding would matter


def shares_at(odds: ndarray) -> ndarray:
    """Of each source and then of the residual, from their log-odds against the residual."""
    return softmax(np.concatenate([odds, np.zeros((*odds.shape[:-1], 1))], -1), -1)


@dataclass(frozen=True)
class Shares:
    """On a lattice of log-odds. Their prior is uniform over all that add up to one."""

    odds: ndarray  # (node, source)
    steps: ndarray  # between nodes
    chances: ndarray

    @classmethod
    def of(
        cls,
        rows: ndarray,
        dimension: int,
        regression_at: Callable[[ndarray], LeastSquares],
        sources: int,
    ) -> "Shares":
        """`rows` are the individuals' shapes, whitened by the centre of their covariance."""
        if rows.shape[1] > len(rows):
            rows = np.transpose(np.linalg.qr(rows.T, "r"))

        @cache
        def node(*odds: float) -> float:
            shares = shares_at(np.array(odds))
            regression = regression_at(shares[:-1])
            eigenvalues = spectrum(regression.residuals(rows[..., None])[..., 0])
            evidence = Evidence.of(eigenvalues, round(regression.freedom), dimension)
            total = logsumexp(evidence.log_density) + dimension * regression.log_volume
            is_allowed = np.abs(odds).max() <= _MOST_ODDS
            return total + np.log(shares).sum() if is_allowed else -np.inf

        centre, steps = peak(node, np.zeros(sources))
        places = explored(lambda *place: node(*(centre + steps * place)), [200] * sources)
        odds = centre + steps * np.array(places)
        return cls(odds, steps, softmax([node(*own) for own in odds]))

    @property
    def central(self) -> ndarray:
        """The one value that stands for them all, by source."""
        return shares_at(self.chances @ self.odds)[:-1]

    @property
    def nodes(self) -> ndarray:
        """(node, source)"""
        return shares_at(self.odds)[:, :-1]

    def draws(self, count: int, rng: np.random.Generator) -> ndarray:
        odds = rng.choice(self.odds, count, p=self.chances)
        return shares_at(odds + self.steps * rng.uniform(-0.5, 0.5, odds.shape))

    def picks(self, count: int, rng: np.random.Generator) -> ndarray:
        """Nodes, by systematic sampling."""
        places = (np.arange(count) + rng.random()) / count * self.chances.sum()
        return np.searchsorted(self.chances.cumsum(), places)
