"""A population's momenta and marks, when the covariance between its individuals is unknown."""

from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayeswarp.conjugate.prepared_study import PreparedStudy
from bayeswarp.geometry.landmarks import SHAPE
from bayeswarp.linear.least_squares import indicators
from bayeswarp.models.deviations import Deviations
from bayeswarp.models.graph_inputs import given
from bayeswarp.models.joint import add_part, joint_draw
from bayeswarp.models.matrix_t import MatrixT
from bayeswarp.preparation.hints import GROUP_LEVEL


class Variation:
    """With Gaussian noise, the momenta, the marks and any missing marks are one distribution.

    Other noise has no part in a Gaussian covariance, so then the momenta alone are a matrix t.
    """

    def __init__(self, study: PreparedStudy, has_errors: bool, dim: str) -> None:
        self.has_errors, self._dim = has_errors, dim
        self._sample, self._design, self._aligned = (
            study.sample,
            study.design,
            study.prepared.aligned,
        )
        self._present = ~np.isnan(self._aligned.working[..., 0])
        self._most_gaps = int(study.sample.missing.sum(1).max())

    def add_momenta(
        self, name: str, positions: Any, centre_positions: Any, scales: dict[str, Any]
    ) -> Any:
        """Add the whitened momenta. The arguments are those of `Deviations`."""
        matrix_t, size, dims = self._matrix_t(), self._sample.shapes.shape, (self._dim, *SHAPE)
        if not self.has_errors:
            return add_part(name, joint_draw(matrix_t, size)[0], _zeros(dims), matrix_t, dims=dims)

        law = Deviations(
            matrix_t.is_wide,
            matrix_t.degrees_of_freedom,
            matrix_t.mixing,
            matrix_t.ends,
            matrix_t.levels,
            positions=positions,
            centre_positions=centre_positions,
            **scales,
            **{field: given(array) for field, array in self._arrays().items()},
        )
        marks = len(self._present) if self._present.all() else int(self._present.sum())
        drawn = joint_draw(law, (*size, marks, self._most_gaps))
        self._drawn, self._plain_errors, self._errors = drawn[:3]
        self._law = replace(law, momenta=add_part(name, self._drawn, _zeros(dims), dims=dims))
        if self._most_gaps:  # kept by individual, and padded
            pm.modelcontext(None).add_coord("gap", range(self._most_gaps))
            dims = (self._dim, "gap", "axis")
            gaps = add_part("whitened_gaps", drawn[3], _zeros(dims), dims=dims)
            self._law = replace(self._law, gaps=gaps)
        return self._law.momenta

    def add_marks(self, fitted: Any, noise: Any, **options: Any) -> None:
        # Momenta that come from elsewhere, as from a posterior, are those of known individuals,
        # and then only the noise is new.
        are_new = pt.eq(self._law.momenta, self._drawn).all()
        drawn = fitted + noise * pt.switch(are_new, self._errors, self._plain_errors)
        law = replace(self._law, fitted=fitted, mark_sds=noise)
        add_part("marked", drawn, fitted, law, **options)

    def _matrix_t(self) -> MatrixT:
        """Relatives are correlated, and each stratum of them has a covariance of its own."""
        sample = self._sample
        dimension = sample.centre.dimension if self.has_errors else sample.positions.size
        weight = pm.Data("covariance_weight", np.float64(sample.weight))
        by_group = pm.Data(GROUP_LEVEL, sample.levels, dims=self._dim)
        if not sample.shares:
            return MatrixT((len(sample.shapes) <= dimension,), weight[None], None, None, by_group)
        levels, ratios = np.transpose(sample.stratum_laws)
        spans = [
            each.span / np.sqrt(level) for each, level in zip(sample.strata, levels, strict=True)
        ]
        counts = [span.shape[1] for span in spans]
        mixing = sample.regression.kinship.whitened(np.hstack(spans)).T
        return MatrixT(
            tuple(count <= dimension for count in counts),
            weight * pm.Data("relative_stratum_weight", ratios),
            given(mixing) if self.has_errors else pm.Data("stratum_mixing", mixing),
            pm.Data("stratum_ends", np.cumsum(counts)),
            by_group,
        )

    def _arrays(self) -> dict[str, Any]:
        """The fields of `Deviations` that the data settle."""
        sample, present, mirror = self._sample, self._present, self._sample.mirror
        left, _, right = np.linalg.svd(self._aligned.frames.linear)
        arrays = dict(relative_noise=sample.noise_by_landmark, rotations=(left @ right).mT)
        if len(sample.motions):
            arrays.update(motions=sample.motions)
        if mirror:
            arrays.update(
                ratio=mirror.ratio, exchange=mirror.exchange, reflection=mirror.reflection
            )
            arrays.update(mirror_log_determinant=mirror.log_determinant)
        if not present.all():
            places = np.maximum(present.cumsum() - 1, 0).reshape(present.shape)
            arrays.update(places=places, is_present=1.0 * present)
        if self._design.has_replicates:
            owners = indicators(self._design.owner).T
            arrays.update(owners=owners, markings=np.maximum(owners @ present, 1))
        if self._most_gaps:
            firsts = self._most_gaps * np.arange(len(sample.missing))[:, None]
            places = firsts + np.maximum(sample.missing.cumsum(1) - 1, 0)
            arrays.update(gap_places=places, is_missing=1.0 * sample.missing)
        return arrays


def _zeros(dims: tuple[str, ...]) -> Any:
    return pt.zeros([pm.modelcontext(None).dim_lengths[dim] for dim in dims])
