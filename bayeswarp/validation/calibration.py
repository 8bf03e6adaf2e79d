"""Simulation-based calibration: are the posteriors right for data drawn from the prior?"""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pymc as pm
import xarray as xr
from numpy import ndarray
from numpy.typing import ArrayLike
from scipy import stats

from bayeswarp.base.checks import Seed, check_choice, check_count
from bayeswarp.base.errors import InputError
from bayeswarp.base.executors import as_finished, task_warnings
from bayeswarp.base.progress import Progress
from bayeswarp.base.settings import Noise, Scale, without_none
from bayeswarp.geometry.landmarks import as_numbers, as_sets
from bayeswarp.inference.fitting import fit
from bayeswarp.models.langevin import langevin, langevin_series
from bayeswarp.models.population import population
from bayeswarp.models.splitting import first_splitting, multi_set, second_splitting
from bayeswarp.preparation.hints import hints_of
from bayeswarp.validation.pair_plan import PAIR_MODELS, segments_for

if TYPE_CHECKING:
    from bayeswarp.models.likelihood import MarkingError

_BUILDERS: dict[str, Callable] = {
    "first_splitting": lambda sets, **settings: first_splitting(*sets, **settings),
    "second_splitting": lambda sets, **settings: second_splitting(*sets, **settings),
    "langevin": lambda sets, **settings: langevin(*sets, **settings),
    "langevin_series": langevin_series,
    "multi_set": multi_set,
    "population": population,
}
_SAMPLING: dict[str, dict[str, Any]] = {
    "nuts": {"draws": 250, "tune": 150, "chains": 2, "cores": 1},
    "laplace": {"draws": 500},
    "linear": {"draws": 500},
}
_FALSE_ALARM = 0.01
_BINS = 10


@dataclass(frozen=True, repr=False)
class Calibration:
    """The result of `calibrate`.

    Attributes
    ----------
    ranks : xarray.DataArray, (simulation, quantity)
        The share of posterior draws below the truth, which should be uniform. The quantities are
        each coordinate of `start`, `end`, `average` and a series' `path`, and the squared misfit.
    divergent : int
        How many fits had a divergence.
    """

    ranks: xr.DataArray
    divergent: int

    @property
    def _covered(self) -> ndarray:
        return (np.abs(self.ranks.values[:, :-1] - 0.5) < 0.45).mean(1)

    @property
    def coverage(self) -> float:
        """How often a coordinate's central 90% interval held the truth."""
        return float(self._covered.mean())

    @property
    def coverage_mcse(self) -> float:
        return float(stats.sem(self._covered))

    @property
    def p_value(self) -> float:
        """Of uniform ranks: the least χ² p-value over the quantities, times their number."""
        counts = np.eye(_BINS)[(self.ranks.values * _BINS).astype(int)].sum(0)
        return float(min(1.0, stats.chisquare(counts, axis=1).pvalue.min() * len(counts)))

    @property
    def passed(self) -> bool:
        return self.p_value > _FALSE_ALARM and abs(self.coverage - 0.9) < 3 * self.coverage_mcse

    def __repr__(self) -> str:
        return (
            f"{'Calibrated' if self.passed else 'NOT calibrated'}: 90% intervals cover "
            f"{self.coverage:.1%} ± {self.coverage_mcse:.1%}; p = {self.p_value:.2g} for uniform "
            f"ranks; {self.divergent} of {len(self.ranks)} fits diverged."
        )


