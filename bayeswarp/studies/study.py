"""What the population summaries share."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy import ndarray

from bayeswarp.alignment import aligned_to
from bayeswarp.errors import InputError
from bayeswarp.landmarks import listed
from bayeswarp.models.design import Term
from bayeswarp.storage import Stored
from bayeswarp.warps.geodesic import per_draw, scheme_of


@dataclass(frozen=True)
class Study:
    stored: Stored

    @classmethod
    def of(cls, fit: Any, models: tuple[str, ...] = ("population",)) -> "Study":
        stored = Stored.of(fit)
        if stored.settings["model"] not in models:
            raise InputError(
                f"This needs a fit of bw.{' or bw.'.join(models)}, not of "
                f"bw.{stored.settings['model']}."
            )
        return cls(stored)

    def __getitem__(self, name: str) -> ndarray:
        return per_draw(self.stored, name)

    @cached_property
    def terms(self) -> dict[str, Term]:
        return {term["name"]: Term(**term) for term in self.stored.settings.get("terms", ())}

    def term(self, name: str) -> Term:
        if name not in self.terms:
            known = f"its covariates are {listed(self.terms)}" if self.terms else "it has none"
            raise InputError(f"The model has no covariate {name!r}; {known}.")
        return self.terms[name]

    def predicted_momenta(self, covariates: dict[str, Any]) -> ndarray:
        """For each draw. Covariates left out are at the sample's mean."""
        given = {name: self.term(name).columns(value)[0] for name, value in covariates.items()}
        if not self.terms:
            return np.zeros(self["template"].shape)
        row = [given.get(name, np.zeros(len(term.centre))) for name, term in self.terms.items()]
        return np.tensordot(self["effect_momenta"], np.concatenate(row), (1, 0))

    def shapes(self, momenta: ndarray, draws: Any = slice(None)) -> ndarray:
        """The template of each chosen draw after its flow, superimposed on that draw's average."""
        length = self["length_scale"][draws, None, None]
        momenta = momenta * self.stored.settings["leg_time"]
        template = self["template"][draws]
        ends = scheme_of(self.stored).flow(momenta / length, template / length)[1] * length
        return self.superimposed(ends - template + self["average"][draws], draws)

    def superimposed(self, shapes: ndarray, draws: Any = slice(None)) -> ndarray:
        settings = self.stored.settings
        return aligned_to(self["average"][draws], shapes, settings["align"], settings["reflect"])

    def coords(self, *dims: str) -> dict[str, ndarray]:
        return {dim: self.stored.posterior[dim].values for dim in dims}

    def labelled(self, shapes: ndarray) -> xr.DataArray:
        coords = self.coords("chain", "draw", "landmark", "axis")
        return xr.DataArray(
            shapes.reshape([len(c) for c in coords.values()]), coords, tuple(coords)
        )
