"""Random labels on real specimens that each lack a third of their landmarks, all in one region."""

import numpy as np
import pandas as pd
import pytest
from real_data import fitted, split, study, superimposed, within_regions

import bayeswarp as bw
from bayeswarp.base.messages import collected

pytestmark = [pytest.mark.validation, pytest.mark.usefixtures("shared")]
NAMES, SAMPLES = ("plethodon", "pupfish", "boneData", "papionin_skulls"), 200


def broken(sets, rng):
    """Each loses the third that is nearest to a random landmark."""
    mean = superimposed(sets.values).mean(0)
    ranks = np.linalg.norm(mean[:, None] - mean, axis=-1).argsort().argsort()
    is_kept = ranks[rng.integers(len(mean), size=len(sets))] >= round(len(mean) / 3)
    return sets.where(is_kept[..., None])


def outcomes(task):
    (name, seed), rng = task, np.random.default_rng(task[1])
    whole = split(study(name), (10, 10), rng)
    sets = broken(whole, rng)
    fit, labels = fitted(sets, seed=seed, formula="label"), sets.label.values
    is_right = bw.classify(fit, None, "label").idxmax(axis=1).values == labels
    with collected() as warned:
        differs = bw.contrast(fit, "label").found
    found = {
        "contrast": differs,
        "contrast, with no warning": differs and not warned,
        "anova": bw.anova(fit, random_seed=seed).p["label"] <= 0.05,
        "right, left out": is_right.mean(),
    }
    one, is_missing = seed % len(sets), sets.isnull().any("axis").values
    with collected():
        refit = fitted(sets.drop_isel(specimen=one), formula="label")
        by_refit = bw.classify(refit, sets[one], "label").idxmax(axis=1).item()
    return found | {
        "the one, left out": is_right[one],
        "the one, refitted": by_refit == labels[one],
        "imputed covered": within_regions(bw.impute(fit), whole.values)[is_missing].mean(),
    }


@pytest.fixture(scope="module")
def rates(executor):
    tasks = [(name, seed) for name in NAMES for seed in range(SAMPLES)]
    table = pd.DataFrame(executor.map(outcomes, tasks, chunksize=5), [name for name, _ in tasks])
    table = table.astype(float).groupby(level=0, sort=False).mean()
    table.loc["all"] = table.mean()
    print(f"\n{(100 * table.T).round(1).to_string()}")
    return table


def test_type_one_error(rates):
    assert rates.loc["all", ["contrast", "anova"]].between(0.03, 0.08).all()
    assert rates.loc["all", "contrast, with no warning"] <= 0.05


def test_leaving_one_out_is_as_often_right_as_refitting(rates):
    mean = rates.loc["all"]
    assert mean["right, left out"] <= 0.5
    assert mean["the one, left out"] == pytest.approx(mean["the one, refitted"], abs=0.07)


def test_regions_hold_the_lost_landmarks(rates):
    assert 0.85 <= rates.loc["all", "imputed covered"] <= 0.95
