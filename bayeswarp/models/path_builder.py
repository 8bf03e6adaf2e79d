"""The parts that the Langevin models add: kicks, paths, and shapes along them."""

import math
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy import ndarray

from bayeswarp.base.checks import check_count
from bayeswarp.base.settings import RESULTS
from bayeswarp.design.study_design import replicate_numbers
from bayeswarp.design.timing import Timing
from bayeswarp.dynamics.path_law import responses
from bayeswarp.dynamics.segments import SIDES, SIGNS, Segments
from bayeswarp.geometry.landmarks import SHAPE
from bayeswarp.models.builder import Builder
from bayeswarp.models.graph_inputs import given
from bayeswarp.ops.symbolic import langevin_states
from bayeswarp.preparation.doubts import path_doubts
from bayeswarp.preparation.prepared import Prepared
from bayeswarp.preparation.resolution import Resolution

INDIVIDUAL = "individual_name"
States = tuple[Any, Any]  # momenta and positions, as (path and side, state, landmark, axis)
_SHARED = ("position_offset", "whitened_momenta", "kicks")
_LOCAL = ("whitened_offsets", "whitened_drifts", "individual_kicks", "pose")


class PathBuilder(Builder):
    def __init__(self, name: str, prepared: Prepared, timing: Timing, segments: int | None) -> None:
        self.timing, self.resolution = timing, Resolution(prepared, timing.times)
        if segments is not None:
            check_count("segments", segments)
        self.segments = Segments.of(timing.times, int(segments or self.resolution.enough()))
        super().__init__(name, prepared, leg_time=1 / self.segments.count)
        self._half = half = self.segments.count // 2
        self.model.add_coords(
            {"side": SIDES, "state": range(half + 1), "time": self.segments.nodes}
        )
        # The Hessian has a block for each individual, or else for each faint pattern.
        self._patterns, self._felt = self.resolution.kick_basis(self.segments)
        if timing.individuals:
            self.owners, self._felt = timing.owners, half
            self.model.add_coords({INDIVIDUAL: timing.individuals, "kick": range(half)})

    def _shaped(self, tensor: Any, *leading: int) -> Any:
        """With these sizes before (landmark, axis). As data, they stay out of compiled code."""
        return tensor.reshape([given(size) for size in (*leading, *self.aligned.sets.shape[1:])])

    def kicks(self) -> Any:
        """Standard normals (side, kick, landmark, axis), as sums of patterns through time."""
        self.model.add_coord("pattern", range(self._felt))
        weights = pm.Normal("kicks", dims=self.whitened_dims("kicks", "pattern", "side"))
        if self._felt < self._half:
            self.model.add_coord("faint_pattern", range(self._felt, self._half))
            dims = self.whitened_dims("faint_kicks", "faint_pattern", "side")
            weights = pt.concatenate([weights, pm.Normal("faint_kicks", dims=dims)])
        rows = weights.reshape((given(self._half), 2, -1)).swapaxes(0, 1)
        return self._shaped(given(self._patterns) @ rows, 2, self._half)

    def individual_kicks(self) -> Any:
        dims = self.whitened_dims("individual_kicks", INDIVIDUAL, "side", "kick")
        return pm.Normal("individual_kicks", dims=dims)

    def langevin(self, name: str, positions: Any, momenta: Any, kicks: Any) -> States:
        """Run both ways from one state, or from one for each individual; keep the momenta."""
        each = (len(self.timing.individuals),) if kicks.ndim == 5 else ()
        items, segments = 2 * math.prod(each), self.segments
        both = SIGNS[:, None, None] * pt.expand_dims(momenta, -3)
        states = langevin_states(
            self._shaped(both, items),
            self._shaped(np.ones((2, 1, 1)) * pt.expand_dims(positions, -3), items),
            self._shaped(kicks, items, self._half),
            given(np.tile(segments.lengths, (items // 2, 1))),
            given(np.tile(segments.legs, (items // 2, 1))),
            **self.scales_for("length_scale", "beta", "dissipation"),
            steps=self._steps,
            integrator=self.settings.integrator,
        )
        dims = (INDIVIDUAL, "side", "state", *SHAPE)[-kicks.ndim :]
        pm.Deterministic(name, self._shaped(states[0], *each, 2, self._half + 1), dims=dims)
        return states

    def at(self, states: States, times: ndarray, paths: ndarray | int = 0) -> Any:
        """Positions (time, landmark, axis), each on its own one of the `paths`."""
        sides, held, elapsed = self.segments.locate(times)
        rows = given((2 * paths + sides) * (self._half + 1) + held)
        momenta, positions = (self._shaped(part, -1)[rows] for part in states)
        return self.flowed(momenta * given(elapsed)[:, None, None], positions)[1]

    def offset(self, name: str, positions: Any, momenta: Any) -> Any:
        """Each individual's shape in the middle, one unit of flow from the mean's."""
        momenta = pm.Deterministic(name, momenta, dims=(INDIVIDUAL, *SHAPE))
        return self.flowed(momenta, positions)[1]

    def poses(self) -> Any:
        if self.aligned.is_pair:
            return super().poses()
        parameters = self.linear.pose.shape[-1]
        if not self.timing.individuals:
            return self.add_pose(np.zeros((len(self.owners), parameters)), "specimen")
        numbers = replicate_numbers(self.owners)
        self.model.add_coord("replicate", range(numbers.max() + 1))
        start = np.zeros((len(self.timing.individuals), numbers.max() + 1, parameters))
        return self.add_pose(start, INDIVIDUAL, "replicate")[given(self.owners), given(numbers)]

    def _start_of_pair(self) -> dict[str, ndarray]:
        law, weights = self.linear.law, self.linear.posterior.weights[0]
        values, vectors = np.linalg.eigh(law.gram)
        first, kicks = responses(values, law.scales, self.segments, self.timing.times)
        modes = vectors.T @ weights
        momenta = vectors @ ((first @ SIGNS)[:, None] * modes)
        patterns = np.einsum("etsk,t,skp->pse", kicks, SIGNS, self._patterns)
        felt, faint = np.split(vectors @ (patterns[..., None] * modes), [self._felt])
        return {"whitened_momenta": law.to_momenta.T @ momenta, "kicks": felt, "faint_kicks": faint}

    def finish(self) -> pm.Model:
        free = {rv.name for rv in self.model.free_RVs}
        if self.aligned.is_pair:
            self.start |= {name: own for name, own in self._start_of_pair().items() if name in free}
        self.details["segments"] = self.segments.count
        self.constants["marked_time"] = "specimen", self.timing.times
        problems = self.resolution.problems(self.segments.count)
        self.hints |= {
            "doubts": partial(path_doubts, problems, self.prepared),
            "derived": tuple({each.name for each in self.model.deterministics} - set(RESULTS)),
            "straighten": _SHARED,
            "faint": ("faint_kicks",) if "faint_kicks" in free else (),
        }
        if self.timing.individuals:
            self.constants["path_index"] = "specimen", self.owners
            local = tuple(name for name in _LOCAL if name in free)
            self.hints |= {"local": local, "straighten": local}
            self.hints["straighten_first"] = {"fitted_mean": _SHARED}
        return super().finish()
