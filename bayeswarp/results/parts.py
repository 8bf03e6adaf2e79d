"""The parts of a fit's record. `Stored` fills them."""

from dataclasses import dataclass, field
from typing import Any

from numpy import ndarray

from bayeswarp.geometry.surfaces import Surface
from bayeswarp.geometry.trees import Tree
from bayeswarp.results.variable import Variable

_HOPELESS_R_HAT = 1.1


@dataclass(frozen=True)
class Suspect:
    """A landmark that looks like an outlier, or like one of two that were swapped."""

    landmark: str
    specimen: str  # a pair cannot say which set is at fault
    exchange_with: str | None = None


@dataclass(frozen=True)
class FitSettings:
    """The builder's keywords as they were settled, and what it noted of the data."""

    model: str  # the builder's name, or "custom"
    align: str
    reflect: bool
    kernel: str
    integrator: str
    steps: int  # in unit time
    leg_time: float  # for which each leg of the flow runs
    noise_model: str
    degrees_of_freedom: float | None  # of the noise; None if it is Gaussian
    noise_by: list[str]
    position_sd: float | None
    estimated: list[str]  # the hyperparameters that empirical Bayes chose
    suspects: list[Suspect]
    mirrored: list[str]  # sets that look like mirror images
    source: dict[str, Any]  # what the reader said of the files
    repeats: dict[str, str] = field(default_factory=dict)  # the landmark that each copy repeats
    # The roughest kernel that the data allow, with its scales, if that is not the one chosen.
    rougher: dict[str, Any] | None = None
    about: str | None = None  # what `linearised_langevin` is linearised about
    # Rows of landmarks' labels.
    links: list[list[str]] | None = None
    sliders: list[list[str]] | None = None
    surface: list[list[str]] | None = None
    pairs: list[list[str]] | None = None
    # With matching symmetry: its two covariates, and the names of those who have the two sides.
    side: str | None = None
    individual: str | None = None
    individual_names: list[str] = field(default_factory=list)
    asymmetry_ratio: float = 1.0  # with `pairs`: the sd of asymmetric over symmetric variation
    held: dict[str, str] = field(default_factory=dict)  # further estimates, and how each was made
    size: float | None = None  # of a population's shape, which is the unit of its poses


@dataclass(frozen=True)
class Diagnostics:
    """A figure is None unless the fit's method gives it."""

    problems: list[str]  # what the fit warned of when it was made
    notes: list[str]
    step_error: float | None = None  # of the time stepping, in noise sds
    # The search for the mode.
    converged: bool | None = None
    objective: float | None = None
    # Laplace. Its Hessian is the small-deformation one if there is a `draw_gap`.
    laplace_doubt: float | None = None
    draw_gap: float | None = None
    # "linear": what following the flow would change.
    linearisation_error: float | None = None
    warp_error: float | None = None
    # NUTS.
    r_hat: float | None = None
    ess_bulk: float | None = None
    divergences: int | None = None
    interrupted: bool = False

    @property
    def has_failed(self) -> bool:
        """Whether the fit's numbers are of no use, rather than merely rough."""
        is_lost = self.converged is not None and not self.converged
        return bool(is_lost or (self.r_hat or 1) > _HOPELESS_R_HAT)


@dataclass(frozen=True)
class Scales:
    """The hyperparameters. One with a prior is kept by draw, even where the method holds it."""

    length_scale: Variable
    beta: Variable
    noise: Variable
    nugget: Variable
    by_name: dict[str, Variable]  # all that the model has, under their keywords

    def means(self, *names: str) -> dict[str, float]:
        """Of those named, or else of all."""
        return {name: float(self.by_name[name].mean) for name in names or self.by_name}


@dataclass(frozen=True)
class Surfaces:
    """The shapes of `shape_match`, thinned and each in its own frame, and how well they met."""

    template: Surface
    target: Surface
    # (landmark,): each carried point's distance from the target at the posterior mean, along the
    # normal, which points outwards where there is an outside. NaN if unmatched, or a known pair.
    misfit: ndarray
    known_count: int  # the known pairs are the last of the carried points
    explained_share: float  # of the target, that the warped template lies on
    is_mirrored: bool
    is_ambiguous: bool  # whether another pose fits about as well


