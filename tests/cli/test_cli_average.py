import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayeswarp as bw
from bayeswarp.geometry.landmarks import DIMS


@pytest.fixture
def study(command):
    sets, kind = bw.shapes.noisy_family(16, 6, variation=0.02), np.tile(["a", "b"], 8)
    sets[kind == "b", :, 0] *= 1.2
    coords = {"kind": ("specimen", kind), "site": ("specimen", np.repeat(["x", "y"], 8))}
    bw.write_landmarks(xr.DataArray(sets, coords, DIMS), "sets.csv")
    Path("links.csv").write_text("from,to\n1,2\n2,3\n")
    return lambda options: command(f"average sets.csv --draws 200 --seed 1 --out out {options}")


def test_a_formula_gives_terms_and_contrasts_within_groups(study):
    done = study("--formula kind*site --links links.csv --method linear")
    assert (done.status, done.err) == (0, "")
    fit = bw.load("out/fit.nc")
    table = pd.read_csv("out/anova.csv", index_col="term")
    np.testing.assert_allclose(table, bw.anova(fit, random_seed=1), rtol=1e-4)
    assert table.p["kind"] < 0.01 and "kind:site" in Path("out/report.html").read_text("utf-8")
    assert "kind: b against a, at site y" in set(pd.read_csv("out/contrasts.csv").contrast)
    assert bw.contrast(fit, "kind").links == [["1", "2"], ["2", "3"]]


def test_groups_get_disparity_and_classification(study):
    new = bw.read_landmarks("sets.csv")[:2].assign_coords(specimen=["=1+1", "<b>"])
    new[1, 0] = np.nan
    bw.write_landmarks(new.drop_vars(["kind", "site"]), "new.csv")
    done = study("--formula kind --classify new.csv --method linear")
    assert done.status == 0 and "1 in <b>" in done.err
    assert "right kind for 100%" in done.out and "<b> is b" in done.out
    assert "<b>" not in Path("out/report.html").read_text("utf-8")
    table = pd.read_csv("out/new-specimens.csv").query("probability > 0.9")
    assert table[["specimen", "group"]].values.tolist() == [["'=1+1", "a"], ["<b>", "b"]]
    table = pd.read_csv("out/disparity.csv", index_col="group")
    draws = bw.disparity(bw.load("out/fit.nc"), "kind", random_seed=1)
    assert table.high["b minus a"] == pytest.approx(float(draws.diff("group").quantile(0.975)))


def test_images_name_specimens_whose_ids_repeat(command, blank_pictures):
    shapes = np.asarray(bw.shapes.noisy_family(12)) * 100 + 500
    shapes[9, 3] += 90
    blocks = (
        "LM=12\n" + "".join(f"{x} {y}\n" for x, y in shape) + f"IMAGE=fish{n}.jpg\nID={n % 4}\n"
        for n, shape in enumerate(shapes)
    )
    Path("all.tps").write_text("".join(blocks))
    done = command("average all.tps --align similarity --method linear --draws 50 --out out")
    assert "4 (set fish9.jpg = 1_3)" in done.err
    page = Path("out/report.html").read_text("utf-8")
    assert "<td>fish9.jpg = 1_3</td>" in page and "(set fish9.jpg" not in page
    assert pd.read_csv("out/suspects.csv").iloc[0].tolist() == ["1_3", 4, "fish9.jpg"]
    assert pd.read_csv("out/mode-scores.csv", index_col="specimen").image["1_3"] == "fish9.jpg"
    fit = bw.load("out/fit.nc")
    moved = [bw.transform(fit, shapes[0, :1], specimen=name) for name in ("1_3", "fish9.jpg")]
    np.testing.assert_array_equal(*moved)


def test_new_specimens_are_checked_before_the_fit(study, monkeypatch):
    monkeypatch.setattr(bw, "fit", None)
    bw.write_landmarks(bw.shapes.noisy_family(2, 5), "new.csv")
    done = study("--formula kind --classify new.csv")
    assert done.status == 2 and "numbers of landmarks" in done.err


