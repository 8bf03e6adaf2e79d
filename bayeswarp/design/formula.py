"""Formulas such as `species * site + log(size)`: their terms, and the values of their factors.

formulaic expands the operators. Its evaluation is Python's `eval`, and a formula may come from a
stranger's file, so factors are interpreted here from a short list of functions.
"""

import ast
import operator
import re
from collections.abc import Callable, Collection, Mapping
from functools import cache, reduce
from typing import Any

import numpy as np
from numpy import ndarray

from bayeswarp.base.errors import InputError
from bayeswarp.base.messages import warn_of_data
from bayeswarp.geometry.landmarks import listed

_OPERATORS: dict[type, Callable] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_PLAIN: dict[str, Callable] = {
    name: getattr(np, name)
    for name in ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos")
} | {"I": np.asarray}
# These learn from the sample, and must treat new values as they did the sample's.
_LEARNED = ("center", "scale", "poly", "bs")
_AS_GROUPS = ("C", "factor", "as.factor")
_GROUPING = re.compile(r"(^|\+)\s*\(\s*1\s*\|([\w.\s:/]*[\w.])\s*\)(?=\s*(?:$|[+-]))")
_NAME, _MASK = re.compile(r"%in%|`[^`]*`|(?<![\w.])[^\W\d][\w.]*"), re.compile(r"\b_(\d+)_\b")
# What scripts for geomorph and Morpho call the landmarks.
_SHAPE = re.compile(r"shape|coord|landmark|^(y|a|sets)$", re.I)
_LONGEST, _MOST_TERMS, _MOST_COLUMNS = 2000, 4096, 50


def parse(
    formula: str, covariates: Collection[str] = ()
) -> tuple[list[list[str]], list[list[str]]]:
    """The factors of each term, and the covariates of each grouping term.

    Main effects come before interactions, as in R. None of `covariates` may be the left side.
    """
    if not isinstance(formula, str):
        raise InputError(f"formula must be text, such as 'species * site', not {formula!r}.")
    _check_size(formula)
    masked = _Masked(formula)
    left, _, right = masked.text.rpartition("~")
    right, groupings = _without_groupings(right)
    if re.search(r"[|~]", left + right):
        raise InputError(
            f"The formula {formula!r} has a | or a second ~ that cannot be read. A grouping term "
            "is added as (1 | family), (1 | pond:tank) or (1 | pond / tank), and has no slopes."
        )
    _check_response(masked.restored(left.strip()), masked.names_in(left), covariates)
    try:
        terms = list(_parser().get_terms(right).root)
    except Exception as error:
        cause = masked.restored(str(error).splitlines()[0]) if str(error) else type(error).__name__
        raise InputError(f"The formula {formula!r} cannot be read: {cause}") from None
    factors = [[masked.restored(factor.expr) for factor in term.factors] for term in terms]
    if ["1"] not in factors:
        raise InputError("A formula cannot drop its intercept, which is the average shape.")
    groupings = [list(map(masked.restored, names)) for names in groupings]
    return sorted((term for term in factors if term != ["1"]), key=len), groupings


class _Masked:
    """R's text as Python can parse it: `class` and pc.1 are no names there, and ^ is no power."""

    def __init__(self, text: str) -> None:
        self._names: list[str] = []
        self._spellings: dict[str, str] = {}
        self._power = "^" if "^" in text else "**"
        self.text = _NAME.sub(self._mask, text).replace("^", "**")

    def _mask(self, match: re.Match) -> str:
        if match[0] == "%in%":
            return match[0]
        if (name := match[0].strip("`")) not in self._spellings:
            self._names.append(name)
            self._spellings[name] = match[0]
        return f"_{self._names.index(name)}_"

    def names_in(self, part: str) -> list[str]:
        return [self._names[int(number)] for number in _MASK.findall(part)]

    def restored(self, part: str) -> str:
        """A name on its own loses its backticks."""
        if _MASK.fullmatch(part):
            return self.names_in(part)[0]
        part = part.replace("**", self._power)
        return _MASK.sub(lambda match: self._spellings[self._names[int(match[1])]], part)


@cache
def _parser() -> Any:
    """formulaic's, but for %in%, which it takes for a reversed /."""
    from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
    from formulaic.parser.types import Operator, OrderedSet

    def within(nested: Any, parents: Any) -> Any:
        return OrderedSet(reduce(operator.mul, parents) * term for term in nested)

    class Resolver(DefaultOperatorResolver):
        @property
        def operators(self) -> list[Operator]:
            others = {each.symbol: each.precedence for each in super().operators}
            between = (others["*"] + others[":"]) / 2
            own = Operator("in", arity=2, precedence=between, associativity="left", to_terms=within)
            return [own, *(each for each in super().operators if each.symbol != "in")]

    return DefaultFormulaParser(operator_resolver=Resolver())


def _check_response(left: str, names: list[str], covariates: Collection[str]) -> None:
    if any(name in covariates for name in names):
        raise InputError(
            f"The formula's response is always shape, so {left} cannot be its left side. Give "
            "only the terms to the right of the ~. For size as the response, see bw.anova."
        )
    if left and not _SHAPE.search(left):
        warn_of_data(
            f"The formula's left side, {left}, is ignored: the response is always shape. Give only "
            "the terms to the right of the ~."
        )


