"""Compile kernels once and keep them on disk."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from bayeswarp.base.cache_folders import spare_folder
from bayeswarp.base.private_names import private
from bayeswarp.base.progress import say_once
from bayeswarp.ops.compiled.disk_cache import notice_for, tolerate_faults

SOURCE_HASH = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
).hexdigest()[:12]


def _omitting(wrapper: str) -> dict[str, bool]:
    """The option that spares compiling an unused wrapper, if numba still has it."""
    return {wrapper: True} if private(f"numba.core.cpu:CPUTargetOptions.{wrapper}") else {}


_OPTIONS = {"nogil": True, "error_model": "numpy", **_omitting("no_cfunc_wrapper")}


class Compilations(event.Listener):
    """Calls back with each function that numba starts to compile, having not found it on disk."""

    def __init__(self, callback: Callable[[Any], None]) -> None:
        self.callback = callback

    def on_start(self, started: Any) -> None:
        self.callback(started.data["dispatcher"])

    def on_end(self, ended: Any) -> None:
        pass


def _announce(dispatcher: Any) -> None:
    if SOURCE_HASH in repr(dispatcher):
        say_once(notice_for(dispatcher, "kernels on their first use"))


event.register("numba:compile", Compilations(_announce))


def compiled(function: Callable, **changes: Any) -> Any:
    """A kernel that Python can call. Numba falls back to the user's cache folder by itself."""
    # Numba checks only the function's own file for changes, and names the cache after this.
    function.__qualname__ += f"_{SOURCE_HASH}"
    options = {**_OPTIONS, "fastmath": {"contract"}, **changes}
    try:
        kernel = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # none of numba's folders can be written
        kernel = _kept_in_spare_folder(function, options)
    tolerate_faults(kernel)
    return kernel


def _kept_in_spare_folder(function: Callable, options: dict[str, Any]) -> Any:
    """A function's folder is fixed when it is decorated, so numba's setting can be put back."""
    usual = numba.config.CACHE_DIR
    try:
        numba.config.CACHE_DIR = str(spare_folder() / "numba")
        return numba.njit(cache=True, **options)(function)
    except (RuntimeError, OSError):
        return numba.njit(**options)(function)
    finally:
        numba.config.CACHE_DIR = usual


def compiled_sums(function: Callable) -> Any:
    """A kernel whose sums may be reordered, so that they vectorise."""
    return compiled(function, fastmath={"contract", "reassoc"})


def helper(function: Callable) -> Any:
    """A routine that only other kernels call."""
    options = _OPTIONS | _omitting("no_cpython_wrapper")
    return numba.njit(fastmath={"contract"}, **options)(function)
