"""Samples of 20, drawn with replacement from one real group, against that group's mean shape."""

from functools import cache

import numpy as np
import pytest
from real_data import fitted, study, superimposed

import bayeswarp as bw
from bayeswarp.base.messages import collected
from bayeswarp.geometry.alignment import aligned_to

pytestmark = [pytest.mark.validation, pytest.mark.usefixtures("shared")]
# The largest group by each covariate, or the whole study.
GROUPS = {"pupfish_ws": "Population", "boneData": "pop", "plethodon": None, "pupfish": None}


@cache
def group(name):
    sets = study(name)
    if GROUPS[name] is None:
        return sets.values
    labels, counts = np.unique(sets[GROUPS[name]], return_counts=True)
    return sets[sets[GROUPS[name]] == labels[counts.argmax()]].values


def sample(name, seed):
    return np.random.default_rng(seed).choice(group(name), 20)


def covered(task):
    """The share of landmarks whose 90% region holds the truth."""
    name, seed, method = task
    draws = fitted(sample(name, seed), method, seed).posterior["average"].values[0]
    mean = draws.mean(0)
    truth = aligned_to(mean, superimposed(group(name)).mean(0)[None], "similarity")
    offsets = (np.concatenate([truth, draws]) - mean).swapaxes(0, 1)
    squared = (offsets @ np.linalg.inv(offsets[:, 1:].mT @ offsets[:, 1:]) * offsets).sum(-1)
    return (squared[:, 0] <= np.quantile(squared[:, 1:], 0.9, axis=1)).mean()


@pytest.mark.parametrize(("method", "samples"), [("linear", 100), ("laplace", 15)])
def test_regions_of_the_average_hold_the_groups_mean(executor, method, samples):
    tasks = [(name, seed, method) for name in GROUPS for seed in range(samples)]
    shares = np.reshape(list(executor.map(covered, tasks)), (len(GROUPS), -1))
    for name, own in zip(GROUPS, 100 * shares, strict=True):
        error = own.std(ddof=1) / np.sqrt(samples)
        print(f"{method}, {len(group(name))} of {name}: {own.mean():.1f} ± {error:.1f}%")
    assert 0.85 <= shares.mean() <= 0.95


@pytest.mark.parametrize(
    ("name", "seed"), [("pupfish_ws", 0), ("boneData", 0), ("plethodon", 0), ("plethodon", 1)]
)
def test_nuts_agrees_with_laplace_on_such_a_sample(name, seed):
    with collected():
        model = bw.population(sample(name, seed), align="similarity")
        laplace = bw.fit(model, random_seed=1, progressbar=False)
        nuts = bw.fit(model, "nuts", ess=400, random_seed=1, progressbar=False)
    comparison = bw.compare(laplace, nuts)
    print(f"\n{name}: {comparison.verdict}")
    assert comparison.laplace_trusted
