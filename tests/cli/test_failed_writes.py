"""A limit on the size of files stands in for a full disk."""

import errno
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import bayeswarp as bw
from bayeswarp.cli import main
from bayeswarp.io.images.itk import save_with_itk

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses RLIMIT_FSIZE and /dev/full")
FIT = Path(__file__).parents[1] / "saved" / "format-1-first_splitting.nc"


def test_every_writer_names_the_cause_and_changes_nothing(tmp_path):
    # Under a limit, Python would leave its own compiled files cut short.
    script = [sys.executable, "-B", Path(__file__).with_name("limited_writers.py")]
    done = subprocess.run(script, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    outcomes = json.loads(done.stdout)
    assert {"save", "export.nii.gz", "register", "batch"} <= outcomes.keys()
    for name, trials in outcomes.items():
        assert trials["whole"]["status"] == 0 and trials["whole"]["changed"], name
        for trial in trials["failed"]:
            assert (trial["status"], trial["changed"]) == (1, []), (name, trial)
            start, path, cause = trial["stderr"].rsplit(": ", 2)
            assert (start, cause) == ("bayeswarp: error", f"{os.strerror(errno.EFBIG)}.\n"), name
            assert path.removeprefix("Cannot write ") in trials["whole"]["changed"], name


def test_output_that_cannot_be_printed_is_a_failure(tmp_path, monkeypatch, capsys):
    bw.write_landmarks(bw.shapes.circle(5), source := tmp_path / "a.csv")
    with open("/dev/full", "w") as full, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", full)
        assert main(["warp", FIT, source]) == 1
    cause = os.strerror(errno.ENOSPC)
    assert capsys.readouterr().err.endswith(f"Cannot write to standard output: {cause}.\n")


def test_a_disk_with_no_room_for_temporary_files_is_named():
    script = """
import resource
from bayeswarp.base.cache_folders import spare_folder
resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
spare_folder()
"""
    done = subprocess.run([sys.executable, "-B", "-c", script], capture_output=True, text=True)
    assert done.stderr.endswith(f"Cannot write temporary files: {os.strerror(errno.EFBIG)}.\n")


def test_an_ending_that_itk_would_change_is_refused(tmp_path):
    with pytest.raises(bw.InputError, match="lower case"):
        save_with_itk(np.ones((2, 2)), np.eye(3), tmp_path / "a.MHA")
    assert not list(tmp_path.iterdir())


def test_warped_points_are_named_after_their_file(tmp_path):
    bw.write_landmarks(bw.shapes.circle(5), source := tmp_path / "a.csv")
    assert main(["warp", FIT, source, "--out", tmp_path / "moved.tps"]) == 0
    assert bw.read_landmarks(tmp_path / "moved.tps").specimen.item() == "moved"
