"""Each individual's two sides: the halves of one object, or two objects that match."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from bayeswarp.base.errors import InputError
from bayeswarp.conjugate.sample import Sample
from bayeswarp.design.predictors import Predictors
from bayeswarp.results.parts import FitSettings


@dataclass(frozen=True)
class Sides:
    sample: Sample
    members: ndarray  # (individual, 1 or 2): its rows of the sample
    names: list[str]
    one_sided: list[str]

    @classmethod
    def of(
        cls, sample: Sample, settings: FitSettings, predictors: Predictors, labels: ndarray
    ) -> "Sides":
        """From a fit's settings, and the `labels` of the sample's rows."""
        if sample.mirror:
            return cls(sample, np.arange(len(labels))[:, None], labels.tolist(), [])._checked()
        if (name := settings.side) is None or settings.individual is None:
            raise InputError("Asymmetry needs a model with pairs= (--pairs) or side= (--side).")
        values, codes = predictors.values[name], sample.relatives.groups[settings.individual]
        members = np.full((codes.max() + 1, 2), -1)
        members[codes, 1 * (values == predictors.levels_of(name)[0])] = np.arange(len(codes))
        names, is_whole = np.array(settings.individual_names), (members >= 0).all(1)
        found = cls(sample, members[is_whole], names[is_whole].tolist(), names[~is_whole].tolist())
        return found._checked()

    def _checked(self) -> "Sides":
        if len(self.members) < 3:
            raise InputError("Asymmetry needs both sides of three individuals or more.")
        return self

    @staticmethod
    def asymmetric_part(sample: Sample, shapes: ndarray) -> ndarray:
        """Half of what parts each shape from its mirror image, once the two are superimposed."""
        mirror = sample.mirror
        return mirror.asymmetric(sample.tangent(shapes - mirror.symmetrised(shapes)))

    def split(self, shapes: ndarray) -> tuple[ndarray, ndarray]:
        """Each individual's symmetric shape, and what its first side adds to that."""
        sample = self.sample
        shapes = sample.positions + sample.tangent(shapes - sample.positions)
        if sample.mirror:
            asymmetric = self.asymmetric_part(sample, shapes)
            return shapes - asymmetric, asymmetric
        first, second = shapes[self.members.T]
        return (first + second) / 2, (first - second) / 2

    def errors(self, errors: ndarray, owner: ndarray) -> tuple[ndarray, ndarray, ndarray]:
        """By individual, from each set's deviation from the mean of its own markings.

        The sums of squares that bear on the symmetric and the asymmetric part, their degrees of
        freedom, and the share of one marking's variance that is left in either part.
        """
        mirror, markings = self.sample.mirror, np.bincount(owner)[self.members]
        asymmetric = mirror.asymmetric(errors)
        parts = errors - asymmetric, asymmetric if mirror else errors
        squares = np.column_stack([np.bincount(owner, (part**2).sum((1, 2))) for part in parts])
        left = (1 / markings).sum(1) / markings.shape[1] ** 2
        return squares[self.members].sum(1), (markings - 1).sum(1), left

    def whole(self, parts: ndarray) -> ndarray:
        """Marking error from its two (..., part). One object's halves each have their own."""
        return parts.sum(-1) if self.sample.mirror else parts[..., 0]
