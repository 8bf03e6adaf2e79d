"""The pointwise log-likelihood that cross-validation by importance sampling needs.

Given its own momenta a specimen is fitted almost perfectly, so leaving it out changes everything
and that likelihood is useless for comparing models. Where the model has blocks, each block's own
variables are therefore integrated out, by Laplace's method.
"""

import warnings
from typing import Any

import numpy as np
import xarray as xr
from numpy import ndarray
from scipy.optimize import minimize

from bayeswarp.base.errors import FitWarning, InputError
from bayeswarp.base.progress import Progress
from bayeswarp.inference.density import Density
from bayeswarp.inference.edits import current_hints, require_limit
from bayeswarp.inference.graph import graph_of
from bayeswarp.inference.outcome import Outcome, by_draw
from bayeswarp.inference.pair_log_likelihood import has_pair_terms, pair_terms
from bayeswarp.preparation.hints import Limit, hints_of
from bayeswarp.results.stored import Stored
from bayeswarp.results.variable import SAMPLE_DIMS

_MOST_ITERATIONS = 200
_CLOSE_ENOUGH = 0.3  # sds from a block's conditional mode; the rest is added as a quadratic


def limit_for_log_likelihood(model: Any, method: str) -> Limit | None:
    """Refuse what cannot be given, before any work. A matrix t needs the closed form."""
    hints = current_hints(model)
    if hints_of(model).local and not hints.local:
        raise InputError(
            "The log-likelihood is by individual, with each one's momenta integrated out, and a "
            "change to this model ties those to other variables. pm.compute_log_likelihood gives "
            "that of each mark, given the momenta."
        )
    if method == "nuts" and hints.held and hints.local:
        raise InputError(
            "The log-likelihood by individual needs fixed scales; give numbers in place of priors."
        )
    needs_limit = method == "linear" or graph_of(model, hints.held)[0].matrix_t is not None
    return require_limit(model, "This log-likelihood", may_add=True) if needs_limit else None


def pointwise(
    outcome: Outcome,
    groups: dict[str, xr.Dataset],
    limit: Limit | None,
    rng: np.random.Generator,
    progress: Progress,
) -> xr.Dataset:
    density = outcome.density
    model, points = density.model, outcome.points.reshape(-1, density.layout.size)
    stored, posterior = Stored(groups), groups["posterior"]
    if stored.has_landmarks and stored.is_pair:
        if has_pair_terms(density, stored):
            return xr.Dataset({"marked": pair_terms(density, points, stored, rng, progress)})
        warnings.warn(
            "This model's log-likelihood is that of each mark given its true place, by which "
            "az.loo favours overfitting. Compare it with others on held-out landmarks.",
            FitWarning,
            stacklevel=3,
        )
    names = [rv.name for rv in model.observed_RVs if rv.name != "marked" or not density.hints.local]
    terms = density.terms(points, progress) if names else {}
    found = by_draw(outcome, {name: terms[name] for name in names})
    if limit is not None:
        return found.assign(marked=by_block(model, limit.log_likelihood(posterior)))
    if not density.hints.local:
        return found
    values = _marginal_by_block(outcome, points, progress).reshape(*outcome.points.shape[:2], -1)
    return found.assign(marked=by_block(model, values))


def by_block(model: Any, values: ndarray) -> xr.DataArray:
    dim = model.named_vars_to_dims[hints_of(model).local[0]][0]
    labels = [*map(np.arange, values.shape[:2]), np.array(model.coords[dim])]
    return xr.DataArray(values, labels, (*SAMPLE_DIMS, dim))


def _marginal_by_block(outcome: Outcome, points: ndarray, progress: Progress) -> ndarray:
    density, mode = outcome.density, outcome.mode
    assert mode is not None
    hessian = mode.hessian or density.hessian(mode.point, progress)
    root, shared = hessian.inverse_root().local, density.layout.shared_size
    response = -root @ root.mT @ hessian.border

    peaks, left = points.copy(), np.empty((len(points), len(root)))
    for index in progress.track(range(len(peaks)), "Log-likelihood"):
        peak = peaks[index]
        peak[shared:] = mode.point[shared:] + (response @ (peak - mode.point)[:shared]).ravel()
        left[index] = _climb_blocks(density, peak, root)
    if stuck := int((~(left < 1)).any(0).sum()):
        warnings.warn(
            f"The log-likelihood of {stuck} individuals is unreliable: their momenta are far from "
            "Gaussian. Do not compare models with it.",
            FitWarning,
            stacklevel=4,
        )
    volumes = np.linalg.slogdet(root)[1] + root.shape[1] / 2 * np.log(2 * np.pi)
    return _logp_by_block(density, peaks, progress) + left / 2 + volumes


def _climb_blocks(density: Density, point: ndarray, root: ndarray) -> ndarray:
    """Move the blocks of `point` to their conditional modes; return the squared distances left."""
    shared, shape = density.layout.shared_size, (len(root), -1, 1)
    start = point[shared:].copy()

    def cost(shift: ndarray) -> tuple[float, ndarray]:
        point[shared:] = start + (root @ shift.reshape(shape)).ravel()
        logp, gradient = density.logp_and_gradient(point)
        return -logp, -(root.mT @ gradient[shared:].reshape(shape)).ravel()

    options = {
        "maxiter": _MOST_ITERATIONS,
        "gtol": _CLOSE_ENOUGH / np.sqrt(root.shape[1]),
        "ftol": 0,
    }
    best = minimize(cost, 0 * start, jac=True, method="L-BFGS-B", options=options)
    return (cost(best.x)[1].reshape(shape) ** 2).sum((1, 2))


def _logp_by_block(density: Density, points: ndarray, progress: Progress) -> ndarray:
    fitted, terms = density.hints.fitted, density.terms(points, progress)
    assert fitted is not None

    def by_row(name: str) -> ndarray:
        return terms[name].reshape(*terms[name].shape[:2], -1).sum(-1)

    rows = fitted.blocks if fitted.seen.all() else fitted.blocks[np.nonzero(fitted.seen)[0]]
    marks = by_row("marked") @ np.eye(density.layout.blocks)[rows]
    return marks + sum(map(by_row, density.hints.local))
