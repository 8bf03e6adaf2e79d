"""The density of each individual given the others, with its momenta and pose integrated out."""

import numpy as np
from numpy import ndarray
from scipy.special import betaln, gammaln

from bayeswarp.conjugate.sample import Sample
from bayeswarp.linear.small_deformation import POSE_SD


def _t_peak(freedom: float, dimension: int) -> float:
    """The log-density at zero of a t with scale I/freedom."""
    return (
        gammaln(dimension / 2) - betaln(freedom / 2, dimension / 2) - dimension / 2 * np.log(np.pi)
    )


def log_densities(sample: Sample, coefficients: ndarray) -> ndarray:
    """(draw, individual), for draws of the template and the effects."""
    centre, weight, regression = sample.centre, sample.weight, sample.regression
    count, dimension = len(sample.shapes), centre.dimension
    freedom, values = weight + count - 1, np.empty((len(coefficients), count))
    for index, drawn in enumerate(coefficients):
        whitened = centre.whitened(regression.residuals(sample.shapes, drawn))
        left, singular, _ = np.linalg.svd(whitened, full_matrices=False)
        taken = np.log1p(
            -(regression.by_individual(left) ** 2) @ (singular**2 / (weight + singular**2))
        )
        values[index] = (freedom + dimension - 1) / 2 * taken
        values[index] -= np.log1p(singular**2 / weight).sum() / 2
    values += _t_peak(freedom, dimension) + dimension * np.log(regression.units / np.sqrt(weight))
    values -= centre.log_determinant / 2 + len(sample.motions) * np.log(
        POSE_SD * np.sqrt(2 * np.pi)
    )
    # What was filled in was not observed, so its own density is divided out.
    for gap in sample.gaps.laws(sample.shapes, coefficients.mean(0)):
        volume = np.linalg.slogdet(gap.freedom * gap.root.T @ gap.root)[1] / 2
        values[:, gap.individual] -= _t_peak(gap.freedom, gap.root.shape[1]) - volume
    return values
