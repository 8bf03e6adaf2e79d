"""Write a file, or a set of files, completely or not at all."""

import errno
import io
import os
import shutil
import signal
import tempfile
import threading
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from bayeswarp.base.errors import InputError, WriteError


class CheckedFile(io.BufferedWriter):
    """A new file to hand to a library, in which every failed write raises.

    Given a name or a descriptor, NumPy and Pillow write from C, where a short write goes unnoticed.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(io.FileIO(os.fspath(path), "w"))

    def fileno(self) -> int:
        raise io.UnsupportedOperation("fileno")


@contextmanager
def writing(path: Path | str) -> Iterator[None]:
    """Report any failure of the system under the name by which the user knows the file."""
    try:
        yield
    except OSError as error:
        raise WriteError(error.errno, error.strerror or str(error), str(path)) from None


def try_writing(folder: Path) -> None:
    """Permissions say nothing of a full disk."""
    with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
        probe.write(b"0")


@contextmanager
def scratch_folder(home: Path, path: Path) -> Iterator[Path]:
    """A hidden folder in `home`, in which to make `path`."""
    folder = home / f".bayeswarp-{uuid.uuid4().hex[:8]}"
    try:
        with writing(path):
            folder.mkdir()
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def atomic_paths(paths: Sequence[Path], *, overwrite: bool) -> Iterator[list[Path]]:
    """Yield scratch paths, which take the places of `paths` when the block succeeds."""
    for path in paths:
        if path.is_dir():
            raise InputError(f"{path} is a folder; name a file to write.")
        if path.exists() and not overwrite:
            raise InputError(f"{path} already exists; choose another name, or ask to overwrite it.")
        if not path.parent.is_dir():
            raise InputError(f"Cannot write {path}: the folder {path.parent} does not exist.")
    with ExitStack() as stack:
        # Each keeps its name, from which writers take the format and default labels.
        moves = {
            path: stack.enter_context(scratch_folder(path.parent, path)) / path.name
            for path in paths
        }
        yield list(moves.values())
        put_in_place(moves)


def write_bytes(content: bytes | memoryview, path: Path, *, overwrite: bool) -> None:
    with writing(path), atomic_paths([path], overwrite=overwrite) as (scratch,):
        scratch.write_bytes(content)


def put_in_place(moves: dict[Path, Path], stale: Sequence[Path] = ()) -> None:
    """Give each path its file from a scratch folder, and remove the `stale`; or change nothing.

    The last path is the first to go and the last to arrive, so it can mark a complete set.
    """
    for path, scratch in moves.items():
        with writing(path):
            _flush(scratch)
    *others, last = moves
    # One file replaces another in a single step. A set needs a way back.
    earlier = [last, *others, *stale] if others or stale else []
    with _uninterrupted(), ExitStack() as undo:
        for path in filter(Path.is_file, earlier):
            aside = moves.get(path, moves[last]).with_name(uuid.uuid4().hex)
            with writing(path):
                path.replace(aside)
            undo.callback(aside.replace, path)
        for path, scratch in moves.items():
            with writing(path):
                scratch.replace(path)
            undo.callback(path.unlink)
        undo.pop_all()


def _flush(path: Path) -> None:
    """A network disk may say only now that it has no room."""
    if path.is_dir():
        for each in path.iterdir():
            _flush(each)
        return
    with path.open("r+b") as file:
        try:
            os.fsync(file)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):
                raise


@contextmanager
def _uninterrupted() -> Iterator[None]:
    # A program that embeds Python may have a handler that could not be put back.
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is None:
        yield
        return
    caught: list[int] = []
    before = signal.signal(signal.SIGINT, lambda number, _: caught.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
    if caught:
        signal.raise_signal(signal.SIGINT)
