"""The draws of one set's own variables, whether or not the fit's method kept them."""

from dataclasses import dataclass

from numpy import ndarray

from bayeswarp.geometry.alignment import Frames
from bayeswarp.results.stored import Stored


@dataclass(frozen=True)
class SetDraws:
    """Arrays lead with the draw. Where the fit kept only means, its solver draws them again."""

    stored: Stored
    index: int

    @property
    def owner(self) -> int:
        """The individual that the set marks."""
        return int(self.stored.individuals.owners[self.index])

    @property
    def momenta(self) -> ndarray:
        if self.stored.keeps_only_means:
            return self._remade()[0]
        return self.stored.momenta.draws[:, self.owner]

    @property
    def fitted(self) -> ndarray:
        if self.stored.keeps_only_means:
            return self._remade()[1]
        return self.stored.fitted.draws[:, self.index]

    @property
    def frames(self) -> Frames:
        if self.stored.keeps_only_means:
            return self._remade()[2]
        frames = self.stored.frames
        return Frames(frames.linear[:, self.index], frames.shift[:, self.index])

    def _remade(self) -> tuple[ndarray, ndarray, Frames]:
        from bayeswarp.conjugate.from_fit import draws_of_set  # few fits need the solver

        return draws_of_set(self.stored, self.index, self.owner)
