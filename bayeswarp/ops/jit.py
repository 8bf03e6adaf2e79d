"""Compile kernels once and keep them on disk."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

SOURCE_HASH = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()[:12]

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def compiled(function: Callable) -> Any:
    """A kernel that Python can call. Numba falls back to the user's cache folder by itself."""
    # Numba checks only the function's own file for changes, and names the cache after this.
    function.__qualname__ += f"_{SOURCE_HASH}"
    options = {**_OPTIONS, "fastmath": {"contract"}}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder at all is writable
        return numba.njit(**options)(function)


def helper(function: Callable) -> Any:
    """A routine that only other kernels call."""
    return numba.njit(no_cpython_wrapper=True, fastmath={"contract"}, **_OPTIONS)(function)
