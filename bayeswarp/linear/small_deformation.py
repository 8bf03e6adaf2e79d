"""The small-deformation limit of the models: a Gaussian process, with the latents integrated out.

It supplies what the full models cannot: a likelihood for the scales alone, a starting point, and
leave-one-out residuals.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy import ndarray
from scipy.linalg import lapack

from bayeswarp.dynamics.gibbs import gibbs_spectrum
from bayeswarp.geometry.displacements import flat

POSE_SD = 0.25  # the prior sd of a correction to the alignment, in radians or shape sizes
# Each set of a pair takes half of that correction, so that neither is special.
POSE_SHARES = np.array([[-0.5], [0.5]])
Scales = Mapping[str, float]
Spectrum = Callable[[ndarray, Scales], ndarray]


def bath_spectrum(eigenvalues: ndarray, scales: Scales) -> ndarray:
    """That of a half-time flow with the heat bath's kicks."""
    return eigenvalues**2 * scales["dissipation"] / (2 * scales["beta"])


def split_spectrum(eigenvalues: ndarray, scales: Scales) -> ndarray:
    """That of two half-time flows with the heat bath between them."""
    kept = (1 + np.exp(-scales["dissipation"] * eigenvalues)) / 2
    return kept**2 * gibbs_spectrum(eigenvalues, scales) + bath_spectrum(eigenvalues, scales)


@dataclass(frozen=True)
class Posterior:
    """Fields of displacements, each = pose + smooth deformation + noise. Arrays lead with field."""

    covariance: ndarray  # (landmark, landmark), of the deformation on each axis
    variances: ndarray  # (field, landmark), of the noise; infinite where a landmark is missing
    residuals: ndarray  # (field, landmark, axis)
    motions: ndarray  # (pose parameter, landmark, axis)
    # The factor of the noise's variance on each axis, or a single one for all.
    by_axis: ndarray = field(default_factory=lambda: np.ones(1))

    @cached_property
    def _factored(self) -> tuple[ndarray, float]:
        """Precision matrices by field and axis, one where alike; their summed log-determinants."""
        alike = (self.variances == self.variances[0]).all()
        variances = (self.variances[:1] if alike else self.variances)[:, None] * self.by_axis[
            :, None
        ]
        # Scaling by the noise lets a missing landmark drop out exactly.
        scales = variances**-0.5
        outer = scales[..., None] * scales[..., None, :]
        stack = self.covariance * outer + np.eye(len(self.covariance))
        total = 2 * np.log(scales[scales > 0]).sum()
        for place in np.ndindex(stack.shape[:2]):
            factor = lapack.dpotrf(stack[place])[0]
            total -= 2 * np.log(factor.diagonal()).sum()
            root = lapack.dtrtri(factor)[0]
            stack[place] = root @ root.T
        return stack * outer, total * self.residuals.size / variances.size

    def _precision_times(self, fields: ndarray) -> ndarray:
        """`fields` are (field, any, landmark, axis)."""
        if len(self.by_axis) == 1:
            return self._factored[0] @ fields
        return (self._factored[0] @ fields.swapaxes(1, 3)).swapaxes(1, 3)

    @cached_property
    def _pose_terms(self) -> tuple[ndarray, ndarray]:
        """The precision applied to the motions, and the posterior covariance of the pose."""
        pulled = self._precision_times(self.motions[None])
        information = np.tensordot(pulled, self.motions, ([2, 3], [1, 2]))
        return pulled, np.linalg.inv(information + np.eye(len(self.motions)) / POSE_SD**2)

    @property
    def pose_covariance(self) -> ndarray:
        return self._pose_terms[1]

    @cached_property
    def pose(self) -> ndarray:
        pulled, covariance = self._pose_terms
        return (covariance @ (pulled * self.residuals[:, None]).sum((2, 3))[..., None])[..., 0]

    @cached_property
    def posed(self) -> ndarray:
        return np.tensordot(self.pose, self.motions, 1)

    @cached_property
    def weights(self) -> ndarray:
        """The deformation's posterior mean is `covariance @ weights`."""
        return self._precision_times((self.residuals - self.posed)[:, None])[:, 0]

    @cached_property
    def explained(self) -> ndarray:
        return self.posed + self.covariance @ self.weights

    @property
    def log_evidence(self) -> float:
        pose_volume = len(self.residuals) * np.linalg.slogdet(self._pose_terms[1])[1].mean()
        return (self._factored[1] + pose_volume - np.vdot(self.weights, self.residuals)) / 2

    @cached_property
    def held_out_precision(self) -> ndarray:
        """(field, landmark, axis): the precision of a landmark predicted from the rest."""
        pulled, covariance = self._pose_terms
        taken = ((covariance @ flat(pulled)).reshape(pulled.shape) * pulled).sum(1)
        if len(self.by_axis) == 1:  # so that nothing depends on how the axes are turned
            taken = taken.mean(-1, keepdims=True)
        own = self._factored[0].diagonal(axis1=2, axis2=3).mT - taken
        return np.broadcast_to(np.maximum(own, 0), self.residuals.shape)