@pytest.mark.usefixtures("blank_pictures")
def test_at_holds_a_covariate(study):
    assert study("--formula kind*site --at site=x --method linear").status == 0
    assert set(pd.read_csv("out/contrasts.csv").contrast) == {"kind: b against a, at site x"}


@pytest.mark.usefixtures("blank_pictures")
def test_the_method_is_linear_unless_the_flow_matters(study, monkeypatch):
    def saved():
        return bw.load("out/fit.nc")

    assert "the deformations are small" in study("").out
    whole = saved()
    assert whole.posterior.attrs["method"] == "linear" and "momenta" in whole.posterior
    for module in ("cli.method_choice", "conjugate.linearisation_error"):
        monkeypatch.setattr(f"bayeswarp.{module}.TOO_LARGE", 0.0)
    monkeypatch.setattr("bayeswarp.cli.method_choice._MOST_KEPT", 1000)
    done = study("--overwrite")
    assert "Using Laplace" in done.out and "not small" not in done.err
    assert saved().posterior.attrs["method"] == "laplace" and "momenta" not in saved().posterior
    moved = [bw.transform(fit, [[0.5, 0.5]], specimen="sets_2") for fit in (whole, saved())]
    np.testing.assert_allclose(*(own.mean("draw") for own in moved), atol=0.01)
    np.testing.assert_allclose(*(own.std("draw") for own in moved), rtol=0.3)
    done = study("--overwrite --by kind")
    assert "would not change the tests" in done.out and "not small" in done.err
    monkeypatch.setattr("bayeswarp.cli.method_choice._LAPLACE_BUDGET", 1000)
    done = study("--overwrite")
    assert "Laplace would be slow" in done.out and "not small" in done.err


@pytest.mark.usefixtures("blank_pictures")
@pytest.mark.filterwarnings("ignore:The groups of kind look separate")
def test_further_analyses_have_flags_and_files(study):
    done = study(
        "--formula kind*log(size)+(1|site) --anova-type 2 --response size --scores pca "
        "--scores regression --scores canonical=kind --slope log(size) --adjust size "
        "--disparity site"
    )
    assert done.status == 0 and "left out" not in done.err and "Disparity by site" in done.out
    fit = bw.load("out/fit.nc")
    expected = {
        "anova": bw.anova(fit, type=2, random_seed=1),
        "anova-size": bw.anova(fit, type=2, response="size", random_seed=1),
        "slopes": bw.contrast(fit, "kind", slope="log(size)").table[["dx", "dy"]],
        "adjusted-shapes": bw.adjusted_shapes(fit, "size")["landmarks"]
        .to_series()
        .unstack(sort=False),
    } | {f"{kind}-scores": bw.scores(fit, kind) for kind in ("pca", "regression", "canonical")}
    for name, table in expected.items():
        written = pd.read_csv(f"out/{name}.csv")[table.columns]
        np.testing.assert_allclose(written, table, rtol=1e-4, atol=1e-9)
    page = Path("out/report.html").read_text("utf-8")
    assert re.findall("<h2>(.*?)</h2>", page)[:2] == ["Terms", "Scores"]
    assert page.index("<table>") < page.index("<img") < page.index("Summary")


@pytest.mark.usefixtures("blank_pictures")
def test_groups_can_be_given_one_level_of_variation(study):
    rows = "".join(f"sets_{n},{'ab'[n % 2]}\n" for n in range(1, 17))
    Path("kind.csv").write_text(f"specimen,kind\n{rows}")
    options = "--covariates kind.csv --by kind --overwrite"
    assert "levels of variation" in study(options).out
    done = study(f"{options} --equal-variances")
    assert done.status == 0 and "levels of variation" not in done.out


