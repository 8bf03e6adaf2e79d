"""Where missing landmarks would have been marked."""

import numpy as np
import xarray as xr
from numpy import ndarray

from bayeswarp.base.blas import one_blas_thread
from bayeswarp.base.checks import Seed, check_level
from bayeswarp.base.compat import Fit
from bayeswarp.conjugate.from_fit import corresponding_marks
from bayeswarp.conjugate.sample import Sample
from bayeswarp.geometry.alignment import superimpose
from bayeswarp.studies.regions import regions
from bayeswarp.studies.study import Study


@one_blas_thread()
def impute(fit: Fit, *, level: float = 0.9, random_seed: Seed = 0) -> xr.Dataset:
    """The sets with their missing landmarks filled in, and a credible region for each.

    Each is predicted from the rest of its set, from its mirror partner, covariates and relatives
    where the model has them, and from how the others vary. The result rests on the superimposed
    shapes, so it is the same whichever method made the fit.

    Parameters
    ----------
    fit
        Of `bw.population`.
    level : float
        The probability of each landmark's region.
    random_seed : int or numpy.random.Generator
        Fixed by default, so that a table can be made again.

    Returns
    -------
    xarray.Dataset
        By `specimen`, each in its own frame: the completed `landmarks`, which of them were
        `missing`, their `sd`, and each one's `covariance`, marking error included. Its region holds
        the points within a Mahalanobis distance of `radius`, which holds that share of the marked
        landmarks when each is hidden in turn. What was marked is left as it is.

    Examples
    --------
    >>> import numpy as np
    >>> import bayeswarp as bw
    >>> sets = bw.shapes.noisy_family(12)
    >>> sets[3, 5] = np.nan
    >>> found = bw.impute(bw.fit(bw.population(sets), "linear"))
    Estimated from the data: ...
    >>> int(found["missing"].sum()), bool(found["landmarks"].notnull().all())
    (1, True)
    """
    check_level(level)
    study, rng = Study.of(fit), np.random.default_rng(random_seed)
    stored, sample, owner = study.stored, study.sample, study.stored.individuals.owners
    marks, align = stored.marks, stored.settings.align
    shapes, covariance = sample.gaps.moments(sample.shapes, rng)
    # Real marks have heavier tails than the law, so the marked ones say how far regions must reach.
    drawn = next(sample.gaps.completions(shapes, 1, rng))
    tail = float(np.quantile(sample.gaps.surprises(drawn, sample.tangents), 1 - level))
    shapes, covariance, missing = shapes[owner], covariance[owner], marks.isnull().any("axis")

    for index in np.flatnonzero((missing.values & ~sample.missing[owner]).any(1)).tolist():
        covariance[index] += _from_other_markings(sample, missing.values, owner, index)
    if align != "none":
        frames = superimpose(shapes, corresponding_marks(stored), align, stored.settings.reflect)
        shapes, linear = frames.from_working(shapes), frames.linear[:, None]
        covariance = linear.mT @ covariance @ linear
    covariance[~missing.values] = 0.0
    found = regions(study, "specimen", marks.specimen.values, shapes, covariance, tail)
    return found.assign(landmarks=marks.fillna(shapes), missing=missing)


def _from_other_markings(sample: Sample, missing: ndarray, owner: ndarray, index: int) -> ndarray:
    """Where another marking has the landmark, the errors of both are left, and that of the pose."""
    own, markings = owner[index], ~missing[owner == owner[index]]
    variances = (sample.scales["noise"] * sample.relative_noise[own]) ** 2 * len(markings)
    variances *= 1 + 1 / np.maximum(markings.sum(0), 1)
    poses = sample.motions[: len(sample.motions) - len(sample.tangents)].transpose(1, 2, 0)
    information = np.einsum("l,lip,liq->pq", ~missing[index] / variances, poses, poses)
    covariance = poses @ np.linalg.pinv(information) @ poses.mT
    covariance += variances[:, None, None] * np.eye(poses.shape[1])
    across = sample.tangents.projectors(*poses.shape[:2])
    return across @ covariance @ across * ~sample.missing[own, :, None, None]
