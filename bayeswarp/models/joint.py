"""Several of a model's variables as the parts of one distribution, with one density and one draw.

As in PyMC's own partly observed variables, one part carries the whole density. The distribution's
parameters are the inputs of its nodes, which models of other data therefore share.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Protocol

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import Continuous, SymbolicRandomVariable
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.graph.type import Type
from pytensor.tensor.exceptions import ShapeError
from pytensor.tensor.random.basic import gamma, normal
from pytensor.tensor.random.type import random_generator_type

from bayeswarp.base.compat import draw_with_next_rng


class Draws:
    """Random variables that take turns with one generator."""

    def __init__(self, rng: Any) -> None:
        self.rng = rng

    def normal(self, *shape: Any) -> Any:
        self.rng, drawn = draw_with_next_rng(normal, size=shape, rng=self.rng)
        return drawn

    def chi_square(self, dof: Any) -> Any:
        self.rng, drawn = draw_with_next_rng(gamma, dof / 2, scale=2.0, rng=self.rng)
        return drawn


class Law(Protocol):
    """A dataclass whose fields are tensors, or else are hashable and decide the graph's shape."""

    def logp(self, value: Any) -> Any: ...

    def draw(self, draws: Draws, size: Any) -> list[Any]: ...


@dataclass(frozen=True)
class _Form:
    """A law without its tensors."""

    kind: type
    fixed: tuple[tuple[str, Any], ...]
    tensors: tuple[tuple[str, Any], ...]  # by name, the type

    @classmethod
    def of(cls, law: Law) -> tuple["_Form", list[Any]]:
        tensors = {name: each for name, each in vars(law).items() if isinstance(each, Variable)}
        fixed = tuple(item for item in vars(law).items() if item[0] not in tensors)
        types = tuple((name, _any_size(each).type) for name, each in tensors.items())
        return cls(type(law), fixed, types), list(tensors.values())

    def inputs(self) -> list[Any]:
        return [kind() for _, kind in self.tensors]

    def law(self, tensors: Sequence[Any]) -> Law:
        named = {name: each for (name, _), each in zip(self.tensors, tensors, strict=True)}
        return self.kind(**dict(self.fixed), **named)


class _FormType(Type):
    """By which a form travels in a graph, as a constant."""

    __props__ = ()

    def filter(self, data: Any, strict: bool = False, allow_downcast: Any = None) -> Any:
        return data


def _any_size(like: Any) -> Any:
    return pt.tensor(dtype=like.dtype, shape=(None,) * like.ndim)


class _DrawRV(SymbolicRandomVariable):
    name = "joint_draw"
    is_outside_density = True

    def infer_shape(self, *arguments: Any) -> Any:
        """Nothing needs the shapes, and PyTensor would work them out anew at every rewrite."""
        raise ShapeError


@cache
def _draw_op(form: _Form) -> _DrawRV:
    rng, size, inputs = random_generator_type(), pt.lvector(), form.inputs()
    draws = Draws(rng)
    parts = form.law(inputs).draw(draws, size)
    return _DrawRV([rng, size, *inputs], [draws.rng, *parts], ndim_supp=0)


def joint_draw(law: Law, size: Sequence[int]) -> list[Any]:
    """Unnamed data enter as constants, or PyMC 5 would redraw the parts in every prediction."""
    model, (form, tensors) = pm.modelcontext(None), _Form.of(law)
    named = {*model.free_RVs, *model.data_vars}
    constants = {
        variable: pt.constant(variable.get_value(borrow=True))
        for variable in ancestors(tensors, blockers=named)
        if isinstance(variable, SharedVariable) and variable not in named
    }
    tensors = [constants.get(each, each) for each in tensors]
    tensors = graph_replace(tensors, constants, strict=False)
    rng = pytensor.shared(np.random.default_rng())
    return _draw_op(form)(rng, pt.constant(np.array(size, np.int64)), *tensors)[1:]


class PartRV(SymbolicRandomVariable):
    """(draw, centre, the law's form, the law's tensors) → the draw."""

    name = structure_key = "part"
    _print_name = ("MatrixT", "\\operatorname{MatrixT}")
    is_part = True

    def dist_params(self, node: Any) -> list[Any]:
        """For printing, which has no use for the arrays that lay the data out."""
        return node.inputs[1:2]

    def infer_shape(self, *arguments: Any) -> list[Any]:
        return [arguments[-1][1]]  # the input shapes come last in every version of PyTensor


class Part(Continuous):
    rv_type = PartRV

    def support_point(rv: Any, draw: Any, centre: Any, *law: Any) -> Any:
        return centre

    def logp(value: Any, draw: Any, centre: Any, form: Any, *tensors: Any) -> Any:
        return pt.zeros((), "float64") if form.data is None else form.data.law(tensors).logp(value)


@cache
def _part_op(form: _Form | None, ndim: int) -> PartRV:
    draw, centre = (pt.tensor(dtype="float64", shape=(None,) * ndim) for _ in range(2))
    inputs = [draw, centre, _FormType()(), *(form.inputs() if form else ())]
    # Shapes are read from the centre, so that no density comes to depend on the draw.
    return PartRV(inputs, [draw.reshape(centre.shape)], ndim_supp=ndim)


def add_part(name: str, draw: Any, centre: Any, law: Law | None = None, **options: Any) -> Any:
    """Add a variable to the current model. Without a `law`, another part has its density."""
    form, tensors = (None, []) if law is None else _Form.of(law)
    part = _part_op(form, centre.ndim)(draw, centre, Constant(_FormType(), form), *tensors)
    return pm.modelcontext(None).register_rv(part, name, **options)
