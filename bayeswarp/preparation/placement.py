"""The free variable behind a model's root shape."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from bayeswarp.base.errors import InputError
from bayeswarp.geometry.landmarks import as_numbers
from bayeswarp.geometry.repeats import Repeats
from bayeswarp.geometry.tangent_space import Tangent
from bayeswarp.preparation.prepared import Prepared


@dataclass(frozen=True)
class Placement:
    """Positions are `centre + unit * offset`, in the working frame.

    When every set has its own pose and slides, those of the root mean nothing. The offset is
    then confined to the Procrustes `tangent` space, which leaves the sets independent given it.
    """

    centre: ndarray
    unit: float
    tangent: Tangent | None
    copies: Repeats  # each takes the offset of its original

    @classmethod
    def of(cls, prepared: Prepared, near: ndarray) -> "Placement":
        aligned, settings, centre = prepared.aligned, prepared.aligned.settings, near
        if settings.position_mean is not None:
            centre = as_numbers(settings.position_mean, "position_mean")
            if centre.shape != near.shape or np.isnan(centre).any():
                raise InputError(f"position_mean must be complete, with shape {near.shape}.")
            if settings.align != "none":
                centre = aligned.frames.to_working(centre)[0]
        unit = float(settings.position_sd or prepared.estimate.scales["noise"])
        copies = prepared.copies
        if aligned.is_pair or not aligned.has_pose:
            return cls(centre, unit, None, copies)
        tangents = aligned.sliding.tangents.among(np.flatnonzero(copies.distinct))
        motions = tangents.motions(centre[copies.distinct], settings.align, aligned.size)
        if len(motions) >= motions[0].size:
            raise InputError(f"So few landmarks have no shape left after align={settings.align!r}.")
        return cls(centre, unit, Tangent.of(motions), copies)

    def offset(self, positions: ndarray) -> ndarray:
        offset = (positions - self.centre)[..., self.copies.distinct, :] / self.unit
        return offset if self.tangent is None else self.tangent.coordinates(offset)
