"""Fits saved by earlier releases must open and warp as they did. Never rewrite these files."""

import json
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import bayeswarp as bw
from bayeswarp.results.container import FORMAT_VERSION
from bayeswarp.results.stored import Stored

SAVED = Path(__file__).parents[1] / "saved"
EXPECTED = json.loads((SAVED / "expected.json").read_text())


@pytest.mark.parametrize("name", EXPECTED)
def test_a_saved_fit_opens_whole(name):
    fit, expected = bw.load(SAVED / name), EXPECTED[name]
    assert set(expected["variables"]) <= set(fit.posterior.data_vars)
    moved = bw.transform(fit, expected["points"], unseen=False, **expected["options"])
    assert_allclose(moved, expected["moved"], atol=1e-7)
    whole = bw.transform(fit, expected["points"], **expected["options"])
    assert whole.notnull().all() and whole.equals(moved) == (fit.posterior.method == "map")


@pytest.mark.parametrize("name", [name for name in EXPECTED if "predicted" in EXPECTED[name]])
def test_a_saved_study_answers_as_it_did(name):
    fit, expected = bw.load(SAVED / name), EXPECTED[name]
    assert_allclose(
        bw.predict_shape(fit, **expected["covariates"]), expected["predicted"], atol=1e-7
    )
    assert bw.anova(fit)["r2"].between(0, 1).all()
    assert bw.modes(fit)["variance_share"][0] > 0.5
    assert bw.simulate_specimens(fit, 200, random_seed=0)[:, 0, 0].std() > 0.05


def test_saved_relatives_and_anatomy_come_back():
    name = "format-4-population-related.nc"
    fit = bw.load(SAVED / name)
    assert_allclose(bw.ancestors(fit)["landmarks"][0], EXPECTED[name]["root"], atol=1e-3)
    assert list(bw.variance_shares(fit).source) == ["tree", "kin", "residual"]


def test_every_format_version_has_a_file():
    assert {int(name.split("-")[1]) for name in EXPECTED} == set(range(1, FORMAT_VERSION + 1))


def test_a_fit_from_a_later_release_is_refused():
    fit = bw.load(SAVED / next(iter(EXPECTED)))
    fit.posterior.attrs["format_version"] = FORMAT_VERSION + 1
    with pytest.raises(bw.InputError, match="Upgrade bayeswarp"):
        bw.transform(fit, [[0.0, 0.0]])


def test_the_released_reader_still_looks_up_by_name():
    fit = bw.load(SAVED / "format-1-first_splitting.nc")
    stored = bw.storage.Stored.of(fit).whole()
    assert stored.is_pair and "end" in stored and stored.settings["model"] == "first_splitting"
    assert (stored.method, stored.has_failed) == (fit.posterior.attrs["method"], False)
    assert_allclose(stored.per_draw("end").mean(0), stored.mean("end"))
    assert_allclose(stored.per_draw("noise"), fit.constant_data["noise"].item())


def test_saved_surfaces_and_verdicts_on_matches_come_back():
    surfaces = Stored.of(bw.load(SAVED / "format-4-shape_match.nc")).surfaces
    assert surfaces.target.vertices.shape == (40, 2)
    assert surfaces.explained_share > 0.8
    is_right = bw.inlier_probability(bw.load(SAVED / "format-4-mixture.nc")) > 0.5
    assert is_right.values.tolist() == [False] * 6 + [True] * 18
