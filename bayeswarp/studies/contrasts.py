"""Shapes predicted from covariates, and where they differ."""

import html
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy import ndarray

from bayeswarp.base.checks import check_level
from bayeswarp.base.compat import Fit
from bayeswarp.base.errors import InputError
from bayeswarp.base.messages import warn_of_data
from bayeswarp.geometry.landmarks import listed
from bayeswarp.studies.hypotheses import Slope, check_interaction
from bayeswarp.studies.study import Study

_FEWEST_DRAWS = 100
_OFTEN_MISSING = 0.2  # of the individuals


def predict_shape(fit: Fit, /, **covariates: Any) -> xr.DataArray:
    """The mean shape at given covariates, such as `sex="male"`.

    The prediction is averaged over the sample's values of the other covariates.

    Returns
    -------
    xarray.DataArray, (chain, draw, landmark, axis)
        In the frame of `average`, and superimposed on it as the model aligns.

    Examples
    --------
    >>> import bayeswarp as bw
    >>> model = bw.population(bw.shapes.noisy_family(12), formula="size")
    Estimated from the data: ...
    >>> fit = bw.fit(model, "linear", random_seed=1)
    >>> bw.predict_shape(fit, size=3.5).mean(("chain", "draw")).shape
    (12, 2)
    """
    study = Study.of(fit)
    return study.labelled(study.predicted_shapes(covariates))


@dataclass(frozen=True, repr=False)
class Contrast:
    """The result of `contrast`.

    Attributes
    ----------
    first, second, difference : xarray.DataArray, (chain, draw, landmark, axis)
        The two predicted shapes, and first minus second. Between slopes, `second` is the average
        shape, and `first` is that moved by the difference.
    table : pandas.DataFrame
        By landmark: the mean difference and its sd on each axis; its `length`; `sds`, its
        Mahalanobis distance from zero; `level`, that of the smallest credible ellipse that
        reaches zero; and `differs`, whether zero is outside the region that holds for all
        landmarks at once.
    radius : float
        Of those simultaneous regions, in sds.
    found : bool
        Whether any landmark differs.
    title, verdict : str
    links : list of pairs of labels, or None
        The fit's wireframe, for plots.
    slopes : pair of xarray.DataArray, or None
        Between slopes: each one's own change in shape per unit of the term, by draw.
    """

    first: xr.DataArray
    second: xr.DataArray
    table: pd.DataFrame
    radius: float
    title: str
    verdict: str
    links: list[list[str]] | None = None
    slopes: tuple[xr.DataArray, xr.DataArray] | None = None

    @property
    def difference(self) -> xr.DataArray:
        return self.first - self.second

    @property
    def found(self) -> bool:
        return bool(self.table["differs"].any())

    def __repr__(self) -> str:
        return f"{self.table.to_string(float_format='{:.3g}'.format)}\n\n{self.verdict}"

    def _repr_html_(self) -> str:
        table = self.table.to_html(float_format="{:.3g}".format)
        return f"{table}<p>{html.escape(self.verdict)}</p>"


def contrast(
    fit: Fit,
    covariate: str,
    first: Any = None,
    second: Any = None,
    *,
    at: Mapping[str, Any] | None = None,
    level: float = 0.95,
    slope: str | None = None,
) -> Contrast:
    """How the mean shape at `first` differs from that at `second`, landmark by landmark.

    Parameters
    ----------
    fit
        Of `bw.population`, by any method but MAP.
    covariate : str
    first, second : optional
        Two groups, or two values of a continuous predictor. By default the two groups, if there
        are only two, or one sd above and below the mean.
    at : dict, optional
        Values of other covariates, such as {"site": "Symp"}. The two shapes are averaged over the
        sample's values of the rest.
    level : float
        The probability that all the landmarks' credible regions hold at once.
    slope : str, optional
        A continuous term that interacts with `covariate`, such as "log(size)". The slopes on it
        are then compared: the changes in shape per unit of that term.

    Examples
    --------
    >>> import xarray as xr
    >>> import bayeswarp as bw
    >>> sets = xr.DataArray(bw.shapes.noisy_family(20), dims=("specimen", "landmark", "axis"))
    >>> sets["sex"] = "specimen", ["female"] * 10 + ["male"] * 10
    >>> sets[10:, 0] += 0.3
    >>> fit = bw.fit(bw.population(sets, formula="sex"), "linear", random_seed=1)
    Estimated from the data: ...
    >>> difference = bw.contrast(fit, "sex", "male", "female")
    >>> difference.found, difference.table["sds"].idxmax()
    (True, '1')
    """
    study = Study.of(fit)
    check_regions(study, level)
    at = {} if at is None else at
    if not isinstance(at, Mapping) or covariate in at:
        raise InputError(f"at must be a dict of covariates other than {covariate}, not {at!r}.")
    values = _compared(study, covariate, first, second)
    title = f"{covariate}: {_shown(values[0])} against {_shown(values[1])}"
    title += "".join(f", at {name} {_shown(value)}" for name, value in at.items())
    cases = [{**at, covariate: value} for value in values]
    if slope is None:
        return difference_of(study, list(map(study.predicted_shapes, cases)), title, level)
    trend = Slope.of(study.predictors, slope)
    check_interaction(study.predictors, covariate, trend)
    if trend.name in at:
        raise InputError(f"at cannot fix {trend.name}, along which the slopes are taken.")
    own, other = (_slope_at(study, trend, case) for case in cases)
    average, title = study.stored.average.draws, f"Slope on {trend.text}, {title}"
    result = difference_of(study, [average + own - other, average], title, level, "slopes")
    return replace(result, slopes=(study.labelled(own), study.labelled(other)))


