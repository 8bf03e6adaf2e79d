"""The group that a specimen's shape points to."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy import ndarray
from numpy.typing import ArrayLike

from bayeswarp.base.blas import one_blas_thread
from bayeswarp.base.compat import Fit
from bayeswarp.base.errors import InputError
from bayeswarp.base.messages import warn_of_data
from bayeswarp.conjugate.classifier import Classifier, likely_power, without
from bayeswarp.design.predictors import spelled_like
from bayeswarp.geometry.alignment import aligned_to, check_alignable, superimpose
from bayeswarp.geometry.landmarks import as_sets_like, listed
from bayeswarp.preparation.anatomy import recorded_anatomy
from bayeswarp.preparation.sliding import first_guess
from bayeswarp.studies.study import Study

_UNLIKE = 2.0  # times as far from its nearest group as nineteen in twenty of the sample


@one_blas_thread()
def classify(
    fit: Fit, sets: ArrayLike | None, name: str, *, prior: Mapping[str, float] | None = None
) -> pd.DataFrame:
    """The probability that each specimen belongs to each group, from its shape alone.

    Other covariates are taken to be unknown, and like those of each group's members. The result
    rests on the superimposed shapes, so it is the same whichever method made the fit.

    Parameters
    ----------
    fit
        Of `bw.population`, with the covariance between individuals integrated out.
    sets : array_like, (specimen, landmark, axis), or one set, or None
        With the fit's landmarks, and NaN for those that are missing. None classifies each of the
        fit's own individuals by the others, less any that share its group under a grouping term.
    name : str
        A covariate in the formula that gives groups.
    prior : mapping from group to number, optional
        How common each group is, in any unit. By default, as in the sample.

    Returns
    -------
    pandas.DataFrame
        Specimen by group. Each row adds up to one, so a specimen that is unlike every group gets
        a warning.

    Examples
    --------
    >>> import xarray as xr
    >>> import bayeswarp as bw
    >>> sets = xr.DataArray(bw.shapes.noisy_family(12), dims=("specimen", "landmark", "axis"))
    >>> sets[6:, 0] += 0.5
    >>> sets.coords["kind"] = "specimen", ["a"] * 6 + ["b"] * 6
    >>> fit = bw.fit(bw.population(sets[1:], formula="kind"), "linear")
    Estimated from the data: ...
    >>> bw.classify(fit, sets[0], "kind").idxmax(axis=1).tolist()
    ['a']
    """
    study = Study.of(fit)
    levels, members = study.groups(name)
    if not study.stored.covariance.is_integrated:
        raise InputError(
            "This fit takes the covariance between individuals as known, which would make the "
            "probabilities overconfident. Fit the model again, without factors=0 or beta."
        )
    weights, classifier = _weights(prior, levels), Classifier(study.sample, study.predictors)
    scores = classifier.log_scores(members)
    if sets is None:
        index = pd.Index(study.stored.individuals.labels, name=study.dim)
        rows = [
            (classifier.scored.get(place) or classifier.left_out(place)).probabilities(
                _shares(without(members, place), weights), power
            )
            for place, power in enumerate(likely_power(scores.sum(0) - scores))
        ]
    else:
        index, shapes = _superimposed(study, sets)
        found, power = list(map(classifier.of_new, shapes)), likely_power(scores.sum(0))
        rows = [each.probabilities(_shares(members, weights), power) for each in found]
        usual = np.quantile([each.distance for each in classifier.scored.values()], 0.95)
        _warn_of_strangers(index, np.array([each.distance for each in found]) / usual)
    return pd.DataFrame(rows, index, pd.Index(levels, name=name))


def _weights(prior: Mapping[str, float] | None, levels: list[str]) -> ndarray | None:
    if prior is None:
        return None
    entries = prior.items() if hasattr(prior, "items") else ()
    given = {spelled_like(levels, key): value for key, value in entries}
    if set(given) != set(levels):
        raise InputError(f"prior must give a number for each of {listed(levels, 30)}, and no more.")
    weights = pd.to_numeric(pd.Series(given)[levels], errors="coerce").to_numpy(float)
    if not (np.isfinite(weights) & (weights > 0)).all():
        raise InputError(f"prior must be positive numbers, not {listed(given.values(), 30)}.")
    return weights


def _shares(members: ndarray, weights: ndarray | None) -> ndarray:
    return members if weights is None else members * weights / np.maximum(members.sum(0), 1)


def _superimposed(study: Study, sets: ArrayLike) -> tuple[pd.Index, ndarray]:
    settings, average = study.stored.settings, study.sample.positions
    both = as_sets_like(average, study.stored.marks.landmark.values.tolist(), sets)
    check_alignable(both, settings.align)
    marks, align = both.values[1:], settings.align
    shapes = aligned_to(average, marks, align, settings.reflect)
    semilandmarks, partners = recorded_anatomy(both.landmark.values, settings)
    if len(semilandmarks.landmarks):
        as_they_are = superimpose(average, shapes, align)
        shapes = first_guess(semilandmarks, shapes, as_they_are, align, partners, average)[0]
        shapes = aligned_to(average, shapes, align)
    return pd.Index(both.specimen.values[1:], name="specimen"), shapes


def _warn_of_strangers(names: pd.Index, distances: ndarray) -> None:
    if (strange := distances > _UNLIKE).any():
        warn_of_data(
            f"Unlike every group: {listed(names[strange])}, up to {distances.max():.2g} times as "
            "far from the nearest as most of the sample, so those probabilities mean little. "
            "Check the order of the landmarks, the units, and for a mirror image."
        )
