"""`match` and `place`, from files to reports."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import bayeswarp as bw

OUTLINES, MARKS = bw.shapes.leaves(4)
PLACE = "place new --templates marked --landmarks marks.csv --out out"


@pytest.fixture
def leaves(command):
    for name, outline in zip(("marked/p", "marked/q", "new/r"), OUTLINES, strict=False):
        Path(name).parent.mkdir(exist_ok=True)
        bw.write_landmarks(outline, f"{name}.csv")
    marks = xr.DataArray(MARKS[:2], {"specimen": ["p", "q"]}, ("specimen", "landmark", "axis"))
    bw.write_landmarks(marks, "marks.csv")


def test_match_writes_a_fit_that_warps(command, leaves):
    done = command("match marked/p.csv new/r.csv --out out --draws 50 --seed 1")
    assert done.status == 0
    assert "pairings" in done.out
    assert "Regions and misfit" in Path("out/report.html").read_text(encoding="utf-8")
    assert json.loads(Path("out/run.json").read_text())["rms_misfit"] < 0.01
    bw.write_landmarks(MARKS[0, :4], "tips.csv")
    assert command("warp out tips.csv").status == 0
    assert np.abs(bw.read_landmarks("tips_warped.csv").values[0] - MARKS[2, :4]).max() < 0.1


def test_place_goes_on_past_a_bad_target_and_resumes(command, leaves):
    Path("new/bad.csv").write_text("x,y\n1,1\n1,1\n")
    done = command(PLACE)
    assert done.status == 1
    assert "FAILED: bad" in done.err
    placed = bw.read_landmarks("out/landmarks.csv").values[0]
    assert np.linalg.norm(placed - MARKS[2], axis=1).mean() < 0.06
    assert [path.name for path in Path("out/landmarks").iterdir()] == ["r.mrk.json"]

    Path("new/bad.csv").unlink()
    again = command(PLACE)
    assert again.status == 0
    assert "kept from an earlier run: 4" in again.out


@pytest.mark.validation
def test_match_compares_the_methods(command, leaves, blank_pictures):
    done = command("match marked/p.csv marked/q.csv --method all --points 60 --seed 1 --out out")
    assert (done.status, "Laplace can be trusted" in done.out) == (0, True)
    assert {"fit-map.nc", "fit-laplace.nc", "comparison.csv"} < set(os.listdir("out"))


@pytest.mark.validation
def test_dask_gives_the_same_places():
    distributed = pytest.importorskip("distributed")
    given = OUTLINES[:2], MARKS[:2], OUTLINES[2:]
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        distributed.LocalCluster(**options) as cluster,
        bw.open_executor(scheduler=cluster.scheduler_address) as executor,
    ):
        there = bw.place_landmarks(*given, executor=executor, progressbar=False)
    xr.testing.assert_allclose(there, bw.place_landmarks(*given, progressbar=False))
