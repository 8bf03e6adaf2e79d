"""Catch ITK's failed writes. It writes only by name, and may return as if all were well."""

import errno
import os
import threading
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from bayeswarp.io.libraries import ending

_NIFTI_HEADER_BYTES = 352
_HEADER_ENDS = {".nrrd": b"\n\n", ".mha": b"\nElementDataFile = LOCAL\n"}
_GZIP_OR_ZLIB = 32 + zlib.MAX_WBITS
_STDERR = threading.Lock()


def write_checked(itk: Any, image: Any, path: Path, voxel_bytes: int, compress: bool) -> None:
    try:
        with _muted_stderr():
            itk.WriteImage(image, str(path), useCompression=compress)
    except RuntimeError:
        _raise_if_full(path)
        raise
    if _voxel_bytes(path, compress) != voxel_bytes:
        _raise_if_full(path)
        raise OSError(errno.EIO, "ITK wrote only part of it; the disk may be full")


def _voxel_bytes(path: Path, is_compressed: bool) -> int | None:
    """As many as the file holds. Reading it with ITK would fill in any that it lacks."""
    data, kind = path.read_bytes(), ending(path)
    try:
        if kind in _HEADER_ENDS:
            data = data.partition(_HEADER_ENDS[kind])[2]
            return len(zlib.decompress(data, _GZIP_OR_ZLIB) if is_compressed else data)
        data = zlib.decompress(data, _GZIP_OR_ZLIB) if kind == ".nii.gz" else data
    except zlib.error:
        return None
    return len(data) - _NIFTI_HEADER_BYTES


def _raise_if_full(path: Path) -> None:
    """Carry on where ITK stopped, to hear the system's own reason."""
    with path.open("ab") as file:
        file.write(bytes(2**16))


@contextmanager
def _muted_stderr() -> Iterator[None]:
    """The C libraries under ITK print their complaints, whatever ITK is told."""
    with _STDERR, ExitStack() as stack:
        with suppress(OSError):  # there is none
            stack.callback(os.close, usual := os.dup(2))
            stack.callback(os.dup2, usual, 2)
            os.dup2(stack.enter_context(open(os.devnull, "wb")).fileno(), 2)
        yield
