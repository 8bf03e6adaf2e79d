"""Make a fit of what PyMC's own sampler returns."""

from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from numpy import ndarray

from bayeswarp.base.blas import one_blas_thread
from bayeswarp.base.compat import Fit, groups_of
from bayeswarp.base.errors import InputError
from bayeswarp.base.fit_options import Options
from bayeswarp.base.progress import SILENT
from bayeswarp.geometry.landmarks import listed
from bayeswarp.inference import time_steps
from bayeswarp.inference.density import Density
from bayeswarp.inference.edits import raise_steps
from bayeswarp.inference.fitting import check_model, delivered
from bayeswarp.inference.outcome import as_groups
from bayeswarp.inference.sampling.chains import Chains
from bayeswarp.inference.sampling.nuts import checked_draws
from bayeswarp.ops.backends.evaluator import Evaluator
from bayeswarp.preparation.hints import STEPS, named_data, observed_data
from bayeswarp.results.variable import SAMPLE_DIMS


def adopt(model: pm.Model, trace: Fit) -> Fit:
    """Turn a result of `pm.sample` into a fit that warps, plots, compares and saves.

    The chains get the checks of `bw.fit`. If the flow had too few time steps for them, that is a
    warning, and the model is given more for the next `pm.sample`.

    Parameters
    ----------
    model : pm.Model
        The one that was sampled.
    trace : xarray.DataTree or arviz.InferenceData
        With draws of every free variable. It is not changed, and its other groups are kept.

    Examples
    --------
    >>> import bayeswarp as bw
    >>> import pymc as pm
    >>> pair = bw.shapes.circle(4), bw.shapes.circle(4, 1.2)
    >>> model = bw.first_splitting(*pair, length_scale=1, beta=25, noise=0.05, align="none")
    >>> fit = bw.adopt(model, pm.sample(model=model, random_seed=1, progressbar=False))
    >>> bw.transform(fit, [[0.0, 0.5]]).dims
    ('chain', 'draw', 'point', 'axis')
    """
    check_model(model, "adopt")
    groups = groups_of(trace)
    if "posterior" not in groups:
        raise InputError(f"adopt needs the result of pm.sample; got {type(trace).__name__}.")
    posterior, constants = groups["posterior"], groups.get("constant_data", xr.Dataset())
    if posterior.attrs.get("method", "nuts") != "nuts":
        raise InputError("This is a fit made by bw.fit, and needs no adopting.")
    _check_data(model, groups)
    density = Density(model)
    if STEPS in model.named_vars:
        steps = constants[STEPS].item() if STEPS in constants else model[STEPS].get_value()
        density = density.with_data(**{STEPS: np.int64(steps)})
    stats = groups.get("sample_stats", xr.Dataset())
    diverging = {"diverging": stats["diverging"].values} if "diverging" in stats else {}
    with one_blas_thread():
        chains = Chains(_points(density, posterior), diverging).with_variables(density, SILENT)
        outcome, _ = checked_draws(density, chains, Options())
        outcome.problems.extend(_step_problems(density, outcome.figures["step_error"]))
        made = as_groups(outcome, "nuts", SILENT)
    made["posterior"] = made["posterior"].assign_coords({d: posterior[d] for d in SAMPLE_DIMS})
    made.pop("sample_stats", None)
    return delivered(groups | made)


def _check_data(model: Any, groups: dict[str, xr.Dataset]) -> None:
    recorded = {**groups.get("constant_data", {}), **groups.get("observed_data", {})}
    differing = [
        name
        for name, value in (named_data(model) | observed_data(model)).items()
        if name != STEPS
        and name in recorded
        and not np.array_equal(np.ravel(recorded[name]), np.ravel(value))
    ]
    if differing:
        raise InputError(f"These draws are not from this model: {listed(differing)} differ.")


def _points(density: Density, posterior: xr.Dataset) -> ndarray:
    """(chain, draw, vector), in unconstrained coordinates."""
    model, layout = density.model, density.layout
    if absent := [rv.name for rv in model.free_RVs if rv.name not in posterior]:
        raise InputError(f"The trace has no draws of {listed(absent)}; sample without var_names.")
    draws = [posterior[rv.name].transpose(*SAMPLE_DIMS, ...).values for rv in model.free_RVs]
    transforms = [model.rvs_to_transforms[rv] for rv in model.free_RVs]
    values = [
        rv if transform is None else transform.forward(rv, *rv.owner.inputs)
        for rv, transform in zip(model.free_RVs, transforms, strict=True)
    ]
    unconstrained, batch = Evaluator(model.free_RVs, [], values).bind(), draws[0].shape[:2]
    rows = [unconstrained(*(np.asarray(own[at]) for own in draws)) for at in np.ndindex(batch)]
    if [np.shape(value) for value in rows[0]] != list(layout.shapes.values()):
        raise InputError("These draws are not from this model: their shapes differ.")
    return np.reshape([layout.pack(row) for row in rows], (*batch, -1))


def _step_problems(density: Density, error: float) -> list[str]:
    finer = time_steps.with_more_steps(density, error, time_steps.OVER_DRAWS)
    if finer is None or error <= time_steps.TOO_LARGE:
        return time_steps.step_problems(density, error)
    raise_steps(density.model, int(finer.value_of(STEPS)))
    return [
        f"Too few time steps: the integration error of these draws reaches {error:.2g} noise sds. "
        "The model now has more, so call pm.sample on it again."
    ]
