"""Radial kernels, each written once as plain arithmetic.

A profile takes the squared distance in units of the length scale and a namespace with `exp` and
`sqrt`, so one formula serves NumPy, JAX and the vector code in `pair_loop`. To add a kernel,
write its profile, with at most one `exp`, append it to `KERNELS`, and give its spectral density
in `dynamics.bending`.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from bayeswarp.base.errors import InputError

# Keeps the square root differentiable where a landmark meets itself.
_TINY = 1e-20


class Profile(NamedTuple):
    """A kernel k(s) of squared distance s, with its derivatives scaled as the flow uses them."""

    value: Any  # k
    force: Any  # -2 k'
    stiffness: Any  # 4 k''


def gaussian(squared: Any, xp: Any) -> Profile:
    value = xp.exp(-squared)
    force = 2.0 * value
    return Profile(value, force, 2.0 * force)


def matern52(squared: Any, xp: Any) -> Profile:
    reach = math.sqrt(10.0) * xp.sqrt(squared + _TINY)
    decay = xp.exp(-reach)
    linear = (1.0 + reach) * decay
    return Profile(linear + (10 / 3) * squared * decay, (10 / 3) * linear, (100 / 3) * decay)


def matern32(squared: Any, xp: Any) -> Profile:
    reach = math.sqrt(6.0) * xp.sqrt(squared + _TINY)
    decay = xp.exp(-reach)
    return Profile((1.0 + reach) * decay, 6.0 * decay, 36.0 * decay / reach)


def cauchy(squared: Any, xp: Any) -> Profile:
    value = 1.0 / (1.0 + squared)
    force = 2.0 * value * value
    return Profile(value, force, 4.0 * force * value)


KERNELS: dict[str, Callable[[Any, Any], Profile]] = {
    "gaussian": gaussian,
    "matern52": matern52,
    "matern32": matern32,
    "cauchy": cauchy,
}


def kernel_index(name: str) -> int:
    """The number by which compiled code knows a kernel."""
    if not isinstance(name, str) or name not in KERNELS:
        raise InputError(f"Unknown kernel {name!r}; choose from {', '.join(KERNELS)}.")
    return list(KERNELS).index(name)
