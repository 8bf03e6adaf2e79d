import json

import numpy as np
import pytest
from fits import fit
from made_up import crossed
from numpy.testing import assert_allclose
from real_data import geomorph, study

import bayeswarp as bw

FORMULA = "species * site + log(mass) + idle"


@pytest.fixture(scope="module")
def result():
    return fit(bw.population(crossed(), formula=FORMULA, align="none"), "linear")


def test_the_table_of_terms(result):
    table, sets = bw.anova(result), crossed()
    assert table.index.tolist() == ["species", "site", "log(mass)", "idle", "species:site"]
    columns = [sets.species == "b", sets.site == "near", np.log(sets.mass), sets.idle]
    design = np.column_stack([np.ones(40), *columns, columns[0] & columns[1]])
    flat = sets.values.reshape(40, -1)
    left = np.array([np.linalg.lstsq(design[:, :n], flat)[1].sum() for n in range(1, 7)])
    assert_allclose(table["r2"], -np.diff(left) / left[0], atol=1e-9)
    real = table.loc[["log(mass)", "species:site"]]
    assert (real["p"] == 0.001).all() and (real["log_bayes_factor"] > 3).all()
    assert table.loc["idle", "p"] > 0.05 and table.loc["idle", "log_bayes_factor"] < 0


def test_a_contrast_at_one_site_is_the_difference_of_its_means(result):
    near, far, both = (
        bw.contrast(result, "species", at=at) for at in ({"site": "near"}, {"site": "far"}, None)
    )
    assert near.table.index[near.table["differs"]].tolist() == ["3"] and not far.found
    assert "at site near" in near.title
    assert near.table.loc["3", "dy"] == pytest.approx(0.1, abs=2 * near.table.loc["3", "dy_sd"])
    assert_allclose(both.table["dy"], (near.table["dy"] + far.table["dy"]) / 2, atol=1e-9)
    doubled = bw.contrast(result, "mass", 4, 2).table.loc["7", "dx"]
    assert doubled == pytest.approx(0.04 * np.log(2), rel=0.25)


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("plethodon", "species * site"),
        ("pupfish", "log(CS) + Sex * Pop"),
        ("boneData", "pop * sex"),
        ("mice", "group"),
        ("pupfish_ws", "Species * Sex + Population"),
        ("thylacine_crania", "log(size) + clade"),
    ],
)
@pytest.mark.filterwarnings("ignore::bayeswarp.errors.BayeswarpWarning")
def test_r2_is_geomorphs(shared, name, formula):
    rows = geomorph(name)["procD.lm"]["table"][:-2]
    result = bw.fit(
        bw.population(study(name), formula=formula, align="similarity"), "linear", draws=20
    )
    table = bw.anova(result, permutations=9)
    assert table["df"].tolist() == [row["Df"] for row in rows]
    assert_allclose(table["r2"], [row["R2"] for row in rows], atol=1e-5)
    suspects = json.loads(result.posterior.attrs["settings"])["suspects"]
    assert len(suspects) < 0.001 * study(name)[..., 0].size
