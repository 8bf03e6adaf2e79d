"""Read PyTensor's documented flags and configuration files, before it is imported."""

import configparser
import os
import shlex
import sys


def _flags() -> dict[str, str]:
    entries = shlex.shlex(os.environ.get("PYTENSOR_FLAGS", ""), posix=True)
    entries.whitespace, entries.whitespace_split = ",", True
    return dict(entry.strip().split("=", 1) for entry in entries if "=" in entry)


def _files() -> configparser.ConfigParser:
    default = ["~/.pytensorrc", *(["~/.pytensorrc.txt"] if sys.platform == "win32" else [])]
    listed = os.environ.get("PYTENSORRC")
    paths = default if listed is None else listed.split(os.pathsep)
    # What a value may refer to, as in %(USER)s.
    known = {name: os.environ.get(name, "") for name in ("LSCRATCH", "TMPDIR", "TEMP", "TMP")}
    known["USER"] = os.environ.get("USER", os.path.basename(os.path.expanduser("~")))
    files = configparser.ConfigParser(known | {"PID": str(os.getpid())})
    files.read(map(os.path.expanduser, paths))
    return files


def pytensor_setting(name: str) -> str | None:
    """What the user chose for a global option, if anything."""
    if name in (flags := _flags()):
        return flags[name]
    files = _files()
    try:
        return files.get("global", name, fallback=None)
    except configparser.InterpolationError:
        return files.get("global", name, raw=True)
