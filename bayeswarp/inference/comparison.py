"""Set fits of one model side by side, and say whether Laplace can be trusted."""

import html
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeswarp.base.compat import Fit, arviz
from bayeswarp.base.errors import InputError
from bayeswarp.base.settings import METHODS
from bayeswarp.design.contrast_rows import contrast_rows, effect_names, predictors_of
from bayeswarp.geometry.landmarks import DIMS, listed
from bayeswarp.results.stored import Stored
from bayeswarp.results.variable import SAMPLE_DIMS

# A 90% interval off by either of these still covers at least 81%.
_SHIFT_LIMIT, _RATIO_LIMIT = 0.3, 1.25
_STANDARD_ERRORS = 3.0
_ROUNDING = 1e-8  # of the largest sd
_TITLES = {"map": "MAP", "linear": "the linear method", "laplace": "Laplace", "nuts": "NUTS"}


@dataclass(frozen=True, repr=False)
class Comparison:
    """The result of `compare`.

    Attributes
    ----------
    table : pandas.DataFrame
        One row for each method, variable and landmark, against the best fit given. The variables
        are `average`, `start` and `end`, and for a population each effect ("effect of sex") and
        each contrast between two groups ("sex: m against f"). `shift` is the difference of means in
        that fit's sds and `sd_ratio` the ratio of sds, each on the axis where it is worst, with
        Monte Carlo standard errors in `shift_mcse` and `sd_ratio_mcse`. `agrees` is false where
        either is off by more than the limit plus three such errors.
    laplace_trusted : bool or None
        None without both a Laplace fit and a NUTS fit that converged.
    verdict : str
    linear_trusted : bool or None
        The same for the linear method, against NUTS or else Laplace.
    """

    table: pd.DataFrame
    laplace_trusted: bool | None
    verdict: str
    linear_trusted: bool | None = None

    def _worst(self) -> pd.DataFrame:
        groups = self.table.groupby(["method", "variable"], sort=False)
        columns = {
            "largest shift (sds)": groups["shift"].max(),
            "least sd ratio": groups["sd_ratio"].min(),
            "largest sd ratio": groups["sd_ratio"].max(),
            "landmarks off": groups["agrees"].agg(lambda agrees: int((~agrees).sum())),
        }
        return pd.DataFrame(columns).round(2)

    def __repr__(self) -> str:
        return f"{self._worst().to_string(na_rep='-')}\n\n{self.verdict}"

    def _repr_html_(self) -> str:
        return f"{self._worst().to_html(na_rep='-')}<p>{html.escape(self.verdict)}</p>"


def compare(*fits: Fit) -> Comparison:
    """Compare two or more fits of the same model, by different methods, landmark by landmark.

    A population's effects, and the contrasts between its groups, are judged as its average is.
    NUTS is the yardstick if it is among them, and otherwise Laplace, then the linear method.

    Examples
    --------
    >>> import bayeswarp as bw
    >>> pair = bw.shapes.squashed_ellipse(12)
    >>> model = bw.first_splitting(*pair, length_scale=0.5, beta=25, noise=0.05)
    >>> fits = bw.fit(model, "map"), bw.fit(model, "laplace", draws=200, random_seed=1)
    >>> comparison = bw.compare(*fits)
    >>> bool(comparison.table["agrees"].all())
    True
    >>> print(comparison.laplace_trusted)  # that takes a fit by NUTS
    None
    """
    stored = sorted(map(Stored.of, fits), key=lambda fit: METHODS.index(fit.method))
    by_method = {fit.method: fit for fit in stored}
    if len(stored) < 2 or len(by_method) < len(stored):
        raise InputError("compare needs two or more fits, each by a different method.")
    *others, best = stored
    for other in others:
        _check_same_model(other, best)
    if best.effects is not None:  # a contrast needs every effect
        stored = [fit.whole(but=(*DIMS, fit.individuals.dim)) for fit in stored]
    found: dict[str, dict[str, pd.DataFrame]] = {other.method: {} for other in others}
    for title, draws in _quantities(stored):
        *moments, yardstick = map(_moments, by_method, draws)
        for rows, own in zip(found.values(), moments, strict=True):
            rows[title] = _rows(own, yardstick)
    parts = {(method, title): rows[title] for method, rows in found.items() for title in rows}
    table = pd.concat(parts, names=["method", "variable"])
    laplace, verdict = _verdict(table, by_method, "laplace", "nuts")
    if "linear" not in by_method or best.method == "linear":
        return Comparison(table, laplace, verdict)
    linear, more = _verdict(table, by_method, "linear", best.method)
    return Comparison(
        table, laplace, f"{verdict} {more}" if "laplace" in by_method else more, linear
    )


def _identity(fit: Stored) -> dict[str, Any]:
    """What fits of one model have in common, whatever their methods."""
    settings = fit.settings
    return {
        "model": settings.model,
        "align": settings.align,
        "kernel": settings.kernel,
        "noise_model": settings.noise_model,
        "position_sd": settings.position_sd,
        "about": settings.about,
        "covariates": fit.design.covariates,
        "terms": fit.design.terms,
    }


def _numbers(fit: Stored) -> dict[str, Any]:
    """The same, but only to rounding."""
    scales = fit.scales.by_name
    numbers: dict[str, Any] = {name: own.mean for name, own in scales.items() if not own.is_drawn}
    if (paths := fit.paths) is not None:
        numbers["times"] = paths.times
        numbers["individual"] = np.nan if paths.individuals is None else paths.individuals.of_sets
    return {"landmarks": fit.marks} | numbers


