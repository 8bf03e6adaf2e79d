"""The reference lists every public name. `make docs` checks that each entry renders."""

import re
from pathlib import Path
from pkgutil import resolve_name

import pytest

import bayeswarp as bw
from bayeswarp.warps.files import warp_file

PAGES = Path(__file__).resolve().parents[2].glob("docs/reference/*.md")
TEXT = "\n".join(page.read_text(encoding="utf-8") for page in PAGES)
RESULTS = {
    "Asymmetry",
    "Calibration",
    "Comparison",
    "Contrast",
    "CrossValidation",
    "Match",
    "PathPosterior",
    "Paths",
    "Shape",
}


@pytest.fixture(scope="module")
def listed():
    return [resolve_name(path) for path in re.findall(r"^::: (\S+)$", TEXT, re.MULTILINE)]


@pytest.mark.parametrize("package", [bw, bw.models, bw.ops, bw.plot, bw.shapes, bw.io])
def test_every_public_name_is_listed(package, listed):
    assert [name for name in package.__all__ if getattr(package, name) not in listed] == []


def test_results_and_warp_file_are_listed(listed):
    assert RESULTS - {each.__name__ for each in listed if isinstance(each, type)} == set()
    assert warp_file in listed


@pytest.mark.parametrize("package", [bw, bw.plot])
def test_every_main_function_has_an_example(package):
    functions = [getattr(package, name) for name in package.__all__]
    functions = [each for each in functions if callable(each) and not isinstance(each, type)]
    assert [each.__name__ for each in functions if ">>>" not in each.__doc__] == []
