"""Every difference between PyMC 5 (PyTensor 2, ArviZ 0) and PyMC 6 (PyTensor 3, ArviZ 1)."""

import re
import warnings
from collections.abc import Sequence
from functools import cache
from importlib.metadata import version
from typing import Any, Protocol

import xarray as xr


class Fit(Protocol):
    """An `xarray.DataTree` under PyMC 6, and an `arviz.InferenceData` under PyMC 5."""

    def __getattr__(self, name: str) -> Any: ...

    def __getitem__(self, name: str) -> Any: ...


def _is_pytensor_3() -> bool:
    import pytensor

    return int(pytensor.__version__.split(".")[0]) >= 3


@cache
def _is_arviz_1() -> bool:
    """Read from its metadata, as ArviZ is slow to import."""
    return not version("arviz").startswith("0.")


def with_legacy_derivatives(op_class: Any) -> Any:
    """Give an Op class that defines `pullback` and `pushforward` the names PyTensor 2 calls."""
    if not _is_pytensor_3():
        op_class.L_op = lambda self, *arguments: self.pullback(*arguments)
        op_class.R_op = lambda self, inputs, tangents: self.pushforward(
            inputs, self(*inputs, return_list=True), tangents
        )
    return op_class


def no_tangent() -> Any:
    """What `pushforward` returns for an output that has no derivative."""
    from pytensor.gradient import disconnected_type

    return disconnected_type() if _is_pytensor_3() else None


def draw_with_next_rng(distribution: Any, *parameters: Any, **options: Any) -> Sequence[Any]:
    """The advanced generator and the draw of a PyTensor random variable."""
    if _is_pytensor_3():
        return distribution(*parameters, **options, return_next_rng=True)
    return distribution(*parameters, **options).owner.outputs


def forget_repeats(model: Any) -> None:
    """PyMC 5's `sample_posterior_predictive` lists the model's observed variables in it again."""
    observed = model.observed_RVs
    del observed[len(set(observed)) :]


def _nutpie_release() -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", version("nutpie"))[:3]))


def is_known_nutpie() -> bool:
    """Whether the unstable parts of nutpie's interface are the ones we have tested."""
    return _nutpie_release()[:2] == (0, 16)


def exact_normal_options(are_short: bool) -> dict[str, Any]:
    """Newer nutpie can follow a standard normal exactly, and step only through what is left."""
    if not is_known_nutpie() or _nutpie_release() < (0, 16, 11):
        return {}
    # With little left, the step would grow to half an orbit, which only mirrors each draw.
    options = {"exact_normal_trajectory": True, "max_step_size": 1.0}
    # Draws a quarter of an orbit apart are independent in their squares too, as R-hat needs.
    return options | ({"max_step_size": 0.8, "target_integration_time": 2.4} if are_short else {})


def arviz() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz

    return arviz


def as_fit(groups: dict[str, xr.Dataset]) -> Any:
    """The container that the installed `pm.sample` returns."""
    if _is_arviz_1():
        return xr.DataTree.from_dict(groups)
    return arviz().InferenceData(**groups)


def groups_of(fit: Any) -> dict[str, xr.Dataset]:
    """The groups of either container as plain data sets; nothing for any other object."""
    if isinstance(fit, xr.DataTree):
        return {name: child.to_dataset() for name, child in fit.children.items()}
    if type(fit).__name__ == "InferenceData":
        return {name: fit[name] for name in fit.groups()}
    return {}
