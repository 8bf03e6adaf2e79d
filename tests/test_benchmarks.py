import subprocess
import sys
from pathlib import Path

import pytest


def test_every_benchmark_can_be_imported():
    pytest.importorskip("numpyro")
    command = [sys.executable, "-m", "benchmarks", "nothing"]
    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert "No benchmark nothing; choose from" in done.stderr
