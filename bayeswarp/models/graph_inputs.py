"""How numbers enter a model, so that models of other data share its compiled code."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pytensor.graph.traversal import toposort

from bayeswarp.base.settings import MAIN_SCALES, Settings, is_prior
from bayeswarp.linear.scale_priors import log_normal
from bayeswarp.linear.users_priors import evaluator


def given(value: Any, name: str | None = None) -> Any:
    """A constant as a shared variable, so that its value and size stay out of compiled code.

    A prior must use `pm.Data` instead, or PyMC 5 redraws its variable in predictions.
    """
    return pytensor.shared(np.array(value, order="C"), name)


def built_once(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a function of tensors alone. Copying its graph is far quicker than building it again."""

    @cache
    def template(*types: Any) -> tuple[list[Any], list[Any], Any]:
        inputs = [kind() for kind in types]
        output = function(*inputs)
        return inputs, list(toposort([output])), output

    @wraps(function)
    def copy(*arguments: Any) -> Any:
        tensors = [pt.as_tensor(each) for each in arguments]
        inputs, nodes, output = template(*(each.type for each in tensors))
        known = dict(zip(inputs, tensors, strict=True))
        for node in nodes:
            new = node.clone_with_new_inputs([known.get(each, each) for each in node.inputs])
            known.update(zip(node.outputs, new.outputs, strict=True))
        return known[output]

    return copy


def chosen_scale(settings: Settings, name: str, estimated: tuple[str, ...], size: float) -> Any:
    """A number, a prior, or None for the estimate."""
    chosen = getattr(settings, name)
    if chosen is None and settings.scale_priors and name in MAIN_SCALES and name in estimated:
        centre, spread = log_normal(name, size)
        return pm.LogNormal.dist(pm.Data(f"mean_log_{name}", np.float64(centre)), spread)
    return chosen


def add_scale(name: str, chosen: Any, value: float) -> tuple[Any, dict[str, np.ndarray]]:
    """Add it as data, or with the user's prior and then `value` as an unconstrained start."""
    if not is_prior(chosen):
        return pm.Data(name, np.float64(value)), {}
    model = pm.modelcontext(None)
    # A copy, so that one distribution can serve several scales and several models.
    variable = model.register_rv(change_dist_size(chosen, ()), name)
    start = pt.as_tensor(np.float64(value))
    if (transform := model.rvs_to_transforms[variable]) is not None:
        start = transform.forward(start, *variable.owner.inputs)
    return variable, {model.rvs_to_values[variable].name: np.asarray(evaluator([], start)()[0])}
