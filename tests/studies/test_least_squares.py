"""Scores, adjusted shapes, slopes and tables, against plain least squares and geomorph."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fits import fit
from made_up import ARCH_SLIDERS, NAMES, arches, balanced_tree, evolved, labelled, litters, uneven
from numpy.testing import assert_allclose
from real_data import beside, fitted, geomorph, study
from scipy import linalg, stats

import bayeswarp as bw
from bayeswarp.geometry.alignment import common_frames
from bayeswarp.io.trees import read_tree
from bayeswarp.results.stored import Stored

RNG = np.random.default_rng(3)
KIND, SEX = RNG.choice(["a", "b", "c"], 45, p=[0.5, 0.3, 0.2]), RNG.choice(["f", "m"], 45)
LOG_MASS = RNG.normal(0.4 * (KIND == "b") + 0.3 * (SEX == "m"), 0.5)
SHAPES = uneven(45)
SHAPES[:, 6, 0] += 0.04 * LOG_MASS
SHAPES[:, 2, 1] += 0.1 * LOG_MASS * (KIND == "b") + 0.05 * (KIND == "c")
ROWS = SHAPES.reshape(45, -1)
KINDS = 1.0 * (KIND[:, None] == ["b", "c"])
COLUMNS = {
    "kind": KINDS,
    "log(mass)": LOG_MASS,
    "sex": SEX == "m",
    "kind:log(mass)": KINDS * LOG_MASS[:, None],
}
SETS = labelled(SHAPES, kind=KIND, sex=SEX, mass=np.exp(LOG_MASS))


@cache
def result(formula="kind * log(mass) + sex"):
    """With one variance for all groups, as ordinary least squares has."""
    model = bw.population(SETS, formula=formula, align="none", equal_variances=True)
    return fit(model, "linear", draws=200)


def design(*terms):
    return np.column_stack([np.ones(45), *(COLUMNS[term] for term in terms)])


def left(rows, *terms):
    return ((rows - design(*terms) @ np.linalg.lstsq(design(*terms), rows)[0]) ** 2).sum()


def slopes():
    """Of each kind."""
    coefficients = np.linalg.lstsq(design(*COLUMNS), ROWS)[0]
    return coefficients[3] + np.vstack([0 * ROWS[0], coefficients[5:]])


def assert_same_but_for_signs(found, expected):
    found = np.asarray(found)
    assert_allclose(found * np.sign((found * expected).sum(0)), expected, atol=1e-7)


@pytest.mark.parametrize("response", ["shape", "size", "log(size)"])
def test_type_two_takes_each_term_after_those_that_do_not_contain_it(response):
    sizes = np.sqrt(8 * SHAPES.var(1).sum(1))
    rows = {"shape": ROWS, "size": sizes, "log(size)": np.log(sizes)}[response]
    table = bw.anova(result(), type=2, response=response)
    assert table["df"].tolist() == [2, 1, 1, 2]
    for term, row in table.iterrows():
        others = [other for other in COLUMNS if term not in other]
        gain, rest = left(rows, *others) - left(rows, *others, term), left(rows, *others, term)
        assert row.r2 == pytest.approx(gain / left(rows))
        if response != "shape":
            freedom = 45 - design(*others, term).shape[1]
            p = stats.f.sf(gain / row.df / (rest / freedom), row.df, freedom)
            assert row.p == pytest.approx(p, abs=0.05)


def test_size_is_not_tested_against_itself_nor_where_it_was_scaled_away():
    table = bw.anova(result("log(size) + sex"), response="size")
    assert table.index.tolist() == ["sex"]
    scaled = SETS / np.sqrt(SETS.var("landmark").sum("axis"))
    with pytest.raises(bw.InputError, match="already scaled"):
        bw.anova(fitted(scaled, formula="sex"), response="size")


def test_principal_components():
    values, vectors = np.linalg.eigh(np.cov(ROWS.T))
    table = bw.scores(result(), kind="pca")
    assert_same_but_for_signs(table, (ROWS - ROWS.mean(0)) @ vectors[:, ::-1])
    assert_allclose(table.attrs["variance_share"], values[::-1] / values.sum())


def test_regression_scores_lie_along_the_mean_slope():
    slope = slopes()[np.unique(KIND, return_inverse=True)[1]].mean(0)
    scores = (ROWS - ROWS.mean(0)) @ slope / np.linalg.norm(slope)
    predicted = design(*COLUMNS) @ np.linalg.lstsq(design(*COLUMNS), scores)[0]
    table = bw.scores(result(), kind="regression", term="log( mass )")
    assert_allclose(table, np.c_[LOG_MASS, scores, predicted], atol=1e-9)


def test_canonical_variates_solve_the_eigenproblem_of_a_manova():
    whole = design("log(mass)", "sex", "kind")
    coefficients = np.linalg.lstsq(whole, ROWS)[0]
    errors, reduced = ROWS - whole @ coefficients, whole[:, :3]
    total = ROWS - reduced @ np.linalg.lstsq(reduced, ROWS)[0]
    values, vectors = linalg.eigh(total.T @ total, errors.T @ errors / 40)
    adjusted = ROWS - reduced @ coefficients[:3]
    table = bw.scores(result(), kind="canonical", term="kind")
    assert_same_but_for_signs(table, (adjusted - adjusted.mean(0)) @ vectors[:, :-3:-1])
    assert_allclose(table.attrs["correlation"], np.sqrt(1 - 40 / values[:-3:-1]))


def test_separation_that_chance_would_give_is_warned_of():
    few = fitted(labelled(uneven(16), kind=np.tile(["a", "b"], 8)), formula="kind")
    with pytest.warns(bw.DataWarning, match="random labels would separate as well"):
        assert bw.scores(few, "canonical").attrs["chance_correlation"] > 0.85


@pytest.mark.parametrize("formula", ["kind * log(mass) + sex", "kind / log(mass) + sex"])
def test_each_group_is_adjusted_along_its_own_slope(formula):
    found = bw.adjusted_shapes(result(formula), remove="log(mass)")
    offsets, own = LOG_MASS - LOG_MASS.mean(), np.unique(KIND, return_inverse=True)[1]
    assert_allclose(
        found["landmarks"].values.reshape(45, -1), ROWS - offsets[:, None] * slopes()[own]
    )
    whole, weights = design(*COLUMNS), np.c_[np.zeros((45, 3)), np.ones(45), np.zeros(45), KINDS]
    factors = offsets**2 * (weights @ np.linalg.inv(whole.T @ whole) * weights).sum(1)
    variances = np.linalg.lstsq(whole, ROWS)[1] / 38
    assert_allclose(found["sd"].values.reshape(45, -1) ** 2, np.outer(factors, variances))
    assert found["landmarks"].kind.values.tolist() == KIND.tolist()


def test_slopes_are_compared_per_unit_of_the_term():
    found = bw.contrast(result(), "kind", "b", "a", slope="log(mass)")
    assert_allclose(found.table[["dx", "dy"]].values.ravel(), slopes()[1] - slopes()[0], atol=5e-4)
    assert_allclose(found.slopes[1].mean(("chain", "draw")).values.ravel(), slopes()[0], atol=5e-4)
    assert "the slopes differ at landmarks 3 " in found.verdict
    assert not bw.contrast(result(), "kind", "c", "a", slope="log(mass)").found


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda f: bw.anova(f, type=3), "1 or 2"),
        (lambda f: bw.anova(f, response="mass"), "Unknown response"),
        (lambda f: bw.contrast(f, "sex", slope="log(mass)"), "needs their interaction"),
        (lambda f: bw.contrast(f, "kind", "a", "b", slope="mass"), r"it has log\(mass\)"),
        (lambda f: bw.contrast(f, "kind", "a", "b", slope="log(mass)", at={"mass": 1}), "fix mass"),
        (lambda f: bw.scores(f, "regression", "kind"), "no slope"),
        (lambda f: bw.scores(f, "canonical"), "which groups"),
        (lambda f: bw.scores(f, "canonical", "mass"), "no groups"),
        (lambda f: bw.scores(f, "pca", "kind"), "no term"),
        (lambda f: bw.adjusted_shapes(f, "size"), "cannot be removed"),
        (lambda f: bw.adjusted_shapes(f, []), "cannot be removed"),
        (bw.phylogenetic_signal, "needs a model with tree"),
    ],
)
def test_bad_questions_are_named(call, cause):
    with pytest.raises(bw.InputError, match=cause):
        call(result())


def test_a_factor_that_another_is_nested_in():
    nested = fitted(litters(), formula="diet + C(family)")
    with pytest.warns(bw.DataWarning, match="diet cannot be tested"):
        assert bw.anova(nested, type=2)["df"].tolist() == [0, 6]
    with pytest.raises(bw.InputError, match="cannot be told"):
        bw.adjusted_shapes(nested, "family")
    assert bw.scores(nested, "canonical", "diet", components=3).shape == (24, 1)


def test_disparity_by_a_grouping_term_is_that_within_its_groups():
    sets = litters()
    random, fixed = (
        fit(bw.population(sets, formula=formula, align="none"), "linear", draws=20)
        for formula in ("diet + (1 | family)", "C(family)")
    )
    found = bw.disparity(random, "family")
    assert found.group.values.tolist() == list("01234567")
    assert_allclose(found, bw.disparity(fixed, "family"), rtol=1e-3)


def test_with_sliders_modes_do_not_depend_on_the_formula():
    shapes, kind = arches(12), np.tile(["a", "b"], 6)
    shapes[kind == "b", :, 0] *= 1.1  # which carries the semilandmarks along their curve
    sets = labelled(shapes, kind=kind)
    fits = [fitted(sets, formula=formula, sliders=ARCH_SLIDERS) for formula in ("1", "kind")]
    plain, grouped = (bw.modes(each, 1) for each in fits)
    for name in ("scores", "shapes"):  # the formula has a say in what is measurement error
        assert_allclose(grouped[name], plain[name], atol=0.002)
    assert float(grouped["sd"][0]) == pytest.approx(bw.scores(fits[1])["PC1"].std(), rel=0.02)


def test_signal_against_dense_formulas():
    tree, sets = read_tree(balanced_tree(NAMES)), evolved(0.8)
    model = bw.population(sets, tree=balanced_tree(NAMES), align="none")
    found = bw.phylogenetic_signal(related := fit(model, "linear", draws=20), modes=1)
    steps, rows = 1.0 * tree.lineages[tree.is_tip, 1:], sets.values.reshape(32, -1)

    def about_root(covariance, values):
        weights = np.linalg.solve(covariance, np.ones(32))
        return values - weights @ values / weights.sum(), weights.sum()

    errors, total = about_root(shared := steps @ steps.T / 5, rows)
    ratio = (errors**2).sum() / (errors * np.linalg.solve(shared, errors)).sum()
    assert float(found["K"]) == pytest.approx(ratio / ((32 - 32 / total) / 31))
    assert found["p"] == 0.001

    def likelihood(share):
        covariance = share * shared + (1 - share) * np.eye(32)
        errors, total = about_root(covariance, first)
        squares = errors @ np.linalg.solve(covariance, errors)
        return (np.linalg.det(covariance) * total * squares**31) ** -0.5

    grid, first = np.linspace(0, 1, 401), bw.scores(related)["PC1"].values
    below = np.cumsum(density := [likelihood(share) for share in grid]) / sum(density)
    low, median, high = (found[f"tree_share{end}"].item() for end in ("_low", "", "_high"))
    assert np.interp(median, grid, below) == pytest.approx(0.5, abs=0.02)
    assert np.ptp(np.interp([low, high], grid, below)) == pytest.approx(0.9, abs=0.02)


def test_type_two_and_principal_components_are_geomorphs(shared):
    pupfish, theirs = fitted(study("pupfish"), formula="log(CS) + Sex * Pop"), geomorph("pupfish")
    rows = theirs["procD.lm_typeII"]["table"][:-2]
    table = bw.anova(pupfish, type=2, permutations=9)
    assert_allclose(table["r2"], [row["R2"] for row in rows], atol=1e-5)
    assert_allclose(
        bw.scores(pupfish).attrs["variance_share"], theirs["pca"]["proportions"], atol=1e-5
    )


@pytest.mark.parametrize(
    "name", ["plethspecies", pytest.param("turtle_skulls", marks=pytest.mark.validation)]
)
def test_k_is_geomorphs(shared, name):
    found = bw.phylogenetic_signal(fitted(study(name), **beside(name, "tree")))
    assert float(found["K"]) == pytest.approx(geomorph(name)["physignal"]["K"], abs=1e-4)
    assert float(found["p"]) == pytest.approx(geomorph(name)["physignal"]["P"], abs=0.02)


@pytest.mark.filterwarnings("ignore::bayeswarp.errors.DataWarning")
@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parents[1].glob("saved/*population*")), ids=lambda p: p.stem
)
def test_fits_of_earlier_formats(path):
    saved = bw.load(path)
    stored = Stored.of(saved)
    if (shapes := stored.individuals.superimposed) is None:
        marks = stored.marks.values
        shapes = common_frames(marks, stored.settings.align, False).to_working(marks)
    rows = pd.DataFrame(shapes.reshape(len(shapes), -1))
    first = np.linalg.svd((rows - rows.mean()).fillna(0))[0][:, 0]
    assert abs(np.corrcoef(bw.scores(saved)["PC1"], first)[0, 1]) > 0.95
    if "design" in saved.constant_data:
        assert_allclose(bw.anova(saved, type=2)["r2"].iloc[-1], bw.anova(saved)["r2"].iloc[-1])
