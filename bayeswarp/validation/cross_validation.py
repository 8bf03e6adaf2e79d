"""Predict held-out landmarks, beside the usual baselines."""

import html
import warnings
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy import ndarray
from numpy.typing import ArrayLike

import bayeswarp as bw
from bayeswarp.base.checks import Seed, check_count, seed_from
from bayeswarp.base.errors import ASK_NUTS, FitWarning, InputError
from bayeswarp.base.executors import as_finished, task_warnings
from bayeswarp.base.progress import Progress
from bayeswarp.base.settings import Noise, Scale, is_prior, without_none
from bayeswarp.geometry.landmarks import ANATOMY, as_pair, listed
from bayeswarp.results.stored import Stored
from bayeswarp.validation.pair_plan import PairPlan
from bayeswarp.validation.rivals import RIVALS
from bayeswarp.warps.inliers import inlier_probability

if TYPE_CHECKING:
    from bayeswarp.models.likelihood import MarkingError

LEVEL = 0.9
_FEWEST_DRAWS = 20  # for a predictive region
_MOST_KNOTS = 3000  # of the baselines, whose cost is cubic
ERROR_COLUMNS = {"bayeswarp": "error"} | {name: column for name, (column, _) in RIVALS.items()}


@dataclass(frozen=True, repr=False)
class CrossValidation:
    """The result of `cross_validate`. Distances are in the target's units.

    Attributes
    ----------
    summary : pandas.DataFrame
        `rms_error` of bayeswarp, an affine map, an interpolating thin-plate spline and a smoothing
        one tuned on the training landmarks; and the `coverage` of our 90% predictive regions.
    table : pandas.DataFrame
        For each landmark that both sets have: its `fold`, its predicted place, the four errors,
        whether its region `covered` it, and whether its fold's fit `converged`.
    verdict : str
    problems : list of str
        What the folds warned of.
    random_seed : int
    """

    summary: pd.DataFrame
    table: pd.DataFrame
    verdict: str
    problems: list[str]
    random_seed: int

    def __repr__(self) -> str:
        summary = self.summary.to_string(float_format="{:.3g}".format, na_rep="-")
        return f"{summary}\n\n{self.verdict}"

    def _repr_html_(self) -> str:
        summary = self.summary.to_html(float_format="{:.3g}".format, na_rep="-")
        return f"{summary}<p>{html.escape(self.verdict)}</p>"