def _without_groupings(formula: str) -> tuple[str, list[list[str]]]:
    groupings: list[list[str]] = []
    for match in reversed(list(_GROUPING.finditer(formula))):
        if formula.count("(", 0, match.start()) != formula.count(")", 0, match.start()):
            continue
        parts = re.findall(r"([^:/]+)([:/]?)", match[2])
        names = [name.strip() for name, _ in parts]
        groupings[:0] = [names[:end] for end, (_, sign) in enumerate(parts, 1) if sign != ":"]
        formula = formula[: match.end(1)] + "1" + formula[match.end() :]
    return formula, groupings


def _check_size(formula: str) -> None:
    """Crossing doubles the terms and a power multiplies them, so a short text can be vast."""
    crossings = len(re.findall(r"(?<!\*)\*(?!\*)", formula))
    powers = re.findall(r"\)\s*(?:\*\*|\^)[\s(+]*(\d+)", formula[:_LONGEST])
    exponent = np.prod([float(power) for power in powers]) if powers else 0.0
    if len(formula) > _LONGEST or (
        crossings * np.log(2) + exponent * np.log(formula.count("+") + 2) > np.log(_MOST_TERMS)
    ):
        raise InputError("The formula has too many terms; write out the ones that you need.")


class Factor:
    """A covariate, or an expression of covariates. Its first evaluation must be on the sample."""

    def __init__(self, text: str, known: Collection[str]) -> None:
        self.text, self._known = text, known
        self._masked = _Masked(text[:_LONGEST])
        self._learned: dict[ast.AST, dict] = {}
        self.names: list[str] = []
        self._tree = self._parsed()
        self.makes_groups = self._function(self._tree) in _AS_GROUPS
        if self.makes_groups:
            arguments = [*self._tree.args, *self._tree.keywords]
            if len(arguments) != 1 or not isinstance(arguments[0], ast.Name | ast.Attribute):
                raise InputError(f"{text} must hold the name of one covariate, and nothing else.")
            self._tree = arguments[0]
        self.is_bare = isinstance(self._tree, ast.Name | ast.Attribute)
        self._evaluate = self._compiled(self._tree)

    def __call__(self, values: Mapping[str, ndarray]) -> ndarray:
        """(individual, column), for a factor that is not a group."""
        count = len(next(iter(values.values())))
        for name in self.names:
            if values[name].dtype.kind not in "iuf":
                raise InputError(f"{self.text} needs numbers, but {name} holds groups.")
        try:
            with np.errstate(all="ignore"):
                return np.asarray(self._evaluate(values), dtype=float).reshape(count, -1)
        except Exception as error:
            raise InputError(f"{self.text} cannot be evaluated: {error}") from None

    def _parsed(self) -> Any:
        if self.text in self._known:
            return ast.Name(self.text)
        try:
            return ast.parse(self._masked.text, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            return ast.Name(self.text)

    def _written(self, node: ast.AST) -> str:
        """A tree that is only the text, as a name, was never masked."""
        text = ast.unparse(node)
        return text if text == self.text else self._masked.restored(text)

    def _function(self, node: ast.AST) -> str | None:
        return self._written(node.func).removeprefix("np.") if isinstance(node, ast.Call) else None

    def _compiled(self, node: Any) -> Callable[[Mapping[str, ndarray]], Any]:
        if isinstance(node, ast.Name | ast.Attribute):
            name = self._written(node)
            self.names += [name] * (name not in self.names)
            return lambda values: values[name].astype(float)
        if isinstance(node, ast.Constant) and type(node.value) in (int, float):
            number: Any = node.value
            return lambda _: np.float64(number)
        function = self._function(node)
        if isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
            apply, arguments = _OPERATORS[type(node.op)], [node.left, node.right]
        elif isinstance(node, ast.UnaryOp) and type(node.op) in _OPERATORS:
            apply, arguments = _OPERATORS[type(node.op)], [node.operand]
        elif function in _PLAIN and len(node.args) == 1 and not node.keywords:
            apply, arguments = _PLAIN[function], node.args
        elif function in _LEARNED and node.args:
            apply, arguments = self._learning(function, node), node.args[:1]
        else:
            raise InputError(
                f"A formula cannot hold {self._written(node)}. It may have covariates, numbers, "
                f"arithmetic, and the functions {listed([*_PLAIN, *_LEARNED, 'C'], 20)}."
            )
        parts = [self._compiled(argument) for argument in arguments]
        return lambda values: apply(*(part(values) for part in parts))

    def _learning(self, function: str, node: ast.Call) -> Callable[[ndarray], Any]:
        from formulaic.transforms import TRANSFORMS

        options = [*node.args[1:], *(keyword.value for keyword in node.keywords)]
        numbers = [getattr(option, "value", None) for option in options]
        keys = [self._masked.restored(str(keyword.arg)) for keyword in node.keywords]
        are_small = all(type(number) is int and number <= _MOST_COLUMNS for number in numbers)
        if not are_small or set(keys) - {"degree", "df"}:
            raise InputError(f"{self.text} takes only small whole numbers, as degree or df.")
        count, state = len(node.args) - 1, self._learned.setdefault(node, {})
        keywords = dict(zip(keys, numbers[count:], strict=True))

        def apply(values: ndarray) -> Any:
            result = TRANSFORMS[function](values, *numbers[:count], **keywords, _state=state)
            result = getattr(result, "__wrapped__", result)
            return np.column_stack(list(result.values())) if isinstance(result, dict) else result

        return apply
