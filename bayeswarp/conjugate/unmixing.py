"""A Gibbs sampler for independent modes, each of which has one of several correlation matrices.

The scores Z (individual, score) unmix into modes Z mⱼ, with the mⱼ as the rows of M. A correlation
matrix enters only through G = Zᵀ R⁻¹ Z, so a sweep costs the same for any number of individuals.

The modes' loadings, the columns of M⁻¹, have uniform directions and log-uniform lengths. Under the
conjugate prior, a small mode would gain variance from its chance correlations with large ones.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from bayeswarp.geometry.displacements import flat, times

_CHAINS = 32  # run side by side, for little more than the cost of one
_WARM_UP = 20  # sweeps


class Unmixed(NamedTuple):
    """By draw."""

    clusters: ndarray  # (draw, mode): labels, alike for modes that have one matrix
    places: ndarray  # (draw, mode): of that matrix, among the scatters
    filters: ndarray  # (draw, mode, score): M
    loadings: ndarray  # (draw, score, mode): its inverse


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
                state = self._sheared(self._reassigned(state, mode, rng), mode, rng)
            state = self._with_new_places(state, rng)
            if sweep >= 0:
                kept.append(state)
        return Unmixed(*(np.concatenate(parts)[:count] for parts in zip(*kept, strict=True)))

    def _reassigned(self, state: Unmixed, mode: int, rng: np.random.Generator) -> Unmixed:
        """The mode's cluster, with its variance integrated out, and then that variance."""
        clusters, places, filters, loadings = (part.copy() for part in state)
        chains, modes = np.arange(len(places)), places.shape[1]
        misfits = self._misfits(filters[:, mode])
        evidence = -self.freedom / 2 * np.log(misfits)
        joining = evidence[chains[:, None], places]
        joining[:, mode] = -np.inf
        choice = _chosen(np.hstack([joining, evidence + np.log(self.prior)]), rng)
        is_new, other = choice >= modes, (chains, choice % modes)
        clusters[:, mode] = np.where(is_new, clusters.max() + 1, clusters[other])
        places[:, mode] = np.where(is_new, choice - modes, places[other])
        squares = rng.chisquare(self.freedom, len(chains)) / misfits[chains, places[:, mode]]
        filters[:, mode] *= np.sqrt(squares)[:, None]
        loadings[..., mode] /= np.sqrt(squares)[:, None]
        return Unmixed(clusters, places, filters, loadings)

    def _sheared(self, state: Unmixed, mode: int, rng: np.random.Generator) -> Unmixed:
        """Takes a multiple of each other mode from this one, and adds its loading to theirs.

        The loadings' prior is a scale mixture of Gaussians. Given the scales, so are the multiples.
        """
        filters, loadings = state.filters.copy(), state.loadings.copy()
        others = np.delete(np.arange(filters.shape[1]), mode)
        products = filters[:, others] @ self.scatters[state.places[:, mode]] @ filters.mT
        own, theirs = loadings[..., [mode]], loadings[..., others]
        scales = (theirs**2).sum(1) / rng.chisquare(filters.shape[1], products.shape[:2])
        precision = products[..., others] + own.mT @ own / scales[..., None] * np.eye(len(others))
        pull = products[..., [mode]] - theirs.mT @ own / scales[..., None]
        pull += np.linalg.cholesky(precision) @ rng.standard_normal(pull.shape)
        multiples = np.linalg.solve(precision, pull).mT
        filters[:, [mode]] -= multiples @ filters[:, others]
        loadings[..., others] += own * multiples
        return state._replace(filters=filters, loadings=loadings)

    def _with_new_places(self, state: Unmixed, rng: np.random.Generator) -> Unmixed:
        """Each cluster's, as drawn by its first member."""
        together = state.clusters[:, None] == state.clusters[..., None]
        evidence = -self.freedom / 2 * together @ np.log(self._misfits(state.filters))
        places = _chosen(evidence + np.log(self.prior), rng)
        places = np.take_along_axis(places, together.argmax(-1), 1)
        misfits = (state.filters[..., None, :] @ self.scatters[places])[..., 0, :] * state.filters
        factors = np.sqrt(rng.chisquare(self.freedom, places.shape) / misfits.sum(-1))
        filters, loadings = state.filters * factors[..., None], state.loadings / factors[:, None]
        return Unmixed(state.clusters, places, filters, loadings)

    def _misfits(self, filters: ndarray) -> ndarray:
        """(..., place): mᵀ G m."""
        return times(flat(filters[..., None, :] * filters[..., None]), flat(self.scatters).T)


def _chosen(log_weights: ndarray, rng: np.random.Generator) -> ndarray:
    """A place along the last axis."""
    sums = np.exp(log_weights - log_weights.max(-1, keepdims=True)).cumsum(-1)
    return (sums > rng.random((*sums.shape[:-1], 1)) * sums[..., -1:]).argmax(-1)
