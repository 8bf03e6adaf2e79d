"""Groups of 8 and 22 with equal means, made from real residuals with random signs."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from real_data import fitted, study, superimposed

import bayeswarp as bw

pytestmark = [pytest.mark.validation, pytest.mark.usefixtures("shared")]
NAMES, SIZES, SAMPLES = ("plethodon", "pupfish", "boneData", "mice"), (8, 22), 200
# A covariate, and the groups of it that give the 8 and the 22. The first varies more.
REAL_GROUPS = {
    "pupfish_ws": ("Species", "C_bifasciatus", "C_tularosa"),
    "apes": ("group", "pongom", "gorf"),
    "boneData": ("pop", "eu", "ch"),
    "mice": ("group", "l", "c"),
}


@cache
def shapes_of(name):
    return superimposed(study(name).values)


def residuals(name, ratio, rng):
    """With no `ratio`, they are those of two real groups about their own means."""
    shapes = shapes_of(name)
    if ratio:
        chosen = rng.permutation(shapes - shapes.mean(0))[: sum(SIZES)]
        return chosen * np.repeat([ratio, 1], SIZES)[:, None, None]
    covariate, *groups = REAL_GROUPS[name]
    parts = (shapes[study(name)[covariate].values == group] for group in groups)
    pairs = zip(parts, SIZES, strict=True)
    return np.concatenate([rng.permutation(own - own.mean(0))[:size] for own, size in pairs])


def alarms(task):
    (name, ratio, seed), rng = task, np.random.default_rng(task[2])
    own = residuals(name, ratio, rng) * rng.choice([-1, 1], (sum(SIZES), 1, 1))
    coords = {"label": ("specimen", np.repeat(["a", "b"], SIZES))}
    sets = xr.DataArray(shapes_of(name).mean(0) + own, coords, ("specimen", "landmark", "axis"))
    fit = fitted(sets, seed=seed, formula="label")
    return bw.contrast(fit, "label").found, bw.anova(fit, random_seed=seed).p["label"] <= 0.05


@pytest.mark.parametrize("ratio", [1.5, 2, 0.5, None])
def test_type_one_error(executor, ratio):
    tasks = [
        (name, ratio, seed) for name in (NAMES if ratio else REAL_GROUPS) for seed in range(SAMPLES)
    ]
    found = executor.map(alarms, tasks, chunksize=10)
    table = pd.DataFrame(found, [task[0] for task in tasks], ["contrast", "anova"])
    table = table.groupby(level=0, sort=False).mean()
    table.loc["all"] = table.mean()
    print(f"\nRatio of sds: {ratio or 'real'}\n{(100 * table.T).round(1).to_string()}")
    assert table.loc["all"].between(0.02, 0.08).all()
