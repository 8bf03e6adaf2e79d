"""Where each pixel of a grid comes from, and how surely."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy import ndarray
from tqdm import tqdm

from bayeswarp.base.progress import Progress
from bayeswarp.warps.jacobian import check_folds
from bayeswarp.warps.lattice import Lattice
from bayeswarp.warps.raster import Raster
from bayeswarp.warps.sample import WarpSample

_VARIANCE_TOLERANCE = 0.04  # relative, so 2% in the sd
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

    def origins(self, express: Callable[[ndarray], ndarray], tolerance: float) -> Lattice:
        """`express` of the mean place that each pixel comes from, to within `tolerance`."""
        return self._lattice(express, lambda _: tolerance)

    def spread(self) -> ndarray:
        """The map of `warp_sd`, which is NaN for a single draw."""

        def variance(origins: ndarray) -> ndarray:  # smooth where the sd itself is not
            return self.sample.spread(origins)[:, None] ** 2

        def tolerance(exact: ndarray) -> ndarray:
            floor = max(0.01 * exact.max(), (1e-6 * self.back.reach) ** 2)
            return _VARIANCE_TOLERANCE * np.maximum(exact, floor)

        spread = np.full(self.output.shape, np.nan, np.float32)
        if len(self.sample) > 1:
            variances = self._lattice(variance, tolerance)
            for slab, indices in self.slabs("Mapping the sd"):
                spread[slab] = np.sqrt(np.maximum(variances.on(indices)[..., 0], 0))
        return spread

    def slabs(self, title: str) -> Iterator[tuple[slice, list[ndarray]]]:
        """Parts of the grid that are small in memory, with their indices along each axis."""
        shape = self.output.shape
        rows = max(1, _PIXELS_AT_ONCE // math.prod(shape[1:]))
        along, *across = (np.arange(size) for size in shape)
        for first in self.sample.progress.track(range(0, shape[0], rows), title):
            slab = slice(first, first + rows)
            yield slab, [along[slab], *across]

    def _lattice(
        self,
        express: Callable[[ndarray], ndarray],
        tolerance: Callable[[ndarray], ndarray | float],
    ) -> Lattice:
        def function(indices: ndarray) -> ndarray:
            return express(self.back.mean(self.output.points_at(indices)))

        gaps = _FIRST_GAP * self.back.reach / self.output.pixel_sizes
        return Lattice.refined(function, self.output.shape, gaps, self._probes, tolerance)
