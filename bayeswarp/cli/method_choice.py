"""How `bayeswarp average` fits a population when no method is named."""

import json
from collections.abc import Callable
from typing import Any

from bayeswarp.base.compat import Fit, as_fit
from bayeswarp.base.messages import collected
from bayeswarp.cli import console
from bayeswarp.conjugate.linearisation_error import TOO_LARGE
from bayeswarp.results.container import CONSTANT_GROUPS, checked_groups
from bayeswarp.results.stored import Stored
from bayeswarp.results.variable import SAMPLE_DIMS

# Pairs of landmarks that Laplace's method may visit in each time step: about a minute's work.
_LAPLACE_BUDGET = 2e8
_MOST_KEPT = 2**19  # numbers in the draws of all the individuals' variables: 4 MB
_MEANS_NOTE = (
    "To keep fit.nc small, individuals are stored as posterior means, and their draws are made in "
    "the tangent space when needed. Naming a --method stores what that method draws."
)


def chosen_fit(options: dict[str, Any], fit_by: Callable[[str], Fit], caught: list[str]) -> Fit:
    """Linear, unless the flow would change the answer and Laplace can follow it in good time.

    Without a formula the answer is the average. With one it is the tests and contrasts, which
    concern the superimposed shapes and hold either way.
    """
    if options.keys() - {"draws", "progressbar"}:  # those are meant for Laplace
        return _small(fit_by("laplace"))
    with collected() as doubts:
        fit = fit_by("linear")
    stored = Stored.of(fit)
    if (error := stored.diagnostics.linearisation_error or 0.0) <= TOO_LARGE:
        reason = "the deformations are small"
    elif stored.design.terms:
        reason = "the flow would not change the tests of the formula's terms"
    elif _laplace_work(stored, options.get("draws", 1000)) > _LAPLACE_BUDGET:
        reason = "Laplace would be slow"
    else:
        console.say(
            f"Using Laplace's method, as following the flow moves the average by {error:.2g} "
            "posterior sds. --method linear is quicker."
        )
        return _small(fit_by("laplace"))
    caught += doubts
    console.say(f"Using the linear method, as {reason}. --method laplace follows the flow.")
    return _small(fit)


def _laplace_work(stored: Stored, draws: int) -> int:
    sets, landmarks, axes = stored.marks.shape
    return sets * landmarks**2 * (2 * landmarks * axes + draws)


def _small(fit: Fit) -> Fit:
    """With the individuals as means, as the linear method stores a large study's."""
    groups, dims = checked_groups(fit), {"specimen", Stored.of(fit).individuals.dim}
    posterior = groups["posterior"]
    own = {name: values for name, values in posterior.items() if dims & set(values.dims)}
    if sum(values.size for values in own.values()) <= _MOST_KEPT:
        return fit
    means = {name: values.variable.mean(SAMPLE_DIMS) for name, values in own.items()}
    notes = json.dumps([*json.loads(posterior.attrs["notes"]), _MEANS_NOTE])
    groups["posterior"] = posterior.drop_vars(own).assign_attrs(notes=notes)
    for name in CONSTANT_GROUPS:
        groups[name] = groups[name].assign(means)
    return as_fit(groups)
