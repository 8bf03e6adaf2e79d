"""The tangent-space model of `population` in closed form, under the model's own names."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr
from numpy import ndarray

from bayeswarp.base.checks import check_positive
from bayeswarp.base.threads import in_threads, spans
from bayeswarp.conjugate.effect_prior import EffectPrior
from bayeswarp.conjugate.effects import Coefficients
from bayeswarp.conjugate.individuals import Individuals, State, posed
from bayeswarp.conjugate.linearisation_error import Linearisation
from bayeswarp.conjugate.predictive import log_densities
from bayeswarp.conjugate.prepared_study import PreparedStudy
from bayeswarp.geometry.displacements import across
from bayeswarp.linear.least_squares import by_rows, group_means
from bayeswarp.linear.small_deformation import Posterior
from bayeswarp.preparation.hints import SLID, Solution
from bayeswarp.preparation.placement import Placement
from bayeswarp.preparation.prepared import Aligned

# Beyond this many numbers in one variable, individuals keep their means and are drawn on demand.
MOST_KEPT = 2**22
_NUMBERS_AT_ONCE = 2**16  # a batch of draws stays in the processor's cache


def _antithetic(mean: ndarray, errors: ndarray) -> ndarray:
    draws = np.empty((2 * len(errors), *errors.shape[1:]))
    np.add(mean, errors, out=draws[::2])
    np.subtract(mean, errors, out=draws[1::2])
    return draws


@dataclass(frozen=True)
class PopulationLimit:
    study: PreparedStudy
    # What the model's free variables stand for.
    placement: Placement
    effect_prior: EffectPrior

    parameters = "covariance_weight", "effect_scale"

    @classmethod
    def of(cls, study: PreparedStudy) -> "PopulationLimit":
        placement = Placement.of(study.prepared, Coefficients.centre(study.sample)[0])
        return cls(study, placement, EffectPrior(study.sample))

    def with_data(self, data: dict[str, ndarray]) -> "PopulationLimit":
        sample = self.study.sample
        weight = float(data.get("covariance_weight", sample.weight))
        effect_scale = float(data.get("effect_scale", sample.effect_scale))
        if (weight, effect_scale) == (sample.weight, sample.effect_scale):
            return self
        check_positive("covariance_weight", weight)
        check_positive("effect_scale", effect_scale)
        sample = replace(sample, weight=weight, effect_scale=effect_scale).filled()
        return replace(self, study=replace(self.study, sample=sample))

    @property
    def _aligned(self) -> Aligned:
        return self.study.prepared.aligned

    @cached_property
    def individuals(self) -> Individuals:
        return Individuals(self.study.sample)

    @cached_property
    def _within(self) -> Posterior | None:
        replicated = self.study.replicated
        return None if replicated is None else replicated.within.posterior()

    def _poses(self, own: ndarray, rng: np.random.Generator | None = None) -> ndarray:
        """Each set's pose from its individual's: the mean, or with `rng` draws."""
        owner, within = self.study.design.owner, self._within
        if within is None or not own.size:
            return own
        poses = own[..., owner, :] + within.pose
        if rng is None:
            return poses
        root = np.linalg.cholesky(within.pose_covariance)
        errors = (root @ rng.standard_normal((*poses.shape, 1)))[..., 0]
        # Their mean is already in the individual's own.
        means = np.moveaxis(group_means(owner, np.moveaxis(errors, -2, 0)), 0, -2)
        return poses + errors - means[..., owner, :]

    def means(self, coefficients: ndarray, shapes: ndarray | None = None) -> dict[str, ndarray]:
        """Of the variables, given those of the template and the effects, and of any gaps."""
        sample = self.study.sample
        shapes = sample.shapes if shapes is None else shapes
        state = self.individuals.state(shapes, coefficients)
        found = self._shared(coefficients, self._bias) | self._own(state, self._bias)
        if sample.missing.any():
            errors = shapes - state.shapes - np.tensordot(state.pose, sample.motions, 1)
            errors /= sample.scales["noise"] * sample.relative_noise[..., None]
            order = np.argsort(~sample.missing, 1, kind="stable")[:, : sample.missing.sum(1).max()]
            errors *= sample.missing[..., None]
            found["whitened_gaps"] = np.take_along_axis(errors, order[..., None], 1)
        return found

    @property
    def _bias(self) -> ndarray | None:
        return None if self.study.biases is None else self.study.biases.mean

    def _keeps_individuals(self, draws: int) -> bool:
        return draws * self._aligned.working.size <= MOST_KEPT

    def numbers(self, draws: int) -> float:
        sample = self.study.sample
        each = 8 * sample.design.shape[1] * sample.positions.size + 2 * sample.missing.sum()
        return draws * each + 8 * MOST_KEPT

    def _draw(self, count: int, rng: np.random.Generator) -> tuple[Coefficients, ndarray | None]:
        """The coefficients, and the errors of the raters' biases that go with them."""
        sample, biases = self.study.sample, self.study.biases
        drawn, bias = Coefficients.of(sample, count, rng), None
        if biases is not None:
            bias = biases.errors(count, rng)
            carried = sample.regression.coefficients(biases.shares[..., None])[..., 0]
            drawn = replace(drawn, errors=drawn.errors - sample.tangent(by_rows(carried, bias)))
        if self._aligned.settings.position_sd is not None:
            drawn = drawn.with_prior(sample, self.placement.centre, self.placement.unit, rng)
        return drawn, bias

    def _shared(
        self, coefficients: ndarray, bias: ndarray | None, rng: np.random.Generator | None = None
    ) -> dict[str, ndarray]:
        sample, template = self.study.sample, coefficients[..., 0, :, :]
        found = {
            "position_offset": self.placement.offset(template),
            "template": template,
            "average": template + self._aligned.frames.shift[0],
        }
        if (effects := coefficients[..., 1:, :, :]).size:
            momenta = across(self.individuals.smoother, effects)
            whitened = self.effect_prior.whitened(effects)
            if rng is not None:  # what only moves the pose has no effect, and keeps its prior
                idle = sample.centre.pose_rows
                normals = rng.standard_normal((*whitened.shape[:-1], len(idle)))
                whitened += sample.effect_scale * normals @ idle
            found |= {
                "whitened_effects": whitened.reshape(effects.shape),
                "effects": effects,
                "effect_momenta": momenta,
                "local_effects": effects - across(self.individuals.gram, momenta),
            }
        if self.study.biases is not None and bias is not None:
            found |= {
                "whitened_bias": bias / self.study.biases.prior_sd[:, None],
                "rater_bias": bias,
            }
        return found

    def _own(
        self, state: State, bias: ndarray | None, rng: np.random.Generator | None = None
    ) -> dict[str, ndarray]:
        """The variables of the individuals and of their sets."""
        aligned, design, shapes = self._aligned, self.study.design, state.shapes
        found = {"whitened_momenta": state.whitened, "momenta": state.momenta}
        if design.has_replicates:
            shapes = shapes[..., design.owner, :, :]
        if bias is not None:
            shapes = shapes + bias[..., design.rater, :, :]
        if not state.pose.size:
            return found | {"fitted": shapes}
        pose = poses = self._poses(state.pose, rng)
        if design.has_replicates:
            # Poses are kept by individual, padded where one has fewer markings.
            pose = np.zeros((*state.pose.shape[:-1], design.replicate.max() + 1, poses.shape[-1]))
            pose[..., design.owner, design.replicate, :] = poses
        frames = posed(aligned.frames, poses, aligned.settings.align, aligned.size)
        if aligned.settings.align != "none":
            found |= {"frame_linear": frames.linear, "frame_shift": frames.shift}
        found |= {
            "pose": pose / self.study.prepared.pose_unit,
            "fitted": frames.from_working(shapes),
        }
        if slides := len(aligned.sliding.tangents):
            moves = aligned.sliding.moves(aligned.size * poses[..., -slides:])
            found[SLID] = found["fitted"] + aligned.first_slides + moves
        return found

    def _shared_errors(
        self, drawn: Coefficients, bias_errors: ndarray | None, rng: np.random.Generator
    ) -> tuple[dict[str, ndarray], dict[str, ndarray]]:
        """The means of the shared variables, and the deviations of their draws."""
        means = self._shared(drawn.mean, self._bias)
        bias = None if bias_errors is None else self._bias + bias_errors
        moved = self._shared(drawn.mean + drawn.errors, bias, rng)
        return means, {name: moved[name] - mean for name, mean in means.items()}

    def solve(self, draws: int, rng: np.random.Generator) -> Solution:
        drawn, bias_errors = self._draw(-(-draws // 2), rng)
        means, errors = self._shared_errors(drawn, bias_errors, rng)
        found = {name: _antithetic(mean, errors[name]) for name, mean in means.items()}
        mean = self.individuals.state(self.study.sample.shapes, drawn.mean)
        own = self._own(mean, self._bias)
        if self._keeps_individuals(draws):
            found |= self._individual_draws(mean, own, drawn, bias_errors, rng)
            own = {}
        check = Linearisation.of(self.individuals, drawn.mean[0], mean.momenta)
        # One Euler step is the small-deformation map itself, so the fit's warps are that.
        return Solution(
            {name: values[:draws] for name, values in found.items()},
            own | {"leg_steps": 1},
            {"integrator": "euler"},
            check.figures,
            check.problems,
        )

    def _individual_draws(
        self,
        mean: State,
        like: dict[str, ndarray],
        drawn: Coefficients,
        bias_errors: ndarray | None,
        rng: np.random.Generator,
    ) -> dict[str, ndarray]:
        sample, biases, pairs = self.study.sample, self.study.biases, len(drawn.errors)
        found = {name: np.empty((2 * pairs, *value.shape)) for name, value in like.items()}

        def fill(task: tuple[slice, int]) -> None:
            batch, own_rng = task[0], np.random.default_rng(task[1])
            shapes, bias = np.zeros((batch.stop - batch.start, *sample.shapes.shape)), None
            shapes[:, sample.missing] = drawn.gap_errors[batch]
            if biases is not None and bias_errors is not None:
                shapes -= by_rows(biases.shares, bias_errors[batch])
                bias = _antithetic(biases.mean, bias_errors[batch])
            errors = self.individuals.state(shapes, drawn.errors[batch], rng=own_rng)
            state = State(*map(_antithetic, vars(mean).values(), vars(errors).values()))
            for name, values in self._own(state, bias, own_rng).items():
                found[name][2 * batch.start : 2 * batch.stop] = values

        batches = spans(pairs, min(pairs, -(-pairs * sample.shapes.size // _NUMBERS_AT_ONCE)))
        in_threads(fill, list(zip(batches, rng.integers(2**63, size=len(batches)), strict=True)))
        return found

    def log_likelihood(self, posterior: xr.Dataset) -> ndarray:
        sample, names = self.study.sample, ("template", "effects")
        shape = posterior["template"].shape[:2]
        rows = [posterior[name].values for name in names if name in posterior]
        rows = [row.reshape(shape[0] * shape[1], -1, *sample.positions.shape) for row in rows]
        return log_densities(sample, np.concatenate(rows, 1)).reshape(*shape, -1)
