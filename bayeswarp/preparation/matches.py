"""Everything that is settled with NumPy for a pair whose matches ride on control points."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from numpy import ndarray

from bayeswarp.base.errors import InputError
from bayeswarp.base.memory import require_memory
from bayeswarp.base.messages import log, warn_of_data
from bayeswarp.base.settings import Settings, is_prior
from bayeswarp.geometry.alignment import check_alignable
from bayeswarp.geometry.landmarks import listed, shape_size
from bayeswarp.linear.consensus import find_consensus
from bayeswarp.linear.match_errors import Background
from bayeswarp.preparation import given_noise
from bayeswarp.preparation.anatomy import semilandmarks_of
from bayeswarp.preparation.carried import Carried
from bayeswarp.preparation.carried_start import Start, started
from bayeswarp.preparation.match_search import MOST_CONTROLS, Search, usable_in_random_order
from bayeswarp.preparation.prepared import doubt_alignment
from bayeswarp.preparation.screening import FEWEST_SCREENED, Screening, too_few_agree
from bayeswarp.preparation.suspects import name_wrong_matches
from bayeswarp.preparation.wanted_scales import note_unused_dissipation

# Matches beyond which control points are suggested; and used, as a momentum each would take 25 GB.
_MANY, _TOO_MANY = 1000, 10_000
_SHORTENINGS = 2
_MOST_LOST = 0.2  # the share of right matches that the flow may drop without a word
_RIVAL = 0.5  # the size, beside the right matches, of a second group that casts doubt on them


@dataclass(frozen=True)
class Matches:
    carried: Carried
    root: ndarray  # of the covariance of the normals behind the momenta, and then the pose
    search: Search
    counted: ndarray  # the landmarks that the likelihood sees: complete ones, each once
    mirrored: list[str]
    suspects: list[dict[str, str]]
    problems: list[str]

    @classmethod
    def if_wanted(cls, sets: xr.DataArray, settings: Settings) -> "Matches | None":
        """None if every landmark is to have a momentum of its own."""
        count, asked = sets.sizes["landmark"], settings.control_points
        has_fewer = count > _TOO_MANY if asked is None else (settings.control_count or 0) < count
        if not (settings.is_mixture or has_fewer):
            if asked is None and count > _MANY and not _obstacle(sets, settings):
                log.info("control_points='auto' (--control-points auto) would be far quicker.")
            return None
        if obstacle := _obstacle(sets, settings):
            raise InputError(
                f"Control points, which the mixture and over {_TOO_MANY:,} matches need, cannot go "
                f"with {obstacle}."
            )
        sets, settings = _with_reference(sets, settings)
        order = usable_in_random_order(sets.values)
        search, problems = _searched(sets, order, settings)
        most = settings.control_count or MOST_CONTROLS
        if len(search.controls) >= most and search.is_too_coarse():
            problems.append(
                f"The warp has more detail than {len(search.controls)} control points can carry: "
                "neighbouring matches are missed alike, so the error bars are too narrow. Raise "
                "control_points (--control-points)."
            )
        return cls._of(sets, settings, order, search, problems)

    @classmethod
    def _of(
        cls,
        sets: xr.DataArray,
        settings: Settings,
        order: ndarray,
        search: Search,
        problems: list[str],
    ) -> "Matches":
        note_unused_dissipation(settings)
        mirrored = doubt_alignment(sets[:, order[search.is_right]], settings, is_pair=True)
        suspects, screening = [], Screening.by(search, order)
        if not settings.is_mixture and screening.strays and not problems:
            suspects = name_wrong_matches(screening.wrong, sets, bool(settings.tails))
        estimated = tuple(search.wanted.priors)
        start = first = _start(sets, settings, order, search, estimated)
        # The linear limit may explain a large bend by vast velocities of long range that nearly
        # cancel, which no geodesic does. A shorter length scale has none.
        shorter = search
        for _ in range(_SHORTENINGS * (settings.length_scale is None)):
            if not start.is_reached:
                shorter = shorter.shortened().completed(settings.control_count)
                start = _start(sets, settings, order, shorter, estimated)
        start = start if start.is_reached else first
        return cls(start.carried, start.root, search, np.sort(order), mirrored, suspects, problems)

    @property
    def background(self) -> Background:
        """In the target's frame."""
        noise = self.carried.scales["noise"] * np.median(self.carried.match_noise)
        return Background.of(self.carried.sets.values[1, self.counted], noise)

    def other_modes(self) -> str | None:
        if not (count := self.search.pivotal_count()):
            return None
        return f"the warp depends on matches that may be either right or wrong ({count} of them)"

    def doubts(self, posterior: xr.Dataset) -> list[str]:
        """Those known already, and whether the flow has lost matches that its linear limit had."""
        if "inlier_probability" not in posterior:
            return self.problems
        kept = posterior["inlier_probability"].values[..., self.counted].sum(-1).mean()
        if kept > (1 - _MOST_LOST) * (found := self.search.verdicts.right.sum()):
            return self.problems
        return [
            *self.problems,
            f"About {found:.0f} matches agree on a smooth map, but the fitted warp keeps only "
            f"{kept:.0f} of them. The deformation may be too large, or the scales unsuitable.",
        ]


