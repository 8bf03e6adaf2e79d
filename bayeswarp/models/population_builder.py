"""The variables that covariates, replicates and an unknown covariance add to `population`."""

from typing import Any

import numpy as np
import pymc as pm
from numpy import ndarray

from bayeswarp.conjugate.effects import Coefficients
from bayeswarp.conjugate.limit import PopulationLimit
from bayeswarp.conjugate.prepared_study import PreparedStudy
from bayeswarp.conjugate.strata import Stratum
from bayeswarp.geometry.landmarks import SHAPE
from bayeswarp.io.landmark_lists import as_rows
from bayeswarp.linear.least_squares import indicators
from bayeswarp.models.builder import Builder
from bayeswarp.models.graph_inputs import given
from bayeswarp.models.likelihood import GaussianError, has_closed_forms
from bayeswarp.models.priors import matrix_t, on_landmarks
from bayeswarp.models.shape_tree import Shape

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
        self.limit, self.mean = PopulationLimit(study), Coefficients.centre(study.sample)
        self._means = self.limit.means(self.mean)
        links = as_rows(links, self.aligned.sets.landmark.values)
        self.details |= {"formula": formula, "links": links} | self.design.sides

    def effects(self) -> tuple[Any, Any]:
        """Each individual's predicted momenta, and the displacement too local for them to carry."""
        sample, matrix = self.sample, self.design.predictors.matrix
        self.model.add_coord("effect", range(matrix.shape[1]))
        self.constants["design"] = (self.dim, "effect"), matrix
        dims = self.whitened_dims("whitened_effects", "effect")
        spread = pm.Data("effect_scale", np.float64(sample.effect_scale))
        whitened = pm.Normal("whitened_effects", 0.0, spread, dims=dims)
        effects = on_landmarks(given(sample.stationary.root), whitened)
        effects = _without(sample.motion_rows, _rows(effects)).reshape(effects.shape)
        momenta = on_landmarks(given(self.limit.individuals.smoother), effects)
        local = effects - on_landmarks(given(self.limit.individuals.gram), momenta)
        pm.Deterministic("effects", effects, dims=_EFFECT)
        pm.Deterministic("effect_momenta", momenta, dims=_EFFECT)
        pm.Deterministic("local_effects", local, dims=_EFFECT)
        return _by_rows(matrix, momenta), _by_rows(matrix, local)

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

    def integrate_covariance(self) -> None:
        """Give each individual's whole deviation, smooth and local, one unknown covariance.

        Relatives' deviations are correlated, with a covariance for each stratum, and a mirror
        narrows the asymmetric parts. How a deviation splits between the flow and the noise is still
        as their own laws say. Other noise has no Gaussian part, so with it the momenta alone take
        the covariance.
        """
        sample, own, whitened = self.sample, self.sample.stationary, self.model["whitened_momenta"]
        rows = standard = _rows(whitened)
        dimension = sample.positions.size
        if isinstance(self.error, GaussianError):
            smooth = given(own.inverse_root @ self.limit.individuals.loading)
            local = given(own.inverse_root * own.noise * sample.noise_by_landmark)
            whole = on_landmarks(smooth, whitened) + on_landmarks(local, self._errors())
            rows = standard = _without(own.pose_rows, _rows(whole))
            dimension = own.dimension
            if sample.mirror:
                rows = _without(sample.centre.pose_rows, _rows(self._widened(whole)))
        weight = pm.Data("covariance_weight", np.float64(sample.weight))
        if sample.shares:
            factor = sum(self._in_stratum(each, rows, dimension) for each in sample.strata)
        else:
            is_wide = len(sample.shapes) <= dimension
            factor = matrix_t(rows, weight, given(dimension), is_wide=is_wide)
        pm.Potential("covariance", factor + (standard**2).sum() / 2)

    def _in_stratum(self, stratum: Stratum, rows: Any, dimension: int) -> Any:
        sample = self.sample
        scales, weight = sample.law_in(stratum).typical
        whitening = sample.regression.kinship.whitened(stratum.span).T
        rows = given(whitening * sample.centre.noise / scales["noise"]) @ rows
        return matrix_t(rows, given(weight), given(dimension), is_wide=len(whitening) <= dimension)

    def _widened(self, whitened: Any) -> Any:
        """`Mirror.widened`, in the stationary law's whitened coordinates."""
        mirror, law = self.sample.mirror, self.sample.stationary
        exchange = given(law.inverse_root @ law.root[mirror.partners])
        mirrored = on_landmarks(exchange, whitened) @ given(mirror.reflection)
        return whitened + given((1 / mirror.ratio - 1) / 2) * (whitened - mirrored)

    def _whitened_errors(self) -> Any:
        """Marks less `fitted`, in noise sds and turned into the working frame; zero if missing."""
        marks, present = self.model["marked"], ~np.isnan(self.aligned.working)
        if not present.all():
            places = np.maximum(present[..., 0].cumsum() - 1, 0).reshape(present.shape[:2])
            marks = marks[given(places)]
        left, _, right = np.linalg.svd(self.aligned.frames.linear)
        weights = given(present / self.prepared.marked_noise[..., None]) / self.scales["noise"]
        return (marks - self.model[self.observed]) * weights @ given((left @ right).mT)

    def _errors(self) -> Any:
        """Each individual's marking errors, pooled over its markings, as standard normals."""
        errors, missing = self._whitened_errors(), self.sample.missing
        if self.design.has_replicates:
            owners = indicators(self.design.owner).T
            counts = np.maximum(owners @ ~np.isnan(self.aligned.working[..., 0]), 1)
            errors = _by_rows(owners, errors) / given(np.sqrt(counts))[..., None]
        if not missing.any():
            return errors
        # The errors that missing landmarks would have had, kept by individual and padded.
        self.model.add_coord("gap", range(missing.sum(1).max()))
        gaps = pm.Normal("whitened_gaps", dims=(self.dim, "gap", "axis"))
        rows, slots = np.indices(missing.shape)[0], np.maximum(missing.cumsum(1) - 1, 0)
        return errors + gaps[given(rows), given(slots)] * given(1.0 * missing)[..., None]

    def finish(self) -> pm.Model:
        sample, free = self.sample, {rv.name for rv in self.model.free_RVs}
        self.start |= {name: value for name, value in self._means.items() if name in free}
        self.details |= self.design.predictors.record() | {"size": sample.size}
        self.details |= sample.relatives.record() | (
            {"shares": sample.shares} if sample.shares else {}
        )
        self.details |= {"asymmetry_ratio": sample.mirror.ratio} if sample.mirror else {}
        self.details["covariance"] = "known" if sample.is_known else "integrated"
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
            "coupling": () if sample.is_known else ("covariance",),
            "limit": self.limit if has_closed_forms(self.settings) else None,
            "derived": tuple({each.name for each in self.model.deterministics} - {"average"}),
        }
        return super().finish()


def _rows(fields: Any) -> Any:
    return fields.reshape((fields.shape[0], -1))


def _by_rows(matrix: ndarray, fields: Any) -> Any:
    return (given(matrix) @ _rows(fields)).reshape((-1, fields.shape[1], fields.shape[2]))


def _without(directions: ndarray, rows: Any) -> Any:
    """`rows` less their part along orthonormal `directions`."""
    if not len(directions):
        return rows
    shared = given(directions)
    return rows - rows @ shared.T @ shared
