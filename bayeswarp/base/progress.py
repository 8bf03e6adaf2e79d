"""Progress bars that appear only once a task has turned out to be slow."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

Item = TypeVar("Item")
_PATIENCE = 2.0  # seconds
_NOTEBOOKS = ("ipykernel", "marimo", "google.colab")


@cache
def say_once(message: str) -> None:
    Progress().say(message)


def _is_watched() -> bool:
    """Whether a terminal or a notebook shows stderr. A file or a pipe would keep every redraw."""
    stream = sys.stderr
    is_notebook = type(stream).__module__.startswith(_NOTEBOOKS)
    return is_notebook or (hasattr(stream, "isatty") and stream.isatty())


@dataclass(frozen=True)
class Progress:
    enabled: bool = True

    @property
    def shows_bars(self) -> bool:
        return self.enabled and _is_watched()

    def say(self, message: str) -> None:
        if self.enabled:
            print(message, file=sys.stderr, flush=True)

    @contextmanager
    def bar(self, title: str, total: int | None) -> Iterator[Any]:
        """Yield a function to call after each unit of work."""
        began, done = time.monotonic(), 0
        shown: Any = None

        def advance() -> None:
            nonlocal shown, done
            done += 1
            if shown is not None:
                shown.update()
            elif time.monotonic() - began > _PATIENCE and self.shows_bars:
                from tqdm import tqdm

                shown = tqdm(desc=title, total=total, initial=done, leave=False, mininterval=0.5)

        try:
            yield advance
        finally:
            if shown is not None:
                shown.close()

    @contextmanager
    def status(self) -> Iterator[Callable[[float, str], None]]:
        """Yield a function that shows the share of the work that is done, and a text beside it."""
        shown: Any = None

        def show(share: float, text: str) -> None:
            nonlocal shown
            if self.shows_bars:
                from tqdm import tqdm

                layout = "{percentage:3.0f}%|{bar:12}| {elapsed} {desc}"
                shown = tqdm(total=1, leave=False, bar_format=layout) if shown is None else shown
                shown.n = min(share, 1)
                shown.set_description_str(text)

        try:
            yield show
        finally:
            if shown is not None:
                shown.close()

    def track(self, items: Sequence[Item], title: str) -> Iterator[Item]:
        with self.bar(title, len(items)) as advance:
            for item in items:
                yield item
                advance()


SILENT = Progress(enabled=False)
