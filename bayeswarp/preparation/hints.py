"""What a model builder tells inference about its model, so that inference knows none by name."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
import xarray as xr

from bayeswarp.results.stored import Stored

STEPS = "leg_steps"  # the model's data for the count of time steps in each leg of the flow
RELATIVE_NOISE = "proportion_of_noise"  # a shared variable to which the noise is proportional
GROUP_LEVEL = "group_level"  # the model's data for the relative sd of each individual's group
SLID = "fitted_marks"  # `fitted`, with semilandmarks at the places where they were marked


@dataclass(frozen=True)
class Fitted:
    """About the deterministic that `marked` observes. On control points it has no set axis."""

    name: str
    marks: np.ndarray
    noise: np.ndarray  # the sd against which errors in it are judged
    seen: np.ndarray  # (set, landmark): whether each was observed
    blocks: np.ndarray  # the block of each set, where the model has blocks


@dataclass(frozen=True)
class StepCheck:
    """How to give the flow more time steps when the error in the fitted landmarks is too large."""

    integrator: str
    legs: int  # per unit time
    may_grow: bool


@dataclass(frozen=True)
class Solution:
    """A model solved in closed form."""

    draws: dict[str, np.ndarray]
    # Data that it changes, and the means of variables whose draws would take too much room.
    constants: dict[str, Any]
    settings: dict[str, Any]
    figures: dict[str, float]
    problems: list[str]


class Limit(Protocol):
    """A closed form for a model's small-deformation limit."""

    @property
    def parameters(self) -> tuple[str, ...]:
        """The model's named data that it can follow."""

    def with_data(self, data: dict[str, np.ndarray]) -> "Limit": ...

    def numbers(self, draws: int) -> float:
        """About how many a solution holds."""

    def solve(self, draws: int, rng: np.random.Generator) -> Solution: ...

    def log_likelihood(self, posterior: xr.Dataset) -> np.ndarray:
        """(chain, draw, block), with each block's own variables integrated out."""


@dataclass(frozen=True)
class Place:
    """A point of a model's free variables."""

    values: dict[str, np.ndarray]  # of every named variable there
    indices: dict[str, np.ndarray]  # of each free one in a flat vector
    steps: int
    noise_factor: float


class Curvature(Protocol):
    """A Gauss–Newton Hessian that costs no derivative of the model. Vectors are flat rows."""

    def times(self, vectors: np.ndarray) -> np.ndarray:
        """By R, with R Rᵀ the inverse."""

    def transposed_times(self, vectors: np.ndarray) -> np.ndarray: ...

    def fitted_change(self, shifts: np.ndarray) -> np.ndarray:
        """(vector, set, landmark, axis), in noise sds and zero where a landmark is missing."""

    def closing(self, gaps: np.ndarray) -> np.ndarray:
        """Shifts whose `fitted_change` is about `gaps`."""


Tensors = dict[str, Any]


class Reader(Protocol):
    def __call__(self, name: str, values: Tensors, steps: Any = None) -> Any:
        """A named variable at these values of the unknowns, perhaps with other time steps."""


@dataclass(frozen=True)
class Change:
    """An exact change of variables, written as a graph, for a sampler to work in."""

    # From new values of the unknowns and the `data`, to their old values and the log-Jacobian.
    # It must be hashable and hold no numbers, since equal forms share compiled code.
    form: Callable[[Tensors, Tensors, Reader], tuple[Tensors, Any]]
    data: dict[str, np.ndarray]
    added: dict[str, tuple[int, ...]] = field(default_factory=dict)  # shapes of further unknowns


