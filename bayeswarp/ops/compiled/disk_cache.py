"""Make a function's cache optional: a file that cannot be read or written costs only a compilation.

Numba documents no way to do so. Where its own has changed, functions keep the ordinary cache.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

from numba.extending import is_jitted

from bayeswarp.base.cache_folders import is_lasting
from bayeswarp.base.progress import say_once

_is_our_graph = ContextVar("is_our_graph", default=False)


class _Forgiving:
    """Stands in for one function's cache."""

    def __init__(self, cache: Any) -> None:
        self.cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self.cache, name)

    def load_overload(self, *arguments: Any, **options: Any) -> Any:
        try:
            return self.cache.load_overload(*arguments, **options)
        except Exception:  # unpickling a damaged file can raise anything
            self._forget()
            return None

    def save_overload(self, *arguments: Any, **options: Any) -> None:
        try:
            self.cache.save_overload(*arguments, **options)
        except OSError as error:
            self._forget()
            say_once(f"Some compiled code cannot be kept for later runs: {error.strerror}.")
        except Exception:  # it reads the index first, which may be a damaged one that had to stay
            self._forget()

    def _forget(self) -> None:
        """The index is written before the code, so after a failure it may name the wrong file."""
        with suppress(OSError, AttributeError):
            os.unlink(self.cache._cache_file._index_path)


def tolerate_faults(dispatcher: Any) -> None:
    """In the cache of this compiled function alone."""
    cache = getattr(dispatcher, "_cache", None)
    if hasattr(cache, "load_overload") and not isinstance(cache, _Forgiving):
        dispatcher._cache = _Forgiving(cache)


@contextmanager
def building_our_graph() -> Iterator[None]:
    token = _is_our_graph.set(True)
    try:
        yield
    finally:
        _is_our_graph.reset(token)


def tolerate_faults_in_graph(dispatcher: Any) -> None:
    """In its cache and its Ops', as PyTensor gives each one. Others' graphs are left alone."""
    waiting, seen = [dispatcher] if _is_our_graph.get() else [], set()
    while waiting:
        if (current := waiting.pop()) not in seen:
            seen.add(current)
            tolerate_faults(current)
            waiting += filter(is_jitted, _named_by(current.py_func))


def _named_by(function: Any) -> Iterator[Any]:
    yield from map(function.__globals__.get, function.__code__.co_names)
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # it is empty
            yield cell.cell_contents


def notice_for(dispatcher: Any, what: str) -> str:
    """Explain the wait for a function that was not found on disk."""
    try:
        folder = dispatcher.stats.cache_path
    except AttributeError:
        return f"Compiling {what}."
    fate = "is kept" if folder and is_lasting(folder) else "cannot be kept"
    return f"Compiling {what}. The result {fate} for later runs."
