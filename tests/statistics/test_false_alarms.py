"""False alarms and power on published studies."""

from collections import defaultdict
from functools import partial

import numpy as np
import pandas as pd
import pytest
from fits import falls_short
from real_data import fitted, split, study, superimposed

import bayeswarp as bw

pytestmark = [pytest.mark.validation, pytest.mark.usefixtures("shared")]

# Each with a covariate that has a real effect.
SETS = {
    "plethodon": "site",
    "pupfish": "Sex",
    "boneData": "pop",
    "mice": "group",
    "hands": "person",
    "papionin_skulls": "Sex",
}
REAL = [
    ("plethodon", "species", "Jord", "Teyah"),
    ("plethodon", "site", "Allo", "Symp"),
    ("pupfish", "Sex", "F", "M"),
    ("pupfish", "Pop", "Marsh", "Sinkhole"),
    ("boneData", "pop", "ch", "eu"),
    ("boneData", "sex", "fe", "ma"),
    ("mice", "group", "c", "l"),
    ("mice", "group", "c", "s"),
    ("mice", "group", "l", "s"),
    ("papionin_skulls", "Sex", None, None),
]
KNOWN_ALARMS = defaultdict(dict)  # by options, then by task, since tests share splits


def null_fit(name, seed, sizes=(10, 10), method="linear", beside=False, hidden=0.0):
    rng = np.random.default_rng([seed, *sizes, beside])
    sets = split(study(name), sizes, rng)
    if hidden:
        sets = sets.where((rng.random(sets.shape[:2]) > hidden)[..., None])
    if not beside:
        return fitted(sets, method, seed, formula="label")
    return fitted(sets, method, seed, formula=f"C({SETS[name]}) + label")


def alarms(task, **options):
    fit = null_fit(*task, **options)
    return bw.contrast(fit, "label").found, bw.anova(fit, random_seed=task[1]).p["label"] <= 0.05


def rates(executor, title, splits, names=tuple(SETS), **options):
    tasks = [(name, seed) for name in names for seed in range(splits)]
    known = KNOWN_ALARMS[tuple(options.items())]
    new = [task for task in tasks if task not in known]
    known.update(zip(new, executor.map(partial(alarms, **options), new, chunksize=5), strict=True))
    found = [known[task] for task in tasks]
    table = pd.DataFrame(found, [name for name, _ in tasks], ["contrast", "anova"])
    table = table.groupby(level=0, sort=False).mean()
    print(f"\n{title}\n{(100 * pd.concat([table.T, table.mean().rename('all')], axis=1)).round(1)}")
    return table


def assert_about_five_per_cent(table):
    assert table.mean().between(0.03, 0.07).all()


@pytest.mark.parametrize(
    ("title", "options"),
    [
        ("10 and 10", {}),
        ("beside a real term", {"beside": True}),
        ("5 and 15", {"sizes": (5, 15)}),
    ],
)
def test_samples_of_twenty(executor, title, options):
    table = rates(executor, title, 200, **options)
    assert_about_five_per_cent(table)
    assert table.max().max() <= 0.1


def test_samples_of_eight(executor):
    assert_about_five_per_cent(rates(executor, "4 and 4", 200, sizes=(4, 4)))


def test_other_studies(executor):
    names = ("apes", "fly_wings", "hummingbirds", "pupfish_ws", "trilobites", "lizards")
    assert_about_five_per_cent(rates(executor, "other studies", 100, names))


def test_with_missing_landmarks(executor):
    names = ("plethodon", "pupfish", "boneData", "papionin_skulls")
    assert_about_five_per_cent(rates(executor, "a tenth missing", 100, names, hidden=0.1))


@pytest.fixture(scope="module")
def by_laplace(executor):
    return rates(executor, "Laplace", 60, method="laplace")


def test_laplace_raises_few_false_alarms(by_laplace):
    assert by_laplace.mean().between(0.015, 0.07).all() and by_laplace.max().max() <= 0.1


def test_laplace_raises_as_many_as_the_linear_method(by_laplace, executor):
    by_linear = rates(executor, "linear, on the same splits", 60)
    assert (by_laplace.mean() - by_linear.mean()).abs().max() < 0.01


@falls_short("on these splits the linear method falls short too; see the docs")
def test_laplace_raises_about_five_per_cent(by_laplace):
    assert_about_five_per_cent(by_laplace)


@pytest.mark.parametrize("name", ["plethodon", "boneData", "mice"])
def test_nuts_agrees(name):
    for seed in range(2):
        linear, nuts = (
            bw.contrast(null_fit(name, seed, method=m), "label") for m in ("linear", "nuts")
        )
        gap = (linear.table["sds"] / linear.radius - nuts.table["sds"] / nuts.radius).abs().max()
        print(f"\n{name}: found {linear.found} and {nuts.found}; largest gap {gap:.2f} radii")
        assert gap < 0.15


def procrustes_p(sets, rng):
    shapes = superimposed(sets.values)
    signs = np.where(sets.label == "a", 1.0, -1.0)
    signs = np.vstack([signs, rng.permuted(np.tile(signs, (999, 1)), axis=1)])
    distances = np.linalg.norm(signs @ shapes.reshape(len(sets), -1), axis=1)
    return (distances >= distances[0] * (1 - 1e-9)).mean()


def detections(task):
    (name, covariate, *groups), size, seed = task
    sets, rng = study(name), np.random.default_rng([seed, size])
    groups = groups if groups[0] else np.unique(sets[covariate])
    rows = [rng.choice(np.flatnonzero(sets[covariate] == group), size, False) for group in groups]
    sets = sets[np.concatenate(rows)].assign_coords(label=("specimen", np.repeat(["a", "b"], size)))
    fit = fitted(sets, "linear", seed, formula="label")
    by_terms = bw.anova(fit, random_seed=seed).p["label"] <= 0.05
    return by_terms, bw.contrast(fit, "label").found, procrustes_p(sets, rng) <= 0.05


def test_power_is_above_that_of_procrustes_distance(executor):
    tasks = [(real, size, seed) for real in REAL for size in (4, 6, 8, 10) for seed in range(20)]
    table = pd.DataFrame(
        list(executor.map(detections, tasks, chunksize=10)),
        [" ".join(filter(None, task[0])) for task in tasks],
        ["anova", "contrast", "Procrustes"],
    )
    print(f"\n{table.groupby(level=0, sort=False).mean().round(2)}\n{table.mean().round(3)}")
    assert table["anova"].mean() > table["Procrustes"].mean()
