"""One call for every method."""

import json
import warnings
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from bayeswarp.base.blas import one_blas_thread
from bayeswarp.base.checks import Seed
from bayeswarp.base.compat import Fit, as_fit
from bayeswarp.base.errors import FitWarning, InputError
from bayeswarp.base.fit_options import Options
from bayeswarp.base.memory import require_memory
from bayeswarp.base.messages import log
from bayeswarp.inference import rough_laplace
from bayeswarp.inference.density import Density
from bayeswarp.inference.edits import current_hints, raise_steps
from bayeswarp.inference.laplace import run_laplace, run_map
from bayeswarp.inference.linear import run_linear
from bayeswarp.inference.log_likelihood import limit_for_log_likelihood, pointwise
from bayeswarp.inference.outcome import HELD_NOTE, as_groups
from bayeswarp.inference.sampling.nuts import run_nuts
from bayeswarp.preparation.hints import STEPS

_RUNNERS = {"map": run_map, "laplace": run_laplace, "nuts": run_nuts}


def fit(
    model: pm.Model,
    method: str = "laplace",
    *,
    random_seed: Seed = None,
    draws: int | None = None,
    progressbar: bool = True,
    log_likelihood: bool = False,
    max_iterations: int = 10_000,
    hessian: str = "auto",
    ess: int | None = None,
    tune: int | None = None,
    chains: int = 4,
    cores: int | None = None,
    target_accept: float | None = None,
    nuts_sampler: str = "nutpie",
) -> Fit:
    """Fit a model by its mode, by the Gaussian about its mode, or by sampling.

    Anything that makes the answer doubtful raises a `FitWarning`, and is kept in
    `fit.posterior.attrs["problems"]`.

    Parameters
    ----------
    model : pm.Model
        One of ours, or any other whose unknowns are continuous.
    method : {"map", "linear", "laplace", "nuts"}
        "linear" solves the tangent-space model of `population` in closed form.
    random_seed : int or numpy.random.Generator, optional
    draws : int
        For "linear" and Laplace (default 1000), or for each NUTS chain (default 1000, or more if
        they are needed). MAP has one.
    log_likelihood : bool
        Add that group, for `az.loo`. It is by landmark for a pair, and by individual for many sets,
        with the latent variables integrated out.
    progressbar : bool
    max_iterations : int
        Of the search for the mode.
    hessian : {"auto", "exact", "gauss-newton", "small-deformation"}
        Laplace only. "auto" is exact, but for a first splitting of over 750 unknowns, where that is
        dear and "small-deformation" stands in.
    ess : int, optional
        NUTS only. Stop once R-hat is at most 1.01 and the least bulk effective sample size is this
        many; 400 is usual. `draws` is then the most for each chain, by default 50 `ess` in all.
    tune, chains, cores, target_accept
        NUTS only, as in `pm.sample`. Left out, `tune` is 400, or 150 with `ess`, and
        `target_accept` rises until no draw diverges.
    nuts_sampler : {"nutpie", "numpyro"}

    Returns
    -------
    xarray.DataTree under PyMC 6, arviz.InferenceData under PyMC 5
        It carries its data and settings, so it can be saved and used without the model.

    Examples
    --------
    >>> import bayeswarp as bw
    >>> reference, target = bw.shapes.squashed_ellipse()
    >>> model = bw.first_splitting(reference, target, length_scale=0.5, beta=25, noise=0.05)
    >>> bw.fit(model, "laplace", draws=200, random_seed=1).posterior.sizes["draw"]
    200
    """
    options = Options(
        draws=draws,
        progressbar=progressbar,
        log_likelihood=log_likelihood,
        max_iterations=max_iterations,
        hessian=hessian,
        ess=ess,
        tune=tune,
        chains=chains,
        cores=cores,
        target_accept=target_accept,
        nuts_sampler=nuts_sampler,
    )
    options.check_for(method)
    check_model(model, "fit")
    rng, hints = np.random.default_rng(random_seed), current_hints(model)
    limit = limit_for_log_likelihood(model, method) if log_likelihood else None
    with one_blas_thread():
        if method == "linear":
            groups = run_linear(model, options, rng)
        else:
            density = Density(model, hints.held)
            _check_memory(density, method, options)
            outcome = _RUNNERS[method](density, options, rng)
            groups = as_groups(outcome, method, options.progress)
            if log_likelihood:
                found = pointwise(outcome, groups, limit, rng, options.progress)
                groups["log_likelihood"] = found
            if hints.step_check is not None:
                raise_steps(model, int(outcome.density.value_of(STEPS)))
    if hints.held and method != "nuts":
        log.info(HELD_NOTE)
    return delivered(groups)


def check_model(model: Any, caller: str) -> None:
    if not isinstance(model, pm.Model):
        raise InputError(
            f"{caller} needs a model, as from bw.first_splitting; got {type(model).__name__}."
        )


def delivered(groups: dict[str, xr.Dataset]) -> Fit:
    for problem in json.loads(groups["posterior"].attrs["problems"]):
        warnings.warn(problem, FitWarning, stacklevel=3)
    return as_fit(groups)


def _check_memory(density: Density, method: str, options: Options) -> None:
    layout = density.layout
    if method != "map":
        draws = options.draws_or(1000) * (options.chains if method == "nuts" else 1)
        is_rough = method == "laplace" and rough_laplace.is_wanted(density, options.hessian)
        matrices = 1 if is_rough else 6
        require_memory(
            layout.size * (matrices * (layout.shared_size + layout.local_size) + 8 * draws),
            f"This fit, with {layout.size:,} unknowns and {draws:,} draws,",
            "Ask for fewer draws, use fewer landmarks, or fit by "
            + ("MAP." if density.hints.limit is None else "the linear method."),
        )
