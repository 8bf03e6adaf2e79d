import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayeswarp as bw
from bayeswarp.geometry.landmarks import DIMS

SCALES = "--length-scale 1 --beta 10 --noise 0.03"
FILES = {"fit.nc", "estimates.csv", "figure.png", "report.html", "run.json", "next-landmarks.csv"}
FILES |= {"leave-one-out.csv"}


def names_in(folder):
    return {path.name for path in Path(folder).iterdir()}


def test_register_writes_what_the_library_gives_for_the_recorded_seed(command):
    done = command("register a.csv b.csv --noise 0.03 --draws 60 --out pair")
    assert done.status == 0
    assert names_in("pair") == FILES
    assert re.search(r"Estimated from the data: length_scale \d", done.out)
    assert "Fixed: noise 0.03" in done.out

    seed = json.loads(Path("pair/run.json").read_text())["seed"]
    model = bw.first_splitting(*bw.shapes.squashed_ellipse(8), noise=0.03)
    end = bw.fit(model, draws=60, random_seed=seed).posterior["end"].values[0]
    table = pd.read_csv("pair/estimates.csv").query("variable == 'end'")
    np.testing.assert_allclose(table[["x", "y"]], end.mean(0), atol=1e-6)
    np.testing.assert_allclose(table[["x_sd", "y_sd"]], end.std(0), rtol=1e-4)
    sources = re.findall(r'(?:src|href)="(.{11})', Path("pair/report.html").read_text("utf-8"))
    assert set(sources) == {"data:image/"}

    assert command("warp pair a.csv").status == 0
    expected = bw.transform(bw.load("pair/fit.nc"), bw.read_landmarks("a.csv")).mean("draw")
    np.testing.assert_allclose(pd.read_csv("a_warped.csv")[["x", "y"]], expected[0], atol=0.01)
    assert "--overwrite" in command("warp pair/fit.nc a.csv").err
    assert "is the fit" in command("warp pair a.csv --out pair/fit.nc --overwrite").err


@pytest.mark.usefixtures("blank_pictures")
def test_results_are_replaced_only_when_asked_and_other_files_never(command):
    Path("out").mkdir()
    Path("out/notes.txt").write_text("mine")
    line = f"register a.csv b.csv {SCALES} --method map --out out"
    assert command(line).status == 0
    before = Path("out/fit.nc").read_bytes()
    assert command(f"{line} --align none").status == 2
    assert Path("out/fit.nc").read_bytes() == before
    assert command(f"{line} --align none --overwrite").status == 0
    assert bw.load("out/fit.nc").posterior.attrs["settings"].count('"align": "none"') == 1
    assert names_in("out") == FILES | {"notes.txt"}


@pytest.mark.usefixtures("blank_pictures")
def test_a_fit_that_did_not_converge_cannot_be_missed(command):
    done = command(f"register a.csv b.csv {SCALES} --method map --max-iterations 1 --out out")
    assert done.status == 3
    assert "NOT CONVERGED" in done.err.splitlines()[-2]
    assert 'class="box alarm"' in Path("out/report.html").read_text("utf-8")
    assert "NOT CONVERGED" in command("warp out a.csv").err
    done = command(f"validate a.csv b.csv {SCALES} --method map --max-iterations 1 --folds 2")
    assert done.status == 3 and "NOT CONVERGE" in done.out


def test_the_report_says_what_to_do_about_a_suspect(command):
    reference, target = bw.shapes.circle(20), bw.shapes.circle(20, 1.1)
    target[3] += 0.4
    bw.write_landmarks(np.array([reference, target]), "both.csv")
    done = command(f"register both.csv {SCALES} --method map --out out")
    assert "worst first: 4." in " ".join(done.err.split())
    assert "Look at the suspect landmarks" in Path("out/report.html").read_text("utf-8")


def test_the_report_says_what_to_exchange_and_where_to_mark_next(command):
    reference, target = bw.shapes.circle(20), bw.shapes.circle(20, 1.1)
    target[[3, 12]] = target[[12, 3]]
    bw.write_landmarks(np.array([reference, target]), "both.csv")
    done = command("register both.csv --noise x=0.02,y=0.04 --noise-model student-t --out out")
    assert "noise 0.02 × 0.04" in done.out
    page = Path("out/report.html").read_text("utf-8")
    assert "Exchange landmarks 4 and 13" in page and "Where to mark next" in page
    places = pd.read_csv("out/next-landmarks.csv")
    assert (np.hypot(places.x, places.y) < 0.9).all() and (np.diff(places.sd_left) < 0).all()


