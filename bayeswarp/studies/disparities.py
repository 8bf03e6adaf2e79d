"""How much each group varies."""

from itertools import compress

import numpy as np
import xarray as xr
from numpy import ndarray
from scipy.linalg import orth

from bayeswarp.base.blas import one_blas_thread
from bayeswarp.base.checks import Seed, check_count
from bayeswarp.base.compat import Fit
from bayeswarp.base.errors import InputError
from bayeswarp.base.messages import warn_of_data
from bayeswarp.base.threads import spans
from bayeswarp.geometry.landmarks import listed, shape_size
from bayeswarp.linear.kinship import Kinship
from bayeswarp.linear.least_squares import LeastSquares, indicators
from bayeswarp.studies.covariates import covariate
from bayeswarp.studies.study import Study

_ROUNDING = 1e-6
_FILLINGS = 10


@one_blas_thread()
def disparity(fit: Fit, name: str, *, draws: int = 4000, random_seed: Seed = 0) -> xr.DataArray:
    """Each group's Procrustes variance about the shapes that the formula predicts.

    That is an individual's expected squared distance from its predicted shape, marking error
    included, over the squared centroid size of the average. It rests on the superimposed shapes,
    so it is the same whichever method made the fit. Subtract or divide draws to compare groups.

    Parameters
    ----------
    fit
        Of `bw.population`.
    name : str
        A covariate in the formula that gives groups, or a grouping term: "pond" for (1 | pond).
        Each pond's variance is then about its own mean.
    draws : int
    random_seed : int or numpy.random.Generator
        Fixed by default, so that a table can be made again.

    Returns
    -------
    xarray.DataArray, (chain, draw, group)
        NaN, with a warning, for a group whose members the formula fits exactly.

    Examples
    --------
    >>> import xarray as xr
    >>> import bayeswarp as bw
    >>> sets = xr.DataArray(bw.shapes.noisy_family(12), dims=("specimen", "landmark", "axis"))
    >>> sets.coords["kind"] = "specimen", ["a", "b"] * 6
    >>> fit = bw.fit(bw.population(sets, formula="kind"), "linear")
    Estimated from the data: ...
    >>> found = bw.disparity(fit, "kind")
    >>> low, high = (found.sel(group="a") - found.sel(group="b")).quantile([0.025, 0.975])
    >>> bool(low < 0 < high)
    True
    """
    check_count("draws", draws)
    study, rng = Study.of(fit), np.random.default_rng(random_seed)
    sample = study.sample
    if name in sample.relatives.groups:
        levels, members = _members(study, name)
        design, kinship = _within(study, members)
    else:
        levels, members = study.groups(name)
        design, kinship = sample.design, sample.regression.kinship
    regression = LeastSquares(design, np.ones(len(members)), Kinship.of(len(members)))
    freedom = 1 - regression.leverage  # what fitting leaves of each expected square
    varies, counted = freedom @ members > _ROUNDING, freedom > _ROUNDING
    worth = np.ones(len(levels))
    if kinship:
        freedom, worth = _among_relatives(design, kinship, members * counted[:, None])
    if not varies.all():
        warn_of_data(
            f"{name} {listed(np.array(levels)[~varies])}: the formula fits every member exactly, "
            "which leaves no variation to measure."
        )
    values = np.full((1, draws, len(levels)), np.nan)
    size = len(sample.positions) * shape_size(sample.positions) ** 2
    batches = spans(draws, min(draws, _FILLINGS) if sample.missing.any() else 1)
    completions = sample.gaps.completions(sample.shapes, len(batches), rng)
    for batch, shapes in zip(batches, completions, strict=True):
        squares = (sample.tangent(regression.residuals(shapes))[counted] ** 2).sum((1, 2)) / size
        values[0, batch][:, varies] = _gamma_means(
            *(squares, freedom[counted], members[counted][:, varies], worth[varies]),
            *(batch.stop - batch.start, rng),
        )
    coords = {"chain": [0], "draw": np.arange(draws), "group": levels}
    return xr.DataArray(values, coords, tuple(coords), name="disparity")


def _members(study: Study, term: str) -> tuple[list[str], ndarray]:
    """A grouping term's labels, and (individual, group)."""
    stored, codes = study.stored, study.stored.relatives.groups[term]
    firsts = np.unique(codes, return_index=True)[1]
    names = [term] if term in stored.marks.coords else term.split(":")
    parts = zip(*(covariate(stored, name)[firsts].astype(str) for name in names), strict=True)
    return [":".join(part) for part in parts], indicators(codes)


def _within(study: Study, members: ndarray) -> tuple[ndarray, Kinship]:
    """A design that gives each group its own mean, and the correlation that this leaves."""
    sample = study.sample
    design = orth(np.hstack([members, sample.design]), _ROUNDING)
    loadings, shares = sample.relatives.loadings, np.array(sample.shares)
    stays = np.array(
        [np.abs(own - design @ (design.T @ own)).max() > _ROUNDING for own in loadings]
    )
    left = shares[stays] / (1 - shares[~stays].sum())
    return design, Kinship.of(len(design), list(compress(loadings, stays)), list(left))


def _among_relatives(
    design: ndarray, kinship: Kinship, members: ndarray
) -> tuple[ndarray, ndarray]:
    """Each expected squared residual, and each group's share of its degrees of freedom.

    Relatives' residuals are correlated, and so count for less than those of unrelated individuals.
    """
    columns = np.linalg.qr(design)[0]
    plain = np.eye(len(columns)) - columns @ columns.T
    root = np.linalg.solve(kinship.whitened(np.eye(len(columns))), plain)
    related = root.T @ root
    spreads = [
        (own**2 @ members * members).sum(0) / np.maximum(own.diagonal() @ members, _ROUNDING)
        for own in (plain, related)
    ]
    return related.diagonal(), spreads[0] / np.maximum(spreads[1], _ROUNDING)


def _gamma_means(
    squares: ndarray,
    freedom: ndarray,
    members: ndarray,
    worth: ndarray,
    draws: int,
    rng: np.random.Generator,
) -> ndarray:
    """(draw, group). Squares are gamma, with one shape for all groups that their spread gives."""
    totals, freedoms = squares @ members, freedom @ members
    relative = squares / freedom / (members @ (totals / freedoms))
    if (spare := np.maximum(freedoms - 1, 0).sum()) < 1 - _ROUNDING:
        raise InputError("Disparity needs a group with three members, or more for more terms.")
    shape = rng.chisquare(spare, (draws, 1)) / ((relative - 1) ** 2).sum()
    return shape * worth * totals / rng.gamma(shape * worth * freedoms)
