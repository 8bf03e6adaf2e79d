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

_CHAINS = 64  # run side by side, for little more than the cost of one
_WARM_UP = 30


class Unmixed(NamedTuple):
    """By draw. Correlation matrices are given by their places among the scatters."""

    common: ndarray  # (draw,)
    places: ndarray  # (draw, mode)
    filters: ndarray  # (draw, mode, score): M
    loadings: ndarray  # (draw, score, mode): its inverse


@dataclass(frozen=True)
class Unmixing:
    """A spike-and-slab prior: a mode has the common matrix, or with probability π one of its own.

    π is uniform, and is integrated out.
    """

    scatters: ndarray  # G, by matrix of determinant one: the common ones, then the modes' own
    freedom: int
    common_prior: ndarray
    own_prior: ndarray

    def draws(self, count: int, rng: np.random.Generator) -> Unmixed:
        modes = self.scatters.shape[-1]
        common = rng.choice(len(self.common_prior), _CHAINS, p=self.common_prior)
        filters = np.tile(np.eye(modes), (_CHAINS, 1, 1))
        state, kept = Unmixed(common, np.tile(common[:, None], modes), filters, filters), []
        for sweep in range(-_WARM_UP, -(-count // _CHAINS)):
            for mode in range(modes):
                state = self._with_new_mode(state, mode, rng)
            state = _rotated(self._with_new_common(state, rng), rng)
            if sweep >= 0:
                kept.append(state)
        return Unmixed(*(np.concatenate(parts)[:count] for parts in zip(*kept, strict=True)))

    @cached_property
    def _roots(self) -> ndarray:
        """Of the inverse scatters."""
        return np.linalg.inv(np.linalg.cholesky(self.scatters)).mT

    @cached_property
    def _inverses(self) -> ndarray:
        return self._roots @ self._roots.mT

    @cached_property
    def _log_volumes(self) -> ndarray:
        return np.linalg.slogdet(self._roots)[1]

    def _with_new_mode(self, state: Unmixed, mode: int, rng: np.random.Generator) -> Unmixed:
        """Its matrix, with its filter m integrated out, and then that filter.

        Given the other filters, det M is proportional to m·a, where a is the mode's loading.
        So m is Gaussian but for one direction, along which it has a χ distribution.
        """
        (chains, modes), first = state.places.shape, len(self.common_prior)
        loading, power = state.loadings[..., mode], self.freedom - modes
        squares = np.tensordot(loading[:, None] * loading[..., None], self._inverses.T, 2)
        evidence = self._log_volumes + power / 2 * np.log(squares)
        others = np.delete(state.places >= first, mode, 1).sum(1)
        odds = np.log((others + 1) / (modes - others))
        spike = evidence[np.arange(chains), state.common] - odds
        choice = _chosen(np.c_[spike, evidence[:, first:] + np.log(self.own_prior)], rng)
        places, filters = state.places.copy(), state.filters.copy()
        places[:, mode] = np.where(choice, first + choice - 1, state.common)

        root, normals = self._roots[places[:, mode]], rng.standard_normal((chains, 1, modes))
        axis = loading[:, None] @ root
        axis /= np.sqrt(axis @ axis.mT)
        normals += (np.sqrt(rng.chisquare(power + 1, (chains, 1, 1))) - normals @ axis.mT) * axis
        filters[:, [mode]] = normals @ root.mT
        overlaps = filters[:, [mode]] @ state.loadings
        change = (overlaps - np.eye(modes)[mode]) / overlaps[..., [mode]]  # by Sherman-Morrison
        return Unmixed(state.common, places, filters, state.loadings - loading[..., None] * change)

    def _with_new_common(self, state: Unmixed, rng: np.random.Generator) -> Unmixed:
        is_common = state.places == state.common[:, None]
        products = state.filters.mT * is_common[:, None] @ state.filters
        misfit = np.tensordot(products, self.scatters[: len(self.common_prior)].T, 2)
        with np.errstate(divide="ignore"):
            common = _chosen(np.log(self.common_prior) - misfit / 2, rng)
        places = np.where(is_common, common[:, None], state.places)
        return state._replace(common=common, places=places)


def _rotated(state: Unmixed, rng: np.random.Generator) -> Unmixed:
    """Any rotation of the common modes is as likely. One at a time, they would turn slowly."""
    is_common = state.places == state.common[:, None]
    normals, same = rng.standard_normal(state.filters.shape), np.eye(is_common.shape[1])
    turn = np.linalg.qr(np.where(is_common[:, None] & is_common[..., None], normals, same))[0]
    return state._replace(filters=turn.mT @ state.filters, loadings=state.loadings @ turn)


def _chosen(log_weights: ndarray, rng: np.random.Generator) -> ndarray:
    """A column for each row."""
    sums = np.exp(log_weights - log_weights.max(1, keepdims=True)).cumsum(1)
    return (sums > rng.random((len(sums), 1)) * sums[:, -1:]).argmax(1)
