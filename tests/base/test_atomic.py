import errno
import os
import pickle
import signal
import sys
from pathlib import Path

import pytest

from bayeswarp.base.atomic import atomic_paths, write_bytes
from bayeswarp.base.errors import InputError, WriteError
from bayeswarp.base.executors import open_executor
from bayeswarp.report.folder import write_folder

FULL = OSError(errno.ENOSPC, "No space left on device")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def fail_move(monkeypatch, number):
    replace, moves = Path.replace, []

    def failing(self, target):
        moves.append(target)
        if len(moves) == number:
            raise FULL
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", failing)


@pytest.mark.parametrize("number", range(1, 7))
def test_a_result_that_cannot_be_moved_in_leaves_the_earlier_one(tmp_path, monkeypatch, number):
    record = b'{"bayeswarp": "1", "files": ["fit.nc", "anova.csv"]}'
    earlier = {"fit.nc": b"old", "anova.csv": b"old", "run.json": record, "notes.txt": b"mine"}
    later = {"fit.nc": b"new", "figure.png": b"new", "run.json": b"{}"}
    write_folder(earlier, tmp_path, overwrite=False)
    fail_move(monkeypatch, number)
    with pytest.raises(WriteError, match="No space left"):
        write_folder(later, tmp_path, overwrite=True)
    assert contents(tmp_path) == earlier
    write_folder(later, tmp_path, overwrite=True)
    assert contents(tmp_path) == later | {"notes.txt": b"mine"}


def test_files_in_different_folders_arrive_together(tmp_path, monkeypatch):
    (tmp_path / "maps").mkdir()
    fail_move(monkeypatch, 2)
    paths = [tmp_path / "a", tmp_path / "maps" / "a"]
    with pytest.raises(WriteError, match="maps"), atomic_paths(paths, overwrite=False) as scratches:
        for scratch in scratches:
            scratch.touch()
    assert list(tmp_path.rglob("*")) == [tmp_path / "maps"]


def test_a_failure_that_the_disk_reports_late_keeps_the_earlier_file(tmp_path, monkeypatch):
    def full(_):
        raise FULL

    write_bytes(b"old", path := tmp_path / "a", overwrite=False)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError) as caught:
        write_bytes(b"new", path, overwrite=True)
    assert contents(tmp_path) == {"a": b"old"}
    error = pickle.loads(pickle.dumps(caught.value))
    assert isinstance(error, InputError) and error.errno == errno.ENOSPC
    assert str(error) == f"Cannot write {path}: No space left on device."


def test_the_longest_name_can_be_written_and_a_folder_is_never_replaced(tmp_path):
    write_bytes(b"new", tmp_path / ("a" * 255), overwrite=False)
    with pytest.raises(InputError, match="is a folder"):
        write_bytes(b"new", tmp_path, overwrite=True)
    assert contents(tmp_path) == {"a" * 255: b"new"}


@pytest.mark.skipif(sys.platform == "win32", reason="uses signals")
def test_a_dead_worker_blames_memory_only_if_it_was_killed():
    with open_executor(1) as pool:
        ended, killed = (
            str(pool.submit(signal.raise_signal, number).exception())
            for number in (signal.SIGTERM, signal.SIGKILL)
        )
    assert "signal 15" in ended and "memory" not in ended and "memory" in killed
