"""The evidence for a term, and how that evidence is spread when the residuals are permuted."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray
from scipy.special import log_softmax, logsumexp

from bayeswarp.base.threads import spans
from bayeswarp.conjugate.covariance import KNOWN, Evidence
from bayeswarp.conjugate.strata import Stratum
from bayeswarp.geometry.displacements import times

# A term's sd against that between individuals: log-normal, with median 0.3 and a log-sd of 1.
MEDIAN_SIZE, _STEPS = 0.3, np.linspace(-2.5, 2.5, 11)
_SIZES, _SIZE_PRIOR = MEDIAN_SIZE * np.exp(_STEPS), log_softmax(-(_STEPS**2) / 2)
_NUMBERS_AT_ONCE = 2**21
_SLIGHT = 0.01  # of a term's information; a stratum with less has no say
_FEWEST_FLIPPED = 7  # individuals; fewer have too few patterns of signs to give a small p-value
_ROUNDING = 1e-10  # an order may turn the term into one that the reduced model already has


@dataclass(frozen=True)
class TermTest:
    """A term's effects share the covariance between individuals, under the larger model."""

    scores: ndarray  # the left singular vectors of the reduced model's whitened residuals
    eigenvalues: ndarray  # their squared singular values
    basis: ndarray  # orthonormal columns: the reduced model's, then the term's
    width: int  # of the term
    dimension: int
    is_known: bool
    information: float | None = None  # in a stratum: the share of the term's that lies there
    are_unequal: bool = False  # whether the rows' variances were estimated, and may still differ

    @classmethod
    def in_strata(
        cls, whitened: ndarray, term: ndarray, strata: Sequence[Stratum], dimension: int
    ) -> Iterator["TermTest"]:
        """`strata` are the reduced model's, and `term` has orthonormal columns outside it."""
        for stratum in strata:
            directions, singular, _ = np.linalg.svd(stratum.contrasts.T @ term, False)
            if width := int((singular**2 > _SLIGHT).sum()):
                rows = stratum.contrasts.T @ whitened
                test = cls.of(rows, directions[:, :width], width, dimension, is_known=False)
                yield replace(test, information=float((singular[:width] ** 2).mean()))

    @classmethod
    def of(
        cls, whitened: ndarray, design: ndarray, width: int, dimension: int, is_known: bool
    ) -> "TermTest":
        if len(whitened) <= whitened.shape[1]:
            eigenvalues, scores = np.linalg.eigh(whitened @ whitened.T)
        else:
            scores, singular, _ = np.linalg.svd(whitened, full_matrices=False)
            eigenvalues = singular**2
        basis = np.linalg.qr(design)[0]
        return cls(scores, np.maximum(eigenvalues, 0), basis, width, dimension, is_known)

    @property
    def _freedom(self) -> int:
        return len(self.basis) - self.basis.shape[1] + self.width

    @property
    def _term(self) -> ndarray:
        return self.basis[:, -self.width :]

    def _projected(self, terms: ndarray) -> ndarray:
        """(..., term column, score), from the term's columns with their rows shuffled.

        Each residual keeps its own row of the reduced model, which is taken out of the term anew.
        Residuals permuted alone would bring the directions that they lack into the test, and
        with more coordinates than individuals those would decide it.
        """
        moved = terms.mT
        shared = times(moved, self.basis[:, : -self.width])
        left = np.linalg.cholesky((1 + _ROUNDING) * np.eye(self.width) - shared @ shared.mT)
        return np.linalg.inv(left) @ times(moved, self.scores)

    def _shares(self, projected: ndarray, product: ndarray | float) -> ndarray:
        """What the term's directions hold of the scatter."""
        kept = self.eigenvalues / (np.asarray(product)[..., None, None] + self.eigenvalues)
        return np.linalg.eigvalsh(projected * kept @ projected.mT)

    def _log_factor(self, shares: ndarray, weight: ndarray | float) -> ndarray:
        gains = len(self.basis) * (self.information or 1.0) * _SIZES**2 / self.width
        fit = np.log1p(-(gains / (1 + gains))[:, None] * shares[..., None, :]).sum(-1)
        power = np.asarray(weight)[..., None] + self._freedom + self.dimension - 1
        cost = self.dimension * self.width * np.log1p(gains)
        return logsumexp(_SIZE_PRIOR - (cost + power * fit) / 2, axis=-1)

    def _shuffled(self, count: int, rng: np.random.Generator) -> ndarray:
        """As `_projected`. A stratum's rows are no individuals, so they are rotated instead."""
        if self.information is not None:
            turned = np.linalg.qr(rng.standard_normal((count, *self.basis.shape)))[0]
            return times(turned.mT, self.scores)
        leverage = (self._term**2).sum(1)
        # Unlike a permutation, a change of sign leaves each residual's size in its own group.
        if self.are_unequal and self.width**2 >= _FEWEST_FLIPPED * leverage @ leverage:
            return self._projected(self._term * rng.choice([-1, 1], (count, len(leverage), 1)))
        return self._projected(self._term[rng.random((count, len(leverage))).argsort(1)])

    def gains(self, permutations: int, rng: np.random.Generator) -> tuple[ndarray, float]:
        """By how much each permutation's log Bayes factor exceeds the data's; and the data's."""
        if self.is_known:
            weights, products, chances = np.array([KNOWN]), np.array([KNOWN]), np.zeros(1)
        else:
            weights, products, chances = Evidence.of(
                self.eigenvalues, self._freedom, self.dimension
            ).points
        own = self._projected(self._term)
        distinct, places = np.unique(products, return_inverse=True)
        factors = self._log_factor(self._shares(own, distinct)[places], weights)

        # The reduced model chose these, so they favour no permutation.
        weight, product = weights[best := chances.argmax()], products[best]
        batches = spans(
            permutations,
            min(permutations, -(-permutations * len(self.basis) * self.width // _NUMBERS_AT_ONCE)),
        )
        shares = (
            self._shares(self._shuffled(own.stop - own.start, rng), product) for own in batches
        )
        others = np.concatenate([self._log_factor(own, weight) for own in shares])
        return others - factors[best], float(logsumexp(chances + factors))


def verdict(
    imputations: Iterable[Iterable[TermTest]], permutations: int, rng: np.random.Generator
) -> tuple[float, float]:
    """The p-value and the log Bayes factor, from independent parts of each completed sample.

    The Bayes factor is the mean of theirs, if they were completed under the reduced model.
    """
    state, gains, factors = rng.bit_generator.state, np.zeros(permutations), list[float]()
    for tests in imputations:
        rng.bit_generator.state = state  # the same permutations for all
        each, own = zip(*(test.gains(permutations, rng) for test in tests), strict=True)
        gains, factors = gains + np.sum(each, 0), [*factors, sum(own)]
    p_value = (int((gains >= -1e-7).sum()) + 1) / (permutations + 1)
    return p_value, float(logsumexp(factors, b=1 / len(factors)))
