"""The symmetric part of shape, and the two kinds of asymmetry."""

import html
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from numpy import ndarray

from bayeswarp.base.blas import one_blas_thread
from bayeswarp.base.checks import Seed
from bayeswarp.base.compat import Fit
from bayeswarp.conjugate.from_fit import marking_errors
from bayeswarp.conjugate.sides import Sides
from bayeswarp.geometry.displacements import flat
from bayeswarp.geometry.landmarks import SHAPE, listed, shape_size
from bayeswarp.studies.contrasts import Contrast, check_regions, difference_of
from bayeswarp.studies.study import Study

COMPONENTS = ("symmetric", "directional", "fluctuating", "marking error")
_FILLINGS, _DRAWS = 10, 2000


@dataclass(frozen=True, repr=False)
class Asymmetry:
    """The result of `asymmetry`.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each of "symmetric", "directional", "fluctuating" and "marking error". `r2` is
        its share of the sum of squares, as in a Procrustes ANOVA. `share` is its share of the
        variance once the noise of the rows below is taken out, between `low` and `high`. Without
        repeated markings the last row is NaN, and the others include it.
    directional : Contrast
        The mean shape against its mirror image, or one side against the other.
    symmetric, fluctuating : xarray.DataArray, (individual, landmark, axis)
        Each individual's symmetric shape, and its own asymmetry less the directional.
    scores : pandas.Series
        The length of each one's fluctuating asymmetry, over the average's centroid size.
    verdict : str
    """

    table: pd.DataFrame
    directional: Contrast
    symmetric: xr.DataArray
    fluctuating: xr.DataArray
    scores: pd.Series
    verdict: str

    def __repr__(self) -> str:
        return f"{self.table.to_string(float_format='{:.3f}'.format)}\n\n{self.verdict}"

    def _repr_html_(self) -> str:
        table = self.table.to_html(float_format="{:.3f}".format)
        return f"{table}<p>{html.escape(self.verdict)}</p>"


@one_blas_thread()
def asymmetry(fit: Fit, *, level: float = 0.95, random_seed: Seed = 0) -> Asymmetry:
    """Separate the symmetric shape, directional and fluctuating asymmetry, and marking error.

    Directional asymmetry is what all individuals share, and fluctuating is each one's own.

    Parameters
    ----------
    fit
        Of `bw.population` with `pairs` or `side`, by any method but MAP.
    level : float
        Of the intervals, and of the regions for directional asymmetry, which all hold at once.
    random_seed : int or numpy.random.Generator
        Fixed by default, so that a table can be made again.

    Examples
    --------
    >>> import bayeswarp as bw
    >>> sets = bw.shapes.noisy_family(20)
    >>> sets[:, 2] += 0.3
    >>> pairs = [(2, 12), (3, 11), (4, 10), (5, 9), (6, 8)]
    >>> found = bw.asymmetry(bw.fit(bw.population(sets, pairs=pairs), "linear", random_seed=1))
    Estimated from the data: ...
    >>> found.directional.found, found.table.index[1]
    (True, 'directional')
    """
    study, rng = Study.of(fit), np.random.default_rng(random_seed)
    stored, sample = study.stored, study.sample
    sides = Sides.of(sample, stored.settings, study.predictors, stored.individuals.labels)
    check_regions(study, level)
    directional = _directional(study, level)
    table = _components(study, sides, level, rng)

    symmetric, asymmetric = sides.split(sample.shapes)
    symmetric += (stored.average.mean - sample.positions).mean(0)
    coords = {"individual": sides.names} | study.stored.coords(*SHAPE)
    fluctuating = xr.DataArray(asymmetric - asymmetric.mean(0), coords, tuple(coords))
    size = np.sqrt(len(sample.positions)) * shape_size(sample.positions)
    scores = (np.sqrt((fluctuating**2).sum(SHAPE)) / size).to_series().rename("fluctuating")
    verdict = directional.verdict
    if table["r2"].isna().any():
        verdict += " No set is repeated, so fluctuating asymmetry includes marking error."
    if sides.one_sided:
        verdict += f" The shares leave out {listed(sides.one_sided)}, for want of the other side."
    return Asymmetry(
        table, directional, fluctuating.copy(data=symmetric), fluctuating, scores, verdict
    )


def _directional(study: Study, level: float) -> Contrast:
    sample, side = study.sample, study.stored.settings.side
    if side is not None:
        second, first = study.predictors.levels_of(side)
        shapes = [study.predicted_shapes({side: value}) for value in (first, second)]
        return difference_of(
            study, shapes, f"Directional asymmetry, {first} against {second}", level
        )
    mean = study.predicted_shapes({})
    asymmetric = Sides.asymmetric_part(sample, mean)
    title = "Directional asymmetry, the mean against its mirror image"
    return difference_of(study, [mean, mean - 2 * asymmetric], title, level)


def _components(study: Study, sides: Sides, level: float, rng: np.random.Generator) -> pd.DataFrame:
    """The intervals are from a Bayesian bootstrap of the individuals, and multiple imputation."""
    sample, owner = study.sample, study.stored.individuals.owners
    markings, errors = np.bincount(owner), marking_errors(study.stored, sample)
    squares, freedoms, noise = sides.errors(errors, owner)
    weights, count = markings[sides.members].sum(1), _FILLINGS if sample.missing.any() else 1
    sums, variances = np.zeros(3), []
    for shapes in sample.gaps.completions(sample.shapes, count, rng):
        symmetric, asymmetric = map(flat, sides.split(shapes))
        means = [np.average(part, 0, weights) for part in (symmetric, asymmetric)]
        parts = symmetric - means[0], np.tile(means[1], (len(weights), 1)), asymmetric - means[1]
        sums += np.array([weights @ (part**2).sum(1) for part in parts]) / count

        resampled = rng.dirichlet(np.ones(len(weights)), _DRAWS // count)
        error = resampled @ squares / np.maximum(resampled @ freedoms, 1e-300)[:, None]
        own = error * (resampled @ noise)[:, None]
        between = _about_the_mean(symmetric - means[0], resampled)[1] - own[:, 0]
        shared, each = _about_the_mean(asymmetric, resampled)
        variances.append([between, shared, each - own[:, 1], sides.whole(error)])
    shares = np.maximum(np.hstack(variances), 0)
    limits = np.quantile(shares / shares.sum(0), [0.5, (1 - level) / 2, (1 + level) / 2], axis=1)
    sums = np.append(sums, sides.whole(squares.sum(0)))
    index = pd.Index(COMPONENTS, name="component")
    table = pd.DataFrame(np.c_[sums / sums.sum(), limits.T], index, ["r2", "share", "low", "high"])
    if not freedoms.any():
        table.iloc[-1] = np.nan
    return table


def _about_the_mean(rows: ndarray, resampled: ndarray) -> tuple[ndarray, ndarray]:
    """The squared length of the mean, from products of different rows alone; and the variance."""
    own = (rows**2).sum(1)
    shared = (((resampled @ rows) ** 2).sum(1) - resampled**2 @ own) / (1 - (resampled**2).sum(1))
    return shared, resampled @ own - shared
