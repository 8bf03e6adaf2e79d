"""`population` with its flow and its poses linearised about the mean shape."""

from typing import Any

from bayeswarp.models.fields import as_rows, on_landmarks
from bayeswarp.models.graph_inputs import given
from bayeswarp.models.population_builder import PopulationBuilder
from bayeswarp.models.shape_tree import Shape
from bayeswarp.ops.symbolic import kernel_matrix


class TangentBuilder(PopulationBuilder):
    _poses: Any = None

    def reference(self, template: Shape | None = None) -> Any:
        return given(self.sample.positions)

    def centre_positions(self, template: Shape) -> Any:
        return None

    def flowed(self, momenta: Any, positions: Any, time: float = 1.0) -> tuple[Any, Any]:
        gram = kernel_matrix(self.reference(), **self.scales_for("length_scale"))
        return momenta, positions + time * on_landmarks(gram, momenta)

    def poses(self) -> Any:
        self._poses = super().poses()
        return self._poses

    def seen_in(self, sets: int | slice, positions: Any) -> Any:
        if self.frames is None:
            return positions
        frames, slides = self.aligned.frames, len(self.sliding.tangents)
        motions = given(self.sample.motions[: len(self.sample.motions) - slides])
        moved = self._poses[sets, : motions.shape[0]] @ as_rows(motions)
        positions += moved.reshape(positions.shape)
        return positions @ given(frames.linear[sets]) + given(frames.shift[sets])[..., None, :]