def _slope_at(study: Study, slope: Slope, covariates: dict[str, Any]) -> ndarray:
    high, low = (study.predicted_shapes(covariates | {slope.name: end}) for end in slope.ends)
    return (high - low) / slope.rise


def check_regions(study: Study, level: float) -> None:
    check_level(level)
    if study.stored.draw_count < _FEWEST_DRAWS:
        raise InputError(
            f"A contrast needs a linear, Laplace or NUTS fit with {_FEWEST_DRAWS} draws or more."
        )


def difference_of(
    study: Study, shapes: list[ndarray], title: str, level: float, what: str = "shapes"
) -> Contrast:
    """From draws of the two shapes."""
    table, radius = _regions(shapes[0] - shapes[1], level, study)
    where = table.index[table["differs"]]
    if len(where) and (study.sample.missing.mean(0)[table["differs"]] > _OFTEN_MISSING).all():
        warn_of_data(
            f"The {what} differ only at landmarks {listed(where, 12)}, which many specimens lack. "
            "Regions there are too small if those landmarks vary more locally than the rest. "
            "Believe the difference only if the ANOVA table has it too."
        )
    finding = (
        f"the {what} differ at landmarks {listed(where, 12)}"
        if len(where)
        else "no difference found"
    )
    verdict = f"{title}: {finding} ({100 * level:g}% credible regions, for all landmarks at once)."
    links = study.stored.settings.links
    return Contrast(
        study.labelled(shapes[0]), study.labelled(shapes[1]), table, radius, title, verdict, links
    )


def _shown(value: Any) -> str:
    return value if isinstance(value, str) else f"{value:.4g}"


def _compared(study: Study, name: str, first: Any, second: Any) -> list[Any]:
    levels = study.predictors.levels_of(name)
    if first is not None and second is not None:
        if first == second:
            raise InputError(f"A contrast needs two different values, not {first!r} twice.")
        return [first, second]
    if first is None and second is None:
        if not levels:
            values = study.predictors.values[name]
            low, high = values.mean() - values.std(), values.mean() + values.std()
            # A transform such as log need not be defined beyond the sample.
            is_bare = [name] in study.predictors.terms
            return [high, low] if is_bare else [min(high, values.max()), max(low, values.min())]
        if len(levels) == 2:
            return levels[::-1]
    options = f", from {listed(levels)}" if levels else ""
    raise InputError(f"Say which two values of {name} to compare{options}.")


def _regions(draws: ndarray, level: float, study: Study) -> tuple[pd.DataFrame, float]:
    """A contrast's table and radius. A semilandmark can differ only across its curve or surface."""
    if tangents := study.sample.tangents:
        draws = np.einsum("dni,nij->dnj", draws, tangents.projectors(*draws.shape[1:]))
    mean = draws.mean(0)
    centred = (draws - mean).swapaxes(0, 1)
    variances, directions = np.linalg.eigh(centred.mT @ centred / len(draws))
    # On the midline of an asymmetry, a semilandmark may have no direction left at all.
    kept = np.where(variances > 1e-8 * variances.max(), variances, np.inf)
    precision = directions / kept[:, None] @ directions.mT
    squared = (centred @ precision * centred).sum(-1)
    # Zero had no part in the ellipses, so each draw is measured as if it had had none either.
    independent = len(draws) / (1 if study.stored.method == "nuts" else 2)
    spread = np.sqrt(squared / np.maximum(1 - squared / independent, 0.1))
    distance = np.sqrt(np.einsum("ni,nij,nj->n", mean, precision, mean))
    radius = float(np.quantile(spread.max(0), level))

    coords = study.stored.coords("landmark", "axis")
    columns = {f"d{axis}": mean[:, index] for index, axis in enumerate(coords["axis"])}
    columns |= {f"d{axis}_sd": draws[..., i].std(0) for i, axis in enumerate(coords["axis"])}
    columns["length"], columns["sds"] = np.linalg.norm(mean, axis=1), distance
    columns["level"], columns["differs"] = (spread < distance[:, None]).mean(1), distance > radius
    return pd.DataFrame(columns, pd.Index(coords["landmark"], name="landmark")), radius