def _start(
    sets: xr.DataArray, settings: Settings, order: ndarray, search: Search, estimated: tuple
) -> Start:
    search = search if settings.tails else search.all_gaussian()
    count, axes = sets.shape[1:]
    precisions = np.zeros((count, axes, axes))
    precisions[order] = (search.verdicts.weights / search.noise**2)[:, None, None] * np.eye(axes)
    rougher = search.rougher and (search.rougher[0], dict(search.rougher[1]))
    law = search.controls, dict(search.scales), search.kernel
    return started(
        Carried(sets, settings, search.frames, *law, estimated, precisions, None, rougher)
    )


def _obstacle(sets: xr.DataArray, settings: Settings) -> str | None:
    """What only a model with a momentum and a true position for every landmark can do."""
    obstacles = {
        "noise_by": settings.noise_groups,
        "noise by axis": len(given_noise.by_axis(settings.noise, sets)) > 1,
        "position_sd": settings.position_sd is not None,
        "semilandmarks": len(semilandmarks_of(sets, settings.sliders, settings.surface).landmarks),
    }
    return next((name for name, is_there in obstacles.items() if is_there), None)


def _with_reference(sets: xr.DataArray, settings: Settings) -> tuple[xr.DataArray, Settings]:
    if not (absent := np.isnan(sets.values[0, :, 0])).any():
        return sets, settings
    warn_of_data(
        f"Landmarks {listed(sets.landmark.values[absent])} are missing from the reference, so "
        "control points cannot carry them; they are left out."
    )
    if not is_prior(settings.noise) and np.ndim(settings.noise):
        noise = given_noise.level(settings.noise) * given_noise.by_mark(settings.noise, sets)
        settings = replace(settings, noise=noise[:, ~absent])
    return sets[:, ~absent], settings


def _searched(sets: xr.DataArray, order: ndarray, settings: Settings) -> tuple[Search, list[str]]:
    pair, count, axes = sets.values[:, order], len(order), sets.sizes["axis"]
    if count < 2 * (axes + 1) or not all(map(shape_size, pair)):
        raise InputError(
            f"noise_model='mixture' and control_points need at least {2 * (axes + 1)} distinct "
            f"matches in {axes}D, at more than one point of each set; there are {count}."
        )
    controls = min(settings.control_count or MOST_CONTROLS, count)
    require_memory(6 * count * controls, f"{count} matches on {controls} control points")
    consensus, problems = find_consensus(pair), []
    members = consensus.members if consensus.is_significant else np.ones(count, bool)
    if not consensus.is_significant:
        if settings.is_mixture:
            raise InputError(too_few_agree(count))
        problems += [too_few_agree(count)] * (count >= FEWEST_SCREENED)
    check_alignable(sets[:, order[members]], settings.align)
    relative = np.hypot(*given_noise.by_mark(settings.noise, sets))[order]
    search = Search.explored(pair, relative, members, settings).completed(settings.control_count)
    return search, problems or _rival_group(pair, search)


def _rival_group(pair: ndarray, search: Search) -> list[str]:
    strays, right = pair[:, search.verdicts.kinds[:, 2] > 0.5], search.is_right.sum()
    if strays.shape[1] <= _RIVAL * right:
        return []
    rival = find_consensus(strays, least_share=_RIVAL * right / strays.shape[1])
    if not rival.is_significant or rival.members.sum() < _RIVAL * right:
        return []
    return [
        f"The warp follows {right} matches, but {rival.members.sum()} others agree on another map. "
        "A pattern may repeat, a part may have moved on its own, or the given scales may be too "
        "small. Check that the right group was taken."
    ]
