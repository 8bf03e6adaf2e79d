"""The values at a tree's nodes, given the individuals', when the shares of variance are known."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy import ndarray

from bayeswarp.design.relatives import Relatives
from bayeswarp.linear.kinship import Kinship


@dataclass(frozen=True)
class Kriging:
    """Ordinary kriging of the Brownian part: the root has no prior."""

    kinship: Kinship
    weights: ndarray  # the inverse of each individual's relative sd
    signal: float  # the tree's share
    depths: ndarray  # (node,)
    history: ndarray  # (node, direction of the kinship): their covariance, for a signal of one

    @classmethod
    def at_each(
        cls, relatives: Relatives, weights: ndarray, shares: ndarray
    ) -> Iterator[tuple[int, "Kriging"]]:
        """With its row of `shares`, in the order that needs the fewest decompositions."""
        branches = relatives.branches
        depths = (branches**2).sum(1)
        for places, spectra, directions in relatives.spectra(shares):
            history = branches @ (branches[relatives.tips].T @ directions)
            for place, shared in zip(places, spectra, strict=True):
                kinship = Kinship(1 - shares[place].sum(), shared, directions)
                yield place, cls(kinship, weights, shares[place, 0], depths, history)

    @cached_property
    def _gains(self) -> ndarray:
        return self.signal / (self.kinship.own + self.kinship.shared)

    @cached_property
    def _pulls(self) -> ndarray:
        """Each individual's weight in the estimate of the root. They add up to its precision."""
        whitened = self.kinship.whitened
        return self.weights * whitened(whitened(self.weights[:, None]))[:, 0]

    def _from_root(self, offsets: ndarray) -> ndarray:
        along = self.kinship.directions.T @ (self.weights[:, None] * offsets)
        return self.history @ (self._gains[:, None] * along)

    def means(self, values: ndarray) -> ndarray:
        """(node, any), from (individual, any)."""
        root = self._pulls @ values / self._pulls.sum()
        return root + self._from_root(values - root)

    @property
    def variances(self) -> ndarray:
        """(node,), against that of an individual."""
        explained = np.einsum("nd,nd,d->n", self.history, self.history, self._gains)
        left_to_root = 1 - self._from_root(np.ones((len(self.weights), 1)))[:, 0]
        return self.signal * (self.depths - explained) + left_to_root**2 / self._pulls.sum()
