"""Flatten a posterior that precise marks have made a thin, curved sheet.

A whitened direction is stiff if the marks all but settle it. With the stiff coordinates at zero,
the flow's curvature takes the fitted landmarks off the marks, and one Gauss–Newton step in those
coordinates brings them back. That step depends only on the other coordinates, so it keeps volume,
and the density is the model's own however rough the step is.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy import ndarray

from bayeswarp.base.progress import SILENT
from bayeswarp.inference.sampling.whitening import LinearMap, Whitened
from bayeswarp.inference.time_steps import with_fewest_steps
from bayeswarp.preparation.hints import STEPS, Change, Reader, Tensors

_NUDGE = 1e-4
_LEAST_UNMARKED_SHARE = 0.5  # for a variable that only the blocks' own priors tie to the marks
_STEP_ERROR = 0.3  # noise sds: the flow's curvature shows as well in a coarse integration


@dataclass(frozen=True)
class _Stage:
    """`variable` is kept straight by the `moved` unknowns, with the `fixed` ones at the centre."""

    variable: str
    moved: tuple[str, ...]
    fixed: tuple[str, ...]
    is_local: bool


@dataclass(frozen=True)
class _Form:
    stages: tuple[_Stage, ...]
    follows_noise: bool

    def __call__(self, values: Tensors, data: Tensors, read: Reader) -> tuple[Tensors, Any]:
        values = dict(values)
        for stage in self.stages:
            own = {key.removeprefix(f"{stage.variable}: "): each for key, each in data.items()}
            probe = values | {name: own[f"centre of {name}"] for name in stage.fixed}
            errors = read(stage.variable, probe, data["steps"]) - own["marks"]
            if self.follows_noise:
                errors *= data["noise"] / read("noise", probe)
            if stage.is_local:
                errors = errors[own["sets"]]
            stiff = values[f"stiff in {stage.variable}"][:, None]
            stiff += own["offset"] - errors.reshape((stiff.shape[0], 1, -1)) @ own["gains"]
            for name in stage.moved:
                values[name] += (stiff @ own[f"moves of {name}"]).reshape(values[name].shape)
        return values, 0.0


class Shears:
    """The choice of shears for one posterior. The first `scales` shared coordinates never move."""

    def __init__(self, whitened: Whitened, scales: int, noise: float | None) -> None:
        """`noise` is its value at the centre, if the unknowns are in proportion to it."""
        self._whitened, self._scales, self._noise = whitened, scales, noise
        hints, layout = whitened.density.hints, whitened.density.layout
        assert hints.fitted is not None
        self._fitted, self._layout = hints.fitted, layout
        centre = whitened.points(np.zeros((1, layout.size)))
        self._steps = with_fewest_steps(whitened.density, centre, _STEP_ERROR).value_of(STEPS)

        in_blocks = tuple(name for name in layout.shapes if name in (hints.local or hints.faint))
        shared = tuple(name for name in layout.shapes if name not in (*in_blocks, *hints.held))
        self._stages = [_Stage(name, shared, in_blocks, False) for name in hints.straighten_first]
        self._stages.append(
            _Stage(self._fitted.name, in_blocks, (), True)
            if hints.local
            else _Stage(self._fitted.name, shared, in_blocks, False)
        )

    def _values(self, stage: _Stage, points: ndarray, **overrides: Any) -> ndarray:
        density = self._whitened.changed.with_data(**overrides)
        return density.variables(points, SILENT, [stage.variable])[stage.variable]

    def _sets(self, stage: _Stage) -> tuple[ndarray, ndarray]:
        """(block, place): the sets of each block, padded, and which places hold one."""
        if not stage.is_local:
            count = len(self._fitted.seen)
            return np.arange(count)[None], np.ones((1, count), bool)
        owners = self._fitted.blocks
        counts = np.bincount(owners, minlength=self._layout.blocks)
        is_set = np.arange(counts.max()) < counts[:, None]
        sets = np.zeros(is_set.shape, np.intp)
        sets[is_set] = np.argsort(owners, kind="stable")
        return sets, is_set

    def _decomposed(self, stage: _Stage) -> tuple[ndarray, ndarray, ndarray]:
        """By block: directions, stiffest first; the share of their curvature that the marks give;
        and the step along each that a unit error in each coordinate calls for.
        """
        centre, linear = self._whitened.centre, self._whitened.linear
        count = self._layout.shared_size
        if stage.is_local:  # one direction moves the same entry of every block
            moves = linear.local.transpose(2, 0, 1).reshape(self._layout.local_size, -1)
            moves = np.pad(moves, [(0, 0), (count, 0)])
        else:
            moves = np.pad(linear.shared.T[self._scales :], [(0, 0), (0, len(centre) - count)])
        values = self._values(stage, np.vstack([centre, centre + _NUDGE * moves]))
        sets, is_set = self._sets(stage)
        weights = self._fitted.seen[..., None] / self._fitted.noise * np.ones(values[0].shape)
        weights = weights.reshape(len(weights), -1)[sets] * is_set[..., None]
        weights = weights.reshape(len(sets), 1, -1)
        slopes = (values[1:] - values[0])[:, sets].reshape(len(moves), len(sets), -1) / _NUDGE
        slopes = slopes.swapaxes(0, 1) * weights
        shares, vectors = np.linalg.eigh(slopes @ slopes.mT)
        shares, vectors = shares[:, ::-1], vectors[..., ::-1]
        # Whitening makes the curvature one, unless it is more for a variable that is not marked.
        return vectors, shares, (vectors.mT @ slopes * weights).mT / np.maximum(shares[:, None], 1)

    @cached_property
    def _decompositions(self) -> list[tuple[ndarray, ndarray, ndarray]]:
        return [self._decomposed(stage) for stage in self._stages]

    def sheared(self, least_share: float) -> Whitened:
        """Directions are stiff if the marks give them at least this share of their curvature."""
        whitened, layout, linear = self._whitened, self._layout, self._whitened.linear
        data = {"steps": self._steps, "noise": np.array(self._noise or 1.0)}
        added = {}
        for stage, (vectors, shares, gains) in zip(self._stages, self._decompositions, strict=True):
            least = least_share if stage.variable == self._fitted.name else _LEAST_UNMARKED_SHARE
            count = max(int((shares > least).sum(1).max()), 1)
            gains = (gains * (shares > least)[:, None])[..., :count]
            linear, moves, entries = self._split(linear, stage, vectors, count)
            marks, (sets, _) = np.nan_to_num(self._fitted.marks), self._sets(stage)
            errors = self._values(stage, whitened.centre[None], **{STEPS: self._steps})[0] - marks
            own = {"marks": marks, "sets": sets.ravel(), "gains": gains}
            own["offset"] = errors[sets].reshape(len(sets), 1, -1) @ gains
            for name in stage.fixed:
                own[f"centre of {name}"] = whitened.centre[layout.indices[name]]
            for name in stage.moved:
                rows = layout.indices[name]
                rows = (rows[0] - layout.shared_size if stage.is_local else rows).ravel()
                own[f"moves of {name}"] = moves[:, rows].mT
            data |= {f"{stage.variable}: {key}": np.array(own[key], order="C") for key in own}
            added[f"stiff in {stage.variable}"] = entries.shape
            linear = linear._replace(picked=np.append(linear.picked, entries))
        change = Change(_Form(tuple(self._stages), self._noise is not None), data, added)
        return replace(whitened, changed=whitened.changed.changed(change), linear=linear)

    def _split(
        self, linear: LinearMap, stage: _Stage, vectors: ndarray, count: int
    ) -> tuple[LinearMap, ndarray, ndarray]:
        """The map without its stiff columns; those, by block; and their places in the vector."""
        layout = self._layout
        if stage.is_local:
            turned, first = linear.local @ vectors, layout.shared_size
            entries = first + layout.local_size * np.arange(layout.blocks)[:, None]
            is_soft = np.arange(layout.local_size) >= count
            linear = linear._replace(local=turned * is_soft)
            return linear, turned[..., :count], entries + np.arange(count)
        turn, entries = np.eye(layout.shared_size), self._scales + np.arange(count)
        turn[self._scales :, self._scales :] = vectors[0]
        linear = linear.mixing_shared(turn)
        moves = linear.shared[None, :, entries]
        is_soft = ~np.isin(np.arange(layout.shared_size), entries)
        return linear._replace(shared=linear.shared * is_soft), moves, entries[None]
