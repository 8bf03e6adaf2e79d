"""A template with each individual's momenta drawn about it."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pymc as pm
import xarray as xr
from numpy.typing import ArrayLike

from bayeswarp.base.blas import one_blas_thread
from bayeswarp.base.settings import Noise, Scale, Settings
from bayeswarp.conjugate.prepared_study import PreparedStudy
from bayeswarp.design.study_design import Request
from bayeswarp.geometry.landmarks import as_sets
from bayeswarp.models.likelihood import MarkingError
from bayeswarp.models.population_builder import PopulationBuilder
from bayeswarp.models.tangent_builder import TangentBuilder
from bayeswarp.preparation.placed_sets import placed_sets


@one_blas_thread()
def population(
    sets: ArrayLike | xr.Dataset,
    *,
    formula: str | None = None,
    covariates: str | Sequence[str] = (),
    groups: str | Sequence[str] = (),
    missing_covariates: str = "error",
    individual: str | None = None,
    rater: str | None = None,
    side: str | None = None,
    pairs: Any = None,
    tree: str | os.PathLike[str] | None = None,
    species: str | None = None,
    links: Any = None,
    effect_scale: float | None = None,
    factors: int | None = None,
    covariance_degrees_of_freedom: float | None = None,
    equal_variances: bool = False,
    tangent_space: bool = False,
    length_scale: Scale = None,
    beta: Scale = None,
    dissipation: Scale = None,
    noise: Noise = None,
    nugget: Scale = None,
    scale_priors: bool = False,
    steps: int | None = None,
    align: str = "rigid",
    reflect: bool = False,
    kernel: str | None = None,
    integrator: str = "rk4",
    noise_model: str | MarkingError = "gaussian",
    degrees_of_freedom: float = 4.0,
    noise_by: str | tuple[str, ...] | None = "auto",
    position_sd: float | None = None,
    position_mean: ArrayLike | None = None,
    sliders: Any = None,
    surface: Any = None,
) -> pm.Model:
    """The mean shape of a population, and how shape depends on covariates.

    Each individual is the template after a unit-time flow, with momenta about a linear predictor.
    The covariance between individuals is unknown. Its inverse-Wishart prior is centred on what the
    prior on momenta and the noise imply, and it is integrated out, which leaves a matrix t.

    Parameters
    ----------
    sets : array_like, (specimen, landmark, axis)
        NaN marks a missing landmark. The names below are coordinates on `specimen`.
        Or the result of `bw.place_landmarks`: each landmark's sd is then its `noise`, unless that
        or `noise_by` is given, and mirror images are reflected.
    formula : str, optional
        Terms as in R, such as "species * site + log(size)". Text gives groups, and numbers a
        trend. "size" is centroid size, unless the data have a coordinate of that name.
        With a grouping term such as "+ (1 | family)", members of a group are not independent.
    covariates : str or sequence of str
        In place of a formula that only adds covariates.
    groups : str or sequence of str
        Covariates to take as groups even though they are numbers.
    missing_covariates : {"error", "drop"}
        "drop" leaves out the sets that lack a covariate which the model uses, with a warning that
        lists them.
    individual : str, optional
        Sets that share a value are repeated markings of one specimen. Their scatter then gives
        the noise, by landmark and by rater unless `noise` or `noise_by` is given.
    rater : str, optional
        Who marked each set. Each rater gets a bias at each landmark.
    side : str, optional
        Matching symmetry: which of its individual's two sides each set is. Sets may be mirrored.
    pairs : rows of (left, right), or the path of a table of them, optional
        Object symmetry: landmarks that mirror each other. The rest are on the midline.
    tree : path or str, optional
        A phylogeny in Newick, Nexus or an R file, with branch lengths, or the text of one.
    species : str, optional
        Each set's tip on the tree. By default, the name of its individual or specimen.
    links : pairs of landmark names, or the path of a table of them, optional
        The wireframe that plots and reports draw.
    effect_scale : float, optional
        The prior sd of an effect, in estimated sds of the variation between individuals; 10 if
        left out.
    factors : int, optional
        0 takes the covariance to be exactly the centre of its prior, which is the default if
        `beta` is given. Any other number has it integrated out.
    covariance_degrees_of_freedom : float, optional
        ν, of the matrix t: the number of individuals that the prior on the covariance is worth.
        Left out, it is estimated. The model holds it as the data "covariance_weight".
    equal_variances : bool
        By default each group of the formula has its own level of variation, which is estimated and
        kept as the data "group_level". True gives them all one. So do a tree, a grouping term and
        a known covariance.
    tangent_space : bool
        Linearise the flow and the alignment about the mean shape. That gives the model which the
        "linear" method solves in closed form.
    length_scale, beta, dissipation, noise, nugget
        ℓ, β, λ, δ and ε. Each is a number, a PyMC prior, or None to have it estimated.
    scale_priors, steps, align, reflect, kernel, integrator, noise_model, degrees_of_freedom
        See `bw.models.Settings`.
    noise_by, position_sd, position_mean, sliders, surface
        Likewise.

    Returns
    -------
    pm.Model
        With `average`, placed and turned like the first set, and each set's `fitted` landmarks.

    Examples
    --------
    >>> import bayeswarp as bw
    >>> fit = bw.fit(bw.population(bw.shapes.noisy_family(12), formula="log(size)"), "linear")
    Estimated from the data: ...
    >>> fit.posterior["average"].dims
    ('chain', 'draw', 'landmark', 'axis')
    """
    if isinstance(sets, xr.Dataset):
        sets, placing_error, is_mirrored = placed_sets(sets)
        noise = placing_error if noise is None and noise_by in ("auto", None) else noise
        reflect = reflect or is_mirrored
    if noise_by == "auto":
        groups_of_noise = ("landmark", "rater") if rater else "landmark"
        noise_by = groups_of_noise if individual is not None and noise is None else None
    settings = Settings(
        length_scale=length_scale,
        beta=beta,
        dissipation=dissipation,
        noise=noise,
        nugget=nugget,
        scale_priors=scale_priors,
        steps=steps,
        align=align,
        reflect=reflect,
        kernel=kernel,
        integrator=integrator,
        noise_model=noise_model,
        degrees_of_freedom=degrees_of_freedom,
        noise_by=noise_by,
        position_sd=position_sd,
        position_mean=position_mean,
        sliders=sliders,
        surface=surface,
    )
    marks = as_sets(sets)
    request = Request.of(
        marks,
        formula=formula,
        covariates=covariates,
        groups=groups,
        individual=individual,
        rater=rater,
        side=side,
        tree=tree,
        species=species,
        missing_covariates=missing_covariates,
    )
    if tangent_space:  # one Euler step is the small-deformation map, so the fit's warps are that
        settings = replace(settings, steps=1, integrator="euler")
    study = PreparedStudy.of(
        request.complete(marks),
        settings,
        request,
        pairs=pairs,
        effect_scale=effect_scale,
        factors=factors,
        covariance_degrees_of_freedom=covariance_degrees_of_freedom,
        equal_variances=equal_variances,
    )
    build = (TangentBuilder if tangent_space else PopulationBuilder)(study, links, formula=formula)
    with build.model:
        template = build.root(build.mean[0])
        momenta, moved = build.individual_momenta(template), None
        if study.design.predictors.terms:
            pushed, moved = build.effects()
            momenta += pushed
        build.observe_individuals(build.flow("momenta", template, momenta, build.dim), moved)
    return build.finish()
