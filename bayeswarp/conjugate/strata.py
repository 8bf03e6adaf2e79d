"""Error strata: the contrasts between relatives, and those within them, each with a covariance.

Families seldom differ in the same ways as their members do. With one covariance for both, the
many ways in which only members differ would hide the few in which families differ most.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from bayeswarp.linear.least_squares import LeastSquares


@dataclass(frozen=True)
class Stratum:
    """Orthonormal columns, in the space of a regression's whitened rows."""

    span: ndarray
    contrasts: ndarray  # the residual directions that lie mostly in it


def strata(regression: LeastSquares, spans: Sequence[ndarray]) -> list[Stratum]:
    """From the coarsest of `spans` to what is left. One with no residuals joins its neighbour."""
    design = regression.whitened(regression.design)
    rest = np.eye(len(design))
    residual = np.linalg.qr(design, "complete")[0][:, design.shape[1] :]
    found, taken = [], np.empty((len(design), 0))
    for span in spans:
        taken = np.hstack([taken, regression.kinship.whitened(span)])
        own, others = _parted(rest, taken, 1e-8 * np.abs(taken).max())
        contrasts, left = _parted(residual, own, np.sqrt(0.5))
        if contrasts.size and left.size:
            found.append(Stratum(own, contrasts))
            rest, residual = others, left
    return [*found, Stratum(rest, residual)]


def _parted(basis: ndarray, columns: ndarray, least: float) -> tuple[ndarray, ndarray]:
    """The directions of `basis` that have more than `least` in `columns`, and the others."""
    directions, singular, _ = np.linalg.svd(basis.T @ columns)
    count = int((singular > least).sum())
    return basis @ directions[:, :count], basis @ directions[:, count:]
