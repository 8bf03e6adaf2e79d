"""A Gibbs sampler for independent modes, each of which has one of several correlation matrices.

The scores Z (individual, score) unmix into modes Z mⱼ, with the mⱼ as the rows of M. A correlation
matrix enters only through G = Zᵀ R⁻¹ Z, so a sweep costs the same for any number of individuals.
M has the invariant prior |det M|⁻ʳ. The matrices are then judged by the span of the scores alone,
and it does no harm that those were chosen for their large variance.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from bayeswarp.geometry.displacements import flat

_CHAINS = 32  # run side by side, for little more than the cost of one
_WARM_UP = 20


class Unmixed(NamedTuple):
    """By draw."""

    clusters: ndarray  # (draw, mode): labels, alike for modes that have one matrix
    places: ndarray  # (draw, mode): of that matrix, among the scatters
    filters: ndarray  # (draw, mode, score): M
    loadings: ndarray  # (draw, score, mode): its inverse

    @property
    def together(self) -> ndarray:
        return self.clusters[:, None] == self.clusters[..., None]


@dataclass(frozen=True)
class Unmixing:
    """The modes' matrices have a Dirichlet process prior, so modes that are alike pool evidence.

    Its concentration is one: a mode is as likely to have a new matrix as that of any one other.
    """

    scatters: ndarray  # G, for each matrix once it is scaled to determinant one
    freedom: int
    prior: ndarray  # of a new matrix

    def draws(self, count: int, rng: np.random.Generator) -> Unmixed:
        modes = self.scatters.shape[-1]
        places = rng.choice(len(self.prior), (_CHAINS, modes), p=self.prior)
        filters = np.tile(np.eye(modes), (_CHAINS, 1, 1))
        state, kept = Unmixed(np.tile(np.arange(modes), (_CHAINS, 1)), places, filters, filters), []
        if not modes:
            return Unmixed(*(part[np.zeros(count, int)] for part in state))
        for sweep in range(-_WARM_UP, -(-count // _CHAINS)):
            for mode in range(modes):
                state = self._with_new_mode(state, mode, rng)
            state = _rotated(self._with_new_places(state, rng), rng)
            if sweep >= 0:
                kept.append(state)
        return Unmixed(*(np.concatenate(parts)[:count] for parts in zip(*kept, strict=True)))

    @cached_property
    def _roots(self) -> ndarray:
        """Of the inverse scatters."""
        return np.linalg.inv(np.linalg.cholesky(self.scatters)).mT

    @cached_property
    def _inverses(self) -> ndarray:
        return flat(self._roots @ self._roots.mT)

    @cached_property
    def _log_volumes(self) -> ndarray:
        return np.linalg.slogdet(self._roots)[1]

    def _with_new_mode(self, state: Unmixed, mode: int, rng: np.random.Generator) -> Unmixed:
        """Its cluster, with its filter m integrated out, and then that filter.

        Given the other filters, det M is proportional to m·a, where a is the mode's loading.
        So m is Gaussian but for one direction, along which it has a χ distribution.
        """
        clusters, places, filters = (part.copy() for part in state[:3])
        chains, modes = np.arange(len(places)), places.shape[1]
        loading, power = state.loadings[..., mode], self.freedom - modes
        squares = flat(loading[:, None] * loading[..., None]) @ self._inverses.T
        evidence = self._log_volumes + power / 2 * np.log(squares)
        joining = evidence[chains[:, None], places]
        joining[:, mode] = -np.inf
        choice = _chosen(np.hstack([joining, evidence + np.log(self.prior)]), rng)
        is_new, other = choice >= modes, (chains, choice % modes)
        clusters[:, mode] = np.where(is_new, clusters.max() + 1, clusters[other])
        places[:, mode] = np.where(is_new, choice - modes, places[other])

        root, normals = self._roots[places[:, mode]], rng.standard_normal((len(chains), 1, modes))
        axis = loading[:, None] @ root
        axis /= np.sqrt(axis @ axis.mT)
        lengths = np.sqrt(rng.chisquare(power + 1, (len(chains), 1, 1)))
        filters[:, [mode]] = (normals + (lengths - normals @ axis.mT) * axis) @ root.mT
        overlaps = filters[:, [mode]] @ state.loadings
        change = (overlaps - np.eye(modes)[mode]) / overlaps[..., [mode]]  # by Sherman-Morrison
        return Unmixed(clusters, places, filters, state.loadings - loading[..., None] * change)

    def _with_new_places(self, state: Unmixed, rng: np.random.Generator) -> Unmixed:
        """Each cluster's, as drawn by its first member."""
        products = state.together @ flat(state.filters[..., None, :] * state.filters[..., None])
        firsts = state.together.argmax(-1)
        is_first, places = firsts == np.arange(firsts.shape[1]), state.places.copy()
        misfits = products[is_first] @ flat(self.scatters).T
        places[is_first] = _chosen(np.log(self.prior) - misfits / 2, rng)
        return state._replace(places=np.take_along_axis(places, firsts, 1))


def _rotated(state: Unmixed, rng: np.random.Generator) -> Unmixed:
    """Any rotation within a cluster is as likely. One at a time, its modes would turn slowly."""
    turn = np.linalg.qr(state.together * rng.standard_normal(state.filters.shape))[0]
    return state._replace(filters=turn.mT @ state.filters, loadings=state.loadings @ turn)


def _chosen(log_weights: ndarray, rng: np.random.Generator) -> ndarray:
    """A column for each row."""
    sums = np.exp(log_weights - log_weights.max(1, keepdims=True)).cumsum(1)
    return (sums > rng.random((len(sums), 1)) * sums[:, -1:]).argmax(1)
