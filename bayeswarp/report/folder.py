"""Fill a results folder completely or not at all, leaving other files in it alone."""

import json
import os
import shutil
import signal
import tempfile
import threading
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bayeswarp.base.errors import InputError

RECORD = "run.json"  # arrives last, so it marks a complete result
FIT_FILES = (
    *("fit.nc", "estimates.csv", "figure.png", "report.html", RECORD),
    *("fit-map.nc", "fit-linear.nc", "fit-laplace.nc", "comparison.csv"),
    *("anova.csv", "contrasts.csv", "mode-scores.csv", "digitising-error.csv", "shapes.csv"),
    *("disparity.csv", "classification.csv", "new-specimens.csv", "next-landmarks.csv"),
    *("asymmetry.csv", "variance-shares.csv", "ancestors.csv", "imputed.csv"),
)


def read_record(folder: Path, name: str = RECORD) -> dict[str, Any]:
    """What was written here before; empty if nothing was."""
    try:
        record = json.loads((folder / name).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}
    return record if isinstance(record, dict) and "bayeswarp" in record else {}


def check_folder(
    folder: Path, names: Iterable[str], overwrite: bool, inputs: Iterable[Any] = ()
) -> None:
    """Raise now, before any work, if files of these names could not be put in the folder."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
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
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}.") from None


@contextmanager
def staged(folder: Path, *, overwrite: bool) -> Iterator[Path]:
    """Yield a scratch folder, whose files move to `folder` when the block succeeds."""
    home = folder if folder.is_dir() else folder.parent
    stage = home / f".bayeswarp-{uuid.uuid4().hex[:8]}"
    stage.mkdir(parents=True)
    try:
        yield stage
        with _uninterrupted():
            if folder.exists():
                _move_in(stage, folder, overwrite)
            else:
                stage.rename(folder)
    finally:
        shutil.rmtree(stage, ignore_errors=True)


def _move_in(stage: Path, folder: Path, overwrite: bool) -> None:
    names = sorted(os.listdir(stage), key=lambda name: name == RECORD)
    check_folder(folder, names, overwrite)  # another run may have finished meanwhile
    if RECORD in names:
        # Parts of the result being replaced would otherwise pass for parts of this one.
        earlier = set(read_record(folder).get("files", ())) & set(FIT_FILES)
        for name in (RECORD, *earlier.difference(names)):
            (folder / name).unlink(missing_ok=True)
    for name in names:
        (stage / name).replace(folder / name)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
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
