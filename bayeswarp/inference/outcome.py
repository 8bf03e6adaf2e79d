"""What each method hands back, and how that becomes an ArviZ container."""

import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from numpy import ndarray

from bayeswarp._version import __version__
from bayeswarp.inference.density import Density
from bayeswarp.inference.mode import Mode
from bayeswarp.progress import Progress
from bayeswarp.storage import FORMAT_VERSION

SAMPLE_DIMS = ("chain", "draw")
HELD_NOTE = "Scales with a prior are held at their marginal mode; NUTS samples them."


@dataclass(frozen=True)
class Outcome:
    density: Density
    points: ndarray  # (chain, draw, vector)
    problems: list[str]
    figures: dict[str, Any]  # numbers and words for the posterior's attributes
    mode: Mode | None = None
    sample_stats: dict[str, ndarray] = field(default_factory=dict)
    variables: dict[str, ndarray] = field(default_factory=dict)  # if they are known already


def _labelled(model: Any, arrays: dict[str, ndarray], leading: tuple[str, ...] = ()) -> xr.Dataset:
    variables, coords = {}, {}
    for name, array in arrays.items():
        named = model.named_vars_to_dims.get(name) or [None] * (array.ndim - len(leading))
        dims = [dim or f"{name}_dim_{axis}" for axis, dim in enumerate(named)]
        variables[name] = (*leading, *dims)[: array.ndim], array
        for dim, size in zip(variables[name][0], array.shape, strict=True):
            coords[dim] = np.array(model.coords.get(dim) or range(size))
    return xr.Dataset(variables, coords)


def by_draw(outcome: Outcome, arrays: dict[str, ndarray]) -> xr.Dataset:
    """Label arrays whose first axis runs over all the draws."""
    shape = outcome.points.shape[:2]
    arrays = {name: array.reshape(shape + array.shape[1:]) for name, array in arrays.items()}
    return _labelled(outcome.density.model, arrays, SAMPLE_DIMS)


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def as_groups(
    outcome: Outcome, method: str, progress: Progress
) -> tuple[dict[str, xr.Dataset], list[str]]:
    """The fit's groups, and its problems: the method's, then the model's own."""
    density = outcome.density
    model, guide = density.model, density.guide
    flat = outcome.points.reshape(-1, density.layout.size)
    posterior = by_draw(outcome, outcome.variables or density.variables(flat, progress))
    problems = outcome.problems + (guide.doubts(posterior) if guide.doubts else [])
    settings = dict(guide.settings)
    if (check := guide.step_check) is not None:
        settings["steps"] = check.legs * int(density.value_of(check.steps))
    posterior.attrs = {
        "inference_library": "bayeswarp",
        "inference_library_version": __version__,
        "format_version": FORMAT_VERSION,
        "method": method,
        "settings": json.dumps(settings, default=_plain),
        "notes": json.dumps([HELD_NOTE] if density.held else []),
        "problems": json.dumps(problems),
        **outcome.figures,
    }
    observed = {rv.name: _value(model.rvs_to_values[rv]) for rv in model.observed_RVs}
    data = {
        variable.name: np.array(density.value_of(variable.name)) for variable in model.data_vars
    }
    stats = {name: array.ravel() for name, array in outcome.sample_stats.items()}
    groups = {
        "posterior": posterior,
        "sample_stats": by_draw(outcome, stats),
        "observed_data": _labelled(model, observed),
        "constant_data": guide.constants.copy(deep=True).assign(_labelled(model, data).variables),
    }
    return {name: group for name, group in groups.items() if group.data_vars}, problems


def _value(variable: Any) -> ndarray:
    if hasattr(variable, "get_value"):
        return variable.get_value()
    return np.array(variable.data) if hasattr(variable, "data") else variable.eval()
