"""The `bayeswarp` command. Each subcommand imports what it needs only once it is chosen."""

import atexit
import gc
import os
import shlex
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from bayeswarp.base.errors import ConvergenceError, InputError, WriteError
from bayeswarp.cli import console


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    words = [str(word) for word in (sys.argv[1:] if arguments is None else arguments)]
    try:
        from bayeswarp.cli.parser import build_parser

        parser = build_parser()
        given = parser.parse_args(words)
        if given.command is None:
            parser.print_help()
            return console.BAD_INPUT
        if arguments is None:  # the whole process is ours
            _spare_the_collector()
            _spare_the_traces()
            _hide_deprecations()
        given.command_line = shlex.join(["bayeswarp", *words])
        return import_module(f"{__name__}.{given.command}").run(given)
    except KeyboardInterrupt:
        console.complain("\nInterrupted.")
        return console.INTERRUPTED
    except Exception as error:
        if os.environ.get("BAYESWARP_DEBUG"):
            raise
        console.complain(f"bayeswarp: error: {' '.join(_explained(error).splitlines())}")
        is_bad_input = isinstance(error, InputError) and not isinstance(error, WriteError)
        return console.BAD_INPUT if is_bad_input else console.FAILED


def _spare_the_collector() -> None:
    """Imports make millions of lasting objects; scanning them again and again costs seconds."""
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)


def _spare_the_traces() -> None:
    """PyTensor notes the stack at each variable it makes, which helps only a model's author."""
    flags = "traceback__limit=0", os.environ.get("PYTENSOR_FLAGS")
    os.environ["PYTENSOR_FLAGS"] = ",".join(filter(None, flags))


def _hide_deprecations() -> None:
    """They are meant for programmers, who can still ask for them with -W or PYTHONWARNINGS."""
    if sys.warnoptions:
        return
    categories = DeprecationWarning, PendingDeprecationWarning, FutureWarning
    for category in categories:
        warnings.simplefilter("ignore", category)
    # For worker processes.
    os.environ["PYTHONWARNINGS"] = ",".join(f"ignore::{each.__name__}" for each in categories)


def _explained(error: Exception) -> str:
    if isinstance(error, InputError | ConvergenceError | OSError | ImportError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Use fewer draws, landmarks or sets."
    return f"{type(error).__name__}: {error} (set BAYESWARP_DEBUG=1 to see where)"