def cross_validate(
    reference: Any,
    target: Any,
    *,
    folds: int = 5,
    method: str = "laplace",
    model: str = "first_splitting",
    executor: Executor | None = None,
    random_seed: Seed = None,
    length_scale: Scale = None,
    beta: Scale = None,
    dissipation: Scale = None,
    noise: Noise = None,
    nugget: Scale = None,
    scale_priors: bool | None = None,
    steps: int | None = None,
    segments: int | None = None,
    align: str | None = None,
    reflect: bool | None = None,
    kernel: str | None = None,
    integrator: str | None = None,
    noise_model: "str | MarkingError | None" = None,
    degrees_of_freedom: float | None = None,
    noise_by: str | tuple[str, ...] | None = None,
    position_sd: float | None = None,
    position_mean: ArrayLike | None = None,
    control_points: int | str | None = None,
    draws: int | None = None,
    progressbar: bool = True,
    log_likelihood: bool | None = None,
    max_iterations: int | None = None,
    hessian: str | None = None,
    ess: int | None = None,
    tune: int | None = None,
    chains: int | None = None,
    cores: int | None = None,
    target_accept: float | None = None,
    nuts_sampler: str | None = None,
) -> CrossValidation:
    """Fit without each fold of landmarks in turn, and predict where they are in the target.

    The alignment, and any hyperparameters left out, are estimated afresh from each training set.

    Parameters
    ----------
    reference, target : array_like, (landmark, axis)
        A landmark that one set lacks is trained on but not scored.
    folds : int
        A landmark's fold is its row index modulo this.
    method : {"map", "laplace", "nuts"}
        MAP gives errors but no coverage.
    model : {"first_splitting", "second_splitting", "linearised_langevin", "langevin"}
    segments : int, optional
        For "langevin".
    executor : concurrent.futures.Executor, optional
        Runs the folds; by default they run here, or in local processes if they are slow. The
        result does not depend on it.
    random_seed : int or numpy.random.Generator, optional
    length_scale, beta, dissipation, noise, nugget, steps, align, reflect, kernel, integrator
        For the model; see `bw.models.Settings`. None leaves each at its default.
    scale_priors, noise_model, degrees_of_freedom, noise_by, position_sd, position_mean
        Likewise.
    control_points
        Likewise. With the mixture, only the matches that a fit to all of them takes for right are
        scored, and the baselines are given those that each fold takes for right.
    draws, progressbar, log_likelihood, max_iterations, hessian
        For `fit`.
    ess, tune, chains, cores, target_accept, nuts_sampler
        Likewise.

    Examples
    --------
    >>> import bayeswarp as bw
    >>> result = bw.cross_validate(*bw.shapes.squashed_ellipse(), method="map", random_seed=1)
    >>> errors = result.summary["rms_error"]
    >>> bool(errors["bayeswarp"] < errors["affine"])
    True
    """
    settings = without_none(
        length_scale=length_scale,
        beta=beta,
        dissipation=dissipation,
        noise=noise,
        nugget=nugget,
        scale_priors=scale_priors,
        steps=steps,
        align=align,
        reflect=reflect,
        kernel=kernel,
        integrator=integrator,
        noise_model=noise_model,
        degrees_of_freedom=degrees_of_freedom,
        noise_by=noise_by,
        position_sd=position_sd,
        position_mean=position_mean,
        control_points=control_points,
    )
    options = without_none(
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
    plan = PairPlan.of(model, method, settings, options, segments)
    seed = seed_from(random_seed)
    check_count("folds", folds, least=2)
    # A held-out point is judged by its own mark, so it cannot be one that slides.
    pair = as_pair(reference, target).drop_vars(ANATOMY, errors="ignore")
    fold_of = _row_indices(pair, reference, target) % folds
    complete = ~np.isnan(pair.values).any((0, 2))
    _check_enough(pair, fold_of[complete], folds)
    scored = complete
    if noise_model == "mixture":
        with task_warnings():  # the folds give the same
            whole = replace(plan, method="map", options={}).fit(pair[0], pair[1], seed)
        scored = _are_right(whole, pair)
    used = np.unique(fold_of[scored]).tolist()

    parts, warned = {}, {}
    run = partial(_run_fold, plan, pair, fold_of, scored, seed)
    with Progress(progressbar).bar("Folds", len(used)) as advance:
        for position, future in as_finished(run, used, executor):
            parts[used[position]], warned[used[position]] = future.result()
            advance()
    table = pd.concat(parts.values()).loc[pair.landmark.values[scored]]
    problems = _merged(warned)
    for problem in problems:
        warnings.warn(problem, FitWarning, stacklevel=2)

    # A prediction that failed must spoil the figure, not drop out of it.
    errors = [np.sqrt((table[column].to_numpy() ** 2).mean()) for column in ERROR_COLUMNS.values()]
    coverage = np.nan if table["covered"].isna().any() else float(table["covered"].mean())
    summary = pd.DataFrame(
        {"rms_error": errors, "coverage": [coverage] + [np.nan] * len(RIVALS)},
        pd.Index(list(ERROR_COLUMNS), name="method"),
    )
    verdict = _verdict(summary, len(table))
    if wrong := (complete & ~scored).sum():
        verdict += f" That leaves out the {wrong} matches that the mixture takes for wrong."
    if not table["converged"].all():
        verdict = f"Some folds did NOT CONVERGE, so these figures are unreliable. {verdict}"
    return CrossValidation(summary, table, verdict, problems, seed)


def _row_indices(pair: xr.DataArray, *given: Any) -> ndarray:
    """Each landmark's row as it was given, before any that both sets lack were left out."""
    names = pd.Index(pair.landmark.values.tolist())
    for points in given:
        if isinstance(points, xr.DataArray) and "landmark" in points.coords:
            rows = pd.Index(points.landmark.values.tolist()).get_indexer(names)
            if (rows >= 0).all():
                return rows
    return names.astype(int).to_numpy() - 1


def _check_enough(pair: xr.DataArray, fold_of: ndarray, folds: int) -> None:
    needed, count = pair.sizes["axis"] + 1, len(fold_of)
    if (left := count - np.bincount(fold_of, minlength=1).max()) < needed:
        raise InputError(
            f"Too few landmarks to cross-validate: with {count} in both sets and {folds} folds, "
            f"one fit would have {left}, and it needs {needed}."
        )


def _are_right(fit: Any, pair: xr.DataArray) -> ndarray:
    """By landmark of `pair`, of which the fit may have only some."""
    probability = inlier_probability(fit)
    return np.isin(pair.landmark.values, probability.landmark.values[probability.values > 0.5])


def _run_fold(
    plan: PairPlan, pair: xr.DataArray, fold_of: ndarray, scored: ndarray, seed: int, fold: int
) -> tuple[pd.DataFrame, list[str]]:
    rng, kept = np.random.default_rng([seed, fold]), fold_of != fold
    complete = ~np.isnan(pair.values).any((0, 2))
    points, truth = pair.values[:, scored & ~kept]
    with task_warnings() as texts:
        plan = replace(plan, settings=_for_landmarks(plan.settings, kept))
        fit = plan.fit(pair[0, kept], pair[1, kept], rng)
        predicted = bw.transform(fit, points, unseen=False).values.mean((0, 1))
        marks = bw.transform(fit, points, noise=True, random_seed=rng).values
        is_mixture = Stored.of(fit).inlier_share is not None
        trained = pair.values[:, _are_right(fit, pair) if is_mixture else complete & kept]
        reference, target = trained[:, :: -(-trained.shape[1] // _MOST_KNOTS)]
        baselines = [rival(reference, target, points) for _, rival in RIVALS.values()]

    columns: dict[str, Any] = {"fold": fold}
    for axis, values in zip(pair.axis.values, predicted.T, strict=True):
        columns[f"predicted_{axis}"] = values
    for name, guess in zip(ERROR_COLUMNS.values(), (predicted, *baselines), strict=True):
        columns[name] = np.linalg.norm(guess - truth, axis=1)
    columns["covered"] = pd.array(_covered(marks.reshape(-1, *truth.shape), truth), "boolean")
    columns["converged"] = not Stored.of(fit).diagnostics.has_failed
    names = pd.Index(pair.landmark.values[scored & ~kept], name="landmark")
    # A doubt about Laplace only hints at what coverage measures.
    return pd.DataFrame(columns, names), [text for text in texts if ASK_NUTS not in text]


def _for_landmarks(settings: dict[str, Any], kept: ndarray) -> dict[str, Any]:
    """Cut down the settings that have an entry for each landmark."""
    settings = dict(settings)
    for name, axis in (("noise", -1), ("position_mean", 0)):
        value: Any = settings.get(name)
        if isinstance(value, xr.DataArray) and "landmark" in value.dims:
            if value.sizes["landmark"] == len(kept) and (
                axis == 0 or "landmark" not in value.coords
            ):
                settings[name] = value.isel(landmark=kept)
        elif not is_prior(value) and np.ndim(value) and np.shape(value)[axis] == len(kept):
            settings[name] = np.compress(kept, np.asarray(value), axis)
    return settings


def _covered(draws: ndarray, truth: ndarray) -> list[bool | None]:
    """Whether each point is inside the ellipse that holds 90% of its predictive draws."""
    answers: list[bool | None] = []
    for cloud, point in zip(draws.swapaxes(0, 1), truth, strict=True):
        cloud = cloud[np.isfinite(cloud).all(1)]
        if len(cloud) < _FEWEST_DRAWS:
            answers.append(None)
            continue
        offsets = np.vstack([cloud, point]) - cloud.mean(0)
        distances = (offsets.T * np.linalg.solve(np.cov(cloud.T), offsets.T)).sum(0)
        answers.append(bool(distances[-1] <= np.quantile(distances[:-1], LEVEL)))
    return answers


def _merged(warned: dict[int, list[str]]) -> list[str]:
    folds: dict[str, list[int]] = {}
    for fold in sorted(warned):
        for text in dict.fromkeys(warned[fold]):
            folds.setdefault(text, []).append(fold)
    return [
        f"In fold{'s' * (len(where) > 1)} {listed(where)}: {text}" for text, where in folds.items()
    ]


def _verdict(summary: pd.DataFrame, count: int) -> str:
    from scipy.special import bdtr

    own, coverage = summary.loc["bayeswarp"]
    best = summary["rms_error"].iloc[1:].idxmin()
    rival = summary["rms_error"][best]
    if np.isnan(own):
        return "Some held-out landmarks could not be predicted; see the warnings."
    verdict = f"Held-out error is {own:.3g}, against {rival:.3g} for the best baseline ({best})."
    if np.isnan(coverage):
        return f"{verdict} Coverage needs draws, from Laplace or NUTS."
    hits = round(coverage * count)
    if bdtr(hits, count, LEVEL) < 0.025:
        judgement = "too few, so the error bars are too narrow"
    elif hits and bdtr(hits - 1, count, LEVEL) > 0.975:
        judgement = "more than expected, so the error bars are on the wide side"
    else:
        judgement = "which is within chance of 90%"
    return f"{verdict} The 90% regions cover {hits} of {count} ({coverage:.0%}), {judgement}."
