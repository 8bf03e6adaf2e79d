"""Landmarks that are far out for their own place in the shape: found in a sample, and named."""

from collections.abc import Sequence

import numpy as np
from numpy import ndarray
from scipy.special import chdtri

from bayeswarp.base.messages import warn_of_data
from bayeswarp.geometry.landmarks import listed
from bayeswarp.linear.stationary import Precision

_SDS = 6.0  # of how well that landmark is usually predicted
_SIZEABLE = 3.0  # sds of how much it varies altogether
_PRIOR_SETS = 4.0  # the weight that holds a landmark's scatter to the common level
_MOST = 20


def _whitening(values: ndarray, present: ndarray, kinds: ndarray) -> tuple[ndarray, ndarray]:
    """Each landmark's robust centre, and a matrix that gives its values unit scatter.

    Each is held to the level of its kind, as points on a curve or surface are smoother than others.
    """
    axes, masked = values.shape[-1], np.where(present[..., None], values, np.nan)
    centre, counts = np.nanmedian(masked, 0), present.sum(0)[:, None, None]
    offsets = np.nan_to_num(masked - centre).swapaxes(0, 1)
    levels, common = (offsets**2).sum(-1).T, np.empty((len(kinds), 1, 1))
    for kind in np.unique(kinds):
        own = kinds == kind
        common[own] = np.median(levels[present & own]) / chdtri(axes, 0.5) + 1e-200
    scatter = common * np.eye(axes)
    for _ in range(8):
        squared = (offsets @ np.linalg.inv(scatter) * offsets).sum(-1, keepdims=True)
        # Values beyond the 99% ellipse count for less the further out they are.
        trust = np.maximum(squared / chdtri(axes, 0.01), 1) ** -2.0
        scatter = ((trust * offsets).mT @ offsets + _PRIOR_SETS * common * np.eye(axes)) / (
            counts - 1 + _PRIOR_SETS
        )
    return centre, np.linalg.cholesky(np.linalg.inv(scatter))


def _lengths(values: ndarray, matrices: ndarray) -> ndarray:
    return np.linalg.norm(np.einsum("...li,lij->...lj", values, matrices), axis=-1)


def find_suspects(
    residuals: ndarray, precision: Precision, present: ndarray, fixed_axes: ndarray
) -> list[tuple[int, int]]:
    """(set, landmark), worst first. Each is set aside before its neighbours are judged."""
    count, landmarks, axes = residuals.shape
    own = precision.matrix.diagonal() - (precision.taken**2).sum(0).mean(-1)
    own *= axes / fixed_axes  # a semilandmark has none along its tangents
    unit = np.sqrt(np.maximum(own, 1e-12 * precision.matrix.diagonal()))[:, None]
    pulls = precision.times(residuals)
    centre, usual = _whitening(pulls / unit, present, fixed_axes)
    pulls = pulls - centre * unit
    overall = _whitening(residuals, present, fixed_axes)[1]
    # A scatter measured on few sets is itself unsure.
    limit = _SDS * np.sqrt(1 + 2 * _PRIOR_SETS / count)

    def is_out(pull: ndarray) -> ndarray:
        # Where sets agree to rounding, their scatter says nothing; the model's own sd still does.
        surprising = (_lengths(pull / unit, usual) > limit) & (((pull / unit) ** 2).sum(-1) > 1)
        return surprising & (_lengths(pull / unit**2, overall) > _SIZEABLE)

    found: dict[tuple[int, int], float] = {}
    for index in np.flatnonzero((is_out(pulls) & present).any(1)):
        pull, misses = pulls[index], np.zeros((landmarks, axes))
        aside: list[int] = []
        while len(aside) < min(landmarks // 4, _MOST):
            if not (out := is_out(pull) & present[index]).any():
                break
            aside.append(int((np.linalg.norm(pull / unit, axis=1) * out).argmax()))
            block = precision.among(np.array(aside))
            misses[aside] = np.linalg.lstsq(block, pulls[index, aside].ravel())[0].reshape(-1, axes)
            pull = pulls[index] - precision.times(misses)
        found |= {(int(index), at): float(np.linalg.norm(misses[at])) for at in aside}
    return sorted(found, key=lambda place: -found[place])


def name_suspects(
    suspects: Sequence,
    exchanged: Sequence[tuple[int, int]],
    specimens: ndarray | None,
    landmarks: ndarray,
    is_robust: bool,
) -> list[dict[str, str]]:
    """Label each (set, landmark), and warn of them. A pair cannot say which set is at fault."""
    names, named, places = landmarks.astype(str).tolist(), [], []
    partners = dict([*exchanged, *((second, first) for first, second in exchanged)])
    for field, index in suspects:
        specimen = "either set" if specimens is None else str(specimens[field])
        partner = {"exchange_with": names[partners[index]]} if index in partners else {}
        named.append({"specimen": specimen, "landmark": names[index]} | partner)
        places.append(names[index] + ("" if specimens is None else f" (set {specimen})"))
    if not named:
        return []
    swaps = listed((f"{names[first]} with {names[second]}" for first, second in exchanged), 20)
    remedy = f"Exchanging {swaps} in one set would mend those. " if exchanged else ""
    advice = (
        "Student-t noise gives them little weight."
        if is_robust
        else "Check them, or pass noise_model='student-t' (--noise-model student-t)."
    )
    warn_of_data(
        "Suspect landmarks, far from where the others put them, worst first: "
        f"{listed(places, 40)}. {remedy}{advice}"
    )
    return named
