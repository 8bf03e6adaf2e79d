"""Put text in a file."""

import os
from pathlib import Path

from bayeswarp.base.atomic import write_bytes


def encoded(text: str) -> bytes:
    """Names from files may hold bytes that are not UTF-8."""
    return text.encode("utf-8", "replace")


def write_text(text: str, path: str | os.PathLike[str], *, overwrite: bool) -> None:
    write_bytes(encoded(text), Path(path), overwrite=overwrite)
