"""Shapes with the effect of some covariates taken out."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayeswarp.base.blas import one_blas_thread
from bayeswarp.base.compat import Fit
from bayeswarp.geometry.landmarks import DIMS
from bayeswarp.linear.least_squares import by_rows
from bayeswarp.studies.covariates import individual_coords
from bayeswarp.studies.hypotheses import removal
from bayeswarp.studies.study import Study


@one_blas_thread()
def adjusted_shapes(fit: Fit, remove: str | Sequence[str]) -> xr.Dataset:
    """Each individual's superimposed shape, had it the sample's mean value of some covariates.

    Removing "log(size)" gives size-adjusted, or allometry-free, shapes. The effects of the other
    terms stay in. The regression is by least squares, so the result is the same whichever method
    made the fit.

    Parameters
    ----------
    fit
        Of `bw.population`.
    remove : str or sequence of str
        Covariates or main effects of the formula. Every term that uses the same covariate goes
        too, so with "species * log(size)" each species is moved along its own slope.

    Returns
    -------
    xarray.Dataset, (specimen, landmark, axis)
        The adjusted `landmarks`, with the covariates, and `sd`, the standard error of the
        adjustment. An individual's replicates give one shape, and missing landmarks are imputed.

    Examples
    --------
    >>> import bayeswarp as bw
    >>> fit = bw.fit(bw.population(bw.shapes.noisy_family(12), formula="log(size)"), "linear")
    Estimated from the data: ...
    >>> bw.adjusted_shapes(fit, remove="log(size)")["landmarks"].shape
    (12, 12, 2)
    """
    study = Study.of(fit)
    rows, regression = removal(study.predictors, remove), study.least_squares
    effects = by_rows(rows, regression.coefficients(study.deviations)[1:])
    variances = (regression.residuals(study.deviations) ** 2).sum(0) / regression.freedom
    factors = np.linalg.norm(rows @ regression.root[1:], axis=1)
    variables = {
        "landmarks": (DIMS, study.sample.shapes.mean(0) + study.deviations - effects),
        "sd": (DIMS, factors[:, None, None] * np.sqrt(variances)),
    }
    return xr.Dataset(variables, individual_coords(study.stored) | study.stored.coords(*DIMS[1:]))
