import gc
import json
import os
from pathlib import Path

import pytest
from hypothesis import settings

import bayeswarp as bw

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")

# Test processes run side by side, and would only fight over the cores.
os.environ.setdefault("BAYESWARP_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# Graphs are millions of long-lived objects, which the collector would visit again and again.
gc.set_threshold(100_000)

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.hookimpl(tryfirst=True)  # before xdist reads the marks
def pytest_collection_modifyitems(items):
    """Keep a file's tests on one worker, so that the fits they share are made once."""
    for item in items:
        if not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group(item.path.stem))


@pytest.fixture(scope="session")
def shared():
    """The folder of third-party data and reference values, which is not in the repository."""
    if not SHARED.is_dir():
        pytest.skip("needs the third-party data in ../shared")
    return SHARED


@pytest.fixture(scope="session")
def paper_cases(shared):
    return json.loads((shared / "reference" / "paper_cases.json").read_text())


@pytest.fixture(scope="session")
def sampling_cases(shared):
    return json.loads((shared / "reference" / "sampling_cases.json").read_text())


@pytest.fixture(scope="session")
def executor():
    with bw.open_executor() as pool:
        yield pool
