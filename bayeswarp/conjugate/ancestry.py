"""The shapes at the nodes of a tree, given those at its tips.

Each inherited mode is kriged with its own signal. The shape is then found by universal kriging
with the common signal, where the modes' scores are covariates.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy import ndarray
from scipy.sparse.linalg import LinearOperator

from bayeswarp.conjugate.inherited_modes import InheritedModes
from bayeswarp.conjugate.kriging import Kriging
from bayeswarp.conjugate.sample import Sample
from bayeswarp.geometry.displacements import flat
from bayeswarp.linear.least_squares import LeastSquares

_DRAWS = 256


@dataclass(frozen=True)
class Component:
    """The nodes at one value of the common shares."""

    place: int  # of that value
    probability: float
    kriging: Kriging
    regression: LeastSquares  # on the constant and the scores
    shifts: ndarray  # (node, score): how the modes' own signals move the scores
    covariances: ndarray  # (node, score, score)

    def means(self, values: ndarray) -> ndarray:
        """(node, any), from (individual, any)."""
        slopes = self.regression.coefficients(values[..., None])[1:, :, 0]
        return self.kriging.means(values) + self.shifts @ slopes

    @property
    def variances(self) -> ndarray:
        """(node,): of the rest of shape against an individual's, with the slopes' uncertainty."""
        root = self.regression.root[1:]
        squares = self.covariances + self.shifts[:, None] * self.shifts[..., None]
        return self.kriging.variances + np.tensordot(squares, root @ root.T, 2)


@dataclass(frozen=True)
class Ancestry:
    modes: InheritedModes
    common: ndarray  # (draw,): the place of the common shares
    loadings: ndarray  # (draw, score, mode)
    means: ndarray  # (draw, mode, node)
    variances: ndarray  # (draw, mode, node)

    @classmethod
    def of(cls, sample: Sample) -> "Ancestry":
        """For plots: with a fixed seed, and any missing landmarks at their posterior means."""
        return cls.drawn(InheritedModes.of(sample, sample.shapes), _DRAWS, np.random.default_rng(0))

    @classmethod
    def drawn(cls, modes: InheritedModes, count: int, rng: np.random.Generator) -> "Ancestry":
        """The modes' sample has the constant for its whole design."""
        draws, nodes = modes.draws(count, rng), modes.sample.relatives.branches.shape[0]
        means, variances = np.empty((2, *draws.places.shape, nodes))
        for place, kriging in _krigings(modes, draws.places):
            chosen = draws.places == place
            means[chosen] = draws.filters[chosen] @ kriging.means(modes.scores).T
            variances[chosen] = modes.variances[place] * kriging.variances
        return cls(modes, draws.common, draws.loadings, means, variances)

    def components(self) -> Iterator[Component]:
        for place, kriging in _krigings(self.modes, self.common):
            chosen = self.common == place
            loadings = self.loadings[chosen]
            scores = (loadings @ self.means[chosen]).T  # (node, score, draw)
            offsets = scores - scores.mean(-1, keepdims=True)
            products = loadings.mT[..., None, :] * loadings.mT[..., None]
            within = np.tensordot(self.variances[chosen], products, ([0, 1], [0, 1]))
            yield Component(
                place,
                chosen.mean(),
                kriging,
                self.modes.regression(kriging.kinship),
                scores.mean(-1) - kriging.means(self.modes.scores),
                (within + offsets @ offsets.mT) / chosen.sum(),
            )

    @property
    def mixes(self) -> LinearOperator:
        """(node, individual): each node's mean is a weighted sum of the individuals."""

        def mixed(values: ndarray) -> ndarray:
            columns = values.reshape(len(values), -1)
            return np.sum([own.probability * own.means(columns) for own in self.components()], 0)

        shape = self.means.shape[-1], len(self.modes.scores)
        return LinearOperator(shape, mixed, matmat=mixed, dtype=float)

    def moments(self) -> Iterator[tuple[float, ndarray, ndarray]]:
        """Each component's probability, mean deviations, and covariance at each landmark."""
        deviations, rest = self.modes.deviations, self.modes.rest
        centre = _centre_given_scores(self.modes)
        for own in self.components():
            coefficients = own.regression.coefficients(deviations)
            scatter = _landmark_blocks(own.regression.residuals(deviations, coefficients))
            scatter += np.exp(rest.scales[own.place]) * centre
            scatter /= np.exp(rest.weights[own.place]) + own.regression.freedom - 2
            slopes = np.einsum("sli,tlj->stlij", coefficients[1:], coefficients[1:])
            yield (
                own.probability,
                own.means(flat(deviations)).reshape(-1, *deviations.shape[1:]),
                np.multiply.outer(own.variances, scatter) + np.tensordot(own.covariances, slopes),
            )


def without_terms(sample: Sample) -> Sample:
    """An ancestor's covariates are unknown, so their effects count as part of what evolved."""
    if sample.design.shape[1] == 1:
        return sample
    return sample.with_design(sample.design[:, :1]).with_likely_shares()


def node_moments(sample: Sample, rng: np.random.Generator) -> tuple[ndarray, ndarray]:
    """(node, landmark, axis) and (node, landmark, axis, axis), over the shares and any gaps."""
    mean, squares = np.zeros(()), np.zeros(())
    for modes, count in InheritedModes.imputed(without_terms(sample), _DRAWS, rng):
        for probability, own, covariance in Ancestry.drawn(modes, count, rng).moments():
            mean = mean + probability * count / _DRAWS * own
            squares = squares + probability * count / _DRAWS * (covariance + _outer(own))
    return sample.positions + mean, squares - _outer(mean)


def _krigings(modes: InheritedModes, places: ndarray) -> Iterator[tuple[int, Kriging]]:
    places, sample = np.unique(places), modes.sample
    each = Kriging.at_each(sample.relatives, sample.regression.weights, modes.shares[places])
    return ((int(places[row]), kriging) for row, kriging in each)


def _centre_given_scores(modes: InheritedModes) -> ndarray:
    """Each landmark's block of the centre of the covariance, in the tangent space."""
    sample = modes.sample
    root, axes = sample.centre.root, sample.positions.shape[-1]
    fields = np.kron(root.T, np.eye(axes)).reshape(-1, len(root), axes)
    fields = sample.tangent(sample.mirror.narrowed(fields))
    explained = np.tensordot(np.linalg.qr(flat(fields) @ modes.axes.T)[0].T, fields, 1)
    return _landmark_blocks(fields) - _landmark_blocks(explained)


def _landmark_blocks(fields: ndarray) -> ndarray:
    return np.einsum("kli,klj->lij", fields, fields)


def _outer(fields: ndarray) -> ndarray:
    return fields[..., None, :] * fields[..., None]
