"""A model's log-density and its derivatives, built once for each structure of model.

Data, sizes and hyperparameters are inputs, so a model on new data reuses all of this.
"""

import threading
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.graph.replace import clone_replace, graph_replace
from pytensor.graph.traversal import ancestors, applys_between, toposort

from bayeswarp.base.compat import forget_repeats
from bayeswarp.base.errors import InputError
from bayeswarp.base.parameter_checks import resolve_checks
from bayeswarp.ops.backends.evaluator import Evaluator, constant_key
from bayeswarp.ops.backends.vectorising import vectorised
from bayeswarp.ops.base import KernelOp
from bayeswarp.ops.chain_ops import ChainCurvature
from bayeswarp.ops.flow_ops import FlowCurvature
from bayeswarp.ops.matrix_t_op import MatrixTDensity, MatrixTInputs, written_out
from bayeswarp.preparation.hints import STEPS, Change, Tensors

_MOST_CACHED = 32
_cache: dict[Hashable, "ModelGraph"] = {}
_lock = threading.Lock()


def _is_outside_density(variable: Any) -> bool:
    return getattr(variable.owner and variable.owner.op, "is_outside_density", False)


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

    draws = [each for each in ancestors(roots) if _is_outside_density(each)]
    places.update(dict.fromkeys(draws, "draw"))
    nodes = []
    for index, node in enumerate(toposort(roots, blockers=draws)):
        nodes.append((getattr(node.op, "structure_key", node.op), *map(place, node.inputs)))
        places.update({output: (index, output.index) for output in node.outputs})
    transforms = tuple(model.rvs_to_transforms[rv] for rv in model.free_RVs)
    names = tuple(variable.name for variable in named)
    groups = len(model.free_RVs), len(model.observed_RVs), len(model.potentials)
    key = tuple(nodes), tuple(map(place, roots)), transforms, names, groups, model.check_bounds
    return key, shared


def graph_of(model: Any, held: tuple[str, ...]) -> tuple["ModelGraph", list[Any]]:
    """The graph for the model's structure, and the model's own shared variables for it."""
    if model.discrete_value_vars or not model.free_RVs:
        raise InputError("bw.fit needs a model whose unknowns are all continuous.")
    forget_repeats(model)
    structure, shared = _structure(model)
    with _lock:
        key = structure, held
        _cache[key] = graph = _cache.pop(key, None) or ModelGraph.of(model, shared, held)
        if len(_cache) > _MOST_CACHED:
            del _cache[next(iter(_cache))]
    return graph, shared


def _without_curvature(op: KernelOp) -> KernelOp:
    return op.but(curved=False) if isinstance(op, FlowCurvature | ChainCurvature) else op


def _any_size(dtype: str, ndim: int) -> Any:
    return pt.tensor(dtype=dtype, shape=(None,) * ndim)


def _batch_of(variable: Any) -> Any:
    return pt.tensor(dtype=variable.dtype, shape=(None, *variable.type.shape))


def _term_peaks(model: Any, terms: list[Any], held: tuple[str, ...]) -> list[Any]:
    """Each factor that has no transform, at its own centre."""
    values = model.rvs_to_values
    scored = [
        (term, rv)
        for term, rv in zip(terms, model.basic_RVs, strict=False)
        if model.rvs_to_transforms.get(rv) is None and values[rv].name not in held
    ]
    found = model.replace_rvs_by_values([_centre(rv) for _, rv in scored])
    centres = {rv: centre for (_, rv), centre in zip(scored, found, strict=True)}
    # The parts of one distribution have one centre between them.
    parts = [rv for rv in centres if getattr(rv.owner.op, "is_part", False)]
    peaks = []
    for term, rv in scored:
        for each in reversed(parts) if rv in parts else [rv]:
            term = graph_replace(term, {values[each]: centres[each]}, strict=False)
        peaks.append(term.sum())
    return peaks


def _matrix_t_nodes(outputs: Sequence[Any]) -> list[Any]:
    return [node for node in applys_between([], outputs) if isinstance(node.op, MatrixTDensity)]


def _substituted(output: Any, replacement: Callable[[Any], Any]) -> Any:
    """With each matrix t's node replaced."""
    changes = {node.out: replacement(node) for node in _matrix_t_nodes([output])}
    return graph_replace(output, changes) if changes else output


