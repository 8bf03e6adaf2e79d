"""A model's log-density and its derivatives, built once for each structure of model.

Data, sizes and hyperparameters are inputs, so a model on new data reuses all of this.
"""

import threading
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any

import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.graph.replace import clone_replace, graph_replace
from pytensor.graph.traversal import toposort

from bayeswarp.base.compat import forget_repeats
from bayeswarp.base.errors import InputError
from bayeswarp.base.parameter_checks import resolve_checks
from bayeswarp.ops.backends.evaluator import Evaluator, constant_key
from bayeswarp.ops.backends.vectorising import vectorised
from bayeswarp.ops.base import KernelOp
from bayeswarp.ops.chain_ops import ChainCurvature
from bayeswarp.ops.flow_ops import FlowCurvature

_MOST_CACHED = 32
_cache: dict[Hashable, "ModelGraph"] = {}
_lock = threading.Lock()


def _structure(model: Any) -> tuple[Hashable, list[Any]]:
    """A key that is equal for models that differ only in shared variables, and those variables."""
    named = [*model.basic_RVs, *model.deterministics, *model.potentials]
    roots = named + [model.rvs_to_values[rv] for rv in model.observed_RVs]
    places: dict[Any, Hashable] = {}
    shared: list[Any] = []

    def place(variable: Any) -> Hashable:
        if variable not in places and isinstance(variable, SharedVariable):
            places[variable] = ("shared", len(shared), variable.type)
            if isinstance(variable, pt.TensorVariable):  # the density reads no random generator
                shared.append(variable)
        return constant_key(variable) if isinstance(variable, Constant) else places[variable]

    nodes = []
    for index, node in enumerate(toposort(roots)):
        nodes.append((getattr(node.op, "structure_key", node.op), *map(place, node.inputs)))
        places.update({output: (index, output.index) for output in node.outputs})
    transforms = tuple(model.rvs_to_transforms[rv] for rv in model.free_RVs)
    names = tuple(variable.name for variable in named)
    groups = len(model.free_RVs), len(model.observed_RVs), len(model.potentials)
    key = tuple(nodes), tuple(map(place, roots)), transforms, names, groups, model.check_bounds
    return key, shared


def graph_of(
    model: Any, held: tuple[str, ...], without: tuple[str, ...]
) -> tuple["ModelGraph", list[Any]]:
    """The graph for the model's structure, and the model's own shared variables for it."""
    if model.discrete_value_vars or not model.free_RVs:
        raise InputError("bw.fit needs a model whose unknowns are all continuous.")
    forget_repeats(model)
    structure, shared = _structure(model)
    with _lock:
        key = structure, held, without
        _cache[key] = graph = _cache.pop(key, None) or ModelGraph(model, shared, held, without)
        if len(_cache) > _MOST_CACHED:
            del _cache[next(iter(_cache))]
    return graph, shared


def _without_curvature(op: KernelOp) -> KernelOp:
    is_curved = isinstance(op, FlowCurvature | ChainCurvature)
    return type(op)(op.integrator, curved=False) if is_curved else op


def _batch_of(variable: Any) -> Any:
    return pt.tensor(dtype=variable.dtype, shape=(None, *variable.type.shape))