@dataclass(frozen=True)
class Hints:
    """Hints that change how fast an answer is found, and what is stored with it; no density.

    Variables go by the names of their unconstrained values.
    """

    # A point near the mode.
    start: dict[str, np.ndarray] = field(default_factory=dict)
    # A rough root of each variable's posterior covariance: a number, or a matrix on its first axis.
    spread: dict[str, Any] = field(default_factory=dict)
    # One for several variables together, flattened in turn. It takes the place of their own.
    joint_spread: tuple[tuple[str, ...], np.ndarray] | None = None
    # Above one where the flow also carries other points, which makes each Hessian column dearer.
    points_per_momentum: float = 1.0
    # A far better root, which is worth its cost where there are too many unknowns for a Hessian.
    curvature: Callable[[Place], Curvature] | None = None
    # Variables whose first axis runs over blocks that meet only through the other variables.
    local: tuple[str, ...] = ()
    # In place of those, variables whose blocks the data hardly feel, so that the curvature between
    # blocks is negligible. Their curvature with the other variables is still exact.
    faint: tuple[str, ...] = ()
    # The model as it was built, by which `inference.edits` tells what has been done to it since.
    roles: frozenset[tuple[str, str]] = frozenset()
    data: dict[str, np.ndarray] = field(default_factory=dict)
    # (block, column): the patterns in which the shared variables move the blocks' deviations.
    design: np.ndarray | None = None
    limit: Limit | None = None
    fitted: Fitted | None = None
    # Scales with no useful joint mode: MAP and Laplace keep them at `start`.
    held: tuple[str, ...] = ()
    held_scales: dict[str, float] = field(default_factory=dict)  # the same, on their own scale
    # Gives unknowns whose posterior hardly depends on those scales.
    follow_scales: Callable[[Place], Change] | None = None
    # The variables that may bend to keep draws on the data; the rest stay Gaussian.
    # They are either all of `local`, or all shared.
    straighten: tuple[str, ...] = ()
    # Unobserved variables like `fitted` that are kept straight before it, each by shared variables.
    straighten_first: dict[str, tuple[str, ...]] = field(default_factory=dict)
    # Whether Laplace centres the shared variables with the blocks integrated out.
    integrate_blocks: bool = False
    step_check: StepCheck | None = None
    # The variables that are zero when nothing moves, from where a hard search can go by stages.
    momenta: tuple[str, ...] = ()
    # Large deterministics that add nothing to the convergence checks on the rest.
    derived: tuple[str, ...] = ()
    # Stored with the fit.
    settings: dict[str, Any] = field(default_factory=dict)
    constants: xr.Dataset = field(default_factory=xr.Dataset)
    # Called with the posterior; returns warnings that only this model knows to give.
    doubts: Callable[[xr.Dataset], list[str]] | None = None
    # Returns why the posterior may have several modes, which no draw about one of them can show.
    other_modes: Callable[[], str | None] | None = None
    # Called with the finished fit, to add figures to it.
    annotate: Callable[[Stored], None] | None = None


def roles_in(model: Any) -> frozenset[tuple[str, str]]:
    kinds = "free_RVs", "observed_RVs", "potentials", "deterministics"
    return frozenset((kind, variable.name) for kind in kinds for variable in getattr(model, kind))


def _value(variable: Any) -> np.ndarray:
    if hasattr(variable, "get_value"):
        return variable.get_value()
    return np.array(variable.data) if hasattr(variable, "data") else variable.eval()


def named_data(model: Any) -> dict[str, np.ndarray]:
    return {variable.name: _value(variable) for variable in model.data_vars}


def observed_data(model: Any) -> dict[str, np.ndarray]:
    return {rv.name: _value(model.rvs_to_values[rv]) for rv in model.observed_RVs}


def attach(model: Any, hints: Hints) -> None:
    """Hints ride on the tags of the model's data, which `copy`, `pm.do` and `pm.observe` keep."""
    hints = replace(hints, roles=roles_in(model), data=named_data(model) | observed_data(model))
    for variable in model.data_vars:
        variable.tag.bayeswarp_hints = hints


def hints_of(model: Any) -> Hints:
    """As the builder left them."""
    found = (getattr(variable.tag, "bayeswarp_hints", None) for variable in model.data_vars)
    return next(filter(None, found), None) or Hints()
