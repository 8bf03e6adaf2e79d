"""What the population summaries share."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy import ndarray

from bayeswarp.base.compat import Fit
from bayeswarp.base.errors import InputError
from bayeswarp.conjugate.from_fit import individual_errors, sample_of
from bayeswarp.conjugate.sample import Sample
from bayeswarp.design.contrast_rows import predictors_of
from bayeswarp.design.predictors import Predictors
from bayeswarp.dynamics.hamiltonian import kernel_matrix
from bayeswarp.dynamics.legs import scheme_of
from bayeswarp.geometry.alignment import aligned_to, pose_motions
from bayeswarp.geometry.displacements import across, orthonormal, without
from bayeswarp.linear.least_squares import LeastSquares
from bayeswarp.results.stored import Stored

_DRAWS_USED, _FEWEST_USED, _NUMBERS_USED = 200, 20, 2**23


class Effect(NamedTuple):
    """What covariates add to a shape."""

    momenta: ndarray
    local: ndarray  # a displacement, too local for the momenta to carry


@dataclass(frozen=True)
class Study:
    stored: Stored

    @classmethod
    def of(cls, fit: Fit, models: tuple[str, ...] = ("population",)) -> "Study":
        stored = Stored.of(fit).whole()
        if stored.settings.model not in models:
            raise InputError(
                f"This needs a fit of bw.{' or bw.'.join(models)}, not of "
                f"bw.{stored.settings.model}."
            )
        return cls(stored)

    @property
    def dim(self) -> str:
        """That of the individuals."""
        return self.stored.individuals.dim

    @cached_property
    def predictors(self) -> Predictors:
        found = predictors_of(self.stored.design, [*self.stored.individuals.labels])
        if (effects := self.stored.effects) is not None and not (
            found.matrix.shape == effects.matrix.shape
            and np.allclose(found.matrix, effects.matrix, atol=1e-6)
        ):
            raise InputError("This fit's formula no longer gives the design that it was fitted to.")
        return found

    def groups(self, name: str) -> tuple[list[str], ndarray]:
        """A covariate's groups, and (individual, group), which is one for each member."""
        if not (levels := self.predictors.levels_of(name)):
            raise InputError(f"{name} is continuous; write C({name}) in the formula for groups.")
        return levels, 1.0 * (self.predictors.values[name][:, None] == np.array(levels))

    @cached_property
    def sample(self) -> Sample:
        return sample_of(self.stored)

    @cached_property
    def deviations(self) -> ndarray:
        """Of the superimposed shapes from their consensus, in the tangent space there."""
        sample = self.sample
        consensus = sample.shapes.mean(0)
        poses = orthonormal(pose_motions(consensus, sample.align, sample.size))
        return without(poses, sample.shapes - consensus)

    @cached_property
    def least_squares(self) -> LeastSquares:
        """On the formula, with no prior. It is generalised least squares among relatives."""
        design = self.sample.design
        return LeastSquares(design, np.ones(len(design)), self.sample.regression.kinship)

    @property
    def local_variation(self) -> ndarray:
        """By individual; there is none where the covariance is stationary."""
        if self.stored.covariance.is_integrated:
            return self.sample.local_variation
        return np.zeros(self.stored.momenta.labelled.shape[-3:])

    def _effects(self, rows: ndarray, draws: slice) -> Effect:
        """(..., draw, landmark, axis), for (..., effect) of the design."""
        effects = self.stored.effects
        nothing = np.zeros(self.stored.template.draws[draws].shape)
        both = (None, None) if effects is None else (effects.momenta, effects.local)
        sums = (
            nothing if own is None else np.tensordot(rows, own.draws[draws], (-1, 1))
            for own in both
        )
        return Effect(*sums)

    def effects_at(self, covariates: Mapping[str, Any]) -> Effect:
        """By draw. Other covariates are as in the sample."""
        return self._effects(self.predictors.row(covariates), slice(None))

    def effects_on_individuals(self, draws: slice) -> Effect:
        """By individual and draw, at each one's own covariates."""
        effects = self.stored.effects
        return self._effects(np.empty(0) if effects is None else effects.matrix, draws)

    def predicted_shapes(self, covariates: Mapping[str, Any]) -> ndarray:
        effect = self.effects_at(covariates)
        return self.shapes(effect.momenta, moved=effect.local)

    @property
    def some_draws(self) -> slice:
        """An even sample, few enough to hold every individual of each."""
        room = np.clip(_NUMBERS_USED // self.stored.marks.size, _FEWEST_USED, _DRAWS_USED)
        return slice(None, None, -(-self.stored.draw_count // room))

    def momenta(self, draws: slice) -> ndarray:
        """(individual, draw, landmark, axis)"""
        if not self.stored.keeps_only_means:
            return self.stored.momenta.draws[draws].swapaxes(0, 1)
        errors = individual_errors(self.stored, draws, slice(None)).momenta
        return (self.stored.momenta.mean + errors - errors.mean(0)).swapaxes(0, 1)

    def displacements(self, momenta: ndarray, template: ndarray, length: ndarray) -> ndarray:
        """By the flow, or by its limit if that is what was fitted."""
        settings = self.stored.settings
        if self.stored.method == "linear":
            positions, length_scale = (
                self.stored.template.mean,
                self.stored.scales.length_scale.mean,
            )
            return across(kernel_matrix(positions, float(length_scale), settings.kernel), momenta)
        pushes = momenta * settings.leg_time / length
        return scheme_of(settings).flow(pushes, template / length)[1] * length - template

    def shapes(self, momenta: ndarray, draws: Any = slice(None), moved: Any = 0.0) -> ndarray:
        """The average of each chosen draw, displaced, and superimposed on itself again."""
        template, length = (
            self.stored.template.draws[draws],
            self.stored.scales.length_scale.draws[draws, None, None],
        )
        average, settings = self.stored.average.draws[draws], self.stored.settings
        shapes = average + moved + self.displacements(momenta, template, length)
        return aligned_to(average, shapes, settings.align, settings.reflect)

    def labelled(self, shapes: ndarray) -> xr.DataArray:
        coords = self.stored.coords("chain", "draw", "landmark", "axis")
        shapes = shapes.reshape([len(labels) for labels in coords.values()])
        y_axis = self.stored.settings.source.get("y_axis")
        return xr.DataArray(
            shapes, coords, tuple(coords), attrs={"y_axis": y_axis} if y_axis else {}
        )
