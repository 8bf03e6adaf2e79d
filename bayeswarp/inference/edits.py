"""Which of a builder's hints still hold, now that the user may have changed the model."""

from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import ancestors
from pytensor.tensor.shape import Shape, Shape_i

from bayeswarp.base.errors import InputError
from bayeswarp.preparation.hints import (
    STEPS,
    Hints,
    Limit,
    hints_of,
    named_data,
    observed_data,
    roles_in,
)


def added_factors(model: Any) -> list[Any]:
    """Factors of the density that the builder did not write, other than constant ones."""
    roles = roles_in(model) - hints_of(model).roles
    factors = [model[name] for kind, name in roles if kind in ("free_RVs", "observed_RVs")]
    potentials = [model[name] for kind, name in roles if kind == "potentials"]
    return factors + [each for each in potentials if not _is_constant(each, model)]


def _is_constant(potential: Any, model: Any) -> bool:
    """Whether it simplifies to something that is free of the variables' values."""
    unknowns = {variable: variable.type() for variable in model.basic_RVs}
    graph = FunctionGraph(outputs=[clone_replace(potential, unknowns)], clone=False)
    (simple,) = rewrite_graph(graph, include=("canonicalize", "ShapeOpt")).outputs
    readers = (variable.owner for variable in ancestors([simple]) if variable.owner)
    read = [node.inputs for node in readers if not isinstance(node.op, Shape | Shape_i)]
    return set(unknowns.values()).isdisjoint([simple, *chain.from_iterable(read)])


def _keeps_what_was_built(model: Any) -> bool:
    """But for the data that its closed form can follow."""
    hints, data = hints_of(model), named_data(model) | observed_data(model)
    may_change = STEPS, *(hints.limit.parameters if hints.limit else ())
    return hints.roles <= roles_in(model) and all(
        np.array_equal(data[name], old) or name in may_change for name, old in hints.data.items()
    )


def current_hints(model: Any) -> Hints:
    hints, added = hints_of(model), added_factors(model)
    unknowns = {value.name for value in model.value_vars}
    lists = {
        field: tuple(name for name in getattr(hints, field) if name in unknowns)
        for field in ("local", "faint", "straighten", "held", "momenta")
    }
    for field in ("local", "faint"):
        if not set(ancestors(added)).isdisjoint(model[name] for name in lists[field]):
            lists[field] = ()  # a new factor may tie the blocks together
    if added or not _keeps_what_was_built(model):
        hints = replace(hints, limit=None, curvature=None, follow_scales=None)
    first = {
        variable: kept
        for variable, names in hints.straighten_first.items()
        if (kept := tuple(name for name in names if name in unknowns))
    }
    return replace(hints, straighten_first=first, **lists)  # type: ignore[arg-type]


def require_limit(model: Any, what: str, *, may_add: bool = False) -> Limit:
    """With `may_add`, new factors are allowed if they leave each individual's law as it was."""
    limit, now = hints_of(model).limit, current_hints(model)
    if limit is None:
        raise InputError(
            f"{what} is for bw.population with Gaussian or Student-t noise; fit this model by "
            "Laplace or NUTS."
        )
    if now.limit is None and not (may_add and now.local and _keeps_what_was_built(model)):
        raise InputError(
            f"{what} needs the model as bw.population built it, and this one has had variables "
            "added or data set. Build it again with those values, or fit it by NUTS."
        )
    return limit.with_data(named_data(model))


def first_steps(model: Any) -> dict[str, np.ndarray]:
    """The count from before any fit raised it, so that a fit does not depend on earlier ones."""
    if hints_of(model).step_check is None:
        return {}
    now = model[STEPS].get_value()
    before, raised = getattr(model[STEPS].tag, "raised_by_fit", (now, now))
    return {STEPS: before if raised == now else now}


def raise_steps(model: Any, count: int) -> None:
    """Leave the model with enough steps for PyMC's own calls on a fit."""
    if count > model[STEPS].get_value():
        model[STEPS].tag.raised_by_fit = first_steps(model)[STEPS], count
        model[STEPS].set_value(np.int64(count))
