"""Everything a builder settles with NumPy before it writes its model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy import ndarray

from bayeswarp.base.errors import InputError
from bayeswarp.base.memory import require_memory
from bayeswarp.base.messages import warn_of_data
from bayeswarp.base.settings import HYPERPARAMETERS, Settings, is_prior
from bayeswarp.dynamics.gibbs import gibbs_spectrum
from bayeswarp.geometry import alignment
from bayeswarp.geometry.alignment import Frames
from bayeswarp.geometry.landmarks import check_distinct, images_of, listed, shape_size, titled
from bayeswarp.geometry.mirror import Mirror
from bayeswarp.geometry.repeats import Repeats
from bayeswarp.linear.residual_fields import Difference, Regression
from bayeswarp.linear.scale_search import AxisNoise, Estimate, Task, estimate
from bayeswarp.linear.small_deformation import Spectrum
from bayeswarp.preparation import given_noise
from bayeswarp.preparation.anatomy import (
    doubt_directions,
    doubt_pairs,
    partners_of,
    semilandmarks_of,
)
from bayeswarp.preparation.screening import Screening
from bayeswarp.preparation.sliding import Sliding, first_guess
from bayeswarp.preparation.slips import Slips, find_slips
from bayeswarp.preparation.suspects import name_suspects, name_wrong_matches
from bayeswarp.preparation.wanted_scales import WITHOUT_BATH, Wanted, note_unused_dissipation

_OTHER_SCALE = 1.3  # a ratio of sizes that is more often one of units or magnification


@dataclass(frozen=True)
class Aligned:
    """Checked data in the working frame."""

    sets: xr.DataArray  # as given
    settings: Settings
    frames: Frames
    working: ndarray
    size: float
    mirrored: list[str]
    is_pair: bool
    sliding: Sliding
    mirror: Mirror
    screening: Screening

    @classmethod
    def of(
        cls, sets: xr.DataArray, settings: Settings, *, is_pair: bool, pairs: Any = None
    ) -> "Aligned":
        settings.refuse_control_points()
        values, names = sets.to_numpy(), sets.landmark.values
        semilandmarks = semilandmarks_of(sets, settings.sliders, settings.surface)
        partners = partners_of(names, pairs, semilandmarks)
        landmarks = values.shape[1]
        require_memory(32 * landmarks**2, f"A model of {landmarks} landmarks")
        if not is_prior(settings.nugget) and settings.nugget == 0:
            check_distinct(sets)
        alignment.check_alignable(sets, settings.align)
        doubt_directions(sets, semilandmarks)
        screening = Screening.of(values) if is_pair else Screening()
        mirrored = doubt_alignment(sets.copy(data=screening.trusted(values)), settings, is_pair)
        # Gaussian noise gives every landmark a full say in the pose, so the first guess does too.
        trusted = screening.trusted if settings.tails else np.asarray
        choose = alignment.pair_frames if is_pair else alignment.common_frames
        frames = choose(trusted(values), settings.align, settings.reflect)
        slid, directions = first_guess(semilandmarks, values, frames, settings.align, partners)
        if directions.size:
            frames = choose(trusted(slid), settings.align, settings.reflect)
        working = frames.to_working(slid)
        if mirror := Mirror.of(mean := np.nanmean(working, 0), partners):
            doubt_pairs(mean, mirror, names)
        sliding = Sliding.of(semilandmarks, slid, directions, frames, mirror)
        size = (
            shape_size(trusted(working)) or float(np.sqrt(np.nanvar(working, (0, 1)).sum())) or 1.0
        )
        return cls(
            sets, settings, frames, working, size, mirrored, is_pair, sliding, mirror, screening
        )

    @property
    def has_pose(self) -> bool:
        """Whether a set has any motion of its own. Its slides count as part of its pose."""
        return self.settings.align != "none" or bool(self.sliding.tangents)

    @property
    def first_slides(self) -> ndarray:
        """From where the first guess put each semilandmark, back to where it was marked."""
        return np.nan_to_num(self.sets.values - self.sliding.marks)

    @property
    def fixed_axes(self) -> ndarray:
        return self.sliding.tangents.fixed_axes(*self.working.shape[1:])

    @cached_property
    def repeats(self) -> Repeats:
        return Repeats.among(self.working)

    def task(self, spectrum: Spectrum | None, raters: ndarray | None = None) -> tuple[Task, dict]:
        """The estimation to do, and the scales that need none."""
        settings = self.settings
        names: tuple[str, ...] = ("noise",) if spectrum is None else HYPERPARAMETERS
        if spectrum is gibbs_spectrum:
            note_unused_dissipation(settings)
            names = WITHOUT_BATH
        wanted = Wanted.of(settings, self.size, names)
        groups = [self._labels(own, raters) for own in settings.noise_groups if own != "axis"]
        return Task(
            *(spectrum, settings.align, self.size, wanted.priors, wanted.kernels, settings.tails),
            *(self.repeats.distinct, groups, self._axis_noise(), self.sliding.tangents),
        ), wanted.given

    def _axis_noise(self) -> AxisNoise:
        is_estimated = "axis" in self.settings.noise_groups
        sds = given_noise.by_axis(self.settings.noise, self.sets)
        if len(sds) == 1 and not is_estimated:
            return AxisNoise()
        left, _, right = np.linalg.svd(self.frames.linear)
        shares = ((left @ right) ** 2).mean(0)
        return AxisNoise(sds * np.ones(len(shares)), shares, is_estimated)

    def _labels(self, group: str, raters: ndarray | None) -> ndarray:
        count, landmarks, _ = self.working.shape
        if group == "landmark":
            return np.arange(landmarks)[None]
        if count == 2:
            raise InputError(
                "Two sets cannot tell whose noise is larger; give noise=(first, second) instead."
            )
        if group == "rater" and raters is None:
            raise InputError("noise_by='rater' needs bw.population with rater= and individual=.")
        return (np.arange(count) if group == "set" or raters is None else raters)[:, None]

    def relative_noise(self) -> ndarray:
        """Given noise as a multiple of its geometric mean, for each (set, landmark)."""
        return given_noise.by_mark(self.settings.noise, self.sets)

    def linearisation_error(self, scatter: Regression) -> float:
        """About how far a flow from the average strays from its straight-line limit.

        The small-deformation model knows nothing of this, so it cannot vouch for a smaller noise.
        """
        return float((scatter.residuals**2).mean()) / self.size

    def slips(self, noise: float) -> Slips:
        """In a pair, whose marks are known to have at least that noise."""
        usable = self.repeats.distinct & ~np.isnan(self.working).any((0, 2))
        variances = (self.relative_noise() ** 2).mean(0)
        return find_slips(self.working, usable, variances, np.sqrt(2) * noise / self.size)

    def named_suspects(
        self, suspects: Sequence, exchanged: Sequence[tuple[int, int]] = ()
    ) -> list[dict[str, str]]:
        """Label each (set, landmark), and warn of them."""
        return name_suspects(
            suspects, exchanged, self.sets, self.is_pair, bool(self.settings.tails)
        )


def doubt_alignment(sets: xr.DataArray, settings: Settings, is_pair: bool) -> list[str]:
    """Warn of what the alignment may not mend, and return the sets that are mirrored."""
    values = sets.to_numpy()
    mirrored = [] if settings.reflect else sets.specimen.values[alignment.mirrored_sets(values)]
    if len(mirrored):
        warn_of_data(
            f"Mirror image: {listed(titled(mirrored, images_of(sets)))} fits the rest far "
            "better when reflected. Flip it, check its landmark order, or pass reflect=True "
            "(--reflect) with an alignment."
        )
    if is_pair and settings.align == "rigid":
        _hint_at_scale(values)
    return [str(name) for name in mirrored]


def _hint_at_scale(pair: ndarray) -> None:
    before, after = map(shape_size, pair[:, ~np.isnan(pair).any((0, 2))])
    if max(before, after) > _OTHER_SCALE * min(before, after):
        warn_of_data(
            f"The target is {after / before:.3g} times the reference's size, and align='rigid' "
            "leaves all of that to the warp. If their units or magnifications differ, pass "
            "align='similarity' (--align similarity)."
        )


@dataclass(frozen=True)
class Prepared:
    """Aligned data with a value for every scale."""

    aligned: Aligned
    estimate: Estimate
    estimated: tuple[str, ...]
    suspects: list[dict[str, str]]
    relative_noise: ndarray  # (set, landmark)
    counts_copies_once: bool = True

    @cached_property
    def copies(self) -> Repeats:
        """The repeats that the model takes for one point, marked once."""
        return self.aligned.repeats.copied(self.estimate.scales["noise"] * self.counts_copies_once)

    @property
    def axis_noise(self) -> ndarray:
        return self.estimate.task.axis_noise.sds

    @property
    def pose_unit(self) -> float:
        """Corrections to the alignment are stored in about their posterior sds."""
        return self.estimate.scales["noise"] / self.aligned.size

    @property
    def marked_noise(self) -> ndarray:
        """`relative_noise` in each set's own frame."""
        return self.relative_noise * self.aligned.frames.scales[:, None]

    @property
    def coordinate_noise(self) -> ndarray:
        """`marked_noise` by axis where those differ, and with copies sharing one mark's weight."""
        counts = self.copies.counts(~np.isnan(self.aligned.working[..., 0]))
        return (self.marked_noise * np.sqrt(counts))[..., None] * self.axis_noise

    @classmethod
    def of(cls, aligned: Aligned, spectrum: Spectrum) -> "Prepared":
        task, given = aligned.task(spectrum)
        relative = aligned.relative_noise()
        if aligned.is_pair:
            found, suspects = _estimated_for_pair(aligned, task, given, relative)
        else:
            scatter = Regression.of(aligned.working, np.ones((len(aligned.sets), 1)))
            if aligned.settings.noise is None:
                task = task.with_noise_above(aligned.linearisation_error(scatter))
            found = estimate(task, scatter, given, relative)
            suspects = aligned.named_suspects(found.outliers())
        return cls(aligned, found, tuple(task.priors), suspects, found.relative_noise)


def _estimated_for_pair(
    aligned: Aligned, task: Task, given: dict, relative: ndarray
) -> tuple[Estimate, list[dict[str, str]]]:
    """With the suspects. Among many wrong matches, some exchange would seem to help by chance."""
    screening, slips = aligned.screening, aligned.slips(given.get("noise", 0.0))
    scatter, outliers = Difference.of(aligned.working), slips.landmarks
    if screening.problem:
        suspects = []
    elif set(screening.strays) <= set(outliers):
        suspects = aligned.named_suspects([(0, at) for at in outliers], slips.exchanged)
    else:
        suspects = name_wrong_matches(screening.wrong, aligned.sets, bool(task.tails))
        outliers = screening.wrong if task.tails else outliers
    if task.tails and screening.wrong:
        # Student's t would take up so many by a larger noise, and from a third on by any noise.
        is_right = ~np.isin(np.arange(len(task.distinct)), screening.wrong)
        task = replace(task, distinct=task.distinct & is_right)
        scatter = Difference(
            aligned.working, np.where(is_right[:, None], scatter.positions, aligned.working[0])
        )
    return estimate(task, scatter, given, relative, outliers), suspects
