"""How much of the scatter is error in marking."""

import numpy as np
import xarray as xr
from scipy.special import ndtri, stdtrit

from bayeswarp.base.compat import Fit
from bayeswarp.studies.study import Study
from bayeswarp.studies.variation import individual_shapes


def digitising_error(fit: Fit) -> xr.Dataset:
    """Split the scatter of each landmark into marking error and real variation.

    Without replicates (`individual=`) the split rests on smoothness alone, and is much less sure.

    Returns
    -------
    xarray.Dataset
        Standard deviations on one axis, in the units of `average`. By landmark: `repeat_error`
        of one rater marking again, `rater_bias` between raters, their combination `total_error`,
        the real `variation` between individuals, and the `error_share` of the variance. With
        raters, each one's `rater_error`. Under Student-t noise these are the sds of a normal
        with the same quartiles, so outliers do not inflate them.

    Examples
    --------
    >>> import numpy as np
    >>> import xarray as xr
    >>> import bayeswarp as bw
    >>> twice = bw.shapes.noisy_family(8, noise=0).repeat(2, axis=0)
    >>> marks = np.random.default_rng(1).normal(twice, 0.02)
    >>> sets = xr.DataArray(marks, dims=("specimen", "landmark", "axis"))
    >>> sets["animal"] = "specimen", np.repeat(list("abcdefgh"), 2)
    >>> fit = bw.fit(bw.population(sets, individual="animal"), "linear", random_seed=1)
    Estimated from the data: ...
    >>> round(float(bw.digitising_error(fit)["repeat_error"].mean()), 2)
    0.02
    """
    study = Study.of(fit)
    stored, dof = study.stored, study.stored.settings.degrees_of_freedom
    sizes = np.abs(np.linalg.det(stored.mean_frames.linear)) ** (1 / stored.axes)
    quartile_ratio = 1.0 if dof is None else stdtrit(dof, 0.75) / ndtri(0.75)
    noise = stored.scales.noise.mean * quartile_ratio * stored.relative_noise / sizes[:, None]

    repeat = np.exp(np.log(noise).mean(0))
    bias = 0 * repeat if stored.raters is None else stored.raters.bias_sd
    shapes = individual_shapes(study)
    variation = np.sqrt(shapes.var(1, ddof=min(1, shapes.shape[1] - 1)).mean((0, 2)))
    total = np.hypot(repeat, bias)
    by_landmark = {
        "repeat_error": repeat,
        "rater_bias": bias,
        "total_error": total,
        "variation": variation,
        "error_share": total**2 / (total**2 + variation**2),
    }
    variables = {name: ("landmark", values) for name, values in by_landmark.items()}
    result = xr.Dataset(variables, study.stored.coords("landmark"))
    if stored.raters is not None:
        raters = stored.raters.of_sets
        levels = np.exp(np.bincount(raters, np.log(noise).mean(1)) / np.bincount(raters))
        result["rater_error"] = xr.DataArray(levels, {"rater": stored.raters.names})
    return result
