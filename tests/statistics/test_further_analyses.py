"""Slopes, type II tables, size, adjusted shapes and phylogenetic signal on published studies."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from fits import falls_short
from real_data import beside, fitted, split, study, superimposed
from scipy import stats

import bayeswarp as bw
from bayeswarp.base.compat import as_fit
from bayeswarp.geometry.alignment import aligned_to
from bayeswarp.results.stored import Stored

pytestmark = [pytest.mark.validation, pytest.mark.usefixtures("shared")]

GROUP = 12
SCALED = {"pupfish": "CS", "pupfish_ws": "Csize"}  # and where their sizes are kept
FAMILIES = {"pupfish_ws": "Population", "apes": "group"}


def rates(executor, title, one, names, samples=200):
    tasks = [(name, seed) for name in names for seed in range(samples)]
    table = pd.DataFrame(executor.map(one, tasks, chunksize=10), [name for name, _ in tasks])
    table = table.groupby(level=0, sort=False).mean()
    shown = 100 * pd.concat([table.T, table.mean().rename("all")], axis=1)
    print(f"\n{title}\n{shown.round(1).to_string()}")
    return table


@cache
def sized(name):
    """With `size`, and as shapes of unit size."""
    sets = study(name)
    sizes = np.sqrt(sets.sizes["landmark"] * sets.values.var(1).sum(1))
    shapes = superimposed(sets.values)
    shapes /= np.linalg.norm(shapes.mean(0) - shapes.mean((0, 1)))
    sizes = sets[SCALED[name]].values if name in SCALED else sizes
    return sets.assign_coords(size=("specimen", sizes)), shapes


def alarms(fit, seed):
    shape, size = (
        bw.anova(fit, type=2, response=response, permutations=199, random_seed=seed).p <= 0.05
        for response in ("shape", "size")
    )
    return {
        "slopes": bw.contrast(fit, "label", slope="log(size)").found,
        "type II, label": shape["label"],
        "type II, interaction": shape["label:log(size)"],
        "size": size["label"],
    }


def with_random_labels(task):
    seed, (sets, shapes) = task[1], sized(task[0])
    some = split(sets, (GROUP, GROUP), np.random.default_rng(seed))
    fit = fitted(some, "linear", seed, formula="label * log(size)")

    # The whole study's slope is the truth, so a finite-population correction applies.
    own, found = fit.constant_data["superimposed"].values, bw.adjusted_shapes(fit, "log(size)")
    logs, mean = np.log(sets["size"].values), shapes.mean(0)
    slope = np.tensordot(logs - logs.mean(), shapes, 1) / (len(logs) * logs.var())
    ends = aligned_to(own.mean(0), np.array([mean + 0.01 * slope, mean]), "similarity")
    offsets = np.log(some["size"].values) - np.log(some["size"].values).mean()
    misses = own - offsets[:, None, None] * (ends[0] - ends[1]) / 0.01 - found["landmarks"]
    reach = stats.t.ppf(0.95, 2 * GROUP - 4) * found["sd"] * np.sqrt(1 - GROUP / len(sets))
    return alarms(fit, seed) | {"adjusted, 90%": float((abs(misses) < reach).mean())}


@pytest.fixture(scope="module")
def random_labels(executor):
    names = "plethodon", "pupfish", "boneData", "mice"
    return rates(executor, "random labels", with_random_labels, names)


def test_random_labels(random_labels):
    assert 0.82 < random_labels["adjusted, 90%"].mean() < 0.95
    assert random_labels.drop(columns="adjusted, 90%").mean().between(0.03, 0.08).all()


@falls_short("plethodon's slopes and interaction have a type I error of 10 to 15%")
def test_random_labels_in_each_study(random_labels):
    assert (random_labels.drop(columns="adjusted, 90%") < 0.09).all(axis=None)


def by_family(task):
    """Six real groups stand in for families of six, and three of them get each label."""
    (name, seed), (sets, shapes) = task, sized(task[0])
    labels, rng = sets[FAMILIES[name]].values, np.random.default_rng(seed)
    groups, counts = np.unique(labels, return_counts=True)
    groups = [np.flatnonzero(labels == own) for own in rng.permutation(groups[counts > 20])[:6]]
    some = sets[np.concatenate([rng.permutation(own)[:6] for own in groups])].assign_coords(
        litter=("specimen", np.repeat(range(6), 6)), label=("specimen", np.repeat(["a", "b"], 18))
    )
    fit = fitted(some, "linear", seed, formula="label * log(size) + (1 | litter)")
    low, high = bw.disparity(fit, "litter", draws=1000).quantile([0.025, 0.975], "draw")[:, 0]
    truth = []
    for own in groups:
        design = np.c_[np.ones(len(own)), np.log(sets["size"].values[own])]
        truth.append(
            np.linalg.lstsq(design, shapes[own].reshape(len(own), -1))[1].sum() / (len(own) - 2)
        )
    return alarms(fit, seed) | {"disparity, 95%": float(((low < truth) & (truth < high)).mean())}


@pytest.fixture(scope="module")
def family_labels(executor):
    return rates(executor, "labels by family", by_family, FAMILIES, 60).mean()


def test_labels_given_by_family(family_labels):
    assert 0.9 < family_labels["disparity, 95%"] < 0.99 and family_labels["size"] < 0.08
    assert family_labels.drop("disparity, 95%").between(0.01, 0.13).all()


@falls_short("with an interaction and no random slopes, the type I error is 8 to 11%")
def test_slopes_among_families(family_labels):
    assert (family_labels.drop("disparity, 95%") < 0.08).all()


@cache
def turtles():
    """A fit to every tenth landmark, its principal axes, and a root of the tree's correlation."""
    fit = fitted(study("turtle_skulls")[:, ::10], **beside("turtle_skulls", "tree"))
    stored = Stored.of(fit)
    tree, shapes = stored.relatives.tree, stored.individuals.superimposed
    rows = (shapes - shapes.mean(0)).reshape(len(shapes), -1)
    _, singular, directions = np.linalg.svd(rows, full_matrices=False)
    root = tree.lineages[stored.relatives.tips] * np.sqrt(tree.lengths)
    axes = singular[:, None] * directions / np.sqrt(len(rows))
    return stored, shapes, axes, root / np.sqrt((root**2).sum(1).mean())


