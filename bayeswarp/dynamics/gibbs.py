"""The Gibbs law of momenta given positions in NumPy: N(0, (β(𝒢 + εI))⁻¹) on each axis.

This is the one twin of `models.gibbs_momenta`, for closed forms and simulation.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy import ndarray

from bayeswarp.base.errors import InputError
from bayeswarp.dynamics.hamiltonian import kernel_matrix
from bayeswarp.ops.compiled.factorising import invert_factor

DEFAULT_NUGGET = 0.01
_SINGULAR = (
    "The landmarks are so close together, for this length_scale, that their kernel matrix is "
    "singular. Use a larger nugget (the default is 0.01) or a shorter length_scale."
)


def momentum_variances(eigenvalues: ndarray, beta: float, nugget: float) -> ndarray:
    """Along each eigenvector of 𝒢."""
    return 1 / (beta * (eigenvalues + nugget))


def gibbs_spectrum(eigenvalues: ndarray, scales: Mapping[str, float]) -> ndarray:
    """The variance of the displacement 𝒢p along each eigenvector of 𝒢."""
    return eigenvalues**2 * momentum_variances(eigenvalues, scales["beta"], scales["nugget"])


def symmetric_root(matrix: ndarray, beta: float, nugget: float) -> ndarray:
    """Of the covariance, for each 𝒢 in a stack."""
    values, vectors = np.linalg.eigh(matrix)
    if (values[..., 0] + nugget < 1e-14 * values[..., -1]).any():
        raise InputError(_SINGULAR)
    return vectors * np.sqrt(momentum_variances(values, beta, nugget))[..., None, :] @ vectors.mT


@dataclass(frozen=True)
class GibbsLaw:
    positions: ndarray
    scales: Mapping[str, float]  # length_scale, beta and nugget
    kernel: str

    @cached_property
    def gram(self) -> ndarray:
        return kernel_matrix(self.positions, self.scales["length_scale"], self.kernel)

    @cached_property
    def _inverse_factor(self) -> ndarray:
        """L⁻¹, with L Lᵀ = 𝒢 + εI."""
        invert_factor(inverse := self.gram + self.scales["nugget"] * np.eye(len(self.gram)))
        if np.isnan(inverse).any():
            raise InputError(_SINGULAR)
        return inverse

    @property
    def to_momenta(self) -> ndarray:
        """The matrix that takes the model's standard normals to momenta."""
        return self._inverse_factor.T / np.sqrt(self.scales["beta"])

    @cached_property
    def loading(self) -> ndarray:
        """The matrix that takes them to small displacements."""
        return self.gram @ self.to_momenta
