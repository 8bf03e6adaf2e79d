"""Starting points and rough curvature for the optimiser, from the small-deformation model."""

from typing import Any

import numpy as np
from numpy import ndarray
from scipy.linalg import cholesky, solve_triangular

from bayeswarp.dynamics.gibbs import GibbsLaw
from bayeswarp.linear.scale_search import Estimate


class LinearSolution:
    def __init__(self, estimate: Estimate) -> None:
        self.scales, self.posterior = estimate.scales, estimate.posterior()
        self.positions = estimate.scatter.positions
        self.law = GibbsLaw(self.positions, self.scales, estimate.kernel)
        self.pose = self.posterior.pose

    @property
    def whitened(self) -> ndarray:
        return self.law.loading.T @ self.posterior.weights

    @property
    def kicks(self) -> ndarray:
        gain = np.sqrt(self.scales["dissipation"] / (2 * self.scales["beta"]))
        return gain * self.law.gram @ self.posterior.weights

    def pair_spread(self, position_sd: float | None) -> dict[str, Any]:
        """Roots of the covariance for a pair, where midpoints and momenta are uncorrelated."""
        noise, identity = self.scales["noise"], np.eye(len(self.law.gram))
        scaled = self.law.loading / np.sqrt(self.posterior.variances[0, :, None])
        return {
            "position_offset": min(noise / (position_sd or noise), 1.0) / np.sqrt(2),
            "whitened_momenta": solve_triangular(cholesky(identity + scaled.T @ scaled), identity),
            "pose": np.sqrt(2 / len(identity)),
        }
