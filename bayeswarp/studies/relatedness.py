"""What relatives have in common, and the shapes of their ancestors."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayeswarp.base.blas import one_blas_thread
from bayeswarp.base.checks import Seed, check_count, check_level
from bayeswarp.base.compat import Fit
from bayeswarp.base.errors import InputError
from bayeswarp.conjugate.ancestry import node_moments
from bayeswarp.conjugate.inherited_modes import share_draws
from bayeswarp.design.relatives import RESIDUAL, tips_named
from bayeswarp.studies.regions import regions
from bayeswarp.studies.study import Study


@one_blas_thread()
def variance_shares(fit: Fit, *, draws: int = 4000, random_seed: Seed = 0) -> xr.DataArray:
    """How the variation that the formula's terms leave splits between sources of resemblance.

    The share of a grouping term is the correlation between members of one group. That of "tree"
    is the phylogenetic signal. With a tree, the leading modes of variation may each split in their
    own way, and the shares are those of the Procrustes variance. If all directions have the same
    Pagel's λ, that is the tree's share. The result rests on the superimposed shapes, so it is the
    same whichever method made the fit.

    Parameters
    ----------
    fit
        Of `bw.population`, with a tree or a grouping term.
    draws : int
    random_seed : int or numpy.random.Generator
        Fixed by default, so that a table can be made again.

    Returns
    -------
    xarray.DataArray, (chain, draw, source)
        Each draw adds up to one. The last source is "residual", what an individual has alone.

    Examples
    --------
    >>> import bayeswarp as bw
    >>> tree = "(((1:1,2:1):1,3:2):1,((4:1,5:1):1,6:2):1);"
    >>> fit = bw.fit(bw.population(bw.shapes.noisy_family(6), tree=tree), "linear")
    Estimated from the data: ...
    >>> bw.variance_shares(fit).source.values.tolist()
    ['tree', 'residual']
    """
    check_count("draws", draws)
    sample = Study.of(fit).sample
    if not (sources := sample.relatives.sources):
        raise InputError("This needs a model with tree=, or a grouping term such as (1 | family).")
    rng = np.random.default_rng(random_seed)
    if sample.relatives.tree is None:
        values = sample.share_posterior.draws(draws, rng)
    else:
        values = share_draws(sample, draws, rng)
    coords = {"chain": [0], "draw": np.arange(draws), "source": [*sources, RESIDUAL]}
    return xr.DataArray(values[None], coords, tuple(coords), name="share")


@one_blas_thread()
def ancestors(
    fit: Fit, of: Sequence[str] | None = None, *, level: float = 0.9, random_seed: Seed = 0
) -> xr.Dataset:
    """The shapes at the forks of the tree, under Brownian motion, with credible regions.

    The leading modes of variation may each have their own phylogenetic signal. An ancestor's
    covariates are unknown, so the formula's terms play no part. The result rests on the
    superimposed shapes, so it is the same whichever method made the fit.

    Parameters
    ----------
    fit
        Of `bw.population`, with a tree.
    of : sequence of str, optional
        Tips whose last common ancestor is wanted. By default every fork is given, the root first.
    level : float
        The probability of each landmark's region.
    random_seed : int or numpy.random.Generator
        Fixed by default, so that a table can be made again.

    Returns
    -------
    xarray.Dataset
        By `node`, which is named as in the tree or else after two of its tips: the mean
        `landmarks` in the frame of `average`, their `sd`, and each landmark's `covariance`. Its
        region holds the points within a Mahalanobis distance of `radius`.

    Examples
    --------
    >>> import bayeswarp as bw
    >>> tree = "(((1:1,2:1):1,3:2):1,((4:1,5:1):1,6:2):1);"
    >>> fit = bw.fit(bw.population(bw.shapes.noisy_family(6), tree=tree), "linear")
    Estimated from the data: ...
    >>> bw.ancestors(fit).node.values.tolist()
    ['1 + 4', '1 + 3', '1 + 2', '4 + 6', '4 + 5']
    >>> bw.ancestors(fit, ["2", "3"])["landmarks"].shape
    (1, 12, 2)
    """
    check_level(level)
    study = Study.of(fit)
    if (tree := study.sample.relatives.tree) is None:
        raise InputError("Ancestors need a model with tree= (--tree).")
    nodes = np.flatnonzero(~tree.is_tip)
    if of is not None:
        nodes = np.array([tree.common_ancestor(tips_named(tree, of))])
    mean, covariance = node_moments(study.sample, np.random.default_rng(random_seed))
    mean += (study.stored.average.mean - study.sample.positions).mean(0)
    labels = np.array(tree.labels)[nodes]
    return regions(study, "node", labels, mean[nodes], covariance[nodes], 1 - level)
