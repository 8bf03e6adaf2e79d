"""Between the working frame, where the flow runs, and each set's own."""

import math
from itertools import compress
from typing import Any, NoReturn

import numpy as np
import pymc as pm

from bayeswarp.geometry.alignment import pose_generators
from bayeswarp.geometry.landmarks import DIMS, SHAPE
from bayeswarp.models.fields import on_landmarks
from bayeswarp.models.graph_inputs import given
from bayeswarp.ops.symbolic import small_exponential
from bayeswarp.preparation.carried import Carried
from bayeswarp.preparation.description import FRAME_DIMS
from bayeswarp.preparation.hints import SLID
from bayeswarp.preparation.placement import Placement
from bayeswarp.preparation.prepared import Aligned


class _FlatPositionsRV(type(pm.Flat.rv_op)):  # type: ignore[misc]
    @classmethod
    def rng_fn(cls, rng: Any, size: Any) -> NoReturn:
        raise NotImplementedError(
            "The prior on the landmarks' positions is flat, so it has no draws. Build the model "
            "with position_sd, the sd of a Gaussian prior on them."
        )


class _FlatPositions(pm.Flat):
    rv_op = _FlatPositionsRV()


def add_template(placement: Placement, *, is_flat: bool) -> Any:
    """Add `position_offset`, and the positions that it stands for."""
    prior = _FlatPositions if is_flat else pm.Normal
    centre, tangent = placement.centre, placement.tangent
    model, distinct = pm.modelcontext(None), placement.copies.distinct
    shape, has_copies = centre[distinct].shape, not distinct.all()
    if tangent is not None:
        directions, size = tangent.tail.shape[1], math.prod(shape)
        model.add_coord("shape_direction", range(directions))
        free = prior("position_offset", dims="shape_direction")
        places = np.arange(size).reshape(shape) - (size - directions)
        lift = tangent.lift.reshape(*shape, -1)
        offset = free[given(np.maximum(places, 0))] * given(1.0 * (places >= 0))
        offset -= (given(lift) * (given(tangent.tail) * free).sum(-1)).sum(-1)
    elif has_copies:
        model.add_coord("distinct_landmark", list(compress(model.coords["landmark"], distinct)))
        offset = prior("position_offset", dims=("distinct_landmark", "axis"))
    else:
        offset = prior("position_offset", dims=SHAPE)
    if has_copies:
        offset = offset[given(placement.copies.owners)]
    return pm.Deterministic("template", given(centre) + given(placement.unit) * offset, dims=SHAPE)


def add_frames(aligned: Aligned | Carried, poses: Any) -> tuple[Any, Any]:
    """Add each set's frame: the alignment, corrected by `poses` (specimen, pose parameter)."""
    frames, axes = aligned.frames, aligned.working.shape[-1]
    turns, moves = pose_generators(aligned.settings.align, axes, aligned.size)
    generator = (poses[..., None, None] * given(turns)).sum(1)
    linear = small_exponential(generator, given(np.eye(axes))) @ given(frames.linear)
    shift = (poses[..., None] * given(moves @ frames.linear)).sum(1) + given(frames.shift)
    return (
        pm.Deterministic("frame_linear", linear, dims=FRAME_DIMS["frame_linear"]),
        pm.Deterministic("frame_shift", shift, dims=FRAME_DIMS["frame_shift"]),
    )


def add_slides(aligned: Aligned, fitted: Any, slides: Any) -> Any:
    """Add where each landmark was marked, but for noise. `slides` are in sizes of the shape."""
    sliding, first = aligned.sliding, aligned.first_slides
    moves = slides[..., None] * given(aligned.size * sliding.own)
    moves = on_landmarks(given(sliding.tangents.incidence(first.shape[1])), moves)
    return pm.Deterministic(SLID, fitted + given(first) + moves, dims=DIMS)