def _check_same_model(first: Stored, second: Stored) -> None:
    theirs = _identity(second)
    differing = [name for name, own in _identity(first).items() if own != theirs[name]]
    both = _numbers(first), _numbers(second)
    for name in both[0] | both[1]:
        own, other = (np.asarray(numbers.get(name, np.nan)) for numbers in both)
        if own.shape != other.shape or not np.allclose(own, other, 1e-3, 0, equal_nan=True):
            differing.append(name)
    if differing:
        raise InputError(f"These are fits of different models: they differ in {listed(differing)}.")


def _quantities(fits: list[Stored]) -> Iterator[tuple[str, list[xr.DataArray]]]:
    """The title of each that is compared, and every fit's draws of it."""
    for name in fits[-1].results:
        yield name, [fit.results[name].labelled for fit in fits]
    effects = [fit.effects for fit in fits if fit.effects is not None]
    if not effects:
        return
    fields = [own.displacements for own in effects if own.displacements is not None]
    if len(fields) < len(fits):  # format 1
        fields = [own.momenta for own in effects]
    predictors = predictors_of(fits[-1].design)
    names = [f"effect of {name}" for name in effect_names(predictors)]
    weights = dict(zip(names, np.eye(len(names)), strict=True)) | contrast_rows(predictors)
    for title, row in weights.items():
        yield title, [own.labelled.dot(xr.DataArray(row, dims="effect")) for own in fields]


def _moments(method: str, draws: xr.DataArray) -> tuple[xr.DataArray, ...]:
    """The mean, the sd, and the Monte Carlo variances of the mean and of the log sd."""
    mean, sd = draws.mean(SAMPLE_DIMS), draws.std(SAMPLE_DIMS)
    if method == "map":
        return mean, sd * np.nan, 0 * mean, 0 * mean
    # An effect cannot move a semilandmark along its curve, which may lie along an axis.
    sd = sd.where(sd > _ROUNDING * sd.max())
    if method != "nuts":  # its draws are antithetic
        count = draws.sizes["chain"] * draws.sizes["draw"]
        return mean, sd, sd**2 / count, xr.full_like(sd, 1 / count)
    # Both are means of something, so both errors follow from an effective sample size.
    squares = (draws - mean) ** 2
    sizes = arviz().ess(xr.Dataset({"mean": draws, "variance": squares}), method="mean")
    return (
        mean,
        sd,
        sd**2 / sizes["mean"],
        squares.var(SAMPLE_DIMS) / sizes["variance"] / (4 * sd**4),
    )


def _rows(own: tuple[xr.DataArray, ...], theirs: tuple[xr.DataArray, ...]) -> pd.DataFrame:
    shift, shift_error = (
        abs(own[0] - theirs[0]) / theirs[1],
        (own[2] + theirs[2]) ** 0.5 / theirs[1],
    )
    ratio, log_error = own[1] / theirs[1], (own[3] + theirs[3]) ** 0.5
    log_ratio = abs(xr.apply_ufunc(np.log, ratio)).fillna(0)
    is_off = (shift > _SHIFT_LIMIT + _STANDARD_ERRORS * shift_error) | (
        log_ratio > np.log(_RATIO_LIMIT) + _STANDARD_ERRORS * log_error
    )
    by_shift, by_ratio = (values.fillna(0).argmax(["axis"]) for values in (shift, log_ratio))
    columns = {
        "shift": shift[by_shift],
        "shift_mcse": shift_error[by_shift],
        "sd_ratio": ratio[by_ratio],
        "sd_ratio_mcse": (ratio * log_error)[by_ratio],
        "agrees": ~is_off.any("axis"),
    }
    return pd.DataFrame({title: column.to_series() for title, column in columns.items()})


def _verdict(
    table: pd.DataFrame, fits: dict[str, Stored], method: str, yardstick: str
) -> tuple[bool | None, str]:
    title, best = _TITLES[method], _TITLES[yardstick]
    for needed in (method, yardstick):
        if needed not in fits:
            return None, f"No verdict on {title}: that needs a {_TITLES[needed]} fit as well."
    if problems := fits[yardstick].diagnostics.problems:
        return (
            None,
            f"No verdict on {title}, because the {best} fit is itself in doubt. {problems[0]}",
        )
    rows, subject = table.xs(method), title[0].upper() + title[1:]
    figures = (
        f"means differ from {best}'s by up to {rows['shift'].max():.2f} sds, and sds by factors of "
        f"{rows['sd_ratio'].min():.2f} to {rows['sd_ratio'].max():.2f}"
    )
    titles = rows.index.unique("variable")
    if rows["agrees"].all():
        scope = " of the average, the effects and any contrasts" * (
            fits[method].effects is not None
        )
        return True, f"{subject} can be trusted for each landmark{scope}: {figures}."
    off = rows.index[~rows["agrees"].to_numpy()]
    where = f"at landmarks {listed(off.unique('landmark'))}"
    if len(titles) > 1:
        where += f" ({listed(off.unique('variable'))})"
    return False, (
        f"{subject} cannot be trusted here; use {best}. Its {figures}, which {where} is too much "
        "to ignore or to put down to Monte Carlo error."
    )