def calibrate(
    model: str,
    sets: Any,
    *,
    method: str = "laplace",
    simulations: int = 200,
    fit_with: dict[str, Any] | None = None,
    executor: Executor | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
    length_scale: Scale = None,
    beta: Scale = None,
    dissipation: Scale = None,
    noise: Noise = None,
    nugget: Scale = None,
    steps: int | None = None,
    align: str | None = None,
    reflect: bool | None = None,
    kernel: str | None = None,
    integrator: str | None = None,
    noise_model: "str | MarkingError | None" = None,
    degrees_of_freedom: float | None = None,
    noise_by: str | tuple[str, ...] | None = None,
    position_sd: float | None = None,
    position_mean: ArrayLike | None = None,
    segments: int | None = None,
    times: str | ArrayLike | None = None,
    individual: str | None = None,
    individual_offset: Scale = None,
    individual_drift: Scale = None,
    covariance_degrees_of_freedom: float | None = None,
) -> Calibration:
    """Draw data sets from a model's prior, fit each, and rank the truth among the draws.

    Parameters
    ----------
    model : {"first_splitting", "second_splitting", "langevin", "multi_set", "population"}
        Or "langevin_series".
    sets : array_like, (specimen, landmark, axis)
        Complete data of the size to simulate. Their mean is the centre of the prior on positions.
    method : {"laplace", "nuts", "linear"}
        The last is for "population".
    fit_with : dict, optional
        Settings that differ in the fits, to see what a wrong assumption costs.
    executor : concurrent.futures.Executor, optional
        Local processes by default. The result does not depend on it.
    length_scale, beta, dissipation, noise, nugget, steps, align, reflect, kernel, integrator
        For the model; see `bw.models.Settings`. The prior must not depend on the data, so give
        `position_sd` and every scale. Nothing is aligned.
    noise_model, degrees_of_freedom, noise_by, position_sd, position_mean
        Likewise.
    segments, times, individual, individual_offset, individual_drift
        For the Langevin models that take them.
    covariance_degrees_of_freedom : float, optional
        For "population". With it the covariance between individuals is drawn from its prior and
        integrated out of the fits, as it is by default on real data. Without, it is known.

    Examples
    --------
    >>> import bayeswarp as bw
    >>> sets = [bw.shapes.circle(4)] * 2
    >>> prior = dict(length_scale=1.0, beta=25, noise=0.07, position_sd=0.1)
    >>> result = bw.calibrate("first_splitting", sets, simulations=10, random_seed=1, **prior)
    >>> result.ranks.sizes["simulation"]  # a real check needs hundreds
    10
    """
    settings = without_none(
        length_scale=length_scale,
        beta=beta,
        dissipation=dissipation,
        noise=noise,
        nugget=nugget,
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
        individual_offset=individual_offset,
        individual_drift=individual_drift,
        covariance_degrees_of_freedom=covariance_degrees_of_freedom,
    )
    check_choice("model", model, tuple(_BUILDERS))
    check_choice("method", method, tuple(_SAMPLING))
    check_count("simulations", simulations, least=2)
    if noise_model == "mixture":
        raise InputError(
            "noise_model='mixture' cannot be calibrated: its law of strays comes from the data."
        )
    if model != "population" and (method == "linear" or covariance_degrees_of_freedom is not None):
        raise InputError("'linear' and covariance_degrees_of_freedom are only for population.")
    settings |= segments_for(model, segments)
    series = {"times": times, "individual": individual}
    if model == "langevin_series":
        settings |= series
    elif any(
        value is not None for value in (*series.values(), individual_offset, individual_drift)
    ):
        raise InputError("times and the keywords for individuals are only for langevin_series.")
    like, sets = as_sets(sets) if model == "langevin_series" else None, as_numbers(sets, "sets")
    if sets.ndim != 3 or np.isnan(sets).any() or (model in PAIR_MODELS and len(sets) != 2):
        raise InputError("sets must be complete, (specimen, landmark, axis), and two for a pair.")
    settings = {"align": "none", "position_mean": sets.mean(0)} | settings
    if settings.get("position_sd") is None or settings["align"] != "none":
        raise InputError("Calibration needs position_sd and align='none'.")
    with task_warnings():
        source = _built(model, sets, like, settings)
    if estimated := hints_of(source).settings["estimated"]:
        raise InputError(f"Calibration needs a value or a prior for {', '.join(estimated)}.")

    if "segments" in hints_of(source).settings:  # the prior must not follow the data
        settings["segments"] = hints_of(source).settings["segments"]
    names = (
        ["path"]
        if model == "langevin_series"
        else [name for name in ("start", "end", "average") if name in source.named_vars]
    )
    rng = np.random.default_rng(random_seed)
    wanted = [source[name] for name in (*names, "fitted", "marked")]
    draws = pm.draw(wanted, simulations, random_seed=int(rng.integers(2**31)), mode="FAST_COMPILE")
    tasks = zip(rng.integers(2**31, size=simulations), *draws, strict=True)
    rank = partial(_rank, model, like, method, settings | (fit_with or {}), names)
    results: dict[int, tuple[ndarray, bool]] = {}
    with Progress(progressbar).bar("Calibrating", simulations) as advance:
        for position, future in as_finished(rank, tasks, executor):
            results[position] = future.result()
            advance()
    ranks, diverged = zip(*(results[position] for position in range(simulations)), strict=True)
    labels = [
        f"{name}{list(index)}"
        for name, own in zip(names, draws, strict=False)
        for index in np.ndindex(own.shape[1:])
    ]
    coords = {"quantity": [*labels, "misfit"]}
    return Calibration(
        xr.DataArray(np.array(ranks), coords, ("simulation", "quantity")), sum(diverged)
    )


def _built(model: str, marks: ndarray, like: Any, settings: dict[str, Any]) -> pm.Model:
    """`like` has the coordinates that a series reads."""
    return _BUILDERS[model](marks if like is None else like.copy(data=marks), **settings)


def _rank(
    model: str, like: Any, method: str, settings: dict[str, Any], names: list[str], task: tuple
) -> tuple[ndarray, bool]:
    seed, *truths, fitted, marked = task
    with task_warnings():
        built = _built(model, marked, like, settings)
        posterior = fit(
            built, method, random_seed=seed, progressbar=False, **_SAMPLING[method]
        ).posterior
    misfits = ((posterior["fitted"].values - marked) ** 2).sum((2, 3, 4))
    pairs = [(posterior[name].values, truth) for name, truth in zip(names, truths, strict=True)]
    pairs.append((misfits, ((fitted - marked) ** 2).sum()))
    below = np.concatenate([np.ravel((draws < truth).sum((0, 1))) for draws, truth in pairs])
    jitter = np.random.default_rng(seed).uniform(size=below.shape)
    return (below + jitter) / (misfits.size + 1), bool(posterior.attrs.get("divergences"))