class ModelGraph:
    """Evaluators over the free values, whose data are the shared variables, then `held`.

    The density leaves out the priors of those, and the factors named in `without`.
    """

    def __init__(
        self, model: Any, shared: Sequence[Any], held: tuple[str, ...], without: tuple[str, ...]
    ) -> None:
        self.variable_names = [v.name for v in (*model.free_RVs, *model.deterministics)]
        self.term_names = [v.name for v in (*model.basic_RVs, *model.potentials)]
        values = [model.rvs_to_values[rv] for rv in model.free_RVs]
        self.value_names = [value.name for value in values]

        terms = model.logp([*model.basic_RVs, *model.potentials], sum=False)
        scored = [
            (index, rv)
            for index, rv in enumerate(model.basic_RVs)
            if model.rvs_to_transforms.get(rv) is None and model.rvs_to_values[rv].name not in held
        ]
        variables = model.replace_rvs_by_values(
            [*model.free_RVs, *model.deterministics, *(_centre(rv) for _, rv in scored)]
        )
        variables, centres = (
            variables[: len(self.variable_names)],
            variables[len(self.variable_names) :],
        )
        peaks = [
            graph_replace(terms[index], {model.rvs_to_values[rv]: centre}, strict=False).sum()
            for (index, rv), centre in zip(scored, centres, strict=True)
        ]

        # Plain inputs, so that the cache holds on to no model's data.
        fresh = {variable: variable.type() for variable in (*values, *shared)}
        outputs = clone_replace([*terms, *variables, pt.add(0.0, *peaks)], fresh)
        *outputs, self._peak = resolve_checks(outputs, keep=model.check_bounds)
        self._terms = dict(zip(self.term_names, outputs, strict=False))
        self._variables = dict(zip(self.variable_names, outputs[len(terms) :], strict=True))
        self.free_names = [name for name in self.value_names if name not in held]
        by_name = {value.name: fresh[value] for value in values}
        self._free = [by_name[name] for name in self.free_names]
        self._data = [*(fresh[variable] for variable in shared), *(by_name[name] for name in held)]
        self._batched: dict[tuple, Evaluator] = {}
        constant = [self.value_names.index(name) for name in held]
        constant += [self.term_names.index(name) for name in without]
        self._logp = pt.add(
            *(t.sum() for i, t in enumerate(outputs[: len(terms)]) if i not in constant)
        )

    @cached_property
    def _gradients(self) -> list[Any]:
        return pt.grad(self._logp, self._free, disconnected_inputs="ignore")

    @cached_property
    def logp_and_gradient(self) -> Evaluator:
        return Evaluator(self._free, self._data, [self._logp, *self._gradients])

    @cached_property
    def objective(self) -> Evaluator:
        """The negative log-density, with each factor's value at its own centre taken as zero."""
        return Evaluator(self._free, self._data, [self._peak - self._logp])

    @cached_property
    def _curvature(self) -> tuple[list[Any], list[Any]]:
        directions = [value.type() for value in self._free]
        pairs = zip(self._gradients, directions, strict=True)
        slope = pt.add(*((gradient * direction).sum() for gradient, direction in pairs))
        products = pt.grad(-slope, self._free, disconnected_inputs="ignore")
        batches = {direction: _batch_of(direction) for direction in directions}
        return list(batches.values()), vectorised(products, batches)

    @cached_property
    def hessian_products(self) -> Evaluator:
        """Takes a batch of directions; its data end with the point."""
        directions, products = self._curvature
        return Evaluator(directions, [*self._data, *self._free], products)

    @cached_property
    def gauss_newton_products(self) -> Evaluator:
        directions, products = self._curvature
        return Evaluator(directions, [*self._data, *self._free], products, _without_curvature)

    def batched(self, outputs: tuple[tuple[str, str], ...]) -> Evaluator:
        """For a batch of points, each ("variable", name), ("term", name) or ("total", "logp")."""
        if outputs not in self._batched:
            kinds = {
                "variable": self._variables,
                "term": self._terms,
                "total": {"logp": self._logp},
            }
            singles = [kinds[kind][name] for kind, name in outputs]
            batches = {value: _batch_of(value) for value in self._free}
            pairs = zip(vectorised(singles, batches), singles, strict=True)
            padded = [pt.atleast_Nd(batch, n=single.ndim + 1) for batch, single in pairs]
            self._batched[outputs] = Evaluator(list(batches.values()), self._data, padded)
        return self._batched[outputs]

    @cached_property
    def compiled(self) -> Any:
        """`logp_and_gradient` as a numba function; takes values, then data."""
        inputs, outputs = [*self._free, *self._data], [self._logp, *self._gradients]
        function = pytensor.function(inputs, outputs, mode="NUMBA", on_unused_input="ignore")
        return function.vm.jit_fn

    def for_jax(self, data: Sequence[Any]) -> Any:
        """The log-density as a JAX function of the values, with the data built in."""
        from pymc.sampling.jax import get_jaxified_graph

        pairs = zip(self._data, data, strict=True)
        known = {variable: pt.constant(value) for variable, value in pairs}
        return get_jaxified_graph(self._free, [graph_replace(self._logp, known, strict=False)])


def _centre(rv: Any) -> Any:
    try:
        return support_point(rv)
    except NotImplementedError:
        return pt.zeros(rv.shape)
