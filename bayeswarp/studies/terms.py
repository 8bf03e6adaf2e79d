"""The table of terms."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy import ndarray

from bayeswarp.base.blas import one_blas_thread
from bayeswarp.base.checks import Seed, check_choice, check_count
from bayeswarp.base.compat import Fit
from bayeswarp.base.errors import InputError
from bayeswarp.base.messages import warn_of_data
from bayeswarp.conjugate.bayes_factors import TermTest, verdict
from bayeswarp.conjugate.shares import Shares
from bayeswarp.conjugate.strata import strata
from bayeswarp.design.predictors import Predictors
from bayeswarp.design.study_design import SIZE, centroid_sizes
from bayeswarp.geometry.displacements import flat
from bayeswarp.geometry.landmarks import listed
from bayeswarp.linear.kinship import Kinship
from bayeswarp.linear.least_squares import LeastSquares
from bayeswarp.studies.covariates import covariate
from bayeswarp.studies.hypotheses import covariates_in, nested_designs
from bayeswarp.studies.study import Study

_IMPUTATIONS = 24  # were all landmarks missing

# A response's rows, their correlation, and by imputation the tests of a design's last columns.
_Response = tuple[ndarray, Kinship, Callable[[ndarray, int], list[list[TermTest]]]]


@one_blas_thread()
def anova(
    fit: Fit,
    *,
    type: int = 1,
    response: str = "shape",
    permutations: int = 999,
    random_seed: Seed = 0,
) -> pd.DataFrame:
    """A Procrustes ANOVA: what each term of a formula adds to the others.

    The table rests on the superimposed shapes, so it is the same whichever method made the fit.

    Parameters
    ----------
    fit
        Of `bw.population`.
    type : {1, 2}
        Of the sums of squares. Type I tests each term after those before it, and type II after all
        those that do not contain it.
    response : {"shape", "size", "log(size)"}
        With centroid size as the response, the terms that use size are left out.
    permutations : int
        Of the residuals of the model without the term. Where groups have their own levels of
        variation, their signs are flipped instead. Those of relatives are rotated.
    random_seed : int or numpy.random.Generator
        Fixed by default, so that a table can be made again.

    Returns
    -------
    pandas.DataFrame
        By term: `df`; `r2`, its share of the response's total sum of squares; the natural
        `log_bayes_factor` for having it; and `p`, the share of permutations with as large a one.

    Examples
    --------
    >>> import bayeswarp as bw
    >>> fit = bw.fit(bw.population(bw.shapes.noisy_family(12), formula="log(size)"), "linear")
    Estimated from the data: ...
    >>> list(bw.anova(fit))
    ['df', 'r2', 'p', 'log_bayes_factor']
    """
    check_count("permutations", permutations)
    check_choice("response", response, ("shape", SIZE, f"log({SIZE})"))
    if isinstance(type, bool) or type not in (1, 2):
        raise InputError(f"type must be 1 or 2, not {type!r}.")
    study, rng = Study.of(fit), np.random.default_rng(random_seed)
    terms = response_terms(study.predictors, response)
    designs = list(nested_designs(study.predictors, terms, is_sequential=type == 1))
    values, kinship, tests = (
        _shape(study, rng) if response == "shape" else _size(study, terms, is_log=response != SIZE)
    )
    values, rows = kinship.whitened(values), []
    are_unequal = study.stored.covariance.group_levels is not None
    for design, width in designs:
        explained = ((np.linalg.qr(kinship.whitened(design))[0].T @ values) ** 2).sum(1)
        share = explained[len(explained) - width :].sum() / ((values**2).sum() - explained[0])
        found = np.nan, np.nan
        if width:
            each = (
                [replace(test, are_unequal=are_unequal) for test in own]
                for own in tests(design, width)
            )
            found = verdict(each, permutations, rng)
        rows.append((width, share, *found))
    index = pd.Index([":".join(term) for term in terms], name="term")
    table = pd.DataFrame(rows, index, ["df", "r2", "p", "log_bayes_factor"])
    if not table["df"].all():
        warn_of_data(
            f"{listed(index[table['df'] == 0])} cannot be tested after the other terms, which "
            "already account for it. If another factor is nested in it, write that as a / b."
        )
    return table


def response_terms(predictors: Predictors, response: str) -> list[list[str]]:
    terms = predictors.terms
    if response != "shape":
        terms = [term for term in terms if SIZE not in covariates_in(predictors, term)]
    if not terms:
        but = " but those of size itself" * bool(predictors.terms)
        raise InputError(f"The model has no terms to test{but}; give bw.population a formula.")
    return terms


def _shape(study: Study, rng: np.random.Generator) -> _Response:
    # The tangent space is that at the consensus, as in a Procrustes analysis.
    with_prior = replace(study.sample, positions=study.sample.shapes.mean(0))
    sample, count = with_prior.without_prior(), with_prior.gaps.imputations(_IMPUTATIONS)
    dimension, is_known = sample.centre.dimension, study.stored.covariance.is_known

    def tests(design: ndarray, width: int) -> list[list[TermTest]]:
        reduced, full = sample.with_design(design[:, :-width]), sample.regression
        # Only the prior on effects says where a landmark is that a whole group lacks.
        shapes = with_prior.imputed_under(reduced.design, count, rng)
        imputations = sample.centre.whitened(reduced.regression.residuals(shapes))
        if not sample.shares:
            columns = full.whitened(design)
            return [[TermTest.of(own, columns, width, dimension, is_known)] for own in imputations]
        term, parts = replace(full, design=design).columns[:, -width:], reduced.strata
        return [list(TermTest.in_strata(own, term, parts, dimension)) for own in imputations]

    return flat(sample.tangent(sample.shapes - sample.positions)), sample.regression.kinship, tests


def _size(study: Study, terms: list[list[str]], is_log: bool) -> _Response:
    sizes, relatives = _sizes(study), study.sample.relatives
    if is_log and sizes.min() <= 0:
        raise InputError(f"log({SIZE}) needs sizes above zero.")
    values = (np.log(sizes) if is_log else sizes)[:, None]
    values = (values - values.mean()) / values.std()
    *_, (whole, _) = nested_designs(study.predictors, terms, is_sequential=True)

    def regression_at(shares: ndarray) -> LeastSquares:
        kinship = Kinship.of(len(values), relatives.loadings, list(shares))
        return LeastSquares(whole, np.ones(len(values)), kinship)

    # Relatives need not be as alike in size as they are in shape.
    sources = len(relatives.sources)
    shares = Shares.of(values, 1, regression_at, sources).central if sources else np.empty(0)
    full = regression_at(shares)

    def tests(design: ndarray, width: int) -> list[list[TermTest]]:
        reduced = replace(full, design=design[:, :-width])
        residuals = reduced.residuals(values[..., None])[..., 0]
        if not sources:
            return [[TermTest.of(residuals, design, width, 1, is_known=False)]]
        term = replace(full, design=design).columns[:, -width:]
        return [list(TermTest.in_strata(residuals, term, strata(reduced, relatives.spans), 1))]

    return values, full.kinship, tests


def _sizes(study: Study) -> ndarray:
    """By individual: the data's own `size`, or else centroid size."""
    stored, owners = study.stored, study.stored.individuals.owners
    if SIZE in stored.marks.coords:
        sizes = covariate(stored, SIZE)
        if sizes.dtype.kind not in "iuf" or not np.isfinite(sizes).all():
            raise InputError(f"The data's own {SIZE} must be a number for every specimen.")
        least = 0.0
    else:
        frames = stored.mean_frames
        sizes = centroid_sizes(stored.marks, frames.to_working(stored.marks.values), frames.scales)
        sizes = np.bincount(owners, sizes) / np.bincount(owners)
        # Projection into the tangent space leaves unit sizes off by half a squared distance.
        shapes = study.sample.shapes
        least = shapes.var(0).sum() / shapes.mean(0).var(0).sum() / shapes.shape[1] / 2
    if sizes.std() <= max(least, 1e-6) * np.abs(sizes).mean():
        raise InputError(
            "The specimens all have nearly the same size, as shapes do that were already scaled. "
            f"Give the raw coordinates, or their sizes as a covariate called {SIZE}."
        )
    return sizes
