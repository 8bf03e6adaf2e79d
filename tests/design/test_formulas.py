import json
from pathlib import Path

import numpy as np
import pytest
from fits import fit, mean
from hypothesis import given
from hypothesis import strategies as st
from made_up import crossed, labelled, uneven
from numpy.testing import assert_allclose

import bayeswarp as bw
from bayeswarp.design.formula import parse
from bayeswarp.design.predictors import Predictors, as_written


@pytest.mark.parametrize("formula", ["species / pond", "species + pond", "pond %in% species"])
def test_nested_groups_predict_their_own_means(formula):
    pond = np.tile(["p", "q", "r", "s", "s"], 4)
    sets = labelled(uneven(20), pond=pond, species=np.where(pond < "r", "a", "b"))
    result = fit(bw.population(sets, formula=formula, align="none", effect_scale=1e3), "linear")
    assert bw.anova(result)["df"].sum() == 3
    for name, value in (("species", "b"), ("pond", "q")):
        predicted = bw.predict_shape(result, **{name: value}).mean(("chain", "draw"))
        assert_allclose(predicted, sets[sets[name] == value].mean("specimen"), atol=1e-6)
    with pytest.raises(bw.InputError, match="lacks a combination"):
        bw.predict_shape(result, species="a", pond="s")


@given(
    formula=st.sampled_from(
        [
            "x:g",
            "g / x",
            "x * z",
            "x:z",
            "poly(x, 2) * g",
            "bs(x, df=4) + I(z^2)",
            "scale(x):z",
            "(x + z + g)^2",
        ]
    ),
    seed=st.integers(0, 100),
)
def test_columns_span_what_formulaic_builds_and_predict_each_row(formula, seed):
    import formulaic
    import pandas as pd

    rng = np.random.default_rng(seed)
    values = {"x": rng.uniform(1, 3, 24), "z": rng.normal(2, 1, 24), "g": np.tile(list("abc"), 8)}
    ours = Predictors(values, parse(formula)[0], range(24))
    theirs = formulaic.model_matrix(formula.replace("^", "**"), pd.DataFrame(values)).to_numpy()
    ranks = map(np.linalg.matrix_rank, (theirs, np.c_[theirs, ours.with_constant]))
    assert set(ranks) == {ours.matrix.shape[1] + 1}
    assert_allclose(
        ours.row({name: own[5] for name, own in values.items()}), ours.matrix[5], atol=1e-9
    )


@pytest.mark.parametrize(
    ("formula", "in_r"),
    [
        ("a + c %in% a:b", "a a:b:c"),
        ("a * b %in% c", "a b:c a:b:c"),
        ("c %in% (a + b)", "a:b:c"),
        ("(a + b) %in% c", "a:c b:c"),
        ("a / b + `a`", "a a:b"),
        ("(a + b + c)^2 - a:c", "a b c a:b b:c"),
    ],
)
def test_operators_expand_as_in_r(formula, in_r):
    assert [":".join(sorted(term)) for term in parse(formula)[0]] == in_r.split()


@pytest.mark.parametrize(
    ("formula", "column"),
    [
        ("I((x - 3)^2)", lambda x: (x - 3) ** 2),
        ("I(-x^2 + 2 * x)", lambda x: 2 * x - x**2),
        ("log(pc.1)", np.log),
        ("sqrt(`class`)", np.sqrt),
        ("log(`o`)", np.log),
        ("as.factor(lambda)", lambda x: x > 3),
    ],
)
def test_names_and_powers_are_rs(formula, column):
    x = np.linspace(1, 5, 10)
    values = dict.fromkeys(["x", "pc.1", "class", "o"], x) | {"lambda": np.repeat(["p", "q"], 5)}
    found = Predictors(values, parse(formula)[0], range(10)).matrix
    assert abs(np.corrcoef(found[:, 0], column(x))[0, 1]) == pytest.approx(1)


def test_terms_keep_their_names():
    formula = "I(x^2) + log(`body mass`) + bs(x,df=4) + `a b` + np.log(x)"
    names = ["I(x ^ 2)", "log(`body mass`)", "bs(x, df=4)", "a b", "np.log(x)"]
    assert parse(formula)[0] == [[name] for name in names]


