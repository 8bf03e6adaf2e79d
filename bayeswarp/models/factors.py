"""Directions in which real specimens vary more than a stationary prior allows.

Left out, they would make error bars too narrow exactly along the main modes of variation, and
chance differences between groups would look real.
"""

from dataclasses import replace

import numpy as np
from numpy import ndarray

from bayeswarp.blas import one_blas_thread
from bayeswarp.models.estimation import Estimate
from bayeswarp.models.scatter import Regression

_MOST_FACTORS = 12
_ROUNDS = 3


def _excess(estimate: Estimate, count: int | None) -> tuple[ndarray, ndarray]:
    """Displacement fields for one sd of each factor, and the residuals' part that they explain."""
    scatter, posterior = estimate.scatter, estimate.posterior()
    assert isinstance(scatter, Regression)
    # Missing and distrusted landmarks are replaced by what the others predict.
    trust = np.minimum(estimate.trust, 1) * np.isfinite(posterior.variances)
    smooth = posterior.explained - posterior.posed
    cleaned = smooth + trust[..., None] * (posterior.residuals - posterior.explained)

    noise = (estimate.scales["noise"] * estimate.relative_noise) ** 2
    root = np.linalg.cholesky(posterior.covariance + np.diag(noise.mean(0)))
    whitened = np.linalg.solve(root, cleaned).reshape(len(cleaned), -1)
    scores, singular, directions = np.linalg.svd(whitened, full_matrices=False)
    variances = singular**2 / len(cleaned)

    freedom = len(cleaned) - np.linalg.matrix_rank(scatter.design)
    if count is None:
        # Marchenko and Pastur: the largest variance that chance alone would give.
        chance = (1 + np.sqrt((whitened.shape[1] - len(posterior.motions)) / max(freedom, 1))) ** 2
        count = min(int((variances > chance).sum()), freedom // 3, _MOST_FACTORS)
    count = min(count, int((variances > 1).sum()))
    fields = root @ directions[:count].reshape(count, *cleaned.shape[1:])
    shares = scores[:, :count] * singular[:count] * (1 - variances[:count] ** -0.5)
    return np.sqrt(variances[:count] - 1)[:, None, None] * fields, np.tensordot(shares, fields, 1)


@one_blas_thread()
def with_factors(estimate: Estimate, count: int | None) -> tuple[Estimate, ndarray]:
    """The scales that are left once the factors have taken their share, and the factors."""
    scatter = estimate.scatter
    assert isinstance(scatter, Regression)
    for _ in range(_ROUNDS):
        fields, explained = _excess(estimate, count)
        if not len(fields):
            break
        rest = replace(scatter, sets=scatter.sets - explained / scatter.inflation)
        searched = replace(estimate, scatter=rest).searched(thoroughly=False)
        estimate = replace(estimate, scales=searched.scales)
    return estimate, _excess(estimate, count)[0]
