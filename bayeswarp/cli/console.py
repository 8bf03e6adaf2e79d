"""Printing, and the exit statuses."""

import os
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TextIO

from bayeswarp.base.errors import WriteError
from bayeswarp.base.messages import collected

DONE, FAILED, BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 0, 1, 2, 3, 130
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def _print(text: str, stream: TextIO) -> None:
    # Names come from files, and a terminal would obey their control characters.
    encoding = stream.encoding or "utf-8"
    text = _CONTROL.sub("?", text).encode(encoding, "replace").decode(encoding)
    try:
        print(text, file=stream, flush=True)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())  # or it would fail again at exit
        # After `| head`, or with nowhere to complain, the work should still be finished.
        if stream is sys.stdout and not isinstance(error, BrokenPipeError):
            raise WriteError(error.errno, error.strerror, "to standard output") from None


def say(text: str) -> None:
    _print(text, sys.stdout)


def complain(text: str) -> None:
    _print(text, sys.stderr)


def warn(texts: Iterable[str]) -> None:
    for text in dict.fromkeys(texts):
        complain(f"Warning: {text}")


def alarm(text: str) -> None:
    complain("\n".join(["!" * len(text), text, "!" * len(text)]))


@contextmanager
def gathering() -> Iterator[list[str]]:
    """Gather warnings for the summary. Show them before an error, which they may explain."""
    with collected() as texts:
        try:
            yield texts
        except WriteError:  # no warning explains a full disk
            raise
        except Exception:
            warn(texts)
            raise
