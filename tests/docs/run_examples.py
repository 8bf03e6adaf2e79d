"""Run the code in the pages and the notebooks. `make examples` collects this; `make test` does not.

A page's blocks run in order, in one namespace and one folder, as a reader would run them.
"""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from nbclient import NotebookClient

import bayeswarp as bw

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
FENCE = re.compile(r"^[ >]*(```+|~~~+)(.*?)\n(.*?)^[ >]*\1$", re.MULTILINE | re.DOTALL)
# Lines that are not run here, and why.
LEFT_OUT = {
    "make demo": "it installs the package, and .ci/run runs the demo from a wheel",
    "make test": ".ci/run runs it",
    "bayeswarp demo": "it samples three models by NUTS, and .ci/run runs it from a wheel",
}


def blocks(page):
    """Each fenced block's language, the number of lines before its text, and its text."""
    text = page.read_text(encoding="utf-8")
    return [(m[2], text.count("\n", 0, m.start(3)), m[3]) for m in FENCE.finditer(text)]


def write_points(path, points):
    path.parent.mkdir(exist_ok=True)
    pd.DataFrame(points, columns=["x", "y"]).to_csv(path, index=False)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A working folder with made-up versions of the files that the pages read."""
    monkeypatch.chdir(tmp_path)
    reference, target = bw.shapes.squashed_ellipse(12)
    write_points(Path("reference.csv"), reference)
    write_points(Path("target.csv"), target)
    write_points(Path("points.csv"), 0.5 * reference)
    for mouse in ("mouse1", "mouse2"):
        write_points(Path(mouse, "before.csv"), reference)
        write_points(Path(mouse, "after.csv"), target)

    names = [f"s{number}" for number in range(1, 17)]
    sex, site = np.repeat(["female", "male"], 8), np.tile(["north", "south"], 8)
    shapes = bw.shapes.noisy_family(len(names), 8, variation=0.03, noise=0.01)
    shapes[sex == "male", 0] += 0.1
    sets = xr.DataArray(shapes, {"specimen": names}, ("specimen", "landmark", "axis"))
    bw.write_landmarks(sets, "skulls.tps")
    bw.write_landmarks(sets, "wings.tps")
    pd.DataFrame({"specimen": names, "sex": sex, "site": site}).to_csv("specimens.csv", index=False)
    Path("links.csv").write_text("from,to\n1,2\n2,3\n3,4\n")

    ages, animals = np.tile([1, 2, 4, 9], 2), np.repeat(["a", "b"], 4)
    growth = sets[:8].assign_coords(age=("specimen", ages), animal=("specimen", animals))
    bw.write_landmarks(growth * (1 + 0.1 * np.log(growth.age)), "growth.csv")

    for name, points in zip(names[:2], shapes, strict=False):
        write_points(Path("fiducials", f"{name}.csv"), points)
    Path("raters.csv").write_text("specimen,rater\ns1,A\ns2,B\n")

    outlines, marks = bw.shapes.leaves(3)
    for name, outline in zip(("marked/leaf1", "marked/leaf2", "new/leaf3"), outlines, strict=True):
        write_points(Path(f"{name}.csv"), outline)
    bw.write_landmarks(marks[:2], "marks.csv")
    yield tmp_path
    plt.close("all")


def run_commands(text):
    for words in filter(None, (shlex.split(line, comments=True) for line in text.splitlines())):
        if shlex.join(words) not in LEFT_OUT:
            assert words[0] == "bayeswarp", f"Cannot run {words}; say why in LEFT_OUT."
            subprocess.run([sys.executable, "-m", *words], check=True)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda p: p.name)
def test_page(page, folder):
    namespace = {"__name__": "__main__"}
    for language, _, text in blocks(page):
        if language == "csv":  # the batch's table, which the page shows after its command
            (folder / "pairs.csv").write_text(text)
    for language, offset, text in blocks(page):
        if language == "python":
            exec(compile("\n" * offset + text, page, "exec"), namespace)
        elif language == "sh":
            run_commands(text)
        else:
            assert language == "csv", f"{page.name}:{offset}: cannot run a {language!r} block."


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_notebook(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    NotebookClient(nbformat.read(path, 4), resources={"metadata": {"path": tmp_path}}).execute()


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_stored_outputs_hold_no_paths(path):
    outputs = [out for cell in nbformat.read(path, 4).cells for out in cell.get("outputs", [])]
    texts = [out.get("text") or out.get("data", {}).get("text/plain", "") for out in outputs]
    assert re.findall(r"(?<![\w.:/])(?:/[\w.-]+){2,}", "\n".join(texts)) == []
