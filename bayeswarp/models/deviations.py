"""The law of the individuals' deviations from their predicted shapes.

A deviation is the displacement that an individual's momenta give the landmarks, to first order,
plus its marking errors. The deviations are a matrix t about the covariance that the Gibbs prior
and the noise give them. Given a deviation, its split between the two is as their own laws say.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayeswarp.models.fields import as_rows, asymmetry_times, by_rows, on_landmarks
from bayeswarp.models.joint import Draws
from bayeswarp.models.matrix_t import MatrixT
from bayeswarp.ops.symbolic import inverse_cholesky, kernel_matrix

_LOG_TWO_PI = np.log(2 * np.pi)


@dataclass(frozen=True)
class Deviations(MatrixT):
    """The joint law of whitened momenta, marks, and the errors that missing marks would have."""

    positions: Any  # of the Gibbs prior
    centre_positions: Any  # those at which the centre of the matrix t is taken, if they differ
    kernel: Any
    length_scale: Any
    nugget: Any
    beta: Any
    noise: Any
    relative_noise: Any  # by landmark
    rotations: Any  # from each set's frame to the working one
    motions: Any = None  # (pose parameter or slide, landmark, axis), which are no part of a shape
    # A mirror narrows the asymmetric part of the centre.
    ratio: Any = None
    exchange: Any = None
    reflection: Any = None
    mirror_log_determinant: Any = None
    # Where marks are missing, the rest are in one list. These are (set, landmark).
    places: Any = None
    is_present: Any = None
    # With replicates: (individual, set), and the markings of each (individual, landmark).
    owners: Any = None
    markings: Any = None
    # Where an individual has no mark, an error stands in. These are (individual, landmark).
    gap_places: Any = None
    is_missing: Any = None
    # What the marks' density needs besides.
    momenta: Any = None
    gaps: Any = None
    fitted: Any = None
    mark_sds: Any = None

    def _centres(self) -> tuple["_Covariance", "_Covariance"]:
        """The covariance that standard normals give a deviation, and the centre of the matrix t."""
        plain = _Covariance(self, self.positions, is_narrowed=False)
        if self.centre_positions is None and self.ratio is None:
            return plain, plain
        positions = self.positions if self.centre_positions is None else self.centre_positions
        return plain, _Covariance(self, positions, is_narrowed=self.ratio is not None)

    def logp(self, value: Any) -> Any:
        """PyMC wants a term for each coordinate: its own error's, and a share of the rest."""
        errors = (value - self.fitted) / self.mark_sds
        own = -(errors**2 + _LOG_TWO_PI) / 2 - pt.log(self.mark_sds)
        return own + self._logp_beside(errors) / value.size

    def _logp_beside(self, errors: Any) -> Any:
        """All are standard normals but the deviations, where the matrix t takes their place."""
        plain, centre = self._centres()
        latent = [each for each in (self.momenta, self.gaps) if each is not None]
        total = sum(-(each**2 + _LOG_TWO_PI).sum() / 2 for each in latent)
        whole = plain.deviations(self.momenta, self._pooled(errors, self.gaps))
        rows, count = plain.rows(whole), whole.shape[0]
        dimension = rows.shape[1] - (0 if self.motions is None else self.motions.shape[0])
        total += ((rows**2).sum() + count * dimension * _LOG_TWO_PI) / 2
        if centre is not plain:
            rows = centre.rows(whole)
            total -= count * (centre.log_volume - plain.log_volume)
        return total + self.logp_of_rows(rows, dimension)

    def draw(self, draws: Draws, size: Any) -> list[Any]:
        """Momenta, errors as if they were independent, errors, and those of any missing marks.

        Standard normals are drawn, and then their deviations are exchanged for a matrix t's. `size`
        is the count of individuals, landmarks, axes, sets or listed marks, and gaps.
        """
        count, landmarks, axes, marks, gaps = (size[index] for index in range(5))
        momenta, (plain, centre) = draws.normal(count, landmarks, axes), self._centres()
        errors = [draws.normal(marks, *([landmarks] if self.places is None else []), axes)]
        errors += [] if self.gap_places is None else [draws.normal(count, gaps, axes)]
        pooled = self._pooled(*errors)
        wanted = centre.fields(
            self.draw_rows(draws, count, landmarks * axes).reshape(momenta.shape)
        )
        change = plain.rows(wanted - plain.deviations(momenta, pooled)).reshape(momenta.shape)
        pulls = on_landmarks(plain.whitening.T, change)
        # Pooling is linear with orthonormal rows, so its transpose shares a shift out.
        shifts = pt.grad(None, errors, known_grads={pooled: self.noise * pulls})
        momenta += on_landmarks(plain.loading.T, pulls)
        return [momenta, errors[0], *map(pt.add, errors, shifts)]

    def _pooled(self, errors: Any, gaps: Any = None) -> Any:
        """Each individual's errors in the working frame, as standard normals, from its marks'."""
        if self.places is not None:
            errors = errors[self.places] * self.is_present[..., None]
        errors = errors @ self.rotations
        if self.owners is not None:
            errors = by_rows(self.owners, errors) / pt.sqrt(self.markings)[..., None]
        if gaps is None:
            return errors
        listed = gaps.reshape((-1, gaps.shape[-1]))
        return errors + listed[self.gap_places] * self.is_missing[..., None]


class _Covariance:
    """Of a deviation's shape: every change of pose, and every slide, is left free.

    Fields are in units of each landmark's relative noise, which makes the noise a nugget.
    """

    def __init__(self, law: Deviations, positions: Any, is_narrowed: bool) -> None:
        self._law, self._is_narrowed, self._units = law, is_narrowed, law.relative_noise[:, None]
        gram = kernel_matrix(positions, law.length_scale, kernel=law.kernel)
        loading = gram @ inverse_cholesky(gram, law.nugget).T / pt.sqrt(law.beta)
        self.loading = loading / self._units
        self._smooth = self.loading @ self.loading.T
        self.whitening = inverse_cholesky(self._smooth, law.noise**2)
        self.log_volume = -positions.shape[1] * pt.log(pt.diagonal(self.whitening)).sum()
        self.log_volume += law.mirror_log_determinant if is_narrowed else 0.0
        self._free = None
        if law.motions is not None:
            motions = self.rows(law.motions / self._units)
            inverse = inverse_cholesky(motions @ motions.T, 0.0)
            self._free = inverse @ motions
            self.log_volume -= pt.log(pt.diagonal(inverse)).sum()

    def deviations(self, momenta: Any, errors: Any) -> Any:
        return on_landmarks(self.loading, momenta) + self._law.noise * errors

    def rows(self, fields: Any) -> Any:
        """Whitened and flat, with no part along what is free."""
        rows = as_rows(on_landmarks(self.whitening, self._narrowed(fields, -1)))
        return rows if self._free is None else rows - rows @ self._free.T @ self._free

    def fields(self, whitened: Any) -> Any:
        pulls = on_landmarks(self.whitening.T, whitened)
        return self._narrowed(on_landmarks(self._smooth, pulls) + self._law.noise**2 * pulls, 1)

    def _narrowed(self, fields: Any, power: int) -> Any:
        if not self._is_narrowed:
            return fields
        law, fields = self._law, fields * self._units
        return asymmetry_times(law.ratio**power, fields, law.exchange, law.reflection) / self._units
