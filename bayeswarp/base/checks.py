"""Checks of single arguments."""

import math
import secrets
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, TypeAlias

from bayeswarp.base.errors import InputError

if TYPE_CHECKING:
    from numpy.random import Generator

Seed: TypeAlias = "int | Generator | None"


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"Unknown {name} {value!r}; choose from {', '.join(choices)}.")


def check_count(name: str, value: Any, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def check_positive(name: str, value: Any, *, or_zero: bool = False) -> None:
    number = value.item() if getattr(value, "shape", None) == () else value
    is_number = isinstance(number, Real) and not isinstance(number, bool) and math.isfinite(number)
    if not (is_number and (number > 0 or (or_zero and number == 0))):
        kind = "zero or a positive" if or_zero else "a positive"
        raise InputError(f"{name} must be {kind} finite number, not {value!r}.")


def seed_from(random_seed: Any) -> int:
    """A whole number that can be recorded, from a seed, a generator or nothing."""
    if random_seed is None:
        return secrets.randbelow(2**31)
    if hasattr(random_seed, "integers"):
        return int(random_seed.integers(2**31))
    check_count("The seed", random_seed, least=0)
    return int(random_seed)


def check_level(level: Any) -> None:
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise InputError(f"level must be between 0 and 1, such as 0.9; got {level!r}.")
