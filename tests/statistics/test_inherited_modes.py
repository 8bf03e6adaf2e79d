"""Ancestors and the signal, when a few real modes are inherited and the rest is local."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from fits import falls_short
from real_data import beside, fitted, study, superimposed, within_regions

import bayeswarp as bw
from bayeswarp.geometry.alignment import aligned_to
from bayeswarp.io.trees import read_tree

pytestmark = [pytest.mark.validation, pytest.mark.usefixtures("shared")]

STUDIES = {"plethodon": 1, "pupfish": 2, "boneData": 1, "turtle_skulls": 30}  # every so many marks
SAMPLES = 200
KINDS = "wholly inherited", "half inherited"


class History(NamedTuple):
    sets: xr.DataArray
    tree: str
    forks: np.ndarray
    inherited: np.ndarray  # a root of the Brownian covariance at an average tip
    local: np.ndarray  # a root of the local one

    def share(self, axes=None):
        """Of the variance that is inherited: in all, or along each of these axes."""
        roots = self.inherited, self.local
        if axes is None:
            inherited, local = ((root**2).sum() for root in roots)
        else:
            inherited, local = (((root @ axes.T) ** 2).sum(0) for root in roots)
        return inherited / (inherited + local)


@cache
def components(name):
    """The mean shape, standardised scores, and each principal component at one sd."""
    shapes = superimposed(study(name).values[:, :: STUDIES.get(name, 1)])
    rows = (shapes - shapes.mean(0)).reshape(len(shapes), -1)
    left, singular, axes = np.linalg.svd(rows, full_matrices=False)
    return shapes.mean(0), left * np.sqrt(len(rows)), singular[:, None] * axes / np.sqrt(len(rows))


def pure_birth_tree(count, rng):
    clades, heights, now = [f"t{tip}" for tip in range(count)], [0.0] * count, 0.0
    while len(clades) > 1:
        now += rng.exponential(1 / len(clades))
        pair = sorted(rng.choice(len(clades), 2, replace=False), reverse=True)
        clades.append(f"({','.join(f'{clades.pop(i)}:{now - heights.pop(i)}' for i in pair)})")
        heights.append(now)
    return clades[0] + ";"


def history(name, seed):
    """Two to four of the six leading components evolve, on the turtles' tree or on a random one.

    Each tip adds one real specimen's residual, with a random sign. In half of the samples that
    has no part along the inherited modes, and in the others it has as much as they do.
    """
    (mean, scores, fields), rng = components(name), np.random.default_rng(seed)
    count = min(len(scores), 71)
    text = pure_birth_tree(count, rng) if seed % 2 else beside("turtle_skulls")["tree"].read_text()
    tree = read_tree(text)
    tree, tips = tree.pruned(rng.permutation(np.flatnonzero(tree.is_tip))[:count])
    root = tree.lineages * np.sqrt(tree.lengths)
    root /= np.sqrt((root[tips] ** 2).sum(1).mean())
    chosen, local = rng.permutation(6)[: 2 + seed % 3], fields.copy()
    local[chosen] *= seed // 2 % 2
    nodes = root @ rng.standard_normal((len(root), len(chosen))) @ fields[chosen]
    own = rng.choice([-1, 1], (count, 1)) * rng.permutation(scores)[:count] @ local
    marks, forks = (
        mean + rows.reshape(-1, *mean.shape) for rows in (nodes[tips] + own, nodes[~tree.is_tip])
    )
    names = {"specimen": [tree.names[tip] for tip in tips]}
    sets = xr.DataArray(marks, names, ("specimen", "landmark", "axis"))
    return History(sets, text, forks, fields[chosen], local)


def coverage(task):
    truth, seed = history(*task), task[1]
    fit = fitted(truth.sets, "linear", seed, tree=truth.tree)
    found = bw.ancestors(fit, random_seed=seed)
    forks = aligned_to(found["landmarks"].values, truth.forks, "similarity")
    covered = within_regions(found, forks)
    signal = bw.variance_shares(fit, draws=1000, random_seed=seed).sel(source="tree").values
    by_mode, rows = bw.phylogenetic_signal(fit, permutations=1), truth.sets.values
    axes = np.linalg.svd((rows - rows.mean(0)).reshape(len(rows), -1), False)[2][:4]
    low, high = by_mode["tree_share_low"].values, by_mode["tree_share_high"].values
    return {
        "ancestors": covered.mean(),
        "root": covered[0].mean(),
        "signal": abs((signal < truth.share()).mean() - 0.5) < 0.45,
        "λ by component": ((low <= truth.share(axes)) & (truth.share(axes) <= high)).mean(),
        "true signal": truth.share(),
        "its estimate": np.median(signal),
        "spread": np.sqrt(found["landmarks"].values.var(0).sum() / forks.var(0).sum()),
    }


@pytest.fixture(scope="module")
def rates(executor):
    tasks = [(name, seed) for name in STUDIES for seed in range(SAMPLES)]
    table = pd.DataFrame(executor.map(coverage, tasks, chunksize=10), [name for name, _ in tasks])
    by_kind = table.groupby(np.array([KINDS[seed // 2 % 2] for _, seed in tasks])).mean()
    table = table.groupby(level=0, sort=False).mean()
    shown = 100 * pd.concat([table.T, table.mean().rename("all"), by_kind.T], axis=1)
    print(f"\n90% regions and intervals, with a few inherited modes\n{shown.round(1).to_string()}")
    return table


@pytest.mark.parametrize("what", ["ancestors", "root", "λ by component"])
def test_coverage_in_each_study(rates, what):
    assert rates[what].between(0.85, 0.95).all()


def test_the_signal_is_nearly_unbiased_and_mostly_covered(rates):
    assert (rates["its estimate"] - rates["true signal"]).abs().max() < 0.06
    assert rates["signal"].between(0.78, 0.95).all()


@falls_short("they cover 81 to 84%")
def test_intervals_cover_the_signal_in_each_study(rates):
    assert rates["signal"].between(0.85, 0.95).all()


def test_ancestors_do_not_shrink_to_the_mean(rates):
    """Posterior means should vary less than the truth, the more so where modes are half local."""
    assert rates["spread"].between(0.68, 1).all()