def with_shapes(stored, shapes):
    """The signal rests on the superimposed shapes alone, so it needs no new fit."""
    constants = stored.groups["constant_data"]
    changed = constants.assign(superimposed=constants["superimposed"].copy(data=shapes))
    return as_fit(stored.groups | {"constant_data": changed})


def shuffled(task):
    stored, shapes, *_ = turtles()
    fit = with_shapes(stored, np.random.default_rng([1, task[1]]).permutation(shapes))
    found = bw.phylogenetic_signal(fit, permutations=199, random_seed=task[1])
    return {"K": bool(found["p"] <= 0.05), "λ, 90%": float((found["tree_share_low"] == 0).mean())}


def test_real_skulls_on_random_tips(executor):
    table = rates(executor, "random tips", shuffled, ["turtle_skulls"]).mean()
    assert 0.02 < table["K"] < 0.08 and table["λ, 90%"] > 0.85


SHARES = {"0.9 in three": np.r_[[0.9] * 3, np.zeros(68)], "0.5 in all": 0.5, "0.9 in all": 0.9}


def inherited(task):
    """The truth is the tree's share along the direction that each sample's component takes."""
    (stored, shapes, axes, root), rng = turtles(), np.random.default_rng(task[1])
    shares = np.broadcast_to(SHARES[task[0]], len(axes))
    mixes = np.sqrt(shares) * (root @ rng.standard_normal((root.shape[1], len(axes))))
    rows = (mixes + np.sqrt(1 - shares) * rng.standard_normal(mixes.shape)) @ axes
    fit = with_shapes(stored, shapes.mean(0) + rows.reshape(shapes.shape))
    found = bw.phylogenetic_signal(fit, permutations=1)
    variances = (np.linalg.svd(rows - rows.mean(0), False)[2][:4] @ axes.T) ** 2
    truth = variances @ shares / variances.sum(1)
    is_covered = (found["tree_share_low"] <= truth) & (truth <= found["tree_share_high"])
    return dict(enumerate(is_covered.values, 1))


def test_intervals_of_the_trees_share(executor):
    table = rates(executor, "the tree's share by mode, 90%", inherited, SHARES)
    assert table.mean(axis=1).between(0.85, 0.95).all()
