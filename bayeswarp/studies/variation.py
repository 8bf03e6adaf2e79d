"""How individuals vary: principal modes, and new specimens."""

from functools import cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
import xarray as xr
from numpy import ndarray

from bayeswarp.alignment import aligned_to
from bayeswarp.evaluator import Evaluator
from bayeswarp.landmarks import DIMS
from bayeswarp.models.priors import momenta_from_whitened
from bayeswarp.settings import check_count
from bayeswarp.studies.study import Study
from bayeswarp.warps.geodesic import scheme_of

_DRAWS_USED = 200
_EXCURSIONS = np.array([-2.0, -1.0, 0.0, 1.0, 2.0])


def individual_shapes(study: Study) -> ndarray:
    """(draw, individual, landmark, axis) for an even sample of draws, without marking error."""
    draws = slice(None, None, -(-len(study["template"]) // _DRAWS_USED))
    return study.shapes(study["momenta"][draws].swapaxes(0, 1), draws).swapaxes(0, 1)


def modes(fit: Any, count: int = 6) -> xr.Dataset:
    """The principal modes of shape variation, with marking error taken out.

    Parameters
    ----------
    fit
        Of `bw.population` or `bw.multi_set`.
    count : int
        The most modes to return.

    Returns
    -------
    xarray.Dataset
        For each mode: `variance_share`; `sd`, in the data's units; its unit `direction`; every
        individual's `scores` and their posterior `scores_sd`; and `shapes`, the average after a
        flow of -2 to 2 sds along it.
    """
    check_count("count", count)
    study = Study.of(fit, ("population", "multi_set"))
    shapes = individual_shapes(study)
    draws, people, *shape = shapes.shape
    centred = (shapes - shapes.mean(1, keepdims=True)).reshape(draws, people, -1)
    left, singular, directions = np.linalg.svd(centred.mean(0), full_matrices=False)
    count = min(count, people - 1, int((singular > 1e-6 * singular[0]).sum()))
    signs = np.sign(directions[np.arange(count), np.abs(directions[:count]).argmax(1)])
    directions, weights = signs[:, None] * directions[:count], signs * left[:, :count]
    scores = centred @ directions.T

    # The same combination of individuals' momenta moves the average one sd along the mode.
    momenta = np.tensordot(weights.T, study["momenta"].mean(0), 1) / np.sqrt(max(people - 1, 1))
    dim = study.stored["momenta"].dims[2]
    variables = {
        "variance_share": ("mode", singular[:count] ** 2 / (singular**2).sum()),
        "sd": ("mode", singular[:count] / np.sqrt(max(people - 1, 1))),
        "direction": (("mode", *DIMS[1:]), directions.reshape(count, *shape)),
        "scores": ((dim, "mode"), scores.mean(0)),
        "scores_sd": ((dim, "mode"), scores.std(0)),
        "shapes": (("mode", "sds", *DIMS[1:]), _excursions(study, momenta)),
    }
    coords = {"mode": np.arange(1, count + 1), "sds": _EXCURSIONS}
    result = xr.Dataset(variables, coords | study.coords(str(dim), *DIMS[1:]))
    return (
        result.assign_coords(study.stored["landmarks"].specimen.coords)
        if dim == "specimen"
        else result
    )


def _excursions(study: Study, momenta: ndarray) -> ndarray:
    settings = study.stored.settings
    template, average, length = (
        study[name].mean(0) for name in ("template", "average", "length_scale")
    )
    pushes = settings["leg_time"] * _EXCURSIONS[:, None, None] * momenta[:, None]
    if not pushes.size:
        return pushes
    ends = scheme_of(study.stored).flow(pushes / length, template / length)[1] * length
    return aligned_to(average, ends - template + average, settings["align"])


@cache
def _prior_momenta(kernel: str) -> Any:
    inputs = [*pt.dmatrices(2), *pt.dscalars(3)]
    return Evaluator(inputs, [], [momenta_from_whitened(*inputs, kernel)]).bind()  # type: ignore[call-arg]


def simulate_specimens(
    fit: Any, count: int, /, *, random_seed: Any = None, **covariates: Any
) -> xr.DataArray:
    """New individuals from the posterior predictive distribution, without marking error.

    Covariates are given as for `predict_shape`.

    Returns
    -------
    xarray.DataArray, (specimen, landmark, axis)
    """
    check_count("count", count)
    study, rng = Study.of(fit), np.random.default_rng(random_seed)
    draws = rng.integers(len(study["template"]), size=count)
    momenta = study.predicted_momenta(covariates)[draws]
    whitened = rng.standard_normal(momenta.shape)
    if "factor_loadings" in study.stored:
        loadings = study.stored["factor_loadings"].to_numpy()
        whitened += np.tensordot(rng.standard_normal((count, len(loadings))), loadings, 1)
    convert = _prior_momenta(study.stored.settings["kernel"])
    given = [study[name] for name in ("template", "length_scale", "beta", "nugget")]
    for index, draw in enumerate(draws):
        momenta[index] += convert(whitened[index], *(np.asarray(v[draw]) for v in given))[0]
    coords = {"specimen": [f"simulated {number + 1}" for number in range(count)]}
    return xr.DataArray(study.shapes(momenta, draws), coords | study.coords(*DIMS[1:]), DIMS)
