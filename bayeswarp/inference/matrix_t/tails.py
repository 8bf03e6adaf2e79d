"""What a matrix t adds to the Gaussian in its place: heavy tails, a pull, and each row's scale.

Vectors are in the whitened coordinates of the Gaussian's root, whose shared entries come first.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray
from scipy.stats import chi2

from bayeswarp.base.progress import Progress
from bayeswarp.geometry.displacements import times
from bayeswarp.inference.block_matrices import Root, inverse_roots
from bayeswarp.inference.density import Density
from bayeswarp.inference.matrix_t.gaussian import Learning, products


def _powers(density: Learning) -> ndarray:
    """ν + f + d - 1, of the residuals' own matrix t, where the Gaussian has ν + f.

    Directions that the data leave undecided do not count towards d.
    """
    strata = density.strata
    latent = np.array(list(map(np.vdot, density.latent_scatters, density.precisions)))
    seen = strata.law.dimension - latent / np.maximum(strata.residual_freedom, 1)
    return strata.posterior_freedom + np.maximum(seen - 1, 0)


def with_own_scales(density: Density, point: ndarray, root: Root, progress: Progress) -> Root:
    """Given the others, a row is a t. If it is far out, what is open in it is the less certain."""
    if not (isinstance(density, Learning) and density.layout.blocks):
        return root
    strata, moves = density.strata, density.block_moves(point, root, progress)
    residuals = strata.residuals(density.rows(point[None])[0])
    stiffness = np.tile(np.eye(moves.shape[1]), (len(moves), 1, 1))
    for index, (precision, power) in enumerate(
        zip(density.precisions, _powers(density), strict=True)
    ):
        own = strata.on_rows([(place == index) * each for place, each in enumerate(residuals)])
        count = strata.posterior_freedom[index]
        spare = strata.row_freedom[index] - (own @ precision * own).sum(1) / count
        change = power / count * spare - strata.row_weights[index]
        stiffness += change[:, None, None] * times(moves, precision) @ moves.mT
    scaling = inverse_roots(stiffness)[0]
    return replace(
        root, local=root.local @ scaling, coupling=np.linalg.solve(scaling, root.coupling)
    )


@dataclass(frozen=True)
class Tails:
    # For each stratum, its degrees of freedom and its share of the shared variables' precision.
    # Whatever else informs them, such as a prior, keeps its own tails.
    strata: tuple[tuple[float, ndarray], ...] = ()
    # The gradient that the Gaussian lacks, where the shared variables also change the residuals.
    pull: ndarray | float = 0.0
    # How many times harder the matrix t resists a change in the residuals than the Gaussian does.
    stiffening: float = 1.0

    @classmethod
    def of(cls, density: Density, point: ndarray, root: Root, progress: Progress) -> "Tails":
        if not isinstance(density, Learning):
            return cls()
        strata, layout, precisions = density.strata, density.layout, density.precisions
        slopes = density.slopes(
            point, root.times(np.eye(layout.shared_size, layout.size)), progress
        )
        explained = map(np.subtract, strata.mixed(slopes), strata.residuals(slopes))
        pairs = zip(explained, precisions, strict=True)
        shares = [products(times(own, precision), own) for own, precision in pairs]
        excess = _powers(density) / strata.posterior_freedom - 1
        parts = zip(excess, strata.residuals(density.rows(point[None])[0]), precisions, strict=True)
        forces = strata.on_rows([-more * own @ precision for more, own, precision in parts])
        return cls(
            tuple(zip(strata.posterior_freedom, shares, strict=True)),
            np.tensordot(slopes, forces),
            1 + float(np.average(excess, weights=strata.counts)),
        )

    def added_to(self, normals: ndarray, rng: np.random.Generator) -> ndarray:
        """(draw, entry). The χ² behind each stratum's t is stratified over the draws."""
        draws, count = normals.copy(), len(normals)
        for dof, share in self.strata:
            levels = (rng.permutation(count) + rng.uniform(size=count)) / count
            growth = np.sqrt(dof / chi2.ppf(levels, dof)) - 1
            draws[:, : len(share)] += growth[:, None] * (normals[:, : len(share)] @ share)
        return draws

    def log_density(self, draws: ndarray) -> ndarray:
        """Of such draws, but for a constant."""
        total = -(draws**2).sum(-1)
        for dof, share in self.strata:
            shared = draws[..., : len(share)]
            squared = (shared @ share * shared).sum(-1)
            total += squared - (dof + share.trace()) * np.log1p(squared / dof)
        return total / 2

    def scores(self, draws: ndarray) -> ndarray:
        """Its gradient."""
        scores = -draws
        for dof, share in self.strata:
            shared = draws[..., : len(share)]
            pulled = shared @ share
            precision = (dof + share.trace()) / (dof + (pulled * shared).sum(-1, keepdims=True))
            scores[..., : len(share)] -= (precision - 1) * pulled
        return scores
