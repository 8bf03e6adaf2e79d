"""What the population summaries share."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy import ndarray

from bayeswarp.base.compat import Fit
from bayeswarp.base.errors import InputError
from bayeswarp.conjugate.from_fit import individual_errors, sample_of
from bayeswarp.conjugate.sample import Sample
from bayeswarp.design.predictors import Predictors
from bayeswarp.dynamics.hamiltonian import kernel_matrix
from bayeswarp.dynamics.legs import scheme_of
from bayeswarp.geometry.alignment import aligned_to
from bayeswarp.geometry.displacements import across
from bayeswarp.results.stored import Stored

_DRAWS_USED, _FEWEST_USED, _NUMBERS_USED = 200, 20, 2**23


@dataclass(frozen=True)
class Study:
    stored: Stored

    @classmethod
    def of(cls, fit: Fit, models: tuple[str, ...] = ("population",)) -> "Study":
        stored = Stored.of(fit).whole()
        if stored.settings["model"] not in models:
            raise InputError(
                f"This needs a fit of bw.{' or bw.'.join(models)}, not of "
                f"bw.{stored.settings['model']}."
            )
        return cls(stored)

    def __getitem__(self, name: str) -> ndarray:
        return self.stored.per_draw(name)

    @property
    def dim(self) -> str:
        """That of the individuals."""
        return str(self.stored["momenta"].dims[-3])

    @cached_property
    def predictors(self) -> Predictors:
        found = Predictors.from_record(self.stored.settings, [*self.stored[self.dim].values])
        if found.terms and not (
            found.matrix.shape == self.stored["design"].shape
            and np.allclose(found.matrix, self.stored["design"], atol=1e-6)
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

    @property
    def local_variation(self) -> ndarray:
        """By individual; there is none where the covariance is stationary."""
        if "covariance_weight" in self.stored:
            return self.sample.local_variation
        return np.zeros(self.stored["momenta"].shape[-3:])

    def predicted(self, name: str, covariates: Mapping[str, Any]) -> ndarray:
        """For each draw, the sum of one kind of effect. Other covariates are as in the sample."""
        row = self.predictors.row(covariates)
        if name not in self.stored:
            return np.zeros(self["template"].shape)
        return np.tensordot(self[name], row, (1, 0))

    def predicted_shapes(self, covariates: Mapping[str, Any]) -> ndarray:
        parts = (self.predicted(name, covariates) for name in ("effect_momenta", "local_effects"))
        return self.shapes(next(parts), moved=next(parts))

    def for_individuals(self, name: str, draws: slice) -> ndarray | float:
        """(individual, draw, landmark, axis): one kind of effect, at each one's own covariates."""
        if name not in self.stored:
            return 0.0
        return np.tensordot(self.stored["design"].values, self[name][draws], (1, 1))

    @property
    def some_draws(self) -> slice:
        """An even sample, few enough to hold every individual of each."""
        room = _NUMBERS_USED // self.stored["landmarks"].size
        return slice(
            None, None, -(-len(self["template"]) // np.clip(room, _FEWEST_USED, _DRAWS_USED))
        )

    def momenta(self, draws: slice) -> ndarray:
        """(individual, draw, landmark, axis)"""
        if "momenta" in self.stored.posterior:
            return self["momenta"][draws].swapaxes(0, 1)
        errors = individual_errors(self.stored, draws, slice(None)).momenta
        return (self.stored.mean("momenta") + errors - errors.mean(0)).swapaxes(0, 1)

    def displacements(self, momenta: ndarray, template: ndarray, length: ndarray) -> ndarray:
        """By the flow, or by its limit if that is what was fitted."""
        settings = self.stored.settings
        if self.stored.method == "linear":
            positions, length_scale = (self.stored.mean(n) for n in ("template", "length_scale"))
            return across(
                kernel_matrix(positions, float(length_scale), settings["kernel"]), momenta
            )
        pushes = momenta * settings["leg_time"] / length
        return scheme_of(settings).flow(pushes, template / length)[1] * length - template

    def shapes(self, momenta: ndarray, draws: Any = slice(None), moved: Any = 0.0) -> ndarray:
        """The average of each chosen draw, displaced, and superimposed on itself again."""
        template, length = self["template"][draws], self["length_scale"][draws, None, None]
        average, settings = self["average"][draws], self.stored.settings
        shapes = average + moved + self.displacements(momenta, template, length)
        return aligned_to(average, shapes, settings["align"], settings["reflect"])

    def coords(self, *dims: str) -> dict[str, ndarray]:
        return {dim: self.stored[dim].values for dim in dims}

    def labelled(self, shapes: ndarray) -> xr.DataArray:
        coords = self.coords("chain", "draw", "landmark", "axis")
        shapes = shapes.reshape([len(labels) for labels in coords.values()])
        y_axis = self.stored.settings["source"].get("y_axis")
        return xr.DataArray(
            shapes, coords, tuple(coords), attrs={"y_axis": y_axis} if y_axis else {}
        )
