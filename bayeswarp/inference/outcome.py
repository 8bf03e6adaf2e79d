"""What each method hands back, and how that becomes an ArviZ container."""

import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from numpy import ndarray

from bayeswarp._version import __version__
from bayeswarp.base.errors import InputError
from bayeswarp.base.progress import Progress
from bayeswarp.design.contrast_rows import effect_names, predictors_of
from bayeswarp.inference.density import Density
from bayeswarp.inference.mode import Mode
from bayeswarp.preparation.hints import STEPS, Hints, hints_of, named_data, observed_data
from bayeswarp.results.container import FORMAT_VERSION, safeguarded
from bayeswarp.results.presentation import presented
from bayeswarp.results.stored import Stored
from bayeswarp.results.treatment import treatment_attributes
from bayeswarp.results.variable import SAMPLE_DIMS

HELD_NOTE = "Hyperparameters with a prior are held at their marginal mode; NUTS samples them."


@dataclass(frozen=True)
class Outcome:
    density: Density
    points: ndarray  # (chain, draw, vector)
    problems: list[str]
    figures: dict[str, Any]  # numbers and words for the posterior's attributes
    mode: Mode | None = None
    sample_stats: dict[str, ndarray] = field(default_factory=dict)
    variables: dict[str, ndarray] = field(default_factory=dict)  # if they are known already


def labelled(model: Any, arrays: dict[str, ndarray], leading: tuple[str, ...] = ()) -> xr.Dataset:
    variables, coords = {}, {}
    for name, array in arrays.items():
        named = model.named_vars_to_dims.get(name) or [None] * (array.ndim - len(leading))
        dims = [dim or f"{name}_dim_{axis}" for axis, dim in enumerate(named)]
        variables[name] = (*leading, *dims)[: array.ndim], array
        for dim, size in zip(variables[name][0], array.shape, strict=True):
            if dim not in coords:
                coords[dim] = np.array(model.coords.get(dim) or range(size))
    return xr.Dataset(variables, coords)


def by_draw(outcome: Outcome, arrays: dict[str, ndarray]) -> xr.Dataset:
    """Label arrays whose first axis runs over all the draws."""
    shape = outcome.points.shape[:2]
    arrays = {name: array.reshape(shape + array.shape[1:]) for name, array in arrays.items()}
    return labelled(outcome.density.model, arrays, SAMPLE_DIMS)


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def as_groups(outcome: Outcome, method: str, progress: Progress) -> dict[str, xr.Dataset]:
    density = outcome.density
    flat = outcome.points.reshape(-1, density.layout.size)
    posterior = by_draw(outcome, outcome.variables or density.variables(flat, progress))
    stats = {name: array.ravel() for name, array in outcome.sample_stats.items()}
    notes = [HELD_NOTE] if density.held else []
    posterior.attrs = {"method": method, "notes": json.dumps(notes), **outcome.figures}
    groups = {"posterior": posterior, "sample_stats": by_draw(outcome, stats)}
    return completed(groups, density.model, outcome.problems, density.overrides)


def _description(hints: Hints, data: dict[str, ndarray], changed: dict[str, Any]) -> dict[str, Any]:
    settings = hints.settings | changed
    if (check := hints.step_check) is not None:
        settings["steps"] = check.legs * int(data[STEPS])
    return {
        "inference_library": "bayeswarp",
        "inference_library_version": __version__,
        "format_version": FORMAT_VERSION,
        "settings": json.dumps(settings, default=_plain),
    }


def before_fitting(model: Any) -> Stored:
    """The record that a fit will have of the model's settings and data, with no draws."""
    hints = hints_of(model)
    posterior = xr.Dataset(attrs=_description(hints, named_data(model), {}))
    return Stored({"posterior": posterior, "constant_data": hints.constants})


def completed(
    groups: dict[str, xr.Dataset],
    model: Any,
    problems: list[str],
    changed: dict[str, Any],
    **settings: Any,
) -> dict[str, xr.Dataset]:
    """With the data and settings, and with the model's own problems after the method's."""
    hints, posterior = hints_of(model), groups["posterior"]
    data = named_data(model)
    for name, value in changed.items():
        # PyMC 6's predictive calls refuse stored data of a wider type than the model's.
        data[name] = np.array(value, data[name].dtype if name in data else None)
    posterior.attrs = {
        **_description(hints, data, settings),
        "problems": json.dumps(problems + (hints.doubts(posterior) if hints.doubts else [])),
        **posterior.attrs,
    }
    observed = observed_data(model)
    groups = groups | {
        "observed_data": labelled(model, observed),
        "constant_data": _constants(hints, observed).assign(labelled(model, data).variables),
    }
    groups = safeguarded({name: group for name, group in groups.items() if group.data_vars})
    stored = Stored(groups)
    if hints.annotate is not None:
        hints.annotate(stored)
    posterior = groups["posterior"].assign_attrs(treatment_attributes(stored))
    if stored.has_landmarks:
        names = None if stored.effects is None else effect_names(predictors_of(stored.design))
        posterior = presented(posterior, names)
    return groups | {"posterior": posterior}


def _constants(hints: Hints, observed: dict[str, ndarray]) -> xr.Dataset:
    """The builder's, with any new marks that the model has been given in place of its own."""
    constants, marks = hints.constants.copy(deep=True), observed.get("marked")
    if hints.fitted is None or marks is None or np.array_equal(marks, hints.data["marked"]):
        return constants
    if hints.fitted.seen.ndim == 1:
        raise InputError("A model with control points cannot be given new marks; build it again.")
    constants["landmarks"].values[hints.fitted.seen] = marks.reshape(-1, marks.shape[-1])
    return constants.drop_vars("superimposed", errors="ignore")
