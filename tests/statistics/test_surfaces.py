"""`shape_match` on real hands and bones, and Laplace against NUTS there."""

import numpy as np
import pandas as pd
import pytest
from real_surfaces import TIPS_AND_VALLEYS, bones, posed, resampled_hand

import bayeswarp as bw
from bayeswarp.base.messages import collected
from bayeswarp.results.stored import Stored

pytestmark = [pytest.mark.validation, pytest.mark.usefixtures("shared")]
QUIET = {"progressbar": False, "random_seed": 0}
HAND_PAIRS, DAMAGED_PAIRS = 60, 5


def matched(template, target, **settings):
    with collected() as texts:
        return bw.fit(bw.shape_match(template, target, **settings), "map", **QUIET), texts


def carried(fit, points):
    return bw.transform(fit, points).values[0, 0]


def hand_pair(seed):
    rng = np.random.default_rng(seed)
    first, second = rng.choice(40, 2, replace=False)
    (template, own), (target, theirs) = resampled_hand(first, rng), resampled_hand(second, rng)
    fit, texts = matched(template, target)
    gaps = np.linalg.norm(
        carried(fit, own[TIPS_AND_VALLEYS])[:, None] - theirs[TIPS_AND_VALLEYS], axis=2
    )
    grid = np.stack(np.meshgrid(*np.linspace(template.min(0), template.max(0), 60).T), -1)
    return {
        "right": (gaps.argmin(1) == np.arange(len(gaps))).all(),
        "folds": (bw.warp_determinant(fit, grid.reshape(-1, 2))["mean"].values <= 0).any(),
        "warned": bool(texts),
    }


def test_fingertips_and_valleys_land_on_the_right_finger(executor):
    table = pd.DataFrame(executor.map(hand_pair, range(HAND_PAIRS)))
    print(f"\n{table.value_counts()}")
    assert table["right"].mean() >= 0.95
    assert not table["folds"].any()


def damaged(mesh, marks, kind, rng):
    """The target, and which of its landmarks are still on it."""
    vertices, faces = mesh
    along = (vertices - vertices.mean(0)) @ np.linalg.eigh(np.cov(vertices.T))[1][:, -1]
    is_kept = np.ones(len(vertices), bool)
    if kind == "a third gone":
        along *= rng.choice([-1, 1])
        is_kept = along < along.min() + np.ptp(along) * 2 / 3
    elif kind == "five holes":
        centres = vertices[rng.choice(len(vertices), 5)]
        is_kept = np.linalg.norm(vertices[:, None] - centres, axis=2).min(1) > 20
    elif kind == "cloud":
        return (vertices + rng.normal(0, 0.3, vertices.shape), None), np.ones(len(marks), bool)
    nearest = np.linalg.norm(marks[:, None] - vertices, axis=2).argmin(1)
    return (vertices, faces[is_kept[faces].all(1)]), is_kept[nearest]


def damaged_pair(task):
    (bone, seed), rows = task, []
    rng = np.random.default_rng(seed)
    (template, own), other = (bones(bone)[k] for k in rng.choice(19, 2, replace=False))
    mesh, marks = posed(*other, rng)
    for kind in ("whole", "five holes", "a third gone", "cloud"):
        target, is_there = damaged(mesh, marks, kind, rng)
        fit, texts = matched(template, target, reflect=bone == "femurs")
        error = np.linalg.norm(carried(fit, own) - marks, axis=1)[is_there].mean()
        rows.append({"bone": bone, "kind": kind, "error": error, "warned": bool(texts)})
    return pd.DataFrame(rows)


def test_damaged_targets_are_matched_or_doubted(executor):
    tasks = [(bone, seed) for bone in ("femurs", "pelves") for seed in range(DAMAGED_PAIRS)]
    table = pd.concat(executor.map(damaged_pair, tasks))
    table["failed"] = table["error"] > 10  # mm: worse than a similarity with the true landmarks
    summary = {"error": "median", "failed": "sum", "warned": "sum"}
    print(f"\n{table.groupby(['bone', 'kind'], sort=False).agg(summary).round(2)}")
    assert table["failed"].mean() < 0.1
    assert not (table["failed"] & ~table["warned"]).any()


def coarse_femurs():
    meshes = [mesh for mesh, _ in bones("femurs")[:2]]
    return bw.shape_match(*meshes, reflect=True, points=300, control_points=40)


CASES = {
    "leaves": lambda: bw.shape_match(*bw.shapes.leaves(2)[0]),
    "coarse femurs": coarse_femurs,
}


@pytest.mark.parametrize("name", CASES)
def test_laplace_agrees_with_nuts_or_warns(name):
    with collected() as texts:
        model = CASES[name]()
        laplace, nuts = bw.fit(model, "laplace", **QUIET), bw.fit(model, "nuts", ess=400, **QUIET)
    comparison, doubt = bw.compare(laplace, nuts), laplace.posterior.attrs["laplace_doubt"]
    print(f"\n{name}: {comparison}\nLaplace's doubt is {doubt:.2f}\n{texts}")
    assert not Stored.of(nuts).diagnostics.problems
    assert comparison.laplace_trusted or doubt > 1
