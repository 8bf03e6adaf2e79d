"""Group probabilities from a sample whose landmarks may be missing, calibrated by leave-one-out."""

from functools import cached_property

import numpy as np
from numpy import ndarray
from scipy.special import softmax

from bayeswarp.conjugate.gap_law import gap_root
from bayeswarp.conjugate.membership import Membership, Resemblance
from bayeswarp.conjugate.sample import Sample
from bayeswarp.design.predictors import Predictors

_IMPUTATIONS = 12  # were all landmarks missing
# The power of the densities is 1 with prior probability a half, and otherwise uniform below that.
_POWERS = np.exp(-np.linspace(0, 4, 17))
_POWER_PRIOR = np.r_[1, _POWERS[1:] / _POWERS[1:].sum()] / 2
_MOST_SCORED = 500  # individuals, which are enough to estimate one number


class Classifier:
    def __init__(self, sample: Sample, predictors: Predictors) -> None:
        self._sample, self._levels = sample, None
        # Imputed under the formula, the others' gaps would carry the label of the one left out.
        count, rng = sample.gaps.imputations(_IMPUTATIONS), np.random.default_rng(0)
        imputations = sample.imputed_under(sample.design[:, :1], count, rng)
        if sample.group_levels is not None and (members := predictors.members) is not None:
            self._levels = sample.likely_levels(imputations, members, None)
        dispersion = 1.0 if self._levels is None else self._levels.dispersion
        self._memberships = [
            Membership(sample.with_shapes(shapes), predictors.term_of_column, dispersion)
            for shapes in imputations
        ]

    def of_new(self, shape: ndarray) -> Resemblance:
        """`shape` is superimposed, with NaN for a missing landmark."""
        sample, missing = self._sample, np.flatnonzero(np.isnan(shape[:, 0]))
        root = np.empty((0, 0))
        if len(missing):
            root = gap_root(sample.centre.precision, sample.tangents, missing)
        return Resemblance.mixed([each.of_new(shape, root) for each in self._memberships])

    @cached_property
    def _roots(self) -> dict[int, ndarray]:
        broken = np.flatnonzero(self._sample.missing.any(1)).tolist()
        return dict(zip(broken, self._sample.gap_roots, strict=True))

    def left_out(self, index: int) -> Resemblance:
        examples, root = self._memberships[0].examples, self._roots.get(index, np.empty((0, 0)))
        levels = self._sample.levels[examples]
        if self._levels is not None:
            change = self._levels.loadings[examples] @ self._levels.change_without(index)
            levels = levels * np.exp(change / 2)
        return Resemblance.mixed([each.left_out(index, root, levels) for each in self._memberships])

    @cached_property
    def scored(self) -> dict[int, Resemblance]:
        """An even sample of the individuals, each left out in turn."""
        count = len(self._sample.design)
        return {index: self.left_out(index) for index in range(0, count, -(-count // _MOST_SCORED))}

    def log_scores(self, members: ndarray) -> ndarray:
        """(individual, power): the log-probability that each got for its own group, if scored."""
        scores = np.zeros((len(members), len(_POWERS)))
        for index, resemblance in self.scored.items():
            others, group = without(members, index), members[index].argmax()
            if others[:, group].any():
                found = resemblance.probabilities(others, _POWERS)[:, group]
                scores[index] = np.log(np.maximum(found, 1e-300))
        return scores


def without(members: ndarray, index: int) -> ndarray:
    others = members.copy()
    others[index] = 0
    return others


def likely_power(log_scores: ndarray) -> ndarray:
    """Its posterior mean, from (..., power) of summed scores.

    The densities take every coordinate for independent evidence. Where the sample is too small to
    show how they covary, or groups covary in their own ways, they are worth only a part of that.
    """
    return softmax(log_scores + np.log(_POWER_PRIOR), axis=-1) @ _POWERS
