"""The t density of one more specimen, at the covariates of each individual in the sample.

The covariance and the coefficients are integrated out. So is the size of each term: under the
fit's own wide prior, chance differences in many coordinates would add up to false certainty.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy import ndarray
from scipy.sparse import csr_array
from scipy.special import softmax

from bayeswarp.conjugate.bayes_factors import MEDIAN_SIZE
from bayeswarp.conjugate.covariance import learned_directions
from bayeswarp.conjugate.sample import Sample
from bayeswarp.geometry.displacements import flat
from bayeswarp.linear.least_squares import summing

_STEPS = np.linspace(-4, 4, 33)  # of the log of a term's size, whose prior has an sd of 1
_SIZES, _MIDDLE = MEDIAN_SIZE * np.exp(_STEPS), len(_STEPS) // 2
_WARM_UP, _SWEEPS = 10, 64


@dataclass(frozen=True)
class Resemblance:
    """Between one specimen and each individual's covariates, for each draw of the terms' sizes."""

    chances: ndarray  # (size,)
    log_densities: ndarray  # (size, distinct row of the design), up to a constant for each size
    owners: csr_array  # (that row, individual)
    distance: float  # from the nearest predicted shape, in sds per coordinate

    @classmethod
    def mixed(cls, each: Sequence["Resemblance"]) -> "Resemblance":
        chances = np.concatenate([own.chances for own in each]) / len(each)
        log_densities = np.vstack([own.log_densities for own in each])
        distance = float(np.mean([own.distance for own in each]))
        return cls(chances, log_densities, each[0].owners, distance)

    def probabilities(self, shares: ndarray, power: ndarray | float = 1.0) -> ndarray:
        """By any `power` of the densities, and by group.

        `shares`, (individual, group), spreads each group's prior over its members.
        """
        counted = (shares := self.owners @ shares).any(1)
        log_densities = np.multiply.outer(power, self.log_densities[:, counted])
        totals = softmax(log_densities, axis=-1) @ shares[counted]
        return self.chances @ (totals / totals.sum(-1, keepdims=True))


class Membership:
    """Adding a row to the products of (design, shapes) changes their determinant by a factor.

    The density is a power of that factor, so everything here is an inner product of a few rows.
    """

    def __init__(self, sample: Sample, term_of_column: ndarray, dispersion: float = 1.0) -> None:
        """`dispersion` is that of `Levels`."""
        self._dispersion = dispersion
        self.sample, self._own = sample, sample.centre.whitened(sample.shapes - sample.positions)
        self._design, self._shapes = map(sample.regression.whitened, (sample.design, self._own))
        self._rows, self.examples, places = np.unique(
            sample.design, axis=0, return_index=True, return_inverse=True
        )
        self._owners = summing(places.ravel())
        self._learned = learned_directions(self._shapes, sample.weight)
        self._slopes = self._times_precision(self._design.T @ self._shapes)
        # The products of the design's columns, and what the shapes leave of them.
        plain = self._design.T @ self._design
        self._columns = np.stack([plain, plain - self._slopes @ self._shapes.T @ self._design])
        self.sizes, self.chances = self._drawn_sizes(term_of_column)
        products = self._with_prior(self.sizes)
        self._inverses, self._volumes = np.linalg.inv(products), np.linalg.slogdet(products)[1]
        evidence = self._evidence(self.sizes, self._volumes, len(self._design))
        self._log_prior = np.log(self.chances) - evidence  # of the drawn sizes

    def _with_prior(self, sizes: ndarray) -> ndarray:
        """(2, size, column, column), from the prior sd of each effect."""
        precisions = np.pad(sizes**-2.0, ((0, 0), (1, 0)))
        return self._columns[:, None] + precisions[..., None] * np.eye(precisions.shape[1])

    def _evidence(self, sizes: ndarray, volumes: ndarray, count: int) -> ndarray:
        """Its logarithm, from `count` individuals whose products have these log-determinants."""
        dimension = self.sample.centre.dimension
        cost = dimension * (volumes[0] + 2 * np.log(sizes).sum(1))
        power = self.sample.weight + count + dimension - 2
        return -(cost + power * (volumes[1] - volumes[0])) / 2

    def _drawn_sizes(self, term_of_column: ndarray) -> tuple[ndarray, ndarray]:
        """A Gibbs sampler on the grid: its distinct states, by effect, and their frequencies."""

        @cache
        def conditional(before: tuple[int, ...], after: tuple[int, ...]) -> ndarray:
            places = np.array([(*before, place, *after) for place in range(len(_SIZES))])
            sizes = _SIZES[places[:, term_of_column]]
            volumes = np.linalg.slogdet(self._with_prior(sizes))[1]
            return softmax(self._evidence(sizes, volumes, len(self._design)) - _STEPS**2 / 2)

        rng, state, states = np.random.default_rng(0), [_MIDDLE] * (term_of_column.max() + 1), []
        for _ in range(_WARM_UP + _SWEEPS):
            for term in range(len(state)):
                chances = conditional(tuple(state[:term]), tuple(state[term + 1 :]))
                state[term] = int(rng.choice(len(chances), p=chances))
            states.append(state.copy())
        places, counts = np.unique(states[_WARM_UP:], axis=0, return_counts=True)
        return _SIZES[places[:, term_of_column]], counts / _SWEEPS

    def _times_precision(self, rows: ndarray) -> ndarray:
        return (rows - rows @ self._learned.T @ self._learned) / self.sample.weight

    def of_new(self, shape: ndarray, root: ndarray) -> Resemblance:
        """`shape` is superimposed, with NaN for a missing landmark. `root` is its `gap_root`."""
        own = self.sample.centre.whitened(np.nan_to_num(shape - self.sample.positions))
        products = self._products(own, np.isnan(shape[:, 0]), root)
        sds = self.sample.levels[self.examples]
        return self._resemblance(products, self.chances, sds, len(self._design), root.shape[1])

    def left_out(self, index: int, root: ndarray, levels: ndarray) -> Resemblance:
        """As if the sample lacked this individual and its kin, but for the scales of the prior.

        `levels` are those that the `examples` would then have.
        """
        sample, kin, count = self.sample, self.sample.relatives.kin_of(index), len(self._design)
        own = self._shapes[kin], self._design[kin]
        if kinship := sample.regression.kinship:
            # What the kin add to the rest lies along these combinations of the whitened rows.
            rows = np.linalg.qr(kinship.whitened(1.0 * (np.arange(count)[:, None] == kin)))[0].T
            own = rows @ self._shapes, rows @ self._design
        products = self._products(self._own[index], sample.missing[index], root, own)
        rest = products.shape[-1] - len(kin)
        spare, shared = np.eye(len(kin)) - products[..., rest:, rest:], products[..., rest:, :rest]
        products = products[..., :rest, :rest] + shared.mT @ np.linalg.solve(spare, shared)
        volumes = self._volumes + np.linalg.slogdet(spare)[1]
        chances = softmax(self._log_prior + self._evidence(self.sizes, volumes, count - len(kin)))
        sds = levels / sample.noise_weights[index]
        return self._resemblance(products, chances, sds, count - len(kin), root.shape[1])

    def _nudges(self, shape: ndarray, missing: ndarray, root: ndarray) -> ndarray:
        """Whitened moves of the gaps. Only those along the shape or the sample can fit better."""
        centre, axes = self.sample.centre, self.sample.positions.shape[-1]
        if root.shape[1] > len(self._learned) + 1:
            pulls = centre.pulled_back(np.vstack([shape, self._learned]))[:, missing]
            root = root @ np.linalg.qr((flat(pulls) @ root).T)[0]
        nudges = np.zeros((root.shape[1], self.sample.positions.size))
        nudges[:, missing.repeat(axes)] = root.T
        return centre.whitened(nudges.reshape(len(nudges), -1, axes))

    def _products(
        self,
        shape: ndarray,
        missing: ndarray,
        root: ndarray,
        own: tuple[ndarray, ndarray] | None = None,
    ) -> ndarray:
        """(2, size, row, row), for each design column, the shape, its gaps and the `own` rows."""
        columns = self._design.shape[1]
        nudges = self._nudges(shape, missing, root) if missing.any() else np.empty((0, len(shape)))
        shapes = [np.zeros((columns, len(shape))), shape, nudges]
        design = [np.eye(columns + 1 + len(nudges), columns)]
        if own is not None:
            shapes, design = [*shapes, own[0]], [*design, own[1]]
        rows, plain = np.vstack(shapes), np.vstack(design)
        both = np.stack([plain, plain - rows @ self._slopes.T])[:, None]
        products = both @ self._inverses @ both.mT
        products[1] += self._times_precision(rows) @ rows.T
        return products

    def _resemblance(
        self, products: ndarray, chances: ndarray, sds: ndarray, count: int, unseen: int
    ) -> Resemblance:
        """`sds` are the specimen's own, were it like each of the `examples`."""
        seen, freedom = self.sample.centre.dimension - unseen, self.sample.weight + count - 1
        (plain, whole), width = products, self._rows.shape[1] + 1
        # Leaving a coordinate out is the same as moving it to wherever it fits best.
        gaps, across = whole[:, width:, width:], whole[:, width:, :width]
        whole = whole[:, :width, :width] - across.mT @ np.linalg.solve(gaps, across)
        rows = np.column_stack([self._rows, np.ones(len(self._rows))])
        leverage, total = ((rows @ own * rows).sum(-1) for own in (plain[:, :width, :width], whole))
        squares, spread = np.maximum(total - leverage, 1e-300), sds**2 + leverage
        # The t is a law of the direction times one of the distance, which may be overdispersed.
        radial = seen * np.log(squares / spread) - (freedom + seen) * np.log1p(squares / spread)
        log_densities = (radial / self._dispersion - seen * np.log(squares)) / 2
        distance = chances @ np.sqrt((squares / spread).min(1) * freedom / max(seen, 1))
        return Resemblance(chances, log_densities, self._owners, float(distance))
