"""Leave-one-out residuals in a sample, each judged by how far that landmark usually strays."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy import ndarray
from scipy.special import chdtri

from bayeswarp.linear.outliers import search
from bayeswarp.linear.stationary import Precision

_SDS = 6.0  # of how well that landmark is usually predicted
_SIZEABLE = 3.0  # sds of how much it varies altogether
_PRIOR_SETS = 4.0  # the weight that holds a landmark's scatter to the common level


def _common_scatter(offsets: ndarray, present: ndarray, kinds: ndarray) -> ndarray:
    """A robust variance for each kind, as points on a curve or surface are smoother than others."""
    axes, levels = offsets.shape[-1], (offsets**2).sum(-1)
    common = np.empty((len(kinds), 1, 1))
    for kind in np.unique(kinds):
        own = kinds == kind
        common[own] = np.median(levels[present & own]) / chdtri(axes, 0.5) + 1e-200
    return common * np.eye(axes)


def _whitening(values: ndarray, present: ndarray, kinds: ndarray) -> tuple[ndarray, ndarray]:
    """Each landmark's robust centre, and a matrix that gives its values unit scatter."""
    axes, masked = values.shape[-1], np.where(present[..., None], values, np.nan)
    centre, counts = np.nanmedian(masked, 0), present.sum(0)[:, None, None]
    offsets = np.nan_to_num(masked - centre).swapaxes(0, 1)
    scatter = common = _common_scatter(offsets.swapaxes(0, 1), present, kinds)
    for _ in range(8):
        squared = (offsets @ np.linalg.inv(scatter) * offsets).sum(-1, keepdims=True)
        # Values beyond the 99% ellipse count for less the further out they are.
        trust = np.maximum(squared / chdtri(axes, 0.01), 1) ** -2.0
        scatter = ((trust * offsets).mT @ offsets + _PRIOR_SETS * common) / (
            counts - 1 + _PRIOR_SETS
        )
    return centre, np.linalg.cholesky(np.linalg.inv(scatter))


def _lengths(values: ndarray, matrices: ndarray) -> ndarray:
    return np.linalg.norm(np.einsum("...li,lij->...lj", values, matrices), axis=-1)


@dataclass(frozen=True)
class _Usual:
    """How each landmark varies over the sample. A pull is the precision times a residual."""

    precision: Precision
    unit: ndarray  # (landmark, 1): the model's sd of a pull
    held_out: ndarray  # whitens pulls in those units
    overall: ndarray | None  # whitens residuals, if a miss must also be large beside those
    limit: float

    def are_outliers(self, pulls: ndarray) -> ndarray:
        standardised = pulls / self.unit
        surprising = _lengths(standardised, self.held_out) > self.limit
        # Where sets agree to rounding, their scatter says nothing; the model's own sd still does.
        surprising &= (standardised**2).sum(-1) > 1
        if self.overall is None:
            return surprising
        return surprising & (_lengths(pulls / self.unit**2, self.overall) > _SIZEABLE)


@dataclass(frozen=True)
class _SetResiduals:
    usual: _Usual
    whole_pull: ndarray
    present: ndarray
    aside: tuple[int, ...] = ()

    @property
    def landmarks(self) -> int:
        return len(self.present)

    @cached_property
    def misses(self) -> ndarray:
        """How far the landmarks that are set aside lie from where the rest put them."""
        misses, aside = np.zeros(self.whole_pull.shape), np.array(self.aside, int)
        if self.aside:
            block, pull = self.usual.precision.among(aside), self.whole_pull[aside]
            misses[aside] = np.linalg.lstsq(block, pull.ravel())[0].reshape(pull.shape)
        return misses

    @cached_property
    def _pull(self) -> ndarray:
        return self.whole_pull - self.usual.precision.times(self.misses)

    @cached_property
    def _are_outliers(self) -> ndarray:
        return self.usual.are_outliers(self._pull)

    @cached_property
    def worst_first(self) -> list[int]:
        sizes = np.linalg.norm(self._pull / self.usual.unit, axis=1)
        order = np.lexsort((-sizes, ~self._are_outliers)).tolist()
        return [index for index in order if self.present[index] and index not in self.aside]

    def is_outlier(self, index: int) -> bool:
        return bool(self._are_outliers[index])

    def without(self, index: int) -> "_SetResiduals":
        return replace(self, aside=(*self.aside, index))


def outliers_in_sample(
    residuals: ndarray, precision: Precision, present: ndarray, fixed_axes: ndarray
) -> list[tuple[int, int]]:
    """(set, landmark), worst first. Specimens vary in ways that the model's precision misses."""
    unit, pulls = _sds_of_pulls(precision, fixed_axes), precision.times(residuals)
    centre, held_out = _whitening(pulls / unit, present, fixed_axes)
    overall = _whitening(residuals, present, fixed_axes)[1]
    limit = _SDS * np.sqrt(1 + 2 * _PRIOR_SETS / len(residuals))  # few sets give an unsure scatter
    usual = _Usual(precision, unit, held_out, overall, limit)
    return _outliers(usual, pulls - centre * unit, present)


def outliers_in_replicates(
    residuals: ndarray, precision: Precision, present: ndarray, fixed_axes: ndarray
) -> list[tuple[int, int]]:
    """Likewise for repeated markings, whose precision is right but for its level."""
    unit, pulls = _sds_of_pulls(precision, fixed_axes), precision.times(residuals)
    held_out = np.linalg.inv(np.sqrt(_common_scatter(pulls / unit, present, fixed_axes)))
    return _outliers(_Usual(precision, unit, held_out, None, _SDS), pulls, present)


def _sds_of_pulls(precision: Precision, fixed_axes: ndarray) -> ndarray:
    own = precision.matrix.diagonal() - (precision.taken**2).sum(0).mean(-1)
    own *= precision.taken.shape[-1] / fixed_axes  # a semilandmark has none along its tangents
    return np.sqrt(np.maximum(own, 1e-12 * precision.matrix.diagonal()))[:, None]


def _outliers(usual: _Usual, pulls: ndarray, present: ndarray) -> list[tuple[int, int]]:
    found: dict[tuple[int, int], float] = {}
    for index in np.flatnonzero((usual.are_outliers(pulls) & present).any(1)).tolist():
        whole = _SetResiduals(usual, pulls[index], present[index])
        outliers = search(whole).outliers
        misses = replace(whole, aside=tuple(outliers)).misses
        found |= {(index, at): float(np.linalg.norm(misses[at])) for at in outliers}
    return sorted(found, key=lambda place: -found[place])
