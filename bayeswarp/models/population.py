"""A template with each individual's momenta drawn about it."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pymc as pm

from bayeswarp.landmarks import as_sets
from bayeswarp.models.design import SIZE, Design, centroid_sizes
from bayeswarp.models.factors import with_factors
from bayeswarp.models.preparation import Aligned, Prepared
from bayeswarp.models.priors import momenta_from_whitened
from bayeswarp.models.replicates import Replicated, prepare_replicates
from bayeswarp.models.scaffold import SHAPE, Scaffold, given
from bayeswarp.models.scatter import Regression
from bayeswarp.models.small_deformation import gibbs_spectrum
from bayeswarp.models.starts import LinearSolution
from bayeswarp.settings import Settings, check_count, check_positive


def population(
    sets: Any,
    *,
    covariates: str | Sequence[str] = (),
    groups: str | Sequence[str] = (),
    individual: str | None = None,
    rater: str | None = None,
    effect_scale: float | None = None,
    factors: int | None = None,
    **settings: Any,
) -> pm.Model:
    """The mean shape of a population, and how shape depends on covariates.

    Each individual is the template after a unit-time flow. Its momenta follow the Gibbs law about
    a linear predictor, so the sd of the average falls as one over the root of the sample size.

    Parameters
    ----------
    sets : array_like, (specimen, landmark, axis)
        NaN marks a missing landmark. The names below are coordinates on `specimen`.
    covariates : str or sequence of str
        Text gives groups, and numbers a continuous predictor. "size" is centroid size, unless
        the data have a coordinate of that name.
    groups : str or sequence of str
        Covariates to take as groups even though they are numbers.
    individual : str, optional
        Sets that share a value are repeated markings of one specimen. Their scatter then gives
        the noise, by landmark and by rater unless `noise` or `noise_by` is given.
    rater : str, optional
        Who marked each set. Each rater gets a bias at each landmark.
    effect_scale : float, optional
        The prior sd of an effect, in sds of the variation between individuals. Estimated, and at
        least 1, if left out.
    factors : int, optional
        The most directions, taken from the data, in which individuals may vary more than the
        Gibbs law allows. Left out, it is as many as stand out from chance, or none if `beta` is
        given.
    **settings
        As for `first_splitting`.

    Returns
    -------
    pm.Model
        With `average`, placed and turned like the first set, and each set's `fitted` landmarks.
    """
    if individual is not None and settings.get("noise") is None:
        settings = {"noise_by": ("landmark", "rater") if rater else "landmark"} | settings
    if effect_scale is not None:
        check_positive("effect_scale", effect_scale)
    if factors is not None:
        check_count("factors", factors, least=0)
    elif settings.get("beta") is not None:
        factors = 0
    named = dict.fromkeys(_names(covariates), False) | dict.fromkeys(_names(groups), True)
    study = _Study(
        as_sets(sets), Settings.from_keywords(settings), named, (individual, rater), factors
    )
    parts, dim = study.parts, study.dim
    with parts.model:
        template = parts.positions(study.linear.positions, fix_pose=True)
        gibbs = {"positions": template, **parts.scales_for("length_scale", "beta", "nugget")}
        whitened = pm.Normal("whitened_momenta", dims=(dim, *SHAPE))
        if len(study.factors):
            whitened += study.extra_variation()
        if study.design.terms:
            effects = study.effects(effect_scale)
            effect_momenta = momenta_from_whitened(effects, **gibbs)
            pm.Deterministic("effect_momenta", effect_momenta, dims=("effect", *SHAPE))
            whitened += (given(study.design.matrix)[..., None, None] * effects).sum(1)
        if len(study.design.individuals) == 1:  # it is its own average
            whitened *= 0.0
        shapes = parts.flow(momenta_from_whitened(whitened, **gibbs), template, dim)
        parts.observe(parts.in_own_frames(*study.markings(shapes)))
        pm.Deterministic("average", template + given(parts.aligned.frames.shift[0]), dims=SHAPE)
    return study.finish()


def _names(names: str | Sequence[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else list(names or ())


class _Study:
    """The bookkeeping of covariates and replicates."""

    def __init__(
        self, sets: Any, settings: Settings, named: dict, roles: tuple, factors: int | None
    ) -> None:
        aligned = Aligned.of(sets, settings, is_pair=False)
        if SIZE in named and SIZE not in sets.coords:
            sets.coords[SIZE] = (
                "specimen",
                centroid_sizes(sets, aligned.working, aligned.frames.scales),
            )
        self.design = design = Design.of(sets, named, *roles)
        self.replicated: Replicated | None = None
        self.constants: dict[str, Any] = {}
        self.dim, coords = "specimen", {}
        if design.has_replicates:
            self.replicated = prepare_replicates(aligned, design)
            prepared = self.replicated.prepared
            # The data's own coordinates may well be called "individual" and "rater".
            self.dim, coords = "individual_name", {"individual_name": design.individuals}
        else:
            prepared = Prepared.of(aligned, gibbs_spectrum, design.with_constant)
        self.factors = np.empty(0)
        if factors != 0:
            estimate, self.factors = with_factors(prepared.estimate, factors)
            prepared = replace(prepared, estimate=estimate)
        self.parts = Scaffold("population", prepared, 1.0, **coords)
        self.linear = LinearSolution(prepared.estimate)
        assert isinstance(prepared.estimate.scatter, Regression)
        self.regression = prepared.estimate.scatter
        self.parts.start["whitened_momenta"] = self.linear.whitened / self.regression.inflation

    def extra_variation(self) -> Any:
        """Each individual's scores on the factors, as whitened momenta."""
        loadings, start = self.linear.whitened_for(self.factors), self.parts.start
        flat = loadings.reshape(len(loadings), -1)
        whitened = start["whitened_momenta"].reshape(-1, flat.shape[1])
        start["factor_scores"] = np.linalg.solve(
            flat @ flat.T + np.eye(len(flat)), flat @ whitened.T
        ).T
        start["whitened_momenta"] -= np.tensordot(start["factor_scores"], loadings, 1)
        self.parts.model.add_coord("factor", range(len(loadings)))
        scores = pm.Normal("factor_scores", dims=(self.dim, "factor"))
        return (
            scores[..., None, None] * pm.Data("factor_loadings", loadings, dims=("factor", *SHAPE))
        ).sum(1)

    def effects(self, scale: float | None) -> Any:
        """The whitened momenta for a unit of each column of the design."""
        shifts = self.regression.coefficients[1:]
        self.parts.start["whitened_effects"] = start = self.linear.whitened_for(shifts)
        if scale is None:
            typical = np.sqrt((self.linear.whitened**2).mean())
            scale = max(1.0, float(np.sqrt((start**2).mean()) / (typical or 1.0)))
        self.parts.model.add_coord("effect", range(len(start)))
        spread = pm.Data("effect_scale", np.float64(scale))
        return pm.Normal("whitened_effects", 0.0, spread, dims=("effect", *SHAPE))

    def markings(self, shapes: Any) -> tuple[Any, Any]:
        """What each set marks in the working frame, and the correction to its pose."""
        parts, design, replicated = self.parts, self.design, self.replicated
        if replicated is None:
            return shapes, parts.pose(self.linear.pose / self.regression.inflation, "specimen")
        self.constants["individual_index"] = "specimen", design.owner
        shapes = shapes[given(design.owner)]
        if design.rater is not None and len(design.raters) > 1:
            shapes += self._bias(replicated)[given(design.rater)]
        # Poses are kept by individual, padded where one has fewer markings, to stay in its block.
        poses = replicated.within.posterior().pose
        padded = np.zeros((len(design.individuals), design.replicate.max() + 1, poses.shape[1]))
        padded[design.owner, design.replicate] = poses + self.linear.pose[design.owner]
        parts.model.add_coord("replicate", range(padded.shape[1]))
        pose = parts.pose(padded, self.dim, "replicate")
        return shapes, None if pose is None else pose[given(design.owner), given(design.replicate)]

    def _bias(self, replicated: Replicated) -> Any:
        self.constants["rater_bias_sd"] = "landmark", replicated.bias_sd
        self.constants["rater_index"] = "specimen", self.design.rater
        self.parts.model.add_coord("rater_name", self.design.raters)
        self.parts.start["whitened_bias"] = 0.5 * replicated.bias / replicated.bias_sd[:, None]
        whitened = pm.Normal("whitened_bias", dims=("rater_name", *SHAPE))
        return pm.Deterministic(
            "rater_bias", given(replicated.bias_sd)[:, None] * whitened, dims=("rater_name", *SHAPE)
        )

    def finish(self) -> pm.Model:
        local = tuple(
            name
            for name in ("whitened_momenta", "factor_scores", "pose")
            if name in self.parts.start
        )
        details = {
            "terms": [asdict(term) for term in self.design.terms],
            "factors": len(self.factors),
        }
        if self.design.terms:
            self.constants["design"] = (self.dim, "effect"), self.design.matrix
        return self.parts.finish(
            self.design.owner,
            details,
            self.constants,
            local=local,
            straighten=local,
            integrate_blocks=True,
        )