@dataclass(frozen=True)
class Covariate:
    name: str
    levels: list[str]  # none if it is continuous
    values: list[Any]  # by individual


@dataclass(frozen=True)
class Design:
    """A population's formula. Other models have no covariates and no terms."""

    formula: str | None
    covariates: list[Covariate]
    terms: list[list[str]]  # the factors that each crosses

    @property
    def values(self) -> dict[str, list[Any]]:
        return {covariate.name: covariate.values for covariate in self.covariates}


@dataclass(frozen=True)
class Effects:
    """Variables are (effect, landmark, axis). Format 1 has the momenta alone."""

    matrix: ndarray  # (individual, effect): the centred design matrix
    prior_scale: float  # in sds of the variation between individuals
    momenta: Variable
    local: Variable | None  # the displacement that is too local for the momenta to carry
    displacements: Variable | None  # the whole of it


@dataclass(frozen=True)
class Individuals:
    """Those whom the sets mark, in a model with one leg of flow to each."""

    dim: str
    labels: ndarray
    owners: ndarray  # each set's individual
    has_replicates: bool
    # Of a population since format 2. Shapes are also None if the model was given new marks.
    superimposed: ndarray | None  # (individual, landmark, axis), in the working frame
    filled_in: ndarray | None  # (individual, landmark): true where no set has the landmark
    relative_noise: ndarray | None  # (individual, landmark)


@dataclass(frozen=True)
class Raters:
    names: ndarray
    of_sets: ndarray  # each set's rater
    bias_sd: ndarray  # by landmark: the prior sd of a rater's bias


@dataclass(frozen=True)
class Covariance:
    """That between a population's individuals."""

    is_known: bool  # as said by the fit; format 1 does not say
    degrees_of_freedom: float | None  # of its prior, if it is integrated out
    has_given_freedom: bool  # whether those were given, and not estimated
    # Whether a "linear" fit mixed over the hyperparameters, as it did before it had a PyMC model.
    was_mixed: bool
    factor_loadings: ndarray | None  # (factor, landmark, axis), in format 1 alone
    group_levels: ndarray | None  # by individual, the relative sd of its group; None if all are 1

    @property
    def is_integrated(self) -> bool:
        return self.degrees_of_freedom is not None


@dataclass(frozen=True)
class Relatedness:
    """What makes individuals resemble one another. Each field is empty if nothing does."""

    groups: dict[str, ndarray]  # each individual's group, by grouping term
    tree: Tree | None
    tips: ndarray  # each individual's node
    unused_tips: list[str]
    shares: tuple[float, ...]  # of the variance, as estimated: the tree's, then each term's


@dataclass(frozen=True)
class IndividualPaths:
    names: list[str]
    of_sets: ndarray  # each set's individual
    offset_momenta: Variable  # (individual, landmark, axis): from the mean path, in the middle
    momenta: Variable  # (individual, side, state, landmark, axis)
    drift: Variable


@dataclass(frozen=True)
class Paths:
    """Langevin paths, which run both ways from their middle."""

    segments: int
    times: ndarray  # by set
    time_name: str
    momenta: Variable  # (side, state, landmark, axis), of the mean path
    dissipation: Variable
    individuals: IndividualPaths | None


@dataclass(frozen=True)
class Bridges:
    """Linearised paths, of which only the ends are kept."""

    geodesic: ndarray  # (time, state, landmark, axis)
    substeps: int
    whitened_ends: Variable


@dataclass(frozen=True)
class LegTree:
    """Legs of flow that join numbered shapes. The root is 0, and leg i ends at shape i + 1."""

    momenta: list[tuple[Variable, tuple[Any, ...]]]  # by leg: a variable, and a place in it
    starts: list[int]  # by leg
    marked: list[int]  # each set's shape

    def momenta_to(self, index: int) -> dict[int, ndarray]:
        """Draws for each leg from the root to a set, by the shape at which it ends."""
        found, shape = {}, self.marked[index]
        while shape:
            variable, place = self.momenta[shape - 1]
            found[shape], shape = variable.draws[:, *place], self.starts[shape - 1]
        return dict(reversed(found.items()))