def test_a_product_without_all_its_margins_is_spanned_as_written():
    rng, a = np.random.default_rng(0), np.tile(["p", "q"], 20)
    values = {"a": a, "x": rng.uniform(1, 3, 40), "z": rng.uniform(2, 5, 40)}
    whole, terms = parse("a * x * z")[0], parse("a:x + a:z + a:x:z")[0]
    assert as_written(whole, values) == whole
    ours = Predictors(values, as_written(terms, values), range(40)).with_constant
    trends = values["x"], values["z"], values["x"] * values["z"]
    plain = np.column_stack([(a == level) * trend for level in "pq" for trend in trends])
    assert np.linalg.matrix_rank(np.c_[ours, plain]) == ours.shape[1] == 7


def test_the_left_side_is_shape():
    for left in ("size", "log(mass)"):
        with pytest.raises(bw.InputError, match="response is always shape"):
            bw.population(crossed(), formula=f"{left} ~ species")
    with pytest.warns(bw.DataWarning, match="left side, weight, is ignored"):
        bw.population(crossed(12), formula="weight ~ species")


def test_awkward_names_and_numbered_groups():
    columns = {"body mass": np.arange(1.0, 13), "head.length": np.arange(12) % 5 + 0.5}
    sets = labelled(uneven(12), code=np.arange(12) % 3, **columns)
    formula = "coords ~ log(`body mass`) + sqrt(head.length) + C(code)"
    table = bw.anova(fit(bw.population(sets, formula=formula), "linear"))
    assert table["df"].tolist() == [1, 1, 2]


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("species + ", "cannot be read"),
        ("species - 1", "intercept"),
        ("species + (mass | site)", "has no slopes"),
        ("diet", "no coordinate 'diet'"),
        ("log(Csize)", "is called size"),
        ("log(species)", "needs numbers"),
        ("log(idle)", "not a finite number for"),
        ("mass + I(2 * mass)", "confounded"),
        ("poly(mass, 10**9)", "small whole numbers"),
        ("(species + site + mass)**99", "too many terms"),
        ("I(9**9**9**9 * mass)", "not a finite number"),
    ],
)
def test_a_bad_formula_is_named(formula, cause):
    with pytest.raises(bw.InputError, match=cause):
        bw.population(crossed(), formula=formula)


@pytest.mark.parametrize(
    "code",
    ["open('ran', 'w')", "I(__import__('pathlib').Path('ran').touch())", "np.save('ran', mass)"],
)
def test_a_formula_runs_no_code(code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for formula in (code, f"{{{code}}}"):
        with pytest.raises(bw.InputError, match="cannot hold"):
            bw.population(crossed(), formula=formula)
    bw.save(fit(bw.population(crossed(12), formula="species"), "linear", draws=2), "fit.nc")
    altered = bw.load("fit.nc")
    settings = json.loads(altered.posterior.attrs["settings"])
    altered.posterior.attrs["settings"] = json.dumps(settings | {"formula_terms": [[code]]})
    with pytest.raises(bw.InputError, match="cannot hold"):
        bw.anova(altered)
    assert [path.name for path in Path().iterdir()] == ["fit.nc"]


@pytest.mark.parametrize(
    ("values", "hint"),
    [
        (["F", "F", "F", "F", "M", "M", "M", "M", "NA", "NA", "NA", "NA"], "'NA' as a label"),
        (["F", "F", "F", "f", "f", "f", "M", "M", "M", "M", "M", "M"], "differ only in case"),
        (["1.5", "2", "3", "4", "5", "5kg"] * 2, "looks like numbers.*'5kg'"),
        ([1, 2, 3] * 4, "fitted as a trend"),
    ],
)
def test_doubtful_covariates_get_a_hint_unless_named_as_groups(values, hint, recwarn):
    sets = labelled(uneven(12), trait=values)
    bw.population(sets, groups="trait")
    assert not [caught for caught in recwarn if caught.category is bw.DataWarning]
    with pytest.warns(bw.DataWarning, match=hint) as caught:
        bw.population(sets, covariates="trait")
    assert caught[0].filename == __file__


def test_covariates_and_factors_keep_their_meaning():
    by_names = bw.population(crossed(), covariates=["species", "mass"], factors=3)
    by_formula = bw.population(crossed(), formula="species + mass")
    assert_allclose(*(mean(fit(model, "linear"), "effects") for model in (by_names, by_formula)))
    assert "covariance_weight" in by_names
    assert "covariance_weight" not in bw.population(crossed(), factors=0)
