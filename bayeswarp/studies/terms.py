"""The table of terms."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayeswarp.base.blas import one_blas_thread
from bayeswarp.base.checks import Seed, check_count
from bayeswarp.base.compat import Fit
from bayeswarp.base.errors import InputError
from bayeswarp.conjugate.bayes_factors import TermTest, verdict
from bayeswarp.geometry.displacements import flat
from bayeswarp.studies.study import Study


@one_blas_thread()
def anova(fit: Fit, *, permutations: int = 999, random_seed: Seed = 0) -> pd.DataFrame:
    """A Procrustes ANOVA: what each term of a formula adds to the terms before it.

    The table rests on the superimposed shapes, so it is the same whichever method made the fit.

    Parameters
    ----------
    fit
        Of `bw.population`.
    permutations : int
        Of the residuals of the model without the term. Those of relatives are rotated instead,
        between and within groups.
    random_seed : int or numpy.random.Generator
        Fixed by default, so that a table can be made again.

    Returns
    -------
    pandas.DataFrame
        By term: `df`; `r2`, its sequential share of the Procrustes sum of squares; the natural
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
    study, rng = Study.of(fit), np.random.default_rng(random_seed)
    predictors, sample = study.predictors, replace(study.sample, effect_scale=np.inf)
    if not predictors.terms:
        raise InputError("The model has no terms to test; give bw.population a formula.")
    # The tangent space is that at the consensus, as in a Procrustes analysis.
    sample = replace(sample, positions=sample.shapes.mean(0))
    deviations = flat(sample.tangent(sample.shapes - sample.positions))
    deviations, columns = map(sample.regression.kinship.whitened, (deviations, sample.design))
    explained = ((np.linalg.qr(columns)[0].T @ deviations) ** 2).sum(1)
    total, explained = (deviations**2).sum() - explained[0], explained[1:]
    is_known = study.stored.covariance.is_known

    rows = []
    for index in range(len(predictors.terms)):
        own = predictors.term_of_column == index
        last, width = 2 + np.flatnonzero(own)[-1], int(own.sum())
        # Missing landmarks are imputed without the term, or they would testify for it.
        reduced = sample.with_design(sample.design[:, : last - width]).filled()
        whitened, dimension = sample.centre.whitened(reduced.residuals), sample.centre.dimension
        if sample.shares:
            term = sample.regression.columns[:, last - width : last]
            tests = list(TermTest.in_strata(whitened, term, reduced.strata, dimension))
        else:
            design = sample.regression.whitened(sample.design[:, :last])
            tests = [TermTest.of(whitened, design, width, dimension, is_known)]
        rows.append((width, explained[own].sum() / total, *verdict(tests, permutations, rng)))
    index = pd.Index(predictors.term_names, name="term")
    return pd.DataFrame(rows, index, ["df", "r2", "p", "log_bayes_factor"])
