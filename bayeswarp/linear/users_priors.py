"""A user's PyMC prior on a scale, as a function for the search."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point

from bayeswarp.base.errors import InputError
from bayeswarp.base.parameter_checks import resolve_checks
from bayeswarp.linear.scale_priors import LogPrior
from bayeswarp.ops.backends.evaluator import Evaluator


def evaluator(arguments: list[Any], output: Any) -> Callable:
    return Evaluator(arguments, [], resolve_checks([output], keep=True)).bind()


def users_prior(name: str, distribution: Any) -> LogPrior:
    is_random = isinstance(
        getattr(distribution.owner, "op", None), pm.logprob.abstract.MeasurableOp
    )
    if not is_random or distribution.name is not None or distribution.ndim:
        raise InputError(
            f"A prior for {name} must be one unnamed scalar distribution, such as "
            "pm.LogNormal.dist(0, 1). For a hierarchy, build your own model from bw.models."
        )
    value = pt.dscalar()
    logp = evaluator([value], pm.logp(distribution, value))
    centre = float(evaluator([], support_point(distribution))()[0])
    if not 0 < centre < np.inf or logp(np.array(-centre))[0] > -np.inf:
        raise InputError(f"The prior for {name} must allow only positive values.")

    def density(logarithm: float) -> float:
        return float(logp(np.array(math.exp(logarithm)))[0]) + logarithm

    # The search is kept where the prior has support, and has not long since died away.
    grid = math.log(centre) + np.sinh(np.linspace(-3, 3, 301)) ** 3 / 100
    alive = grid[[density(point) > density(math.log(centre)) - 200 for point in grid]]
    return LogPrior(np.vectorize(density), math.log(centre), (alive[0], alive[-1]))
