"""From where each template puts the landmarks on a shape to one place, with a region."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy import ndarray
from scipy.spatial import KDTree
from scipy.special import chdtri

from bayeswarp.geometry.landmarks import shape_size
from bayeswarp.geometry.surfaces import Surface
from bayeswarp.studies.landmark_scatter import learned_scatter

_OUTLYING = 4.0  # times the usual distance between templates, or from the surface
_TOUCHING = 0.01  # of a shape's size: a mark that is nearer than this is on the surface
UNUSUAL = 2.0  # times what is usual: worth a person's look
_DIRECTIONS, _SHELLS = 48, 3  # about each landmark, to find the shape of the surface there
_REASONS = ("not placed", "off the surface", "templates disagree", "wide region")


@dataclass(frozen=True)
class Proposal:
    """What one template's match says of a shape, in that shape's frame."""

    points: ndarray  # (point, axis): the landmarks, NaN if not marked, and then any dense points
    covariance: ndarray  # (landmark, axis, axis): of the posterior, and zero if only MAP was found
    jacobian: ndarray  # (landmark, axis, axis): a step on the template @ this is one on the shape
    matched: ndarray  # (site, axis): where the points that were matched arrive
    gaps: ndarray  # (site,): how far each of those is from the shape
    is_mirrored: bool = False
    is_ambiguous: bool = False
    is_poor: bool = False  # `shape_match` doubted more than its pose
    messages: tuple[str, ...] = ()

    @property
    def misfit(self) -> float:
        return float(np.sqrt(np.mean(self.gaps**2)))


def size_of(surface: Surface) -> float:
    return shape_size(surface.scattered(1000)[0])


def touching_distance(surface: Surface) -> float:
    """A cloud has gaps between its points too."""
    distance = _TOUCHING * size_of(surface)
    if surface.cells is None:
        some = surface.scattered(1000)[0]
        distance += np.median(KDTree(surface.vertices).query(some, [2 * surface.axes])[0])
    return float(distance)


def _lower_median(values: ndarray) -> ndarray:
    """Along the first axis, of those that are not NaN. Of two it is the less."""
    place = np.maximum(np.isfinite(values).sum(0) - 1, 0) // 2
    return np.take_along_axis(np.sort(values, 0), place[None], 0)[0]


def _mean(values: ndarray, is_used: ndarray) -> ndarray:
    """Along the first axis; NaN where none is used."""
    is_used = np.expand_dims(is_used, tuple(range(is_used.ndim, values.ndim)))
    return np.where(is_used, values, 0).sum(0) / np.where(is_used.any(0), is_used.sum(0), np.nan)


def _normal_lattice(axes: int) -> ndarray:
    """Points that stand for a standard normal in every direction alike: shells of equal weight."""
    places = (np.arange(_DIRECTIONS) + 0.5) / _DIRECTIONS
    heights = (2 * places - 1) * (axes == 3)
    angles = 2 * np.pi * (places if axes == 2 else np.arange(_DIRECTIONS) * (5**0.5 - 1) / 2)
    around = np.sqrt(1 - heights**2)
    directions = np.column_stack([around * np.cos(angles), around * np.sin(angles), heights])
    radii = np.sqrt(chdtri(axes, (np.arange(_SHELLS) + 0.5) / _SHELLS))
    return np.multiply.outer(radii, directions[:, :axes]).reshape(-1, axes)


def _lengths(vectors: ndarray) -> ndarray:
    return np.linalg.norm(vectors, axis=-1)


def _sds(covariances: ndarray) -> ndarray:
    """The root-mean-square distance from the centre."""
    return np.sqrt(np.trace(covariances, axis1=-2, axis2=-1))


@dataclass(frozen=True)
class Regions:
    covariance: ndarray  # (landmark, axis, axis)
    radius: ndarray
    reach: ndarray  # the longest semi-axis
    reasons: ndarray  # for a person to check each landmark, or ""
    has_scatter: bool


@dataclass(frozen=True)
class Consensus:
    """The mean of the proposals that agree, put on the surface where the templates' marks are."""

    surface: Surface
    proposals: Sequence[Proposal]
    is_on_surface: ndarray  # (landmark,)

    def _stacked(self, name: str) -> ndarray:
        return np.array([getattr(proposal, name) for proposal in self.proposals])

    @cached_property
    def _proposed(self) -> ndarray:
        return self._stacked("points")[:, : len(self.is_on_surface)]

    @cached_property
    def is_used(self) -> ndarray:
        """(template, landmark). A match that is outvoted at most landmarks has failed."""
        is_poor = self._stacked("is_poor")
        misfits = np.where(is_poor & ~is_poor.all(), np.nan, self._stacked("misfit"))
        fits = misfits <= max(UNUSUAL * _lower_median(misfits), touching_distance(self.surface))
        points = np.where(fits[:, None, None], self._proposed, np.nan)
        is_given = np.isfinite(points[..., 0])
        distances = _lengths(points[:, None] - points)
        distances[np.diag_indices(len(points))] = np.nan
        apart = _lower_median(distances)
        usual = _lower_median(apart)
        # A few templates can agree closely by chance.
        least = np.fmax(_lower_median(usual), touching_distance(self.surface))
        is_outvoted = apart > _OUTLYING * np.fmax(usual, least)
        has_failed = 2 * is_outvoted.sum(1) > is_given.sum(1)
        return is_given & ~is_outvoted & ~has_failed[:, None]

    @property
    def is_sound(self) -> ndarray:
        """(template,)"""
        return np.asarray(self.is_used.any(1))

    @property
    def sound(self) -> list[Proposal]:
        return [own for own, kept in zip(self.proposals, self.is_sound, strict=True) if kept]

    @property
    def misfit(self) -> float:
        return float(np.median([proposal.misfit for proposal in self.sound]))

    def _landed(self, points: ndarray) -> tuple[ndarray, ndarray]:
        """Points moved to the surface, but for those too far from it, as over a missing part."""
        is_given, feet = np.isfinite(points[:, 0]), points.copy()
        feet[is_given] = self.surface.nearest(points[is_given])
        usual = np.median([np.median(proposal.gaps) for proposal in self.sound])
        is_far = _lengths(feet - points) > _OUTLYING * (touching_distance(self.surface) + usual)
        # The nearest point of a cloud is to one side.
        return np.where(is_far[:, None] | (self.surface.cells is None), points, feet), is_far

    @cached_property
    def _placed(self) -> tuple[ndarray, ndarray]:
        mean = _mean(self._proposed, self.is_used)
        feet, is_far = self._landed(mean)
        return np.where(self.is_on_surface[:, None], feet, mean), is_far & self.is_on_surface

    @property
    def landmarks(self) -> ndarray:
        return self._placed[0]

    @property
    def dense(self) -> ndarray:
        points = self._stacked("points")[:, len(self.is_on_surface) :]
        return self._landed(_mean(points, self.is_sound[:, None] & np.isfinite(points[..., 0])))[0]

    def regions(self, residuals: ndarray, level: float, tolerance: float | None) -> Regions:
        """`residuals`, (template, landmark, axis), are what `held_out_residuals` gave for each."""
        count, is_off = self.is_used.sum(0), self._placed[1]
        posterior = _mean(self._stacked("covariance"), self.is_used)
        offsets = self._proposed - _mean(self._proposed, self.is_used)
        spread = _mean(offsets[..., None] * offsets[..., None, :], self.is_used)
        spread *= (count / np.maximum(count - 1, 1))[:, None, None]

        is_placed = count > 0
        covariance, radius = posterior.copy(), np.where(is_placed, 0.0, np.nan)
        disagree = np.zeros(len(count), bool)
        steps = np.einsum("tli,tlij->tlj", residuals, self._stacked("jacobian"))
        steps[~self.is_sound] = np.nan
        if has_scatter := bool(np.nan_to_num(steps[:, is_placed]).any()):
            scatter, radius[is_placed] = self._scatter(steps, is_placed, level)
            disagree[is_placed] = _sds(spread[is_placed]) > UNUSUAL * _sds(scatter)
            covariance[is_placed] = scatter * (1 + 1 / count[is_placed, None, None])
            # The templates have shown nothing like these, so their scatter is not enough.
            covariance[is_off] += posterior[is_off]
            covariance[is_off | disagree] += spread[is_off | disagree]
        else:
            radius[is_placed] = np.sqrt(chdtri(self.surface.axes, 1 - level))
        reach = radius * np.sqrt(np.linalg.eigvalsh(np.nan_to_num(covariance))[:, -1])
        is_wide = reach > (tolerance or UNUSUAL * np.nanmedian(reach))
        reasons = np.select([~is_placed, is_off, disagree, is_wide], _REASONS, "")
        return Regions(covariance, radius, reach, reasons, has_scatter)

    def _scatter(self, steps: ndarray, is_placed: ndarray, level: float) -> tuple[ndarray, ndarray]:
        count = np.isfinite(steps[:, is_placed, 0]).sum(0)
        # Each template's residual is about the mean of the others, which costs a degree of freedom.
        freedom = np.maximum(count - 1, np.minimum(count, 1))
        steps = np.nan_to_num(steps[:, is_placed]).swapaxes(0, 1)
        squares = steps.mT @ steps * (freedom / np.maximum(count, 1))[:, None, None]
        sd = np.sqrt(np.trace(squares.sum(0)) / freedom.sum() / (self.surface.axes - 1))
        return learned_scatter(squares, freedom, self._along_surface(is_placed, sd), level)

    def _along_surface(self, is_placed: ndarray, sd: float) -> ndarray:
        """The covariance, to a trace of one, of round errors that are then put on the surface.

        That is flat on a plane, long on a ridge, and thicker where the surface curves.
        """
        axes, centres = self.surface.axes, self.landmarks[is_placed, None]
        probes = sd * _normal_lattice(axes)
        offsets = self.surface.nearest(centres + probes) - centres
        is_free = (self._placed[1] | ~self.is_on_surface)[is_placed] | ~offsets.any((1, 2))
        offsets[is_free] = probes
        return offsets.mT @ offsets / (offsets**2).sum((1, 2), keepdims=True)

    def held_out_residuals(self, marks: ndarray) -> ndarray:
        """If the shape is itself a template: its errors, scaled to the scatter of one shape."""
        count = np.maximum(self.is_used.sum(0), 1)
        return (self.landmarks - marks) / np.sqrt(1 + 1 / count)[:, None]
