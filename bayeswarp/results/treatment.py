"""Which of a fit's quantities are integrated over, held at an estimate, or fixed in advance."""

import json
from collections.abc import Iterator
from typing import NamedTuple

from bayeswarp.results.stored import Stored

INTEGRATED, HELD, FIXED = "integrated over", "held at an estimate", "fixed"
_ATTRIBUTES = {INTEGRATED: "integrated_over", HELD: "held_at_estimate", FIXED: "fixed"}

_EMPIRICAL_BAYES = HELD, "empirical Bayes"
_GIVEN = FIXED, "given, or the default"
_MIXED = INTEGRATED, "on a grid, for the average and the effects; the fit stores a typical value"
_UNKNOWNS = {
    "map": (HELD, "posterior mode"),
    "linear": (INTEGRATED, "closed form, in the tangent space"),
    "laplace": (INTEGRATED, "Laplace approximation"),
    "nuts": (INTEGRATED, "sampled"),
}


class Treatment(NamedTuple):
    quantity: str
    status: str
    how: str


def treatments(stored: Stored) -> list[Treatment]:
    found = [Treatment(name, *_UNKNOWNS[stored.method]) for name in _unknowns(stored)]
    if stored.has_landmarks:
        found += [*_hyperparameters(stored), *_covariance(stored)]
        found += [Treatment(name, HELD, how) for name, how in _plug_ins(stored)]
    return found


def quantities(stored: Stored, status: str) -> list[str]:
    return [each.quantity for each in treatments(stored) if each.status == status]


def treatment_attributes(stored: Stored) -> dict[str, str]:
    """Lists in JSON, as a fit's other attributes are."""
    found = treatments(stored)
    return {
        name: json.dumps([each.quantity for each in found if each.status == status])
        for status, name in _ATTRIBUTES.items()
    }


def _unknowns(stored: Stored) -> list[str]:
    """Those that the method itself finds."""
    if not stored.has_landmarks:
        return stored.variable_names
    is_unmarked = stored.settings.model == "shape_match"
    has = {
        "shapes and warps": True,
        "which matches are right": stored.inlier_share is not None,
        "effects": stored.effects is not None,
        "poses": stored.settings.align != "none",
        "missing landmarks": bool(stored.marks.isnull().any()) and not is_unmarked,
        "slides of semilandmarks": stored.tangents is not None,
        "raters' biases": stored.raters is not None,
    }
    return [name for name in has if has[name]]


def _mixes_hyperparameters(stored: Stored) -> bool:
    """Whether the method's draws come from a mixture over the covariance's hyperparameters."""
    is_pooled = stored.covariance.is_integrated and not stored.relatives.shares
    return stored.covariance.was_mixed and is_pooled


def _hyperparameters(stored: Stored) -> Iterator[Treatment]:
    estimated, mixed = stored.settings.estimated, set[str]()
    if _mixes_hyperparameters(stored):
        # Replicates give the noise by themselves.
        mixed = {"length_scale", "beta"} | (
            set() if stored.individuals.has_replicates else {"noise"}
        )
    for name in ["noise"] if stored.is_one_individual else [*stored.scales.by_name, "kernel"]:
        has_prior = name != "kernel" and stored.scales.by_name[name].is_drawn
        prior = "default" if name in estimated else "given"
        if not has_prior and name not in estimated:
            yield Treatment(name, *_GIVEN)
        elif name in mixed:
            yield Treatment(name, *_MIXED)
        elif not has_prior:
            yield Treatment(name, *_EMPIRICAL_BAYES)
        elif stored.method == "nuts":
            yield Treatment(name, INTEGRATED, f"sampled, under the {prior} prior")
        else:
            yield Treatment(name, HELD, f"marginal mode, under the {prior} prior")
    if stored.settings.degrees_of_freedom is not None:
        yield Treatment("degrees of freedom of the noise", *_GIVEN)


def _covariance(stored: Stored) -> Iterator[Treatment]:
    name = "covariance between individuals"
    if stored.covariance.is_integrated:
        yield Treatment(name, INTEGRATED, "in closed form, under an inverse-Wishart prior")
        how = _MIXED if _mixes_hyperparameters(stored) else _EMPIRICAL_BAYES
        how = _GIVEN if stored.covariance.has_given_freedom else how
        yield Treatment("degrees of freedom of the covariance", *how)
    elif stored.is_population and not stored.is_one_individual:
        statuses = {each.status for each in _hyperparameters(stored)}
        status = FIXED if statuses == {FIXED} else HELD
        yield Treatment(name, status, "its form is taken as known, given the hyperparameters")


def _plug_ins(stored: Stored) -> Iterator[tuple[str, str]]:
    """What the builder estimates before any method runs."""
    yield from stored.settings.held.items()
    if stored.is_carried:
        yield "control points", "chosen among the reference's points"
    for group in stored.settings.noise_by:
        yield f"noise by {group}", "empirical Bayes"
    if stored.covariance.group_levels is not None:
        yield "groups' levels of variation", "empirical Bayes"
    if stored.relatives.shares:
        yield "shares of relatives", "empirical Bayes; variance_shares gives intervals"
    if stored.settings.pairs:
        yield "ratio of asymmetric to symmetric variation", "empirical Bayes"
    if stored.raters is not None:
        yield "sd of raters' biases", "from the replicates"
    if stored.tangents is not None:
        yield "directions of sliding", "tangents at the first alignment"
    if stored.bridges is not None:
        yield "geodesic of the linearisation", f"the {stored.settings.about}"
