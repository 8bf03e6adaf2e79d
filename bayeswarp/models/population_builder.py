"""The variables that covariates, replicates and individuals add to `population`."""

from typing import Any

import numpy as np
import pymc as pm
from numpy import ndarray

from bayeswarp.conjugate.effects import Coefficients
from bayeswarp.conjugate.limit import PopulationLimit
from bayeswarp.conjugate.prepared_study import PreparedStudy
from bayeswarp.geometry.landmarks import SHAPE
from bayeswarp.io import landmark_lists
from bayeswarp.models.builder import Builder
from bayeswarp.models.fields import asymmetry_times, by_rows, on_landmarks, stretched
from bayeswarp.models.graph_inputs import given
from bayeswarp.models.likelihood import GaussianError, has_closed_forms
from bayeswarp.models.priors import momenta_from_whitened
from bayeswarp.models.shape_tree import Shape
from bayeswarp.models.variation import Variation

_EFFECT, _RATER = ("effect", *SHAPE), ("rater_name", *SHAPE)
_LOCAL = ("whitened_momenta", "pose", "whitened_gaps")


class PopulationBuilder(Builder):
    def __init__(self, study: PreparedStudy, links: Any, formula: str | None) -> None:
        super().__init__("population", study.prepared)
        self.design, self.sample, self.biases = study.design, study.sample, study.biases
        self.owners, self.dim = study.design.owner, "specimen"
        if self.design.has_replicates:
            # The data's own coordinates may well be called "individual" and "rater".
            self.dim = "individual_name"
            self.model.add_coord(self.dim, self.design.individuals)
        self.limit, self.mean = PopulationLimit.of(study), Coefficients.centre(study.sample)
        self.study = study
        self._variation: Variation | None = None
        self._means = self.limit.means(self.mean)
        links = landmark_lists.as_rows(links, self.aligned.sets.landmark.values)
        self.details |= {"formula": formula, "links": links} | self.design.sides

    def reference(self, template: Shape) -> Any:
        """The positions at which the Gibbs prior is taken."""
        return template.positions

    def centre_positions(self, template: Shape) -> Any:
        """Those at which the prior on the covariance is centred.

        When the template moves, each individual's flow takes up the smooth part of the move, and
        carries that individual's deviation along. The centre must move by just that part. Otherwise
        the template would be drawn to wherever the centre suits the sample, and off its mean.
        """
        mean, own = given(self.sample.positions), self.limit.individuals
        return mean + given(own.gram @ own.smoother) @ (template.positions - mean)

    def individual_momenta(self, template: Shape) -> Any:
        """About their predictions. Where the covariance is unknown they are not independent."""
        name, positions = "whitened_momenta", self.reference(template)
        dims = self.whitened_dims(name, self.dim)
        scales = self.scales_for("length_scale", "beta", "nugget")
        if self.sample.is_known:
            whitened = pm.Normal(name, dims=dims)
        else:
            self._variation = Variation(self.study, isinstance(self.error, GaussianError), self.dim)
            centre, noise = self.centre_positions(template), {"noise": self.scales["noise"]}
            whitened = self._variation.add_momenta(name, positions, centre, scales | noise)
        momenta = momenta_from_whitened(whitened, positions, **scales)
        return momenta if len(self.sample.shapes) > 1 else 0.0 * momenta  # its own average

    def effects(self) -> tuple[Any, Any]:
        """Each individual's predicted momenta, and the displacement too local for them to carry."""
        sample, matrix = self.sample, self.design.predictors.matrix
        self.model.add_coord("effect", range(matrix.shape[1]))
        self.constants["design"] = (self.dim, "effect"), matrix
        dims = self.whitened_dims("whitened_effects", "effect")
        spread = pm.Data("effect_scale", np.float64(sample.effect_scale))
        effects = self._in_individuals_sds(pm.Normal("whitened_effects", 0.0, spread, dims=dims))
        if len(sample.motions):
            effects = stretched(effects, given(sample.motion_rows), 0.0, 1.0)
        momenta = on_landmarks(given(self.limit.individuals.smoother), effects)
        local = effects - on_landmarks(given(self.limit.individuals.gram), momenta)
        pm.Deterministic("effects", effects, dims=_EFFECT)
        pm.Deterministic("effect_momenta", momenta, dims=_EFFECT)
        pm.Deterministic("local_effects", local, dims=_EFFECT)
        design = given(matrix)
        return by_rows(design, momenta), by_rows(design, local)

    def _in_individuals_sds(self, whitened: Any) -> Any:
        """Fields from standard normals, with the covariance that is estimated for an individual."""
        sample, prior = self.sample, self.limit.effect_prior
        if not sample.is_known:
            whitened = stretched(
                whitened, *map(given, (prior.directions, prior.sds, prior.other_sd))
            )
        fields = on_landmarks(given(sample.centre.root), whitened)
        if not (mirror := sample.mirror):
            return fields
        exchange, reflection = given(mirror.exchange), given(mirror.reflection)
        return asymmetry_times(given(mirror.ratio), fields, exchange, reflection)

    def observe_individuals(self, shapes: Shape, moved: Any) -> None:
        """Each set marks its individual, with its rater's bias."""
        if not self.design.has_replicates:
            return self.observe(shapes, moved)
        self.constants["individual_index"] = "specimen", self.owners
        positions = shapes.positions if moved is None else shapes.positions + moved
        positions = positions[given(self.owners)]
        if self.biases is not None:
            positions += self._bias(self.biases.prior_sd)[given(self.design.rater)]
        self.observe_positions(positions)

    def poses(self) -> Any:
        design, start = self.design, self._means["pose"] * self.prepared.pose_unit
        if not design.has_replicates:
            return self.add_pose(start, "specimen")
        self.model.add_coord("replicate", range(design.replicate.max() + 1))
        pose = self.add_pose(start, self.dim, "replicate")
        return pose[given(design.owner), given(design.replicate)]

    def _bias(self, sd: ndarray) -> Any:
        self.constants["rater_bias_sd"] = "landmark", sd
        self.constants["rater_index"] = "specimen", self.design.rater
        self.model.add_coord("rater_name", self.design.raters)
        whitened = pm.Normal("whitened_bias", dims=_RATER)
        return pm.Deterministic("rater_bias", given(sd)[:, None] * whitened, dims=_RATER)

    def add_marks(self, fitted: Any, noise: Any, **options: Any) -> None:
        if self._variation is None or not self._variation.has_errors:
            return super().add_marks(fitted, noise, **options)
        self._variation.add_marks(fitted, noise, **options)

    def finish(self) -> pm.Model:
        sample, free = self.sample, {rv.name for rv in self.model.free_RVs}
        self.start |= {name: value for name, value in self._means.items() if name in free}
        self.details |= self.design.predictors.record() | {"size": sample.size}
        self.details |= sample.relatives.record() | (
            {"shares": sample.shares} if sample.shares else {}
        )
        self.details |= {"asymmetry_ratio": sample.mirror.ratio} if sample.mirror else {}
        self.details["covariance"] = "known" if sample.is_known else "integrated"
        self.details["covariance_degrees_of_freedom"] = self.study.given_weight
        self.constants |= {
            "superimposed": ((self.dim, *SHAPE), sample.shapes),
            "filled_in": ((self.dim, "landmark"), sample.missing.astype(np.int8)),
            "individual_noise": ((self.dim, "landmark"), sample.relative_noise),
        }
        local = tuple(name for name in _LOCAL if name in free)
        self.hints |= {
            "local": local,
            "straighten": local,
            "integrate_blocks": True,
            "design": sample.design,
            "limit": self.limit if has_closed_forms(self.settings) else None,
            "derived": tuple({each.name for each in self.model.deterministics} - {"average"}),
        }
        return super().finish()
