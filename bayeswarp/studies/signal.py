"""Phylogenetic signal in shape."""

import numpy as np
import xarray as xr
from numpy import ndarray
from scipy.special import softmax

from bayeswarp.base.blas import one_blas_thread
from bayeswarp.base.checks import Seed, check_count, check_level
from bayeswarp.base.compat import Fit
from bayeswarp.base.errors import InputError
from bayeswarp.geometry.displacements import flat
from bayeswarp.geometry.landmarks import listed
from bayeswarp.linear.least_squares import averaging
from bayeswarp.studies.ordination import principal_components
from bayeswarp.studies.study import Study

_SHARES = np.linspace(0, 1, 1001)
_SINGULAR = 1e-12  # of the largest eigenvalue


@one_blas_thread()
def phylogenetic_signal(
    fit: Fit,
    *,
    modes: int = 4,
    level: float = 0.9,
    permutations: int = 999,
    random_seed: Seed = 0,
) -> xr.Dataset:
    """Adams's multivariate K, and Pagel's λ along each leading principal component.

    Both describe the species' mean superimposed shapes. The formula plays no part, and the result
    is the same whichever method made the fit.

    Parameters
    ----------
    fit
        Of `bw.population`, with a tree.
    modes : int
        The most principal components to return.
    level : float
        The probability of each interval.
    permutations : int
        Of the shapes among the tips.
    random_seed : int or numpy.random.Generator
        Fixed by default, so that a table can be made again.

    Returns
    -------
    xarray.Dataset
        `K`, which is near 1 under Brownian motion, and its permutation p-value `p`. By `mode`:
        its `variance_share`; `tree_share`, the posterior median of λ under a uniform prior; and
        the highest-density interval from `tree_share_low` to `tree_share_high`.

    Examples
    --------
    >>> import bayeswarp as bw
    >>> tree = "(((1:1,2:1):1,3:2):1,((4:1,5:1):1,6:2):1);"
    >>> fit = bw.fit(bw.population(bw.shapes.noisy_family(6), tree=tree), "linear")
    Estimated from the data: ...
    >>> found = bw.phylogenetic_signal(fit, modes=2)
    >>> bool(found["p"] > 0.05), found["tree_share"].shape
    (True, (2,))
    """
    check_count("modes", modes)
    check_count("permutations", permutations)
    check_level(level)
    study, rng = Study.of(fit), np.random.default_rng(random_seed)
    if (tree := study.stored.relatives.tree) is None:
        raise InputError("Phylogenetic signal needs a model with tree= (--tree).")
    tips, species = np.unique(study.stored.relatives.tips, return_inverse=True)
    covariance = tree.lineages[tips] * tree.lengths @ tree.lineages[tips].T
    variances, directions = np.linalg.eigh(covariance / covariance.diagonal().mean())
    if variances[0] < _SINGULAR * variances[-1]:
        twins = (tree.names[tip] for tip in tips[np.abs(directions[:, 0]) > 1e-6])
        raise InputError(
            f"K is not defined, as the tree allows no change between {listed(twins)} or from the "
            "root to them. Give their branches some length."
        )
    values, shares = principal_components(averaging(species) @ flat(study.deviations))
    ratios = _ratios(values, variances, directions, permutations, rng)
    found = _lambdas(directions.T @ values[:, :modes], directions.sum(0), variances, level)
    variables = {
        "K": ((), ratios[0]),
        "p": ((), (ratios >= ratios[0] * (1 - 1e-9)).mean()),
        "variance_share": ("mode", shares[:modes]),
        **{
            f"tree_share{end}": ("mode", own)
            for end, own in zip(("", "_low", "_high"), found, strict=True)
        },
    }
    return xr.Dataset(variables, {"mode": np.arange(1, len(shares[:modes]) + 1)})


def _ratios(
    centred: ndarray,
    variances: ndarray,
    directions: ndarray,
    permutations: int,
    rng: np.random.Generator,
) -> ndarray:
    """K for the tips in their own order, and then in random ones."""
    count, precision = len(centred), directions / variances @ directions.T
    weights = precision.sum(0) / precision.sum()  # of the tips, in the estimate of the root
    contrasts = precision - np.outer(precision.sum(0), weights)
    expected = (variances.sum() - count / precision.sum()) / (count - 1)
    products = centred @ centred.T

    def ratio(order: ndarray) -> float:
        own = products.take(order, 0).take(order, 1)
        return (own.trace() + count * weights @ own @ weights) / np.vdot(contrasts, own)

    orders = [np.arange(count), *(rng.permutation(count) for _ in range(permutations))]
    return np.array([ratio(order) for order in orders]) / expected


def _lambdas(
    values: ndarray, ones: ndarray, variances: ndarray, level: float
) -> tuple[ndarray, ndarray, ndarray]:
    """The median and interval for each column, with its root and its variance integrated out.

    `values` and the constant `ones` are on the eigenvectors of the tree's covariance.
    """
    precisions = 1 / (1 + _SHARES[:, None] * (variances - 1))
    information = (precisions @ ones**2)[:, None]
    scatter = precisions @ values**2 - (precisions * ones @ values) ** 2 / information
    volume = np.log(precisions).sum(1, keepdims=True) - np.log(information)
    posterior = softmax((volume - (len(ones) - 1) * np.log(scatter)) / 2, axis=0).T
    # Unlike an equal-tailed interval, this one can reach 0 or 1, where the truth often lies.
    ordered = -np.sort(-posterior)
    least = np.take_along_axis(ordered, (ordered.cumsum(1) >= level).argmax(1)[:, None], 1)
    inside = np.where(posterior >= least, _SHARES, np.nan)
    medians = _SHARES[(posterior.cumsum(1) >= 0.5).argmax(1)]
    return medians, np.nanmin(inside, 1), np.nanmax(inside, 1)
