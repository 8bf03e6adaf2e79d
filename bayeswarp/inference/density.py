"""A model's posterior as a function of one flat vector."""

import copy
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy import ndarray

from bayeswarp.base.progress import SILENT, Progress
from bayeswarp.base.threads import in_threads, spans
from bayeswarp.inference.block_matrices import Arrow
from bayeswarp.inference.edits import current_hints, first_steps
from bayeswarp.inference.graph import graph_of
from bayeswarp.preparation.hints import RELATIVE_NOISE, STEPS, Change, Curvature, Place

# Numbers in one intermediate array of a batch: 4 MB, which keeps large problems small in memory.
_BATCH_NUMBERS = 2**19


class Layout:
    """Where each variable sits in the vector: shared variables first, then block by block."""

    def __init__(self, values: dict[str, ndarray], local: Sequence[str]) -> None:
        self.shapes = {name: np.shape(value) for name, value in values.items()}
        self.blocks = self.shapes[local[0]][0] if local else 0
        sizes = {name: math.prod(shape) for name, shape in self.shapes.items()}
        self.size = sum(sizes.values())
        self.local_size = sum(sizes[name] for name in local) // max(self.blocks, 1)
        self.shared_size = self.size - self.blocks * self.local_size

        shared: ndarray = np.arange(self.shared_size)
        rows: ndarray = np.arange(self.shared_size, self.size).reshape(self.blocks, self.local_size)
        self.indices: dict[str, ndarray] = {}
        for name, shape in self.shapes.items():
            if name in local:
                taken, rows = np.split(rows, [sizes[name] // self.blocks], axis=1)
            else:
                taken, shared = np.split(shared, [sizes[name]])
            self.indices[name] = np.array(taken.reshape(shape), order="C")

    def extended(self, shapes: dict[str, tuple[int, ...]]) -> "Layout":
        """With more variables after the blocks."""
        other = copy.copy(self)
        other.shapes, other.indices = self.shapes | shapes, dict(self.indices)
        for name, shape in shapes.items():
            other.indices[name] = other.size + np.arange(math.prod(shape)).reshape(shape)
            other.size += math.prod(shape)
        return other

    def unpack(self, vectors: ndarray) -> list[ndarray]:
        return [np.asarray(vectors.take(index, axis=-1)) for index in self.indices.values()]

    def pack(self, values: Sequence[ndarray], batch: tuple[int, ...] = ()) -> ndarray:
        vectors = np.empty((*batch, self.size))
        for index, value in zip(self.indices.values(), values, strict=True):
            vectors[..., index] = value
        return vectors


class Density:
    """The log-posterior in unconstrained coordinates, with the `held` variables fixed."""

    def __init__(self, model: Any, held: tuple[str, ...] = ()) -> None:
        self.model, self.hints, self.held = model, current_hints(model), held
        self.graph, self._shared = graph_of(model, held)
        start = self.hints.start
        if not start.keys() >= set(self.graph.value_names):
            start = model.initial_point(random_seed=0) | start
        self._held_values = [np.asarray(start[name], dtype=float) for name in held]
        free = {name: start[name] for name in self.graph.free_names}
        self.layout = Layout(free, self.hints.local or self.hints.faint)
        self.start = self.layout.pack(list(free.values()))
        self.overrides = first_steps(model)
        self.noise_factor = 1.0
        self._change_data: list[ndarray] = []

    def with_data(self, **overrides: Any) -> Self:
        """The same density with some of the model's named data replaced."""
        other = copy.copy(self)
        other.overrides = self.overrides | {k: np.asarray(v) for k, v in overrides.items()}
        for cached in ("data", "_logp_and_gradient"):
            vars(other).pop(cached, None)
        return other

    def exact(self) -> "Density":
        """The model's own density, where this one stands in for it."""
        return self

    def with_free_scales(self) -> "Density":
        return Density(self.model).with_data(**self.overrides)

    def changed(self, change: Change) -> Self:
        """The same posterior in other unknowns, from which `models_values` leads back."""
        other = self.with_data()
        other.graph, other.layout = self.graph.changed(change), self.layout.extended(change.added)
        other._change_data = [*self._change_data, *change.data.values()]
        return other

    def tempered(self, noise_factor: float) -> Self:
        """The same density with the model's noise multiplied by a factor."""
        other = self.with_data()
        other.noise_factor = noise_factor
        return other

    def value_of(self, name: str) -> ndarray:
        return self.overrides.get(name, self.model[name].get_value(borrow=True))

    @cached_property
    def data(self) -> list[Any]:
        return self._model_data()

    def _model_data(self) -> list[Any]:
        values = [self.overrides.get(v.name, v.get_value(borrow=True)) for v in self._shared]
        if self.noise_factor != 1:
            place = [variable.name for variable in self._shared].index(RELATIVE_NOISE)
            values[place] = self.noise_factor * values[place]
        return values + self._held_values + self._change_data

    @cached_property
    def _logp_and_gradient(self) -> Callable:
        return self.graph.logp_and_gradient.bind(*self.data)

    def logp_and_gradient(self, point: ndarray) -> tuple[float, ndarray]:
        logp, *gradients = self._logp_and_gradient(*self.layout.unpack(point))
        return float(logp), self.layout.pack(gradients)

    def objective(self, point: ndarray) -> float:
        return float(self.graph.objective.bind(*self.data)(*self.layout.unpack(point))[0])

    def _in_batches(
        self, work: Callable[[slice], None], count: int, progress: Progress, title: str
    ) -> None:
        # The widest intermediates are a square matrix over the landmarks, and the vector itself.
        longest = max(max(shape[-2:], default=1) for shape in self.layout.shapes.values())
        numbers = longest**2 + self.layout.size * (4 if self.layout.blocks else 1)
        # An even number of batches, whatever the threads: rounding then never depends on them.
        parts = 2 * math.ceil(count * numbers / _BATCH_NUMBERS / 2) if count > 64 else 1
        parts = min(count, max(parts, math.ceil(count * numbers / _BATCH_NUMBERS)))
        with progress.bar(title, parts) as advance:

            def run(batch: slice) -> None:
                work(batch)
                advance()

            in_threads(run, spans(count, parts))

    def hessian(self, point: ndarray, progress: Progress, gauss_newton: bool = False) -> Arrow:
        """Of the negative log-density. One direction probes the same entry of every block."""
        layout = self.layout
        assert not (self.graph.ties_blocks and layout.blocks)
        shared, local, blocks = layout.shared_size, layout.local_size, layout.blocks
        graph = self.graph
        evaluator = graph.gauss_newton_products if gauss_newton else graph.hessian_products
        multiply = evaluator.bind(*self.data, *layout.unpack(point))
        probe = np.concatenate([np.arange(shared), shared + np.tile(np.arange(local), blocks)])
        rows = np.empty((shared + local, layout.size))

        def fill(batch: slice) -> None:
            directions = (probe == np.arange(batch.start, batch.stop)[:, None]).astype(float)
            rows[batch] = layout.pack(multiply(*layout.unpack(directions)), (len(directions),))

        self._in_batches(fill, len(rows), progress, "Hessian")
        corner = rows[:shared, :shared]
        by_block = rows[:, shared:].reshape(len(rows), blocks, local).transpose(1, 2, 0)
        diagonal = by_block[..., shared:]
        border = np.ascontiguousarray(by_block[..., :shared])
        return Arrow((corner + corner.T) / 2, border, (diagonal + diagonal.mT) / 2)

    def coupled(self, hessian: Arrow, point: ndarray, progress: Progress) -> Arrow:
        """The Hessian, with the curvature that ties between the blocks add to its corner."""
        return hessian

    def place(self, point: ndarray) -> Place:
        values = {name: own[0] for name, own in self.variables(point[None], SILENT).items()}
        return Place(values, self.layout.indices, int(self.value_of(STEPS)), self.noise_factor)

    def curvature(self, point: ndarray) -> Curvature:
        assert self.hints.curvature is not None
        return self.hints.curvature(self.place(point))

    def _over(
        self, points: ndarray, progress: Progress, *outputs: tuple[str, str]
    ) -> list[ndarray]:
        evaluate = self.graph.batched(outputs).bind(*self.data)
        results: dict[int, ndarray] = {}

        def fill(batch: slice) -> None:
            for index, part in enumerate(evaluate(*self.layout.unpack(points[batch]))):
                if index not in results:
                    results.setdefault(index, np.empty((len(points), *part.shape[1:])))
                results[index][batch] = part

        self._in_batches(fill, len(points), progress, "Draws")
        return [results[index] for index in range(len(outputs))]

    def variables(
        self, points: ndarray, progress: Progress, names: Sequence[str] = ()
    ) -> dict[str, ndarray]:
        """Named variables, by default all of them, at each row of `points`."""
        names = names or self.graph.variable_names
        values = self._over(points, progress, *(("variable", name) for name in names))
        return dict(zip(names, values, strict=True))

    def terms(self, points: ndarray, progress: Progress) -> dict[str, ndarray]:
        """Each factor's pointwise log-density at each row of `points`."""
        names = self.graph.term_names
        values = self._over(points, progress, *(("term", name) for name in names))
        return dict(zip(names, values, strict=True))

    def models_values(self, points: ndarray, layout: Layout, progress: Progress) -> ndarray:
        """The same points before any change of variables, in the model's `layout`."""
        values = self._over(points, progress, *(("value", name) for name in layout.shapes))
        return layout.pack(values, (len(points),))

    def logp(self, points: ndarray, progress: Progress = SILENT) -> ndarray:
        return self._over(points, progress, ("other", "logp"))[0]

    def fitted(self, points: ndarray, progress: Progress = SILENT) -> ndarray:
        """The fitted landmarks, in noise sds."""
        fitted = self.hints.fitted
        assert fitted is not None
        return self._over(points, progress, ("variable", fitted.name))[0] / (
            self.noise_factor * fitted.noise
        )
