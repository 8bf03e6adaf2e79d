"""How individuals vary: principal modes, and new specimens."""

from typing import Any

import numpy as np
import xarray as xr
from numpy import ndarray

from bayeswarp.base.checks import Seed, check_count
from bayeswarp.base.compat import Fit
from bayeswarp.conjugate.covariance import inverse_wishart_roots
from bayeswarp.dynamics.gibbs import GibbsLaw
from bayeswarp.geometry.alignment import aligned_to
from bayeswarp.geometry.displacements import flat
from bayeswarp.geometry.landmarks import DIMS
from bayeswarp.studies.study import Study

_EXCURSIONS = np.array([-2.0, -1.0, 0.0, 1.0, 2.0])
_NEIGHBOURS = 20  # further modes with which the leading ones may mix
_COVARIANCE_DRAWS = 400


def individual_shapes(study: Study) -> ndarray:
    """(draw, individual, landmark, axis) for an even sample of draws, without marking error."""
    draws = study.some_draws
    moved = study.effects_on_individuals(draws).local + study.local_variation[:, None]
    shapes = study.shapes(study.momenta(draws), draws, moved).swapaxes(0, 1)
    return shapes + _slides(study, shapes - shapes.mean(1, keepdims=True))


def _slides(study: Study, changes: ndarray, mixes: ndarray | None = None) -> ndarray | float:
    """What returns semilandmarks to their superimposed places along their curves and surfaces.

    Those places are no part of shape, and the model's depend on the formula: an effect has no
    slide, while a residual slides smoothly. `changes` are by individual, or by `mixes` of them.
    """
    if not study.stored.is_population or study.stored.tangents is None:
        return 0.0
    superimposed = study.deviations if mixes is None else np.tensordot(mixes, study.deviations, 1)
    return superimposed - changes - study.sample.tangent(superimposed - changes)


def modes(fit: Fit, count: int = 6) -> xr.Dataset:
    """The principal modes of shape variation, with marking error taken out.

    Parameters
    ----------
    fit
        Of `bw.population` or `bw.multi_set`.
    count : int
        The most modes to return.

    Returns
    -------
    xarray.Dataset
        For each mode: `variance_share`; `sd`, in the data's units; its unit `direction`; every
        individual's `scores`; and `shapes`, the average after a flow of -2 to 2 sds along it.
        `variance_share_sd`, `sd_sd`, `direction_sd` and `scores_sd` are posterior sds. The first
        three allow for the population's covariance being unknown, where the model does.

    Examples
    --------
    >>> import bayeswarp as bw
    >>> fit = bw.fit(bw.population(bw.shapes.noisy_family(12)), "linear", random_seed=1)
    Estimated from the data: ...
    >>> bw.modes(fit, 2)["scores"].shape
    (12, 2)
    """
    check_count("count", count)
    study = Study.of(fit, ("population", "multi_set"))
    shapes = individual_shapes(study)
    people, shape = shapes.shape[1], shapes.shape[2:]
    centred = flat(shapes - shapes.mean(1, keepdims=True))
    left, singular, directions = np.linalg.svd(centred.mean(0), full_matrices=False)
    rank = min(count + _NEIGHBOURS, people - 1, int((singular > 1e-6 * singular[0]).sum()))
    signs = np.sign(directions[np.arange(rank), np.abs(directions[:rank]).argmax(1)])
    directions, weights = signs[:, None] * directions[:rank], signs * left[:, :rank]
    scores, spare = centred @ directions.T, max(people - 1, 1)

    covariances = _covariances(study, scores, directions.reshape(rank, *shape))
    variances = covariances.diagonal(axis1=1, axis2=2)
    total = variances.sum(1, keepdims=True) + (singular[rank:] ** 2).sum() / spare
    turned = np.linalg.eigh(covariances)[1][..., ::-1].mT
    turned *= np.copysign(1, turned.diagonal(axis1=1, axis2=2))[..., None]
    # The same combination of individuals' momenta moves the average one sd along the mode.
    mixes = weights.T[:count] / np.sqrt(spare)
    variables = {
        "variance_share": ("mode", (singular[:rank] ** 2 / (singular**2).sum())[:count]),
        "variance_share_sd": ("mode", (variances / total).std(0)[:count]),
        "sd": ("mode", singular[:rank][:count] / np.sqrt(spare)),
        "sd_sd": ("mode", np.sqrt(variances).std(0)[:count]),
        "direction": (("mode", *DIMS[1:]), directions[:count].reshape(-1, *shape)),
        "direction_sd": (
            ("mode", *DIMS[1:]),
            (turned[:, :count] @ directions).std(0).reshape(-1, *shape),
        ),
        "scores": ((study.dim, "mode"), scores.mean(0)[:, :count]),
        "scores_sd": ((study.dim, "mode"), scores.std(0)[:, :count]),
        "shapes": (("mode", "sds", *DIMS[1:]), _excursions(study, mixes)),
    }
    coords = {"mode": np.arange(1, len(mixes) + 1), "sds": _EXCURSIONS}
    result = xr.Dataset(variables, coords | study.stored.coords(study.dim, *DIMS[1:]))
    if study.dim != "specimen":
        return result
    return result.assign_coords(study.stored.marks.specimen.coords)


