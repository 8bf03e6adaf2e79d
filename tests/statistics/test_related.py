"""Relatives on published studies."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from fits import falls_short
from real_data import beside, fitted, study, superimposed, within_regions

import bayeswarp as bw
from bayeswarp.geometry.alignment import aligned_to
from bayeswarp.io.trees import read_tree

pytestmark = [pytest.mark.validation, pytest.mark.usefixtures("shared")]

# Real groups that stand in for families: the covariate, how many are taken, and the most of each.
FAMILIES = {
    "pupfish_ws": ("Population", 10, 4),
    "thylacine_crania": ("species", 12, 4),
    "rats": ("no", 10, 3),
    "lizards": ("ind", 12, 2),
    "mosquito": ("ind", 8, 4),
    "apes": ("group", 6, 5),
}
# Without the relatives, half or more are false alarms, which few splits can show.
UNRELATED_SPLITS = 50


def alarms(sets, seed, term, **related):
    found = np.full((2, 2), np.nan)
    designs = [related, {"formula": term}] if seed < UNRELATED_SPLITS else [related]
    for row, design in enumerate(designs):
        fit = fitted(sets, "linear", seed, **design)
        found[row] = bw.contrast(fit, term).found, bw.anova(fit, random_seed=seed).p[term] <= 0.05
    return found.ravel()


def rates(executor, title, one, names, splits):
    tasks = [(name, seed) for name in names for seed in range(splits)]
    columns = ["contrast", "anova", "contrast, unrelated", "anova, unrelated"]
    table = pd.DataFrame(executor.map(one, tasks, chunksize=5), [t[0] for t in tasks], columns)
    table = table.groupby(level=0, sort=False).mean()
    shown = 100 * pd.concat([table.T, table.mean().rename("all")], axis=1)
    print(f"\n{title}\n{shown.round(1).to_string()}")
    return table


def by_family(task):
    (name, seed), rng = task, np.random.default_rng(task[1])
    (covariate, count, most), sets = FAMILIES[name], study(name)
    sets = sets[:, :: -(-sets.sizes["landmark"] // 50)]
    labels, sizes = np.unique(sets[covariate], return_counts=True)
    members = [
        rng.permutation(np.flatnonzero(sets[covariate] == label))[:most]
        for label in rng.permutation(labels[sizes > 1])[:count]
    ]
    family = np.repeat(range(count), [len(own) for own in members])
    treatment = np.where(family % 2, "a", "b")
    sets = sets[np.concatenate(members)]
    sets = sets.assign_coords(litter=("specimen", family), treatment=("specimen", treatment))
    return alarms(sets, seed, "treatment", formula="treatment + (1 | litter)")


def test_a_treatment_given_by_family(executor):
    table = rates(executor, "treatment by family", by_family, FAMILIES, 200)
    assert table[["contrast", "anova"]].mean().between(0.03, 0.08).all()
    assert table.filter(like="unrelated").mean().min() > 0.2


@cache
def turtles():
    """Every tenth landmark, the tree, and each node's root of Brownian motion."""
    sets, tree = study("turtle_skulls")[:, ::10], read_tree(beside("turtle_skulls")["tree"])
    tips = np.array([tree.names.index(name) for name in sets.specimen.values])
    tree, tips = tree.pruned(tips)
    return sets, tree, tips, tree.lineages * np.sqrt(tree.lengths)


def evolved(rng):
    """Shapes at every node, with the covariance of the real skulls' independent contrasts.

    A tenth of the variance of the tips is their own, and drawn in the same way.
    """
    sets, _, tips, root = turtles()
    shapes = superimposed(sets.values)
    whitening = np.linalg.inv(np.linalg.cholesky(root[tips] @ root[tips].T))
    steps = np.tensordot(whitening, shapes - shapes.mean(0), 1) / np.sqrt(len(tips))
    mixes = root @ rng.standard_normal((len(root), len(tips)))
    own = np.sqrt((root[tips] ** 2).sum(1).mean() / 9) * rng.standard_normal((len(tips),) * 2)
    nodes, marks = (shapes.mean(0) + np.tensordot(m, steps, 1) for m in (mixes, mixes[tips] + own))
    return nodes, sets.copy(data=marks)


def on_the_tree(task):
    (kind, seed), rng = task, np.random.default_rng(task[1])
    sets, _, tips, root = turtles()
    sets = sets if kind == "real skulls" else evolved(rng)[1]
    sets = sets.assign_coords(trait=("specimen", root[tips] @ rng.standard_normal(len(root))))
    return alarms(sets, seed, "trait", formula="trait", tree=beside("turtle_skulls")["tree"])


@pytest.fixture(scope="module")
def tree_rates(executor):
    return rates(executor, "on the tree", on_the_tree, ["evolved skulls", "real skulls"], 300)


def test_a_trait_that_evolved_apart_from_shape(tree_rates):
    assert tree_rates["anova"].between(0.03, 0.08).all()
    assert tree_rates["contrast"].between(0.01, 0.08).all()
    assert tree_rates.filter(like="unrelated").stack().min() > 0.2


@falls_short("contrasts on a tree are conservative")
def test_false_alarms_of_contrasts_on_a_tree_reach_three_per_cent(tree_rates):
    assert tree_rates["contrast"].min() >= 0.03


def ancestors_covered(seed):
    nodes, sets = evolved(np.random.default_rng(seed))
    fit = fitted(sets, "linear", seed, tree=beside("turtle_skulls")["tree"])
    found, signal = bw.ancestors(fit), bw.variance_shares(fit).sel(source="tree")
    truth = aligned_to(found["landmarks"].values, nodes[~turtles()[1].is_tip], "similarity")
    covered = within_regions(found, truth)
    return {
        "ancestors covered": covered.mean(),
        "root covered": covered[0].mean(),
        "signal": float(signal.median()),
        "signal covered": float(abs((signal < 0.9).mean() - 0.5) < 0.45),
    }


@pytest.fixture(scope="module")
def histories(executor):
    means = pd.DataFrame(executor.map(ancestors_covered, range(100))).mean()
    print(f"\n90% regions and intervals, for a signal of 0.9\n{means.round(3).to_string()}")
    return means


def test_regions_hold_simulated_ancestors(histories):
    assert 0.85 <= histories["ancestors covered"] <= 0.95
    assert 0.85 <= histories["root covered"] <= 0.95


def test_the_signal_is_unbiased(histories):
    assert histories["signal"] == pytest.approx(0.9, abs=0.01)


def test_intervals_cover_the_signal_nine_times_in_ten(histories):
    assert 0.85 <= histories["signal covered"] <= 0.95
