"""The parts that every landmark model has, so that a model function holds only its equation."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy import ndarray

from bayeswarp.base.errors import InputError
from bayeswarp.base.settings import Settings
from bayeswarp.dynamics.gibbs import gibbs_spectrum
from bayeswarp.dynamics.legs import steps_in_leg
from bayeswarp.geometry.landmarks import DIMS, SHAPE, as_pair, as_sets
from bayeswarp.linear.small_deformation import POSE_SD, POSE_SHARES
from bayeswarp.models.frames import add_frames, add_slides, add_template
from bayeswarp.models.graph_inputs import add_scale, chosen_scale, given
from bayeswarp.models.likelihood import error_of
from bayeswarp.models.pair_scales import following_scales
from bayeswarp.models.priors import gibbs_momenta
from bayeswarp.models.shape_tree import Shape, ShapeTree
from bayeswarp.ops.kernels import kernel_index
from bayeswarp.ops.symbolic import flow
from bayeswarp.preparation.description import FRAME_DIMS, recorded_data, recorded_settings
from bayeswarp.preparation.hints import (
    RELATIVE_NOISE,
    SLID,
    STEPS,
    Fitted,
    Hints,
    StepCheck,
    attach,
)
from bayeswarp.preparation.placement import Placement
from bayeswarp.preparation.prepared import Aligned, Prepared
from bayeswarp.preparation.starting_points import LinearSolution

_FIRST_STEPS = 2


class Builder:
    """Write a landmark model that aligns, fits, warps and plots like bayeswarp's own.

    Begin with `for_pair` or `for_sets`. Inside `with builder.model`, make a `root` shape, `flow`
    from it or from any later shape, and `observe` one shape for each set. Then `finish`.

    Attributes
    ----------
    model : pm.Model
        With the dimensions `specimen`, `landmark` and `axis`.
    scales : dict of tensors
        `length_scale`, `beta`, `nugget` and `noise`. Those left out are estimated as if one flow
        under the Gibbs law led from the reference to the target, or from the mean to each set.

    Examples
    --------
    >>> import bayeswarp as bw
    >>> settings = bw.models.Settings(length_scale=0.5, beta=25, noise=0.05)
    >>> build = bw.models.Builder.for_pair(*bw.shapes.squashed_ellipse(), settings)
    >>> with build.model:
    ...     before = build.root()
    ...     after = build.flow("growth", before, build.gibbs_momenta("whitened", before))
    ...     build.observe([before, after])
    >>> bw.transform(bw.fit(build.finish(), "map"), [[0.0, 0.5]]).shape
    (1, 1, 1, 2)
    """

    @classmethod
    def for_pair(cls, reference: Any, target: Any, settings: Settings | None = None) -> "Builder":
        """For a registration, whose fit has `start` and `end`."""
        aligned = Aligned.of(as_pair(reference, target), settings or Settings(), is_pair=True)
        return cls("custom", Prepared.of(aligned, gibbs_spectrum))

    @classmethod
    def for_sets(cls, sets: Any, settings: Settings | None = None) -> "Builder":
        """For (specimen, landmark, axis). The fit has the root shape as `average`."""
        aligned = Aligned.of(as_sets(sets), settings or Settings(), is_pair=False)
        return cls("custom", Prepared.of(aligned, gibbs_spectrum))

    def __init__(self, name: str, prepared: Prepared, leg_time: float = 1.0) -> None:
        self.prepared, self.aligned, self.leg_time = prepared, prepared.aligned, leg_time
        self.settings, self.error = self.aligned.settings, error_of(self.aligned.settings)
        self.sliding = self.aligned.sliding
        self.observed = SLID if self.sliding.tangents else "fitted"
        self.owners = np.arange(len(self.aligned.sets))  # the individual that each set marks
        self.frames: tuple[Any, Any] | None = None
        self._tree, self._whitened = ShapeTree(), list[str]()
        # A model function may add to these four before `finish`.
        self.start: dict[str, ndarray] = {}
        self.hints: dict[str, Any] = {}
        self.constants: dict[str, Any] = {}
        self.details = {"model": name, "leg_time": leg_time, "noise_model": self.error.name}

        coords = {dim: self.aligned.sets[dim].values.tolist() for dim in DIMS}
        coords["working_axis"] = coords["axis"]
        self.model, self.scales = pm.Model(coords=coords, check_bounds=False, model=None), {}
        with self.model:
            for scale, value in prepared.estimate.scales.items():
                chosen = chosen_scale(self.settings, scale, prepared.estimated, self.aligned.size)
                self.scales[scale], start = add_scale(scale, chosen, value)
                self.start |= start
            steps = self.settings.steps
            first = min(_FIRST_STEPS, steps_in_leg(2 * _FIRST_STEPS, leg_time))
            per_leg = first if steps is None else steps_in_leg(steps, leg_time)
            self._steps = pm.Data(STEPS, np.int64(per_leg))
        self._kernel, self._held = given(kernel_index(prepared.estimate.kernel)), tuple(self.start)

    @cached_property
    def linear(self) -> LinearSolution:
        return LinearSolution(self.prepared.estimate)

    def scales_for(self, *names: str) -> dict[str, Any]:
        return {"kernel": self._kernel} | {name: self.scales[name] for name in names}

    def root(self, near: ndarray | None = None) -> Shape:
        """Add the shape from which all others flow. A search for it begins `near` those points."""
        near = self.prepared.estimate.scatter.positions if near is None else near
        placement = Placement.of(self.prepared, near)
        self.start["position_offset"] = placement.offset(near)
        template = add_template(placement, is_flat=self.settings.position_sd is None)
        if not self.aligned.is_pair:
            pm.Deterministic("average", template + given(self.aligned.frames.shift[0]), dims=SHAPE)
        return Shape(template, None, np.zeros((), int))

    def gibbs_momenta(self, name: str, shape: Shape, dim: str | None = None) -> Any:
        """Momenta from the Gibbs law at one shape; with `dim`, a set for each of its labels.

        `name` is that of the standard normals behind them.
        """
        if shape.number.ndim:
            raise InputError("gibbs_momenta takes one shape; index the batch.")
        scales = self.scales_for("length_scale", "beta", "nugget")
        return gibbs_momenta(name, shape.positions, **scales, dims=self.whitened_dims(name, dim))

    def whitened_dims(self, name: str, *leading: str | None) -> tuple[str, ...]:
        """Note standard normals that move the landmarks, and return their dimensions."""
        dims = (*filter(None, leading), *SHAPE)
        self._whitened.append(name)
        self.start.setdefault(name, np.zeros([self._length(each) for each in dims]))
        return dims

    def _length(self, dim: str) -> int:
        if self.model.coords.get(dim) is None:
            raise InputError(f"The model has no labels for {dim!r}; use builder.model.add_coord.")
        return len(self.model.coords[dim])

    def flow(self, name: str, start: Shape, momenta: Any, dim: str | None = None) -> Shape:
        """Follow a geodesic for unit time; for a time t, multiply the momenta by t.

        The fit keeps `momenta` under `name`. With `dim` they lead with that dimension, and give a
        batch of shapes.
        """
        momenta, batch = pt.as_tensor(momenta), () if dim is None else (self._length(dim),)
        if momenta.ndim != len(batch) + 2 or start.number.shape not in ((), batch):
            raise InputError(
                f"{name} must be (landmark, axis) and leave one shape. For a batch, give dim=."
            )
        momenta = pm.Deterministic(name, momenta, dims=(dim, *SHAPE)[-momenta.ndim :])
        momenta, positions = self.flowed(momenta, start.positions, self.leg_time)
        return Shape(
            positions, momenta, self._tree.grow(name, np.broadcast_to(start.number, batch))
        )

    def flowed(self, momenta: Any, positions: Any, time: float = 1.0) -> tuple[Any, Any]:
        how = {"kernel": self._kernel, "integrator": self.settings.integrator}
        return flow(momenta, positions, self.scales["length_scale"], time, self._steps, **how)

    def observe(self, shapes: Shape | Sequence[Shape], moved: Any = None) -> None:
        """Add the alignment and the likelihood, for one shape to each set, in the sets' order.

        `moved` (specimen, landmark, axis) displaces the landmarks without being part of any warp.
        """
        parts = [shapes] if isinstance(shapes, Shape) else list(shapes)
        self._tree.marked = [int(number) for part in parts for number in part.number.flat]
        if len(self._tree.marked) != len(self.owners):
            raise InputError(
                f"observe needs one shape for each of the {len(self.owners)} sets, not "
                f"{len(self._tree.marked)}."
            )
        positions = pt.concatenate([pt.atleast_Nd(part.positions, n=3) for part in parts])
        self.observe_positions(positions if moved is None else positions + moved)

    def observe_positions(self, positions: Any) -> None:
        """Missing landmarks are left out of the likelihood, and so are inferred."""
        poses: Any = self.poses() if self.aligned.has_pose else None
        slides = len(self.sliding.tangents)
        if self.settings.align != "none":
            self.frames = add_frames(self.aligned, poses[:, : -given(slides)] if slides else poses)
        fitted = pm.Deterministic("fitted", self.seen_in(slice(None), positions), dims=DIMS)
        if self.aligned.is_pair:
            pm.Deterministic("start", fitted[0], dims=SHAPE)
            pm.Deterministic("end", fitted[1], dims=SHAPE)
        if slides:
            fitted = add_slides(self.aligned, fitted, poses[:, -given(slides) :])
        marks, relative, dims = (
            self.aligned.sets.values,
            self.prepared.coordinate_noise,
            tuple(DIMS),
        )
        if np.isnan(marks).any():
            places = np.nonzero(~np.isnan(marks[..., 0]))
            self.model.add_coord("mark", range(len(places[0])))
            fitted = fitted[given(places[0]), given(places[1])]
            marks, relative, dims = marks[places], relative[places], ("mark", "axis")
        if relative.shape[-1] == 1:  # PyTensor broadcasts only along axes that it added itself
            noise = pt.expand_dims(
                self.scales["noise"] * given(relative[..., 0], RELATIVE_NOISE), -1
            )
        else:
            noise = self.scales["noise"] * given(relative, RELATIVE_NOISE)
        self.add_marks(fitted, noise, observed=given(marks), dims=dims)

    def add_marks(self, fitted: Any, noise: Any, **options: Any) -> None:
        self.error.observe("marked", fitted, noise, **options)

    def seen_in(self, sets: int | slice, positions: Any) -> Any:
        """Positions of the working frame, in that of an observed set, or of each of some."""
        if self.frames is None:
            return positions
        return positions @ self.frames[0][sets] + pt.expand_dims(self.frames[1][sets], -2)

    def poses(self) -> Any:
        """Each set's correction to the alignment, and then its slides."""
        if self.aligned.is_pair:
            return POSE_SHARES * self.add_pose(self.linear.pose[0])
        return self.add_pose(self.linear.pose, "specimen")

    def add_pose(self, start: ndarray, *dims: str) -> Any:
        unit = self.prepared.pose_unit
        self.model.add_coord("pose_parameter", range(start.shape[-1]))
        self.start.setdefault("pose", start / unit)
        spread = pm.Data("pose_sd", np.float64(POSE_SD / unit))
        return pm.Normal("pose", 0.0, spread, dims=(*dims, "pose_parameter")) * given(unit)

    def finish(self) -> pm.Model:
        """Say what was estimated, and return the model, ready for `bw.fit`."""
        if "marked" not in self.model.named_vars:
            raise InputError("The model observes nothing; call observe before finish.")
        prepared, settings, scales = self.prepared, self.settings, self.prepared.estimate.scales
        present = ~np.isnan(self.aligned.working[..., 0])
        noise = scales["noise"] * prepared.coordinate_noise
        if (errors := self.error.unit_errors(self.aligned.working.shape[-1])) is not None:
            self.constants["unit_errors"] = ("error_draw", "axis"), errors
        legs = self._tree.record(self.owners) if self._tree.marked else {}
        fitted = Fitted(self.observed, self.aligned.sets.values, noise, present, self.owners)
        hints = Hints(
            self.start,
            fitted=fitted,
            step_check=StepCheck(settings.integrator, round(1 / self.leg_time), not settings.steps),
            momenta=tuple(self._whitened),
            straighten=("position_offset", *self._whitened),
            held=self._held,
            held_scales={
                n: value for n, value in scales.items() if self.scales[n] in self.model.free_RVs
            },
            derived=("template", "fitted", SLID, *FRAME_DIMS, *{leg[0] for leg in self._tree.legs}),
            settings=self.details | recorded_settings(prepared) | legs,
            constants=recorded_data(
                prepared, self.constants, {*self.model.named_vars, *self.model.coords}
            ),
        )
        if self.aligned.is_pair and np.ndim(self.start.get("whitened_momenta", 0)) == len(SHAPE):
            hints = replace(hints, follow_scales=partial(following_scales, prepared, fitted))
        hints = replace(hints, **self.hints)
        if problem := self.aligned.screening.problem:  # beside which any other doubt is idle
            hints = replace(hints, doubts=partial(_always, problem))
        attach(self.model, hints)
        return self.model


def _always(problem: str, posterior: Any) -> list[str]:
    return [problem]