def test_a_picture_that_fails_does_not_lose_the_fit(command, monkeypatch):
    monkeypatch.setattr(bw.plot, "registration", lambda *_, **__: 1 / 0)
    done = command(f"register a.csv b.csv {SCALES} --method map --out out")
    assert "The figure is left out: division by zero" in done.err
    assert names_in("out") == FILES - {"figure.png"}


def test_ctrl_c_while_writing_leaves_nothing(command, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(bw.plot, "registration", interrupt)
    assert command(f"register a.csv b.csv {SCALES} --method map --out out").status == 130
    assert names_in(".") == {"a.csv", "b.csv"}


def test_average_finds_a_group_difference_and_keeps_names_as_text(command):
    sets = bw.shapes.noisy_family(10, 6, variation=0.02)
    sets[5:, :, 0] *= 1.4
    coords = {
        "landmark": ["=1+1", "<b>tip</b>", r"$\bad{$", "4", "5", "6"],
        "kind": ("specimen", ["<i>a"] * 5 + ["$b^$"] * 5),
    }
    bw.write_landmarks(xr.DataArray(sets, coords, DIMS), "sets.csv")
    done = command("average sets.csv --by kind --draws 200 --seed 1 --out out")
    assert (done.status, "left out" in done.err) == (0, False)
    assert "the shapes differ" in done.out
    assert pd.read_csv("out/contrasts.csv").differs.any()
    assert pd.read_csv("out/estimates.csv").landmark[0] == "'=1+1"
    page = Path("out/report.html").read_text("utf-8")
    assert "&lt;b&gt;tip" in page and "<b>" not in page and "<i>" not in page

    line = f"average sets.csv --model multi-set {SCALES} --method map --out out --overwrite"
    assert command(line).status == 0
    assert "contrasts.csv" not in names_in("out")


def test_two_sets_in_3d_with_a_gap_can_be_averaged(command):
    first = np.random.default_rng(0).normal(size=(7, 3))
    sets = np.stack([first, 1.1 * first])
    sets[1, 2] = np.nan
    bw.write_landmarks(sets, "both.csv")
    done = command(f"average both.csv --model second-splitting {SCALES} --draws 40 --out out")
    assert "1 missing and inferred" in done.out and "left out" not in done.err
    table = pd.read_csv("out/estimates.csv")
    assert set(table.variable) == {"average", "start", "end"} and (table.z_sd > 0).all()


def test_validate_reports_the_library_s_figures(command):
    done = command(f"validate a.csv b.csv {SCALES} --method map --folds 2 --out out")
    pair, scales = bw.shapes.squashed_ellipse(8), {"length_scale": 1, "beta": 10, "noise": 0.03}
    result = bw.cross_validate(*pair, folds=2, method="map", **scales)
    np.testing.assert_allclose(
        pd.read_csv("out/validation.csv").rms_error, result.summary.rms_error
    )
    assert result.verdict in done.out
    assert result.verdict in Path("out/validation.html").read_text("utf-8")


@pytest.mark.usefixtures("blank_pictures")
def test_the_demo_can_be_run_again_but_spares_other_results(command):
    line = "demo --shape squashed --method map"
    assert [command(line).status for _ in range(2)] == [0, 0]
    Path("bayeswarp-demo/squashed/run.json").unlink()
    assert "already exists" in command(line).err


@pytest.mark.validation
def test_the_demo_compares_all_three_methods(command):
    done = command("demo --shape circles --no-progress")
    assert done.status == 0 and "Laplace can be trusted" in done.out
    table = pd.read_csv("bayeswarp-demo/circles/comparison.csv")
    assert set(table.method) == {"map", "laplace"}


def test_one_individual_is_reported_without_the_scales_of_the_flow(command):
    marks = bw.shapes.circle(6) + np.random.default_rng(0).normal(scale=0.01, size=(5, 6, 2))
    bw.write_landmarks(xr.DataArray(marks, {"skull": ("specimen", ["a"] * 5)}, DIMS), "sets.csv")
    done = command("average sets.csv --individual skull --method map --out out")
    assert "Estimated from the data: noise" in done.out and "Fixed" not in done.out
