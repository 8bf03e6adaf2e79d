"""Give PyTensor and ArviZ another folder when theirs cannot be written, as neither would import.

Matplotlib does this for itself.
"""

import atexit
import configparser
import os
import shlex
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from bayeswarp.base.atomic import try_writing, writing
from bayeswarp.base.import_hooks import around_import
from bayeswarp.base.pytensor_settings import pytensor_setting

_DISPOSABLE = "bayeswarp-for-one-run-"


def is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        try_writing(folder)
    except OSError:
        return False
    return True


def is_lasting(folder: str | Path) -> bool:
    """Whether a later process will find what is written here."""
    return _DISPOSABLE not in str(folder) and is_writable(Path(folder))


def _temporary_files() -> str:
    try:
        return tempfile.gettempdir()
    except FileNotFoundError:  # it could write in none of its folders, and does not say why
        with writing("temporary files"):
            try_writing(Path.cwd())
        raise


@cache
def spare_folder() -> Path:
    """The user's own folder among the temporary files, or else one for this process alone."""
    temporary = _temporary_files()
    if hasattr(os, "getuid"):
        folder = Path(temporary, f"bayeswarp-cache-{os.getuid()}")
        with suppress(OSError):
            folder.mkdir(mode=0o700, exist_ok=True)
            found = folder.lstat()
            # Code is loaded from here, so nobody else may have been able to write it.
            is_private = found.st_uid == os.getuid() and not found.st_mode & 0o077
            if is_private and stat.S_ISDIR(found.st_mode) and is_writable(folder):
                return folder
    folder = Path(tempfile.mkdtemp(prefix=_DISPOSABLE, dir=temporary))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _pytensor_folders() -> list[Path]:
    """Where PyTensor is about to write, by its flags, its configuration files or its default."""

    def setting(name: str) -> Path | None:
        value = pytensor_setting(name)
        return None if value is None else Path(os.path.expanduser(value))

    local = os.environ.get("LOCALAPPDATA") if sys.platform == "win32" else None
    default = Path(local, "PyTensor") if local else Path(os.path.expanduser("~/.pytensor"))
    base, chosen = setting("base_compiledir") or default, setting("compiledir")
    return [base / "numba", *([chosen] if chosen else [base, *base.glob("compiledir_*")])]


@contextmanager
def _for_pytensor() -> Iterator[None]:
    try:
        is_usable = all(map(is_writable, _pytensor_folders()))
    except OSError:
        is_usable = False
    except (ValueError, configparser.Error):  # PyTensor will say what is wrong with its settings
        is_usable = True
    if not is_usable:
        base = spare_folder() / "pytensor"
        folders = {"base_compiledir": base, "compiledir": base / sys.implementation.cache_tag}
        flags = [f"{name}={shlex.quote(str(folder))}" for name, folder in folders.items()]
        # Left set, for child processes. Later flags win.
        os.environ["PYTENSOR_FLAGS"] = ",".join([os.environ.get("PYTENSOR_FLAGS", ""), *flags])
    yield


@contextmanager
def _for_arviz() -> Iterator[None]:
    """ArviZ 0.23 notes in the user's cache folder the day on which it last gave a notice."""
    given = os.environ.get("XDG_CACHE_HOME")
    if is_writable(Path(given or os.path.expanduser("~/.cache"), "arviz")):
        yield
        return
    os.environ["XDG_CACHE_HOME"] = str(spare_folder())
    try:
        yield
    finally:
        del os.environ["XDG_CACHE_HOME"]
        os.environ.update({} if given is None else {"XDG_CACHE_HOME": given})


def guard_cache_folders() -> None:
    """Nothing is imported or written until those packages are."""
    around_import("pytensor", _for_pytensor)
    around_import("arviz", _for_arviz)
