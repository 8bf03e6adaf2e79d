"""Superimposed individuals, with the covariance that the model gives them."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy import ndarray

from bayeswarp.conjugate.covariance import (
    KNOWN,
)
from bayeswarp.conjugate.gap_law import gap_root
from bayeswarp.conjugate.gaps import Gaps
from bayeswarp.conjugate.levels import Levels
from bayeswarp.conjugate.shares import Shares
from bayeswarp.conjugate.strata import Stratum, strata
from bayeswarp.design.relatives import Relatives
from bayeswarp.geometry.displacements import orthonormal, without
from bayeswarp.geometry.mirror import Mirror
from bayeswarp.geometry.tangents import Tangents
from bayeswarp.linear.kinship import Kinship
from bayeswarp.linear.least_squares import LeastSquares, by_rows
from bayeswarp.linear.small_deformation import Scales
from bayeswarp.linear.stationary import Basis, Stationary


@dataclass(frozen=True)
class Sample:
    shapes: ndarray  # (individual, landmark, axis), with gaps at their posterior means
    missing: ndarray  # (individual, landmark)
    relative_noise: ndarray  # (individual, landmark)
    design: ndarray  # with the constant first
    effect_scale: float
    positions: ndarray  # about which the flow is linearised
    align: str
    size: float
    kernel: str
    scales: Scales
    weight: float = KNOWN  # ν, that of the stationary covariance against the individuals'
    tangents: Tangents = field(default_factory=Tangents)
    mirror: Mirror = field(default_factory=Mirror)
    relatives: Relatives = field(default_factory=Relatives)
    shares: tuple[float, ...] = ()  # of the variance, for each source of resemblance
    # For each stratum, its variance and its weight as multiples of the whole sample's.
    stratum_laws: tuple[tuple[float, float], ...] = ()
    copies: int = 0  # individuals that repeat an earlier one
    # (individual, group) for the groups whose levels of variation are to be estimated.
    members: ndarray | None = None
    group_levels: ndarray | None = None  # by individual, as relative sds

    @property
    def is_known(self) -> bool:
        return self.weight >= KNOWN

    @cached_property
    def motions(self) -> ndarray:
        return self.tangents.motions(self.positions, self.align, self.size)

    @cached_property
    def motion_rows(self) -> ndarray:
        return orthonormal(self.motions)

    def tangent(self, fields: ndarray) -> ndarray:
        """Displacements in the Procrustes tangent space, with no part along any slide."""
        return without(self.motion_rows, fields)

    @cached_property
    def noise_by_landmark(self) -> ndarray:
        return np.sqrt((self.relative_noise**2).mean(0))

    @cached_property
    def noise_by_individual(self) -> ndarray:
        return np.sqrt(((self.relative_noise / self.noise_by_landmark) ** 2).mean(1))

    def basis_at(self, length_scale: float) -> Basis:
        nugget, noise = self.scales["nugget"], self.noise_by_landmark
        basis = Basis.of(self.positions, length_scale, nugget, self.kernel, noise, self.motions)
        return replace(basis, slides=len(self.tangents), mirror=self.mirror)

    @cached_property
    def centre(self) -> Stationary:
        """A lone individual is its own average, so nothing moves it."""
        beta = self.scales["beta"] if len(self.shapes) > 1 else np.inf
        return Stationary(self.basis_at(self.scales["length_scale"]), beta, self.scales["noise"])

    @cached_property
    def stationary(self) -> Stationary:
        """The flow's and the noise's own law, which knows nothing of symmetry."""
        return self.narrowed_to(1.0)

    def narrowed_to(self, ratio: float) -> Stationary:
        if ratio == self.mirror.ratio:
            return self.centre
        basis = replace(self.centre.basis, mirror=replace(self.mirror, ratio=ratio))
        return replace(self.centre, basis=basis)

    @property
    def levels(self) -> ndarray:
        return np.ones(len(self.design)) if self.group_levels is None else self.group_levels

    @cached_property
    def noise_weights(self) -> ndarray:
        """Noisier individuals count for less, by their share of the whole variance."""
        extra = (self.noise_by_individual**2 - 1) * self.scales["noise"] ** 2
        return (1 + extra / (self.centre.sds**2).mean()) ** -0.5

    @cached_property
    def regression(self) -> LeastSquares:
        weights = self.noise_weights / self.levels
        return LeastSquares(self.design, weights, self.kinship_at(self.shares), self.effect_scale)

    def kinship_at(self, shares: Any) -> Kinship:
        if self.relatives.tree is None:
            return Kinship.of(len(self.design), self.relatives.loadings, shares)
        # A tree has a column for every tip, too many to decompose afresh for each value.
        return Kinship(1 - float(np.sum(shares)), *self.relatives.spectrum(shares))

    @cached_property
    def share_posterior(self) -> Shares:
        plain = replace(self.regression, effect_scale=np.inf)
        return Shares.of(
            self.centre.whitened(self.shapes - self.positions),
            self.centre.dimension,
            lambda shares: replace(plain, kinship=self.kinship_at(shares)),
            len(self.shares),
        )

    @cached_property
    def strata(self) -> list[Stratum]:
        return strata(self.regression, self.relatives.spans)

    @cached_property
    def gap_roots(self) -> list[ndarray]:
        lists = map(np.flatnonzero, self.missing[self.missing.any(1)])
        return [gap_root(self.centre.precision, self.tangents, landmarks) for landmarks in lists]

    @property
    def gaps(self) -> Gaps:
        return Gaps(self.missing, self.regression, self.centre, self.weight, self.gap_roots)

    @cached_property
    def residuals(self) -> ndarray:
        return self.regression.residuals(self.shapes)

    @property
    def deviations(self) -> ndarray:
        """Like the residuals, but each keeps what it shares with its relatives."""
        return self.regression.weights[:, None, None] * self.regression.deviations(self.shapes)

    @property
    def average_sd(self) -> ndarray:
        """Near enough the posterior's: for complete data, and before the pose is taken out."""
        prior = (self.centre.root**2).sum(1, keepdims=True)
        scatter = self.weight * prior + (self.residuals**2).sum(0)
        factor = (self.regression.root[0] ** 2).sum() / (self.weight + self.regression.freedom)
        return np.sqrt(factor * scatter)

    @cached_property
    def local_variation(self) -> ndarray:
        """Of each residual, what the flow leaves that is more than marking error would be.

        Along a direction whose variance is v times the stationary one, error makes up 1/v.
        What relatives have in common is no error.
        """
        left, singular, _ = np.linalg.svd(self.stationary.whitened(self.deviations), False)
        ratios = (self.weight + singular**2) / (self.weight + self.regression.freedom)
        noise = (self.centre.noise * self.noise_by_landmark[:, None]) ** 2
        unexplained = noise * self.stationary.precision.times(self.deviations)
        real = np.maximum(1 - self.regression.kinship.own / ratios, 0)
        return by_rows(self.levels[:, None] * left * np.sqrt(real) @ left.T, unexplained)

    def same_law(self, **changes: Any) -> "Sample":
        """Spares the eigenvectors, which depend on neither the shapes nor the design."""
        other = replace(self, **changes)
        kept = vars(self).keys() & {"motions", "motion_rows", "gap_roots"}
        vars(other).update({name: vars(self)[name] for name in kept}, centre=self.centre)
        return other

    def with_design(self, design: ndarray) -> "Sample":
        return self.same_law(design=design)

    def without_prior(self) -> "Sample":
        return self.same_law(effect_scale=np.inf)

    def with_shapes(self, shapes: ndarray) -> "Sample":
        return self.same_law(shapes=shapes)

    def filled(self) -> "Sample":
        if not self.missing.any():
            return self
        return self.with_shapes(self.gaps.means(self.shapes, np.random.default_rng(0)))

    def afresh(self) -> "Sample":
        """With a first guess at the gaps that owes nothing to their present values."""
        blank = np.where(self.missing[..., None], self.positions, self.shapes)
        return self.with_shapes(self.gaps.smoothed(blank))

    def imputed_under(self, design: ndarray, count: int, rng: np.random.Generator) -> ndarray:
        """Draws of the shapes, whose gaps cannot testify for a term that this design lacks."""
        if not self.missing.any():
            return self.shapes[None]
        reduced = self.with_design(design).afresh()
        return np.array(list(reduced.gaps.completions(reduced.shapes, count, rng)))

    def likely_levels(self, imputations: ndarray, members: ndarray, weight: float | None) -> Levels:
        rows, regression = self.centre.whitened(imputations - self.positions), self.regression
        regression = replace(regression, weights=self.noise_weights)
        return Levels.of(rows, members, regression, self.centre.dimension, weight)

    def with_likely_shares(self) -> "Sample":
        return self.same_law(shares=tuple(self.share_posterior.central)) if self.shares else self