@dataclass(frozen=True)
class ModelGraph:
    """Evaluators over the free values, whose data are the shared variables, then the held values.

    The density leaves out the priors of those.
    """

    value_names: list[str]
    free_names: list[str]
    _free: list[Any]
    _data: list[Any]
    _variables: dict[str, Any]
    _written_terms: dict[str, Any]  # with any matrix t as one node
    _counted: list[str]  # the terms of the density
    _written_peak: Any
    _models_values: list[Any]  # which are `_free` itself until there is a change of variables
    _matrix_t_term: Callable[[Any], Any] = written_out
    _batched: dict[tuple, Evaluator] = field(default_factory=dict)
    _changed: dict[tuple, "ModelGraph"] = field(default_factory=dict)

    @classmethod
    def of(cls, model: Any, shared: Sequence[Any], held: tuple[str, ...]) -> "ModelGraph":
        named, factors = (
            [*model.free_RVs, *model.deterministics],
            [*model.basic_RVs, *model.potentials],
        )
        values = [model.rvs_to_values[rv] for rv in model.free_RVs]
        terms = model.logp(factors, sum=False)
        peak = pt.add(0.0, *_term_peaks(model, terms, held))
        # Plain inputs, so that the cache holds on to no model's data.
        fresh = {variable: variable.type(variable.name) for variable in (*values, *shared)}
        outputs = clone_replace([*terms, *model.replace_rvs_by_values(named), peak], fresh)
        *outputs, peak = resolve_checks(outputs, keep=model.check_bounds)
        by_name = {value.name: fresh[value] for value in values}
        free_names = [name for name in by_name if name not in held]
        constant = [rv for rv in model.free_RVs if model.rvs_to_values[rv].name in held]
        return cls(
            list(by_name),
            free_names,
            [by_name[name] for name in free_names],
            [*(fresh[variable] for variable in shared), *(by_name[name] for name in held)],
            {each.name: output for each, output in zip(named, outputs[len(terms) :], strict=True)},
            {each.name: output for each, output in zip(factors, outputs, strict=False)},
            [each.name for each in factors if each not in constant],
            peak,
            [by_name[name] for name in free_names],
        )

    def changed(self, change: Change) -> "ModelGraph":
        """In other unknowns. Those that it adds come last, and so do its data."""
        kinds = tuple((name, own.dtype.name, own.ndim) for name, own in change.data.items())
        key = change.form, kinds, *((name, len(shape)) for name, shape in change.added.items())
        if key not in self._changed:
            self._changed[key] = self._with_change(change)
        return self._changed[key]

    def _with_change(self, change: Change) -> "ModelGraph":
        free = dict(zip(self.free_names, (value.type() for value in self._free), strict=True))
        free |= {name: _any_size("float64", len(shape)) for name, shape in change.added.items()}
        data = {name: _any_size(own.dtype.name, own.ndim) for name, own in change.data.items()}

        def at(outputs: list[Any], values: Tensors, steps: Any = None) -> list[Any]:
            pairs = zip(self._free, self.free_names, strict=True)
            new = {old: old.type.filter_variable(values[name]) for old, name in pairs}
            new |= {old: steps for old in self._data if old.name == STEPS and steps is not None}
            return clone_replace(outputs, new)

        def read(name: str, values: Tensors, steps: Any = None) -> Any:
            return at([self._variables[name]], values, steps)[0]

        values, log_jacobian = change.form(free, data, read)
        logp, *rest = at([self._logp, *self._variables.values(), *self._models_values], values)
        return ModelGraph(
            self.value_names,
            list(free),
            list(free.values()),
            [*self._data, *data.values()],
            dict(zip(self._variables, rest, strict=False)),
            {"logp": logp + log_jacobian},
            ["logp"],
            self._written_peak,
            rest[len(self._variables) :],
        )

    @property
    def variable_names(self) -> list[str]:
        return list(self._variables)

    @property
    def term_names(self) -> list[str]:
        return list(self._written_terms)

    @cached_property
    def _terms(self) -> dict[str, Any]:
        terms = self._written_terms.items()
        return {name: _substituted(term, self._matrix_t_term) for name, term in terms}

    @cached_property
    def _logp(self) -> Any:
        return pt.add(*(self._terms[name].sum() for name in self._counted))

    @cached_property
    def matrix_t(self) -> MatrixTInputs | None:
        """Those of the model's matrix t, if it has one."""
        nodes = _matrix_t_nodes(list(self._written_terms.values()))
        return MatrixTInputs.from_flat(nodes[0].inputs) if nodes else None

    @property
    def ties_blocks(self) -> bool:
        return self.matrix_t is not None and self._matrix_t_term is written_out

    @cached_property
    def matrix_t_inputs(self) -> Evaluator:
        assert self.matrix_t is not None
        return Evaluator(self._free, self._data, self.matrix_t.flat)

    @cached_property
    def gaussian(self) -> "ModelGraph":
        """The same, with a Gaussian in place of the matrix t: ⟨F, W⟩ - Σ ⟨B W, W P⟩ / 2 for rows W.

        Its data end with F, each stratum's P, and then if there are mixings each one's B.
        """
        assert self.matrix_t is not None
        forces, *matrices = (pt.dmatrix() for _ in self.matrix_t.flat[1:])
        strata = len(self.matrix_t.degrees_of_freedom)

        def term(node: Any) -> Any:
            rows = node.inputs[0]
            mixed = [between @ rows for between in matrices[strata:]] or [rows]
            pulls = sum(own @ precision for own, precision in zip(mixed, matrices, strict=False))
            return (rows * (forces - pulls / 2)).sum()

        data = [*self._data, forces, *matrices]
        return replace(self, _data=data, _matrix_t_term=term, _batched={}, _changed={})

    @cached_property
    def _gradients(self) -> list[Any]:
        return pt.grad(self._logp, self._free, disconnected_inputs="ignore")

    @cached_property
    def logp_and_gradient(self) -> Evaluator:
        return Evaluator(self._free, self._data, [self._logp, *self._gradients])

    @cached_property
    def objective(self) -> Evaluator:
        """The negative log-density, with each factor's value at its own centre taken as zero."""
        peak = _substituted(self._written_peak, self._matrix_t_term)
        return Evaluator(self._free, self._data, [peak - self._logp])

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
        """For a batch of points. Outputs are ("variable", "term", "value" or "other", name)."""
        if outputs not in self._batched:
            kinds = {
                "variable": self._variables,
                "term": self._terms,
                "value": dict(zip(self.free_names, self._models_values, strict=False)),
                "other": {"logp": self._logp, "rows": self.matrix_t and self.matrix_t.rows},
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
