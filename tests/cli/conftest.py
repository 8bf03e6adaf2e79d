import io
import re
from types import SimpleNamespace

import pytest
from PIL import Image

import bayeswarp as bw
from bayeswarp.cli import main

# Whichever test first needs a kernel gets this, if the cache is cold. test_caches.py checks it.
COMPILING = re.compile(r"^Compiling kernels on their first use.*\n", re.MULTILINE)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run a command line in a folder that holds a.csv and b.csv."""
    monkeypatch.chdir(tmp_path)
    for name, points in zip("ab", bw.shapes.squashed_ellipse(8), strict=True):
        bw.write_landmarks(points, f"{name}.csv")

    def run(line):
        status = main(line.split())
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=COMPILING.sub("", err))

    return run


@pytest.fixture
def blank_pictures(monkeypatch):
    """Drawing is most of a command's time. For tests whose figures other tests draw."""
    Image.new("RGB", (2, 2)).save(blank := io.BytesIO(), "png")
    for module in ("figures", "results"):
        monkeypatch.setattr(f"bayeswarp.report.{module}.png", lambda *_: blank.getvalue())
