"""Where each pixel of a grid comes from, and how surely."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy import ndarray
from tqdm import tqdm

from bayeswarp.base.progress import Progress
from bayeswarp.warps.jacobian import check_folds
from bayeswarp.warps.lattice import Lattice
from bayeswarp.warps.raster import Raster
from bayeswarp.warps.sample import WarpSample

AtPoints = Callable[[ndarray], ndarray]
OnGrid = Callable[[list[ndarray]], ndarray]  # takes the indices along each axis
_VARIANCE_TOLERANCE = 0.04  # relative, so 2% in the sd
_BENDING_TOLERANCE = 0.05  # of its size
_FIRST_GAP = 0.35  # length scales
_PROBES = 400
_PIXELS_AT_ONCE = 2**18
_PATIENCE = 1.0  # seconds


@dataclass(frozen=True)
class Stages(Progress):
    """One clock and one bar, as a slow warp may be made of many quick stages."""

    began: float = field(default_factory=time.monotonic)
    shown: list[Any] = field(default_factory=list)

    @contextmanager
    def bar(self, title: str, total: int | None) -> Iterator[Any]:
        # How many stages will follow is not known, so the bar counts steps and names the stage.
        def advance() -> None:
            if not self.shown and self.shows_bars and time.monotonic() - self.began > _PATIENCE:
                self.shown.append(tqdm(desc=title, unit=" steps", leave=False))
            for bar in self.shown:
                bar.set_description_str(title, refresh=bar.desc != title)
                bar.update()

        yield advance

    def close(self) -> None:
        for bar in self.shown:
            bar.close()


class GridWarp:
    """The warps of `sample`, seen from the pixels of `output`, where they arrive."""

    def __init__(self, sample: WarpSample, output: Raster) -> None:
        self.sample, self.back, self.output = sample, sample.reversed(), output
        # Lattices are checked anywhere, and at the landmarks, where the warp bends most.
        rng, last = np.random.default_rng(0), np.array(output.shape) - 1
        landmarks = output.indices_of(self.back.sources.mean(0))
        near = np.clip(np.rint(rng.permutation(landmarks)[:_PROBES]), 0, last)
        anywhere = rng.integers(output.shape, size=(_PROBES, sample.axes))
        self._probes = np.concatenate([near, anywhere])

    def check_folds(self) -> None:
        check_folds(self.back, self.output.points_at(self._probes))

    def origins(self, express: AtPoints, tolerance: float) -> Lattice:
        """`express` of the mean place that each pixel comes from, to within `tolerance`."""

        def function(points: ndarray) -> ndarray:
            return express(self.back.mean(points))

        enough = 0.0
        if self.back.averaged.has_bending:  # one draw's has detail at every scale
            points = self.output.points_at(self._probes)
            bending = function(points) - express(self.back.plain.mean(points))
            enough = _BENDING_TOLERANCE * float(np.sqrt((bending**2).sum(-1).mean()))
        return self._lattice(function, lambda _: tolerance, enough)

    def spread(self) -> ndarray:
        """The map of `warp_sd`, which is NaN for a single draw."""
        plain, axes = self.sample.plain, np.eye(self.sample.axes)

        def seen(points: ndarray) -> ndarray:
            return plain.spread(self.back.mean(points))[:, None] ** 2

        def unseen(points: ndarray) -> ndarray:
            variances = self.sample.bending_variances(points, axes, have_arrived=True)
            return variances.sum(-1, keepdims=True)

        spread = np.full(self.output.shape, np.nan, np.float32)
        if len(self.sample) > 1:
            variances = self._variances(seen, unseen, (1e-6 * self.back.reach) ** 2)
            for slab, indices in self.slabs("Mapping the sd"):
                spread[slab] = np.sqrt(variances(indices)[..., 0])
        return spread

    def origin_variances(self, directions: ndarray, least: float) -> OnGrid:
        """Of the place that each pixel comes from, along each column."""
        plain = self.back.plain

        def seen(points: ndarray) -> ndarray:
            return plain.moments(points, lambda *part: plain.apply(*part) @ directions)[1] ** 2

        unseen = partial(self.back.bending_variances, directions=directions)
        return self._variances(seen, unseen, least)

    def slabs(self, title: str) -> Iterator[tuple[slice, list[ndarray]]]:
        """Parts of the grid that are small in memory, with their indices along each axis."""
        shape = self.output.shape
        rows = max(1, _PIXELS_AT_ONCE // math.prod(shape[1:]))
        along, *across = (np.arange(size) for size in shape)
        for first in self.sample.progress.track(range(0, shape[0], rows), title):
            slab = slice(first, first + rows)
            yield slab, [along[slab], *across]

    def _variances(self, seen: AtPoints, unseen: AtPoints, least: float) -> OnGrid:
        """Their sum, which is smooth where an sd is not. Those below `least` are negligible.

        The paper's warps are dear, and the bending's variance has the finer detail, so each has a
        lattice of its own.
        """

        def tolerance(share: float, others: ndarray, exact: ndarray) -> ndarray:
            total = others + exact
            return share * np.maximum(total, max(0.01 * total.max(), least))

        added = unseen(self.output.points_at(self._probes))
        parts = [self._lattice(seen, partial(tolerance, _VARIANCE_TOLERANCE, added))]
        if self.sample.has_bending:
            share, others = _VARIANCE_TOLERANCE / 2, parts[0].at(self._probes)
            enough = share * float(np.median((others + added)[-_PROBES:]))  # of a typical pixel's
            parts.append(self._lattice(unseen, partial(tolerance, share, others), enough))
        return lambda indices: np.maximum(sum(part.on(indices) for part in parts), 0)

    def _lattice(
        self,
        function: AtPoints,
        tolerance: Callable[[ndarray], ndarray | float],
        enough: float = 0.0,
    ) -> Lattice:
        def at_indices(indices: ndarray) -> ndarray:
            return function(self.output.points_at(indices))

        gaps = _FIRST_GAP * self.back.reach / self.output.pixel_sizes
        return Lattice.refined(at_indices, self.output.shape, gaps, self._probes, tolerance, enough)
