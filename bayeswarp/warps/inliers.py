"""Which matches of a mixture's fit are right."""

import xarray as xr
from numpy import ndarray

from bayeswarp.base.compat import Fit
from bayeswarp.base.errors import InputError
from bayeswarp.results.stored import Stored

SURE = 0.9  # the probability from which plots and reports call a match right, or wrong


def inlier_probability(fit: Fit) -> xr.DataArray:
    """The posterior probability that each match is right.

    Parameters
    ----------
    fit
        Of `first_splitting` with `noise_model="mixture"`. MAP gives the probabilities at one warp,
        which are more extreme than those of Laplace or NUTS.

    Returns
    -------
    xarray.DataArray, (landmark,)
        NaN where the target is missing.

    Examples
    --------
    >>> import bayeswarp as bw
    >>> reference, target = bw.shapes.squashed_ellipse(30)
    >>> target[[3, 17]] = target[[12, 25]]
    >>> fit = bw.fit(bw.first_splitting(reference, target, noise_model="mixture"), "map")
    Estimated from the data: ...
    >>> probability = bw.inlier_probability(fit)
    >>> probability.landmark.values[probability < 0.5].tolist()
    ['4', '18']
    """
    stored = Stored.of(fit)
    marks = stored.marks
    if stored.inlier_probability is None:
        raise InputError(
            "inlier_probability needs a fit of first_splitting with noise_model='mixture'."
        )
    found = xr.DataArray(stored.inlier_probability.mean, stored.coords("landmark"), "landmark")
    return found.where(marks[1].notnull().values.all(-1)).rename("inlier_probability")


def match_groups(probability: ndarray) -> dict[str, ndarray]:
    """Masks. A match that lacks its target is in none."""
    return {
        "right": probability > SURE,
        "unsure": (probability >= 1 - SURE) & (probability <= SURE),
        "wrong": probability < 1 - SURE,
    }
