"""The prior and the flow of a pair whose points ride on control points."""

from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from bayeswarp.base.messages import log
from bayeswarp.geometry.landmarks import DIMS, SHAPE
from bayeswarp.models.frames import add_frames
from bayeswarp.models.graph_inputs import add_scale, chosen_scale, given
from bayeswarp.models.likelihood import error_of
from bayeswarp.models.priors import gibbs_momenta
from bayeswarp.ops.kernels import kernel_index
from bayeswarp.ops.symbolic import carry
from bayeswarp.preparation.carried import Carried, LinearGuess
from bayeswarp.preparation.description import FRAME_DIMS, free_coordinates
from bayeswarp.preparation.hints import RELATIVE_NOISE, STEPS, Fitted, Hints, StepCheck, attach

_CONTROLS = ("control_point", "axis")
_TARGET_ALONE = np.array([[0.0], [1.0]])
_LEAST_WEIGHT = 0.25  # of a match that draws are kept on, beside one that is surely right


class CarriedBuilder:
    """Within `model`, call `carry` and observe its result as "marked". Then `finish`."""

    def __init__(self, name: str, carried: Carried) -> None:
        self.carried, self.settings = carried, carried.settings
        self._guess = LinearGuess(carried)
        # A model function may add to these four before `finish`.
        self.start: dict[str, np.ndarray] = {}
        self.hints: dict[str, Any] = {}
        self.constants: dict[str, Any] = {}
        self.details: dict[str, Any] = {"model": name}

        coords = {dim: carried.sets[dim].values.tolist() for dim in DIMS}
        coords |= {"working_axis": coords["axis"], "control_point": range(len(carried.controls))}
        self.model, self.scales = pm.Model(coords=coords, check_bounds=False, model=None), {}
        with self.model:
            for scale, value in carried.scales.items():
                chosen = chosen_scale(self.settings, scale, carried.estimated, carried.size)
                self.scales[scale], start = add_scale(scale, chosen, value)
                self.start |= start
            self._steps = pm.Data(STEPS, np.int64(self.settings.steps or 1))
        self._held = tuple(self.start)
        relative = given(carried.match_noise, RELATIVE_NOISE)
        self.noise = pt.expand_dims(self.scales["noise"] * relative, -1)

    def carry(self) -> Any:
        """Where the reference's points arrive, in the target's frame."""
        carried, (whitened, pose) = self.carried, self._guess.mean
        if carried.whitened is not None:
            whitened, pose = carried.whitened, 0 * pose
        self.start["whitened_momenta"] = whitened
        controls, kernel = given(carried.controls), given(kernel_index(carried.kernel))
        prior = {name: self.scales[name] for name in ("length_scale", "beta", "nugget")}
        momenta = gibbs_momenta(
            "whitened_momenta", controls, **prior, kernel=kernel, dims=_CONTROLS
        )
        state = pm.Deterministic("momenta", momenta, dims=_CONTROLS), controls
        how = {"kernel": kernel, "integrator": self.settings.integrator}
        points = given(carried.working[0])
        moved = carry(*state, points, self.scales["length_scale"], 1.0, self._steps, **how)
        if len(pose):
            self.start["pose"] = pose
            self.model.add_coord("pose_parameter", range(len(pose)))
            spread = pm.Data("pose_sd", np.float64(carried.pose_sd / carried.pose_unit))
            free = pm.Normal("pose", 0.0, spread, dims="pose_parameter")
            linear, shift = add_frames(carried, _TARGET_ALONE * (free * given(carried.pose_unit)))
        else:
            linear, shift = given(carried.frames.linear), given(carried.frames.shift)
        return pm.Deterministic("end", moved @ linear[1] + shift[1], dims=SHAPE)

    def finish(self) -> pm.Model:
        carried, settings = self.carried, self.settings
        noise = carried.scales["noise"] * carried.match_noise
        weights = np.einsum("naa->n", carried.precisions) * (noise / carried.frames.scales[1]) ** 2
        seen = weights > _LEAST_WEIGHT * weights[weights > 0].mean()
        free = {name for name, scale in self.scales.items() if scale in self.model.free_RVs}
        hints = Hints(
            self.start,
            joint_spread=(("whitened_momenta", "pose"), self._guess.root),
            points_per_momentum=1 + len(noise) / len(carried.controls),
            fitted=Fitted("end", carried.sets.values[1], noise[:, None], seen, np.zeros(1, int)),
            step_check=StepCheck(settings.integrator, 1, not settings.steps),
            straighten=("whitened_momenta",),
            held=self._held,
            held_scales={name: value for name, value in carried.scales.items() if name in free},
            derived=("momenta", *FRAME_DIMS),
            settings=self._recorded_settings() | self.details,
            constants=self._recorded_data(),
        )
        attach(self.model, replace(hints, **self.hints))
        return self.model

    def _recorded_settings(self) -> dict[str, Any]:
        carried, settings = self.carried, self.settings
        estimated = [name for name in carried.estimated if getattr(settings, name) is None]
        choices = [f"{name}={carried.scales[name]:.3g}" for name in estimated]
        if settings.kernel is None and settings.length_scale is None:
            estimated.append("kernel")
            choices.append(f"kernel={carried.kernel!r}")
        if choices:
            count = len(carried.controls)
            log.info("Estimated from the data: %s; %d control points", ", ".join(choices), count)
        return {
            "leg_time": 1.0,
            "legs": [("momenta", (), 0)],
            "marked_shapes": [0, 1],
            "align": settings.align,
            "reflect": bool(settings.reflect),
            "kernel": carried.kernel,
            "rougher": carried.rougher and {"kernel": carried.rougher[0], **carried.rougher[1]},
            "integrator": settings.integrator,
            "noise_model": getattr(settings.noise_model, "name", settings.noise_model),
            "degrees_of_freedom": settings.tails,
            "noise_by": [],
            "position_sd": None,
            "estimated": estimated,
            "suspects": [],
            "mirrored": [],
            "source": carried.sets.attrs,
        }

    def _recorded_data(self) -> xr.Dataset:
        carried, sets = self.carried, self.carried.sets
        stored: dict[str, Any] = {
            "landmarks": (DIMS, sets.values),
            "relative_noise": (DIMS[:2], carried.marked_noise),
            "start": (SHAPE, sets.values[0]),
            "template": (_CONTROLS, carried.controls),
        }
        if not isinstance(self.settings.noise_model, str):
            errors = error_of(self.settings).unit_errors(sets.sizes["axis"])
            stored |= {} if errors is None else {"unit_errors": (("error_draw", "axis"), errors)}
        if self.settings.align == "none":
            stored["frame_linear"] = FRAME_DIMS["frame_linear"], carried.frames.linear
            stored["frame_shift"] = FRAME_DIMS["frame_shift"], carried.frames.shift
        stored |= self.constants
        taken = {*stored, *self.model.named_vars, *self.model.coords}
        return xr.Dataset(stored, free_coordinates(sets, taken))
