"""Fill a results folder completely or not at all, leaving other files in it alone."""

import errno
import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bayeswarp.base.atomic import put_in_place, scratch_folder, try_writing, writing
from bayeswarp.base.errors import InputError, WriteError

RECORD = "run.json"  # arrives last, so it marks a complete result
FIT_FILES = (
    *("fit.nc", "estimates.csv", "figure.png", "report.html", RECORD),
    *("fit-map.nc", "fit-linear.nc", "fit-laplace.nc", "comparison.csv"),
    *("anova.csv", "contrasts.csv", "mode-scores.csv", "digitising-error.csv", "shapes.csv"),
    *("disparity.csv", "classification.csv", "new-specimens.csv", "next-landmarks.csv"),
    *("asymmetry.csv", "variance-shares.csv", "ancestors.csv", "imputed.csv"),
    *("anova-size.csv", "slopes.csv", "adjusted-shapes.csv", "phylogenetic-signal.csv"),
    *("pca-scores.csv", "regression-scores.csv", "canonical-scores.csv", "suspects.csv"),
    *("leave-one-out.csv", "volume-change.csv"),
)


def read_record(folder: Path, name: str = RECORD) -> dict[str, Any]:
    """What was written here before; empty if nothing was."""
    try:
        record = json.loads((folder / name).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}
    return record if isinstance(record, dict) and "bayeswarp" in record else {}


def _nearest(folder: Path) -> Path:
    """The folder, or the closest above it that exists."""
    return next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))


def check_folder(
    folder: Path, names: Iterable[str], overwrite: bool, inputs: Iterable[Any] = ()
) -> None:
    """Raise now, before any work, if files of these names could not be put in the folder."""
    nearest = _nearest(folder)
    if not nearest.is_dir():
        raise InputError(f"Cannot write to {folder}: {nearest} is not a folder.")
    sources = [path for path in inputs if path is not None and os.path.exists(path)]
    for path in (folder / name for name in names if (folder / name).exists()):
        if path.is_dir() or any(path.samefile(source) for source in sources):
            kind = "a folder" if path.is_dir() else "one of the inputs"
            raise InputError(f"{path} is {kind} and would be replaced; choose another --out.")
        if not overwrite:
            raise InputError(f"{path} already exists; choose another --out, or pass --overwrite.")
    try:
        try_writing(nearest)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise WriteError(error.errno, error.strerror, str(folder)) from None
        raise InputError(f"Cannot write to {folder}: {error.strerror}.") from None


@contextmanager
def staged(folder: Path, *, overwrite: bool) -> Iterator[Path]:
    """Yield a scratch folder, whose files move to `folder` when the block succeeds."""
    with scratch_folder(_nearest(folder), folder) as stage:
        with writing(folder):
            yield stage
        if folder.exists():
            _move_in(stage, folder, overwrite)
        else:
            with writing(folder):
                folder.parent.mkdir(parents=True, exist_ok=True)
            put_in_place({folder: stage})


def write_folder(files: dict[str, bytes], folder: Path, *, overwrite: bool) -> None:
    with staged(folder, overwrite=overwrite) as stage:
        fill(stage, files)


def fill(stage: Path, files: dict[str, bytes]) -> None:
    for name, content in files.items():
        (stage / name).write_bytes(content)


def _move_in(stage: Path, folder: Path, overwrite: bool) -> None:
    names = sorted(os.listdir(stage), key=lambda name: name == RECORD)
    check_folder(folder, names, overwrite)  # another run may have finished meanwhile
    # Parts of the result being replaced would otherwise pass for parts of this one.
    earlier = read_record(folder).get("files", ()) if RECORD in names else ()
    stale = [folder / name for name in FIT_FILES if name in earlier and name not in names]
    put_in_place({folder / name: stage / name for name in names}, stale)
