"""The one typed record through which a fit is read. No other reader knows the stored names."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy import ndarray

from bayeswarp.base.errors import InputError
from bayeswarp.base.settings import HYPERPARAMETERS, INDIVIDUAL_SCALES, RESULTS
from bayeswarp.geometry.alignment import Frames
from bayeswarp.geometry.surfaces import Surface
from bayeswarp.geometry.trees import Tree
from bayeswarp.results import parts
from bayeswarp.results.container import (
    Groups,
    checked_groups,
    constants_in,
    uncut,
)
from bayeswarp.results.migration import with_covariate_values
from bayeswarp.results.variable import Variable

_GIVEN_FREEDOM = "covariance_degrees_of_freedom"


def _fields_of(part: Any, entries: Mapping[Any, Any]) -> dict[str, Any]:
    return {each.name: entries[each.name] for each in fields(part) if each.name in entries}


@dataclass(frozen=True)
class Stored:
    """What a fit holds. Fields are read when first used, and are None where it lacks that part.

    The flow runs in the working frame, where the sets are aligned; each set also has its own.
    """

    groups: Groups

    @classmethod
    def of(cls, fit: Any) -> "Stored":
        return cls(checked_groups(fit))

    def whole(self, but: tuple[str, ...] = ()) -> "Stored":
        """Refuse a fit that has been cut along anything but its draws and the dims in `but`."""
        return Stored(uncut(self.groups, but))

    # How the fit was made.

    @property
    def method(self) -> str:
        return str(self._posterior.attrs["method"])

    @property
    def has_landmarks(self) -> bool:
        """`bw.fit` takes any model. Of another kind, only the method and its draws can be read."""
        return "model" in json.loads(self._posterior.attrs["settings"])

    @property
    def variable_names(self) -> list[str]:
        return list(map(str, self._posterior.data_vars))

    @cached_property
    def settings(self) -> parts.FitSettings:
        suspects = [parts.Suspect(**entry) for entry in self._details["suspects"]]
        entries = self._details | {"suspects": suspects}
        return parts.FitSettings(**_fields_of(parts.FitSettings, entries))

    @cached_property
    def diagnostics(self) -> parts.Diagnostics:
        attrs = self._posterior.attrs
        texts = {name: json.loads(attrs[name]) for name in ("problems", "notes")}
        return parts.Diagnostics(**_fields_of(parts.Diagnostics, attrs | texts))

    @cached_property
    def scales(self) -> parts.Scales:
        names = filter(self._has, (*HYPERPARAMETERS, *INDIVIDUAL_SCALES))
        by_name = {name: self._variable(name) for name in names}
        return parts.Scales(**_fields_of(parts.Scales, by_name), by_name=by_name)

    @property
    def draw_count(self) -> int:
        """Over all chains."""
        return self._posterior.sizes["chain"] * self._posterior.sizes["draw"]

    def coords(self, *dims: str) -> dict[str, ndarray]:
        return {dim: self._labelled(dim).to_numpy() for dim in dims}

    # The data.

    @cached_property
    def marks(self) -> xr.DataArray:
        """(specimen, landmark, axis) as marked, with any covariates. NaN where missing."""
        self._details  # noqa: B018 - refuses a fit of any other kind of model
        return self._labelled("landmarks")

    @property
    def axes(self) -> int:
        return self.marks.sizes["axis"]

    @property
    def relative_noise(self) -> ndarray:
        """(specimen, landmark): each mark's sd in its own frame, over `scales.noise`."""
        return self._labelled("relative_noise").to_numpy()

    @property
    def axis_noise(self) -> ndarray | None:
        """A further factor for each axis."""
        return self._array("axis_noise")

    @property
    def unit_errors(self) -> ndarray | None:
        """(error, axis): a pool drawn from a user's own kind of marking error, at unit noise."""
        return self._array("unit_errors")

    @property
    def tangents(self) -> ndarray | None:
        """(slide, axis): the directions in which semilandmarks slide, in the working frame."""
        return self._array("tangents")

    # Shapes and frames.

    @property
    def is_pair(self) -> bool:
        return self._has("start")

    @property
    def is_carried(self) -> bool:
        """Whether `template` is control points, on which the reference rides as it was marked."""
        return self.is_pair and not self.start.is_drawn

    @property
    def inlier_probability(self) -> Variable | None:
        """(landmark,): that a match is right, given the rest of each draw."""
        return self._optional("inlier_probability")

    @property
    def inlier_share(self) -> Variable | None:
        return self._optional("inlier_share")

    @cached_property
    def surfaces(self) -> parts.Surfaces | None:
        if (notes := self._details.get("surfaces")) is None:
            return None
        template, target = (
            Surface(
                self._labelled(f"{role}_vertices").to_numpy(),
                self._array(f"{role}_cells"),
                *notes[role],
            )
            for role in ("template", "target")
        )
        normals = self._labelled("target_normals").to_numpy()
        offsets = np.einsum("pna,pa->pn", normals, self.end.mean - self.marks.values[1])
        misfit = offsets[:, 0] if offsets.shape[1] == 1 else np.linalg.norm(offsets, axis=1)
        found = {"template": template, "target": target, "misfit": misfit}
        return parts.Surfaces(**notes | found)

    @property
    def has_average(self) -> bool:
        return self._has("average")

    @property
    def template(self) -> Variable:
        """(landmark, axis): the shape from which all others flow, in the working frame."""
        return self._variable("template")

    @property
    def average(self) -> Variable:
        """The template, placed like the first set."""
        return self._variable("average")

    @property
    def start(self) -> Variable:
        """A pair's true landmarks in the reference's frame."""
        return self._variable("start")

    @property
    def end(self) -> Variable:
        """The same in the target's."""
        return self._variable("end")

    @property
    def results(self) -> dict[str, Variable]:
        """Those of `average`, `start` and `end` that it has, under the names that users know."""
        return {name: self._variable(name) for name in RESULTS if name in self.variable_names}

    @cached_property
    def fitted(self) -> Variable:
        """(specimen, landmark, axis): each set's true landmarks, in its own frame."""
        if not self.is_carried:
            return self._variable("fitted")
        end = self.end.labelled
        both = [end.copy(data=np.broadcast_to(self.start.mean, end.shape)), end]
        joined = xr.concat(both, "specimen").assign_coords(self.coords("specimen"))
        return Variable(joined.transpose(..., *self.marks.dims), self.draw_count)

    @property
    def fitted_marks(self) -> Variable | None:
        """`fitted`, with semilandmarks slid to where they were marked."""
        return self._optional("fitted_marks")

    @property
    def frames(self) -> Frames:
        """From the working frame to each set's own. Arrays lead with (draw, specimen)."""
        return Frames(self._variable("frame_linear").draws, self._variable("frame_shift").draws)

    @cached_property
    def mean_frames(self) -> Frames:
        return Frames(self._variable("frame_linear").mean, self._variable("frame_shift").mean)

    # The flow: a tree of legs, paths, bridges, or else one leg to each individual.

    @property
    def momenta(self) -> Variable:
        """(individual, landmark, axis), where there is one leg to each."""
        return self._variable("momenta")

    @property
    def keeps_only_means(self) -> bool:
        """Of `momenta`, `fitted` and `frames`, whose draws would have taken too much room."""
        return self._has("momenta") and not self.momenta.is_drawn

    @property
    def legs_share_momenta(self) -> bool:
        """Whether the momenta of many sets all relax from one draw at the average."""
        return self.settings.model == "multi_set"

    @cached_property
    def legs(self) -> parts.LegTree | None:
        if (legs := self._details.get("legs")) is None:
            return None
        variables = {name: self._variable(name) for name in {leg[0] for leg in legs}}
        return parts.LegTree(
            momenta=[(variables[name], tuple(place)) for name, place, _ in legs],
            starts=[start for _, _, start in legs],
            marked=self._details["marked_shapes"],
        )

    @cached_property
    def paths(self) -> parts.Paths | None:
        if "segments" not in self._details:
            return None
        individuals = None
        if (owners := self._array("path_index")) is not None:
            individuals = parts.IndividualPaths(
                names=list(map(str, self._labelled("individual_name").values)),
                of_sets=owners,
                offset_momenta=self._variable("offset_momenta"),
                momenta=self._variable("individual_momenta"),
                drift=self._variable("individual_drift"),
            )
        return parts.Paths(
            segments=self._details["segments"],
            times=self._labelled("marked_time").to_numpy(),
            time_name=self._details.get("time_name", "time"),
            momenta=self._variable("momenta"),
            dissipation=self._variable("dissipation"),
            individuals=individuals,
        )

    @property
    def is_series(self) -> bool:
        return self.paths is not None and not self.is_pair

    @property
    def bridges(self) -> parts.Bridges | None:
        if "substeps" not in self._details:
            return None
        geodesic, ends = self._labelled("geodesic").to_numpy(), self._variable("whitened_ends")
        return parts.Bridges(geodesic, self._details["substeps"], ends)

    # A population.

    @property
    def is_population(self) -> bool:
        return self.settings.model == "population"

    @property
    def is_one_individual(self) -> bool:
        """Repeated markings of one specimen, which no flow moves."""
        return self.is_population and len(self.individuals.labels) == 1

    @cached_property
    def individuals(self) -> parts.Individuals:
        owners, filled_in = self._array("individual_index"), self._array("filled_in")
        dim = "specimen" if owners is None else "individual_name"
        return parts.Individuals(
            dim=dim,
            labels=self._labelled(dim).to_numpy(),
            owners=np.arange(len(self.marks)) if owners is None else owners,
            has_replicates=owners is not None,
            superimposed=self._array("superimposed"),
            filled_in=None if filled_in is None else filled_in > 0,
            relative_noise=self._array("individual_noise"),
        )

    @cached_property
    def design(self) -> parts.Design:
        return parts.Design(
            formula=self._details.get("formula"),
            covariates=[parts.Covariate(**entry) for entry in self._details.get("terms", ())],
            terms=self._details.get("formula_terms", []),
        )

    @cached_property
    def effects(self) -> parts.Effects | None:
        if not self.design.terms:
            return None
        return parts.Effects(
            matrix=self._labelled("design").to_numpy(),
            prior_scale=float(self._labelled("effect_scale")),
            momenta=self._variable("effect_momenta"),
            local=self._optional("local_effects"),
            displacements=self._optional("effects"),
        )

    @property
    def raters(self) -> parts.Raters | None:
        if not self._has("rater_index"):
            return None
        names = "rater_name", "rater_index", "rater_bias_sd"
        return parts.Raters(*(self._labelled(name).to_numpy() for name in names))

    @cached_property
    def covariance(self) -> parts.Covariance:
        weight, levels = self._array("covariance_weight"), self._array("group_level")
        return parts.Covariance(
            is_known=self._details.get("covariance") == "known",
            degrees_of_freedom=None if weight is None else float(weight),
            has_given_freedom=self._details.get(_GIVEN_FREEDOM) is not None,
            was_mixed=_GIVEN_FREEDOM not in self._details and self.method == "linear",
            factor_loadings=self._array("factor_loadings"),
            group_levels=None if levels is None or (levels == 1).all() else levels,
        )

    @cached_property
    def relatives(self) -> parts.Relatedness:
        groups, tree = self._details.get("grouping", {}), self._details.get("tree", {})
        return parts.Relatedness(
            groups={name: np.array(codes) for name, codes in groups.items()},
            tree=Tree.from_record(tree) if tree else None,
            tips=np.array(tree.get("tips", ()), int),
            unused_tips=tree.get("unused_tips", []),
            shares=tuple(self._details.get("shares", ())),
        )

    # By stored name.

    @property
    def _posterior(self) -> xr.Dataset:
        return self.groups["posterior"]

    @cached_property
    def _details(self) -> dict[str, Any]:
        details = json.loads(self._posterior.attrs["settings"])
        if "model" not in details:
            raise InputError(
                "This needs a fit of a landmark model: one of bayeswarp's own, or one made with "
                "bw.models.Builder."
            )
        if self._posterior.attrs["format_version"] == 1 and details.get("terms"):
            return with_covariate_values(details, self._labelled("design").to_numpy())
        return details

    def _has(self, name: str) -> bool:
        """A covariate may have any name, and so does not count."""
        return name in self._posterior.data_vars or name in constants_in(self.groups).data_vars

    def _labelled(self, name: str) -> xr.DataArray:
        return (self._posterior if name in self._posterior else constants_in(self.groups))[name]

    def _variable(self, name: str) -> Variable:
        return Variable(self._labelled(name), self.draw_count)

    def _optional(self, name: str) -> Variable | None:
        return self._variable(name) if self._has(name) else None

    def _array(self, name: str) -> ndarray | None:
        return self._labelled(name).to_numpy() if self._has(name) else None
