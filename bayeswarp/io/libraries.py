"""Use the optional libraries for image and mesh files, with plain messages when they fail."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

from bayeswarp.base.errors import InputError


def optional(name: str, path: Path) -> Any:
    try:
        return import_module(name)
    except ImportError:
        package = name.split(".")[0].replace("vtkmodules", "vtk")
        raise InputError(
            f"{path.name} needs {package}. It is in the images extra: pip install {package}"
        ) from None


@contextmanager
def explained(action: str, path: Path) -> Iterator[None]:
    """These libraries raise almost anything at a damaged file."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        if action == "write" and isinstance(error, OSError) and error.errno:
            raise  # the disk's fault, and not the data's
        # ITK begins with the place in its own source.
        reason = re.split(r"ERROR: (?:\w+\(\w+\): )?", str(error))[-1]
        reason = " ".join(reason.split()) or "it is damaged, or not what its name says"
        raise InputError(f"Cannot {action} {path}: {reason.rstrip('.')}.") from None


def ending(path: Path) -> str:
    return ".nii.gz" if path.name.lower().endswith(".nii.gz") else path.suffix.lower()


def split_name(path: Path) -> tuple[str, str]:
    """The stem, and the ending with any part by which Slicer knows a kind of file."""
    own = ".seg.nrrd" if path.name.lower().endswith(".seg.nrrd") else ending(path)
    return path.name[: len(path.name) - len(own)].removesuffix(".mrk"), own
