"""Classification and disparity on published studies."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from real_data import fitted, split, study, superimposed
from scipy.special import softmax

import bayeswarp as bw
from bayeswarp.base.messages import collected
from bayeswarp.geometry.alignment import aligned_to

pytestmark = [pytest.mark.validation, pytest.mark.usefixtures("shared")]

LABELS = {
    "plethodon": "species",
    "pupfish": "Sex",
    "boneData": "sex",
    "mice": "group",
    "papionin_skulls": "Sex",
}
MANY_GROUPS = {"pupfish_ws": "Population", "thylacine_crania": "species"}
RIVALS = {"LDA": None} | {f"LDA {share}": share for share in (0.1, 0.2, 0.3, 0.4, 0.6)}
NULL_SETS = (*LABELS, "hands")


def shrunk(residuals, share):
    """A covariance pulled towards a round one. None takes Ledoit and Wolf's (2004) share."""
    units = residuals.std(0) if share is None else np.ones(residuals.shape[1])
    scaled = residuals / units
    own = scaled.T @ scaled / len(scaled)
    target = np.trace(own) / len(own) * np.eye(len(own))
    error = (((scaled**2).sum(1) ** 2).mean() - (own**2).sum()) / len(scaled)
    share = share or min(error / ((own - target) ** 2).sum(), 1)
    return np.outer(units, units) * ((1 - share) * own + share * target)


def shrinkage_lda(rows, labels, new, share=None):
    groups = [rows[labels == group] for group in np.unique(labels)]
    pooled = sum(len(own) * shrunk(own - own.mean(0), share) for own in groups) / len(rows)
    gaps = new - [own.mean(0) for own in groups]
    squares = (gaps * np.linalg.solve(pooled, gaps.T).T).sum(1)
    return softmax(np.log([len(own) for own in groups]) - squares / 2)


def classified(task):
    """Log losses and hits: ours, ours with a third hidden, and the rivals'."""
    name, index = task
    sets, label = study(name), LABELS[name]
    rest, one = sets.drop_isel(specimen=index), sets[index]
    fit, rng = fitted(rest, formula=label), np.random.default_rng(index)
    broken = one.where((rng.permutation(len(one)) >= len(one) // 3)[:, None])
    with collected() as warned:
        whole = bw.classify(fit, one, label).iloc[0]
    with collected():
        part = bw.classify(fit, broken, label).iloc[0]
    shapes = superimposed(rest.values)
    new = aligned_to(shapes.mean(0), one.values, "similarity").ravel()
    rows = shapes.reshape(len(shapes), -1)
    rivals = (shrinkage_lda(rows, rest[label].values, new, share) for share in RIVALS.values())
    truth = whole.index.get_loc(one[label].item())
    found = whole.values, part.values, *rivals
    return [-np.log(own[truth]) for own in found] + [
        *(own.argmax() == truth for own in found),
        whole.max(),
        bool(warned),
    ]


def test_classification_has_a_lower_log_loss_than_shrinkage_lda(executor):
    tasks = [(name, index) for name in LABELS for index in range(len(study(name)))]
    columns = [f"{kind} {who}" for kind in ("loss", "right") for who in ("ours", "broken", *RIVALS)]
    found = list(executor.map(classified, tasks, chunksize=5))
    table = pd.DataFrame(found, [name for name, _ in tasks], [*columns, "sure", "warned"])
    table = table.groupby(level=0, sort=False).mean()
    for name, label in LABELS.items():
        quick = bw.classify(fitted(study(name), formula=label), None, label)
        truth = quick.columns.get_indexer(study(name)[label].values)
        table.loc[name, "loss quick"] = -np.log(quick.values[np.arange(len(quick)), truth]).mean()
    table.loc["mean"] = mean = table.mean()
    print(f"\n{table.round(3).to_string()}")
    assert mean["loss ours"] < min(mean[f"loss {rival}"] for rival in RIVALS)
    assert mean["loss quick"] == pytest.approx(mean["loss ours"], rel=0.15)
    assert mean["sure"] == pytest.approx(mean["right ours"], abs=0.05)
    assert mean["warned"] < 0.02


def sure_and_right(name):
    label = MANY_GROUPS[name]
    found = bw.classify(fitted(study(name), formula=label), None, label)
    sure = found.max(axis=1).mean()
    right = (found.idxmax(axis=1) == study(name)[label].values).mean()
    print(f"\n{name}: {sure:.1%} sure, {right:.1%} right")
    return sure, right


@pytest.mark.parametrize(
    ("name", "least_right"), [("pupfish_ws", 0.57), ("thylacine_crania", 0.88)]
)
def test_it_is_as_sure_as_it_is_right_among_many_groups(name, least_right):
    sure, right = sure_and_right(name)
    assert right >= least_right and sure == pytest.approx(right, abs=0.05)


def null_loss(task):
    name, seed = task
    sets = split(study(name), (10, 10), np.random.default_rng(seed))
    found = bw.classify(fitted(sets, formula=f"{LABELS[name]} + label"), None, "label")
    return -np.log(np.where(sets.label == "a", found.a, found.b)).mean()


def test_random_labels_beside_a_real_term_get_even_odds(executor):
    tasks = [(name, seed) for name in LABELS for seed in range(40)]
    loss = np.mean(list(executor.map(null_loss, tasks, chunksize=5)))
    print(f"\nLog loss on random labels: {loss:.3f}")
    # The one left out leaves 9 of its own among 19.
    assert loss < 1.1 * np.log(19 / 9)


def disparities(task, sizes, hidden):
    """For random labels: whether a difference is found, and whether 90% holds the whole set's."""
    name, seed = task
    sets, rng = study(name), np.random.default_rng([seed, *sizes])
    shapes = superimposed(sets.values)
    truth = shapes.var(0).sum() / (shapes.mean(0) ** 2).sum()
    # With replacement, so that the whole set is a population; but a twin would give gaps away.
    pool = sets if hidden else sets[rng.integers(len(sets), size=sum(sizes))].drop_vars("specimen")
    drawn = split(pool, sizes, rng)
    drawn = drawn.where((rng.random(drawn.shape[:2]) >= hidden)[..., None])
    first, second = bw.disparity(fitted(drawn, formula="label"), "label").values[0].T
    return abs((first > second).mean() - 0.5) > 0.475, abs((first > truth).mean() - 0.5) < 0.45


@pytest.mark.parametrize(
    ("sizes", "hidden", "splits"), [((10, 10), 0, 100), ((5, 15), 0, 100), ((10, 10), 0.1, 40)]
)
def test_random_groups_have_the_same_disparity(executor, sizes, hidden, splits):
    tasks = [(name, seed) for name in NULL_SETS for seed in range(splits)]
    found = executor.map(partial(disparities, sizes=sizes, hidden=hidden), tasks, chunksize=5)
    table = pd.DataFrame(found, [name for name, _ in tasks], ["alarm", "covered"])
    table = table.groupby(level=0, sort=False).mean()
    table.loc["all"] = mean = table.mean()
    print(f"\n{sizes}, {hidden:.0%} hidden\n{(100 * table.T).round(1).to_string()}")
    assert 0.02 <= mean["alarm"] <= 0.08
    assert 0.85 <= mean["covered"] <= 0.96
