"""The shapes at the nodes of a tree, given those at its tips.

Each inherited mode is kriged with its own signal. The shape is then found by universal kriging
with the signal of the rest, where the modes' scores are covariates.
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

_DRAWS = 256  # of the modes
_PICKS = 16  # of the rest's shares


@dataclass(frozen=True)
class Ancestry:
    modes: InheritedModes
    scores: ndarray  # (node, score): their posterior means
    covariances: ndarray  # (node, score, score)
    picks: ndarray  # of the rest's shares, as nodes of their lattice

    @classmethod
    def of(cls, sample: Sample) -> "Ancestry":
        """For plots: with a fixed seed, and any missing landmarks at their posterior means."""
        return cls.drawn(InheritedModes.of(sample, sample.shapes), _DRAWS, np.random.default_rng(0))

    @classmethod
    def drawn(cls, modes: InheritedModes, count: int, rng: np.random.Generator) -> "Ancestry":
        """The modes' sample has the constant for its whole design."""
        draws, nodes = modes.draws(count, rng), modes.sample.relatives.branches.shape[0]
        means, variances = np.empty((2, *draws.places.shape, nodes))
        for place, kriging in _krigings(modes.sample, modes.shares, draws.places):
            chosen = draws.places == place
            means[chosen] = draws.filters[chosen] @ kriging.means(modes.scores).T
            variances[chosen] = modes.variances[place] * kriging.variances
        scores = (draws.loadings @ means).T  # (node, score, draw)
        offsets = scores - scores.mean(-1, keepdims=True)
        within = np.tensordot(variances, _outer(draws.loadings.mT), ([0, 1], [0, 1]))
        covariances = (within + offsets @ offsets.mT) / count
        return cls(modes, scores.mean(-1), covariances, modes.rest.picks(_PICKS, rng))

    def _at_picks(self) -> Iterator[tuple[float, Kriging]]:
        for pick, kriging in _krigings(self.modes.sample, self.modes.rest.nodes, self.picks):
            yield float((self.picks == pick).mean()), kriging

    def _means(self, kriging: Kriging, values: ndarray) -> ndarray:
        """(node, any), from (individual, any)."""
        slopes = self.modes.regression(kriging.kinship).coefficients(values[..., None])[1:, :, 0]
        return self.scores @ slopes + kriging.means(values - self.modes.scores @ slopes)

    @property
    def mixes(self) -> LinearOperator:
        """(node, individual): each node's mean is a weighted sum of the individuals."""

        def mixed(values: ndarray) -> ndarray:
            columns = values.reshape(len(values), -1)
            return np.sum([p * self._means(own, columns) for p, own in self._at_picks()], 0)

        shape = len(self.scores), len(self.modes.scores)
        return LinearOperator(shape, mixed, matmat=mixed, dtype=float)

    def moments(self) -> Iterator[tuple[float, ndarray, ndarray]]:
        """For each pick: its probability, the mean deviations, and each landmark's covariance."""
        deviations, weight = self.modes.deviations, self.modes.sample.weight
        prior = weight * _centre_given_scores(self.modes)
        # An inverse-Wishart's Schur complement gains a degree of freedom for each score given.
        freedom = weight + len(deviations) - 1 + len(self.modes.axes)
        for probability, kriging in self._at_picks():
            regression = self.modes.regression(kriging.kinship)
            coefficients, root = regression.coefficients(deviations), regression.root[1:]
            scatter = _landmark_blocks(regression.residuals(deviations, coefficients))
            rest = (prior + scatter) / (freedom - 2)
            # The slopes' errors count where a node's scores are not those that the rest implies.
            shifts = self.covariances + _outer(self.scores - kriging.means(self.modes.scores))
            variances = kriging.variances + np.tensordot(shifts, root @ root.T)
            slopes = np.einsum("sli,tlj->stlij", coefficients[1:], coefficients[1:])
            yield (
                probability,
                self._means(kriging, flat(deviations)).reshape(-1, *deviations.shape[1:]),
                np.multiply.outer(variances, rest) + np.tensordot(self.covariances, slopes),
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


def _krigings(sample: Sample, shares: ndarray, places: ndarray) -> Iterator[tuple[int, Kriging]]:
    """Once for each row of `shares` that is among the `places`."""
    places = np.unique(places)
    each = Kriging.at_each(sample.relatives, sample.regression.weights, shares[places])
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