def _covariances(study: Study, scores: ndarray, directions: ndarray) -> ndarray:
    """Draws of the population's covariance along `directions`, from draws of the `scores`."""
    spare = max(scores.shape[1] - 1, 1)
    if not study.stored.covariance.is_integrated or len(scores) == 1 or not len(directions):
        return scores.mT @ scores / spare
    sample, rng = study.sample, np.random.default_rng(0)
    basis, columns = sample.centre.basis, np.linalg.qr(sample.design)[0]
    explained = columns.T @ scores
    residuals = scores - columns @ explained
    loadings = (basis.vectors * np.sqrt(basis.smooth / sample.centre.beta)).T * basis.relative_noise
    prior = flat(loadings @ sample.mirror.narrowed(directions))
    scatter = sample.weight * prior @ prior.T + residuals.mT @ residuals
    chosen = np.arange(_COVARIANCE_DRAWS) % len(scores)
    freedom = np.full(len(chosen), sample.weight + sample.regression.freedom)
    roots = np.linalg.cholesky(scatter)[chosen] @ inverse_wishart_roots(freedom, len(prior), rng)
    effects = explained[chosen, 1:] + rng.standard_normal(explained[chosen, 1:].shape) @ roots.mT
    return roots @ roots.mT + effects.mT @ effects / spare


def _excursions(study: Study, mixes: ndarray) -> ndarray:
    stored = study.stored
    template, average, length = (
        stored.template.mean,
        stored.average.mean,
        stored.scales.length_scale.mean,
    )
    steps = _EXCURSIONS[:, None, None]
    pushes = steps * np.tensordot(mixes, stored.momenta.mean, 1)[:, None]
    if not pushes.size:
        return pushes
    shapes = average + study.displacements(pushes, template, length)
    if (effects := stored.effects) is not None and effects.local is not None:
        local = np.tensordot(mixes @ effects.matrix, effects.local.mean, 1)
        shapes += steps * local[:, None]
    shapes += steps * np.tensordot(mixes, study.local_variation, 1)[:, None]
    shapes = aligned_to(average, shapes, stored.settings.align)
    return shapes + _slides(study, shapes - average, _EXCURSIONS[:, None] * mixes[:, None])


def simulate_specimens(
    fit: Fit, count: int, /, *, random_seed: Seed = None, **covariates: Any
) -> xr.DataArray:
    """New individuals from the posterior predictive distribution, without marking error.

    Covariates are given as for `predict_shape`. Each comes from its own draw of the covariance,
    and is related to none of the sample.

    Returns
    -------
    xarray.DataArray, (specimen, landmark, axis)

    Examples
    --------
    >>> import bayeswarp as bw
    >>> fit = bw.fit(bw.population(bw.shapes.noisy_family(12)), "linear", random_seed=1)
    Estimated from the data: ...
    >>> bw.simulate_specimens(fit, 5, random_seed=1).shape
    (5, 12, 2)
    """
    check_count("count", count)
    study, rng = Study.of(fit), np.random.default_rng(random_seed)
    stored = study.stored
    pool = np.arange(stored.draw_count)
    pool = pool[study.some_draws] if stored.covariance.is_integrated else pool
    places = rng.integers(len(pool), size=count)
    draws, own = pool[places], rng.standard_normal((count, *stored.template.draws.shape[1:]))
    if (loadings := stored.covariance.factor_loadings) is not None:
        own += np.tensordot(rng.standard_normal((count, len(loadings))), loadings, 1)
    for draw in np.unique(draws):
        scales = {name: scale.draws[draw] for name, scale in stored.scales.by_name.items()}
        law = GibbsLaw(stored.template.draws[draw], scales, stored.settings.kernel)
        own[draws == draw] = law.to_momenta @ own[draws == draw]
    momenta, moved = (part[draws] for part in study.effects_at(covariates))
    if stored.covariance.is_integrated:
        own, local = _like_the_sample(study, own, places, rng)
        levels = _levels_at(study, covariates, count, rng)[:, None, None]
        own, moved = levels * own, moved + levels * local
    coords = {"specimen": [f"simulated {number + 1}" for number in range(count)]}
    shapes = study.shapes(momenta + own, draws, moved)
    return xr.DataArray(shapes, coords | study.stored.coords(*DIMS[1:]), DIMS)


def _levels_at(
    study: Study, covariates: dict[str, Any], count: int, rng: np.random.Generator
) -> ndarray:
    """Those of random individuals, among the ones that are in most of the groups given."""
    if (levels := study.stored.covariance.group_levels) is None:
        return np.ones(count)
    predictors, shared = study.predictors, np.zeros(len(levels))
    for name, value in covariates.items():
        if predictors.levels[name]:
            shared += predictors.values[name] == predictors.checked(name, value)
    return rng.choice(levels[shared == shared.max()], count)


def _like_the_sample(
    study: Study, gibbs: ndarray, places: ndarray, rng: np.random.Generator
) -> tuple[ndarray, ndarray]:
    """Momenta and local variation, from the t law that the sample leaves for one more."""
    weight, draws = study.sample.weight, study.some_draws
    seen = study.momenta(draws) - study.effects_on_individuals(draws).momenta
    momenta = np.sqrt(weight) * study.sample.mirror.narrowed(gibbs)
    mixes = rng.standard_normal((len(gibbs), len(seen))) / study.sample.levels
    for place in np.unique(places):
        momenta[places == place] += np.tensordot(mixes[places == place], seen[:, place], 1)
    scales = np.sqrt(rng.chisquare(weight + len(seen), (len(gibbs), 1, 1)))
    return momenta / scales, np.tensordot(mixes, study.local_variation, 1) / scales
