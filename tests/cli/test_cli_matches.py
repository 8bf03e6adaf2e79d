import json
from pathlib import Path

import pandas as pd
import pytest
from wrong_matches import made_up

import bayeswarp as bw

MIXTURE = "--noise-model mixture --control-points 30 --align affine --kernel gaussian --method map"


@pytest.fixture
def is_right(command):
    pair, is_right = made_up(80, 0.4)
    for name, points in zip("ab", pair, strict=True):
        bw.write_landmarks(points, f"{name}.csv", overwrite=True)
    return is_right


def test_register_reports_which_matches_are_right(command, is_right, blank_pictures):
    done = command(f"register a.csv b.csv --out out {MIXTURE}")
    assert (done.status, done.err) == (0, "")
    assert "Of 80 matches, 48 are right, 32 are wrong" in done.out
    assert json.loads(Path("out/run.json").read_text())["rms_residual"] < 2
    table = pd.read_csv("out/inlier-probability.csv")
    assert (table["inlier_probability"] > 0.5).tolist() == is_right.tolist()
    assert "No outliers" not in Path("out/report.html").read_text(encoding="utf-8")
    assert bw.load("out/fit.nc").posterior.sizes["control_point"] == 30


def test_a_batch_passes_the_flags_on(command, is_right, blank_pictures):
    Path("pairs.csv").write_text("name,reference,target\none,a.csv,b.csv\n")
    assert command(f"batch pairs.csv --out out --workers 1 {MIXTURE}").status == 0
    assert "inlier-probability.csv" in json.loads(Path("out/one/run.json").read_text())["files"]
    assert bw.load("out/one/fit.nc").posterior.sizes["control_point"] == 30


@pytest.mark.parametrize("flag", ["--noise-model mixture", "--control-points 5"])
def test_other_models_refuse_the_flags(command, flag):
    done = command(f"register a.csv b.csv --out out --model langevin {flag}")
    assert done.status
    assert "Only first_splitting takes" in done.err