@pytest.mark.usefixtures("blank_pictures")
def test_sets_that_lack_a_covariate_can_be_left_out(study):
    rows = "".join(f"sets_{n},{'' if n == 3 else n * 1.5}\n" for n in range(1, 17))
    Path("mass.csv").write_text(f"specimen,mass\n{rows}")
    assert study("--covariates mass.csv --by mass").status == 2
    done = study("--covariates mass.csv --by mass --missing-covariates drop")
    assert "sets_3" in done.err and "15 sets of" in done.out


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--formula open('ran','w')", "cannot hold"),
        ("--formula kind --by site", "not both"),
        ("--formula kind --at site=x", "no covariate 'site'"),
        ("--formula kind*site --at site=z", "no group z"),
        ("--formula size --classify sets.csv", "needs groups"),
        ("--formula kind --beta 100 --classify sets.csv", "leave out --beta"),
        ("--model multi-set --method linear", "--model population"),
        ("--sliders links.csv", "a slider is three landmarks"),
        ("--model multi-set --scores pca", "--model population"),
        ("--formula kind+size --slope size", "needs an interaction"),
        ("--formula kind --scores regression", "it has none"),
        ("--formula kind --scores pls", "Unknown kind"),
        ("--formula kind --adjust size", "cannot be removed"),
        ("--formula size --response size", "no terms to test"),
        ("--formula kind --disparity site", "needs a grouping term"),
        ("--side kind", "--side needs --individual"),
        ("--species kind", "--species needs --tree"),
        ("--tree links.csv", "links.csv"),
        ("--pairs links.csv", "more than once in pairs"),
    ],
)
def test_a_bad_design_writes_nothing(study, options, cause):
    done = study(options)
    assert done.status == 2 and cause in done.err
    assert not Path("out").exists() and not Path("ran").exists()


def test_sliders_pairs_trees_and_gaps_reach_the_report(command):
    sets = bw.shapes.noisy_family(8, variation=0.03)
    sets[2, 3] = np.nan
    coords = {"taxon": ("specimen", ["=a", "=a", *"bcdefg"])}
    bw.write_landmarks(xr.DataArray(sets, coords, DIMS), "sets.csv")
    Path("sliders.csv").write_text("before,slide,after\n2,3,4\n10,11,12\n")
    Path("pairs.csv").write_text("left,right\n2,12\n3,11\n4,10\n5,9\n6,8\n")
    Path("tree.nwk").write_text("((('=a':1,b:1):1,c:2):1,((d:1,e:1):1,(f:1,(g:1,<i>:1):1):1):1);")
    files = "--sliders sliders.csv --pairs pairs.csv --tree tree.nwk --species taxon"
    done = command(f"average sets.csv {files} --method linear --draws 200 --seed 1 --out out")
    assert done.status == 0 and "left out" not in done.err
    assert "Phylogenetic signal" in done.out and "pruned from the tree: <i>" in done.out
    assert "<i>" not in Path("out/report.html").read_text("utf-8")
    fit = bw.load("out/fit.nc")
    table = pd.read_csv("out/asymmetry.csv", index_col="component")
    np.testing.assert_allclose(table, bw.asymmetry(fit, random_seed=1).table, atol=1e-4)
    signal = pd.read_csv("out/phylogenetic-signal.csv")
    assert signal.K[0] == pytest.approx(float(bw.phylogenetic_signal(fit)["K"]), rel=1e-4)
    table = pd.read_csv("out/ancestors.csv")
    assert table.node[0] == "'=a + d" and len(table) == 6 * 12
    root = bw.ancestors(fit, random_seed=1)["landmarks"][0]
    np.testing.assert_allclose(table[["x", "y"]][:12], root, atol=1e-4)
    assert pd.read_csv("out/imputed.csv")[["specimen", "landmark"]].values.tolist() == [
        ["sets_3", 4]
    ]
    assert list(pd.read_csv("out/variance-shares.csv").source) == ["tree", "taxon", "residual"]
