"""Which matches are right, and the scales and control points for those.

From a consensus, EM alternates between judging the matches and fitting the scales to the right
ones, in the small-deformation limit. Matches come in a random order, so the first are a sample.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray
from scipy.spatial import KDTree

from bayeswarp.base.blas import one_blas_thread
from bayeswarp.base.settings import Settings
from bayeswarp.geometry.alignment import Frames, pair_frames
from bayeswarp.geometry.landmarks import shape_size
from bayeswarp.linear.low_rank import LowRank
from bayeswarp.linear.match_errors import MatchErrors, Verdicts
from bayeswarp.linear.scale_search import DECISIVE, guesses
from bayeswarp.linear.small_deformation import Scales
from bayeswarp.preparation.control_points import control_points_among
from bayeswarp.preparation.wanted_scales import Wanted

MOST_CONTROLS = 300
_EXPLORING_MATCHES, _EXPLORING_CONTROLS = 800, 100  # with which the kernel is chosen
_MOST_SEARCHED = 2000  # the matches that settle its scales
_JUDGEMENTS, _ROUNDS, _LENGTH_ROUNDS = 4, 12, 4  # each repeats the one before
_SPLIT = 4.0  # the second start has this much less noise than the first ends with
_SETTLED = 0.03  # a relative change in the noise, and in the number of right matches
_PLAUSIBLE = 0.2  # the probability of being right from which a match may bear a control point
_SURE = 0.95
_OUTGROWN = 0.1  # the share of right matches outside the consensus that calls for a new alignment
# The field that the control points miss may sum, over all matches, to this many noise variances,
# and nowhere have more than this share of the prior's sd.
_UNEXPLAINED, _LOOSEST = 10.0, 0.1
_CORRELATED = 0.25  # neighbours' residuals, once a third as much warp as noise is left in them


@dataclass(frozen=True)
class Search:
    """One state of the search. It has reached as many matches as it has verdicts on."""

    frames: Frames
    working: ndarray  # (2, match, axis), complete, and with no match repeated
    relative_noise: ndarray  # (match,): its sd over the noise of one mark
    wanted: Wanted
    errors: MatchErrors
    verdicts: Verdicts
    kernel: str
    scales: Scales
    controls: ndarray
    log_posterior: float = -np.inf
    rougher: tuple[str, Scales] | None = None

    @classmethod
    @one_blas_thread()
    def explored(
        cls, pair: ndarray, relative_noise: ndarray, members: ndarray, settings: Settings
    ) -> "Search":
        """On the first matches, from the `members` of a consensus."""
        members = members[:_EXPLORING_MATCHES]
        search = cls._from(pair, relative_noise, members, settings)
        if (search.is_right & ~members).sum() > _OUTGROWN * search.is_right.sum():
            search = cls._from(pair, relative_noise, search.is_right, settings)
        return search._split_if_better()._with_best_kernel()._settled()

    @classmethod
    def _from(
        cls, pair: ndarray, relative_noise: ndarray, members: ndarray, settings: Settings
    ) -> "Search":
        trusted = pair[:, np.flatnonzero(members)]
        frames = pair_frames(trusted, settings.align, settings.reflect)
        working = frames.to_working(pair)
        wanted = Wanted.of(settings, shape_size(frames.to_working(trusted)[0]))
        share = (members.sum() + 1) / (len(members) + 3)
        shares = np.array([share, (1 - share) / 2, (1 - share) / 2])
        errors = MatchErrors(float(settings.degrees_of_freedom), shares)
        guess = wanted.kernels[len(wanted.kernels) // 2], wanted.first_scales, working[0]
        search = cls(
            frames, working, relative_noise, wanted, errors, Verdicts.certain(members), *guess
        )
        return search._spread_out()._rescaled(afresh=True)._settled()

    @one_blas_thread()
    def completed(self, control_points: int | None) -> "Search":
        """With the model's own control points, and the scales that go with them."""
        search, count = self.reaching(_MOST_SEARCHED), self.working.shape[1]
        kernel, scales = self.rougher or (self.kernel, self.scales)
        right = max(search.verdicts.right.mean() * count, 1.0)
        allowed = np.median(self.noise) * np.sqrt(scales["beta"] * _UNEXPLAINED / right)
        limits = (
            (0.0, control_points) if control_points else (min(allowed, _LOOSEST), MOST_CONTROLS)
        )
        return (
            search._controlled(scales["length_scale"], kernel, *limits)._rescaled().reaching(count)
        )

    @one_blas_thread()
    def shortened(self) -> "Search":
        """With half the length scale, which then counts as given."""
        length = {"length_scale": self.scales["length_scale"] / 2}
        priors = {name: own for name, own in self.wanted.priors.items() if name not in length}
        wanted, scales = replace(self.wanted, priors=priors), {**self.scales, **length}
        return replace(self, wanted=wanted, scales=scales)._rescaled()

    @one_blas_thread()
    def reaching(self, count: int) -> "Search":
        """Judge the first `count` matches. Those that are new have no say until then."""
        more = np.zeros(max(min(count, self.working.shape[1]) - len(self.is_right), 0), bool)
        return replace(self, verdicts=self.verdicts.joined(Verdicts.certain(more)))._judged()

    @one_blas_thread()
    def all_gaussian(self) -> "Search":
        """The noise must then take up any wrong matches; they have no say in the other scales."""
        search = replace(self, verdicts=Verdicts.certain(np.ones_like(self.is_right)))
        return search._rescaled(held=("length_scale", "beta", "nugget"))

    @property
    def is_right(self) -> ndarray:
        return self.verdicts.right > 0.5

    @property
    def noise(self) -> ndarray:
        """Of each match that it has reached."""
        return self.scales["noise"] * self.relative_noise[: len(self.is_right)]

    @one_blas_thread()
    def is_too_coarse(self) -> bool:
        """Whether neighbouring matches are missed alike, as when the control points are too few."""
        if len(self.controls) >= (count := self.is_right.sum()) or count < 2:
            return False
        residuals = self._model().predictions(self.scales, self.verdicts.weights)[0][self.is_right]
        points = self._pair[0, self.is_right]
        directions = residuals / np.hypot(np.linalg.norm(residuals, axis=1), 1e-100)[:, None]
        distances, nearest = (own[:, 0] for own in KDTree(points).query(points, [2]))
        cosines = (directions * directions[nearest]).sum(1) * (distances > 0)
        return bool(cosines.mean() > max(_CORRELATED, 4 / np.sqrt(count)))

    @one_blas_thread()
    def pivotal_count(self) -> int:
        """Of the matches that may be right or wrong, and that would move the warp if right."""
        variances = self._model().predictions(self.scales, self.verdicts.weights)[1]
        is_open = np.abs(self.verdicts.right - 0.5) < _SURE - 0.5
        return int((is_open & (variances > self.noise**2)).sum())

    @property
    def _pair(self) -> ndarray:
        return self.working[:, : len(self.is_right)]

    def _model(self) -> LowRank:
        relative, wanted = self.relative_noise[: len(self.is_right)], self.wanted
        return LowRank(self._pair, relative, self.controls, self.kernel, wanted.align, wanted.size)

    def _judged(self) -> "Search":
        errors, verdicts, model = self.errors, self.verdicts, self._model()
        for _ in range(_JUDGEMENTS):
            predictions = model.predictions(self.scales, verdicts.weights)
            errors, new = errors.judged(self._pair[1], *predictions, self.noise)
            verdicts = verdicts.towards(new)
        return replace(self, errors=errors, verdicts=verdicts)

    def _rescaled(self, afresh: bool = False, held: tuple[str, ...] = ()) -> "Search":
        weights, count = self.verdicts.right_weights, max(self.verdicts.right.sum(), 1.0)
        starts, model = [self.scales], self._model()
        if afresh:
            moved = np.sqrt(weights @ (model.displacements**2).mean(1) / count)
            starts += guesses(self.scales, moved, self.wanted.size)
        priors = {name: own for name, own in self.wanted.priors.items() if name not in held}
        height, scales = model.best_scales(starts, priors, weights, count)
        return replace(self, scales=scales, log_posterior=height)

    def _controlled(self, length: float, kernel: str, tolerance: float, most: int) -> "Search":
        right = self.verdicts.right
        points = self._pair[0, right >= min(_PLAUSIBLE, right.max())]
        chosen = control_points_among(points, length, kernel, tolerance, most)
        return replace(self, controls=points[chosen])

    def _spread_out(self) -> "Search":
        """With control points that do not depend on the scales, and so cannot mislead them."""
        return self._controlled(self.wanted.size, "matern32", 0.0, _EXPLORING_CONTROLS)

    def _alternated(self) -> "Search":
        """At one length scale, which is the costly one to change."""
        current = self
        for _ in range(_ROUNDS):
            before, current = (
                current,
                current._judged()._spread_out()._rescaled(held=("length_scale",)),
            )
            if current._is_like(before):
                break
        return current

    def _settled(self) -> "Search":
        current = self
        for _ in range(_LENGTH_ROUNDS):
            before = current._alternated()
            if (current := before._rescaled())._is_like(before):
                break
        return current

    def _is_like(self, other: "Search") -> bool:
        own, others = ([each.scales["noise"], each.verdicts.right.sum()] for each in (self, other))
        return np.allclose(own, others, _SETTLED, 0)

    def _split_if_better(self) -> "Search":
        """EM from a wide consensus can take the near misses for right, so try it from below too."""
        if "noise" not in self.wanted.priors:
            return self
        right, near, stray = self.errors.shares
        shares = np.array([right / 2, right / 2 + near, stray])
        errors = replace(self.errors, shares=shares, near_level=0.0)
        scales = {**self.scales, "noise": self.scales["noise"] / _SPLIT}
        trial = replace(self, errors=errors, scales=scales)._alternated()
        is_better = trial._judged().errors.log_score > self._judged().errors.log_score
        return trial if is_better else self

    def _with_best_kernel(self) -> "Search":
        """And the roughest that the matches do not rule out, which decides the unseen bending."""
        found = [replace(self, kernel=name)._rescaled(afresh=True) for name in self.wanted.kernels]
        best = max(found, key=lambda each: each.log_posterior)
        least = best.log_posterior - np.log(DECISIVE)
        last = [each for each in found if each.log_posterior >= least][-1]
        return replace(best, rougher=None if last is best else (last.kernel, last.scales))


def usable_in_random_order(pair: ndarray) -> ndarray:
    """The indices of the complete matches, each once however often it is listed."""
    complete = np.flatnonzero(~np.isnan(pair).any((0, 2)))
    firsts = np.unique(np.hstack(list(pair[:, complete])), axis=0, return_index=True)[1]
    return np.random.default_rng(0).permutation(complete[firsts])
