"""Some of a fit's warps in one direction, applied in batches of bounded size."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy import ndarray

from bayeswarp.base.checks import check_count
from bayeswarp.base.compat import Fit
from bayeswarp.base.errors import FitWarning
from bayeswarp.base.progress import SILENT, Progress
from bayeswarp.geometry.alignment import Frames
from bayeswarp.geometry.landmarks import shape_size
from bayeswarp.results.stored import Stored
from bayeswarp.warps.geodesic import End, Ends, ends_of, frames_of, true_landmarks
from bayeswarp.warps.points import draw_batches, warpable, warps_of
from bayeswarp.warps.whole import WholeWarps

DRAWS = 200  # gives an sd to about 5%
_POINTS_AT_ONCE = 2**14
_DRAWS_AT_ONCE = 32  # keeps a progress bar moving


@dataclass(frozen=True)
class WarpSample:
    """Φ, or its inverse, for evenly spaced draws. It maps a source frame to a destination."""

    stored: Stored
    warps: Any
    kept: slice
    ends: Ends
    inverse: bool = False
    progress: Progress = SILENT

    @classmethod
    def of(
        cls,
        fit: Fit,
        specimen: Any = None,
        inverse: bool = False,
        draws: int | None = DRAWS,
        progressbar: bool = False,
        unseen: bool = True,
    ) -> "WarpSample":
        stored = warpable(fit)
        ends, kept = ends_of(stored, specimen), slice(0, None, 1)
        warps = warps_of(stored, ends, unseen)
        every = cls(stored, warps, kept, ends, inverse, Progress(progressbar))
        return every if draws is None else every.thinned(draws)

    def __len__(self) -> int:
        return len(self.warps)

    def thinned(self, draws: int) -> "WarpSample":
        check_count("draws", draws)
        stride = -(-len(self) // draws)
        kept = slice(self.kept.start, self.kept.stop, stride * self.kept.step)
        return replace(self, warps=self.warps[::stride], kept=kept)

    def reversed(self) -> "WarpSample":
        return replace(self, inverse=not self.inverse)

    @property
    def has_bending(self) -> bool:
        return isinstance(self.warps, WholeWarps)

    @property
    def plain(self) -> "WarpSample":
        """The paper's warps."""
        return replace(self, warps=self.warps.plain) if self.has_bending else self

    @property
    def averaged(self) -> "WarpSample":
        """For means, to which the bending would add only Monte Carlo error. One draw keeps it."""
        return self.plain if len(self) > 1 else self

    @property
    def axes(self) -> int:
        return self.stored.axes

    @property
    def source(self) -> End:
        return self.ends[1 if self.inverse else 0]

    @property
    def source_set(self) -> int:
        """The set in whose frame the map starts. The average lies in the first's."""
        return self.source if isinstance(self.source, int) else 0

    @property
    def sources(self) -> ndarray:
        """The true landmarks in the source frame, as (draw, landmark, axis)."""
        return true_landmarks(self.stored, self.source)[self.kept]

    @property
    def _source_frames(self) -> Frames:
        frames = frames_of(self.stored, self.source)
        return Frames(frames.linear[self.kept], frames.shift[self.kept])

    @property
    def alignment(self) -> Frames:
        """For each draw, the part of the map that the flow plays no part in."""
        source, destination = self._source_frames, self.reversed()._source_frames
        origin = destination.from_working(source.to_working(np.zeros((1, self.axes))))
        return Frames(np.linalg.inv(source.linear) @ destination.linear, origin[:, 0])

    @property
    def reach(self) -> float:
        """The length scale in the units of the source frame."""
        scale = np.linalg.svd(self._source_frames.linear[0], compute_uv=False)[-1]
        return float(self.stored.scales.length_scale.draws[self.kept].mean() * scale)

    @property
    def size(self) -> float:
        """The size of the shape in the source frame; a lone landmark has only its reach."""
        return shape_size(self.sources.mean(0)) or self.reach

    def batches(self, points: int) -> list[slice]:
        size = min(draw_batches(self.stored, len(self), points)[0].stop, _DRAWS_AT_ONCE)
        return [slice(first, first + size) for first in range(0, len(self), size)]

    def apply(self, points: ndarray, batch: slice = slice(None)) -> ndarray:
        warps = self.warps[batch]
        return warps.inverse(points) if self.inverse else warps.forward(points)

    def moments(
        self,
        points: ndarray,
        measure: Callable[[ndarray, slice], ndarray] | None = None,
        title: str = "Warping",
    ) -> tuple[ndarray, ndarray]:
        """The mean and sd over draws of the moved points, or of `measure(points, batch)`.

        The sd of a single draw is NaN.
        """
        measure = measure or self.apply
        batches = self.batches(min(len(points), _POINTS_AT_ONCE))
        groups, means, sds = list(_groups(points)), [], []
        with self.progress.bar(title, len(groups) * len(batches)) as advance:
            for group in groups:
                origin = total = squares = np.zeros(())
                for batch in batches:
                    values = measure(group, batch)
                    # Sums are taken about the first draw, so that they do not cancel.
                    origin = values[0] if batch.start == 0 else origin
                    offsets = values - origin
                    total, squares = total + offsets.sum(0), squares + (offsets**2).sum(0)
                    advance()
                means.append(origin + total / len(self))
                scatter = np.maximum(squares - total**2 / len(self), 0)
                sds.append(np.sqrt(scatter / (len(self) - 1 or np.nan)))
        return np.concatenate(means), np.concatenate(sds)

    def mean(self, points: ndarray) -> ndarray:
        return self.averaged.moments(points)[0]

    def mean_and_sd(self, points: ndarray) -> tuple[ndarray, ndarray]:
        """With the bending integrated out, and not drawn."""
        mean, sd = self.averaged.moments(points)
        return mean, np.sqrt(sd**2 + self.bending_variances(points, np.eye(self.axes)))

    def spread(self, points: ndarray) -> ndarray:
        """The root-mean-square distance of each moved point from its mean."""
        return np.linalg.norm(self.mean_and_sd(points)[1], axis=-1)

    def bending_variances(
        self, points: ndarray, directions: ndarray, have_arrived: bool = False
    ) -> ndarray:
        """Of moved points, along each column. They are in the source unless they `have_arrived`."""
        if not self.has_bending:
            return np.zeros((len(points), directions.shape[1]))
        seen = int(not self.inverse)
        given = seen if have_arrived else 1 - seen
        return np.concatenate(
            [self.warps.variances(group, given, seen, directions) for group in _groups(points)]
        )

    def warn_if_certain(self) -> None:
        if len(self) == 1:
            warnings.warn(
                "One draw, as from a MAP fit, has no sd, so it is NaN. Fit by Laplace or NUTS.",
                FitWarning,
                stacklevel=3,
            )


def _groups(points: ndarray) -> Iterator[ndarray]:
    for first in range(0, len(points), _POINTS_AT_ONCE):
        yield points[first : first + _POINTS_AT_ONCE]
