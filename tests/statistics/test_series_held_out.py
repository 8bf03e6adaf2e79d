"""Growing rat skulls, with one inner age of each rat hidden."""

import numpy as np
import pytest
from real_data import study
from scipy.special import chdtri

import bayeswarp as bw
from bayeswarp.base.messages import collected
from bayeswarp.geometry.alignment import aligned_to


def held_out(seed):
    """(rat, landmark): squared errors of the model and of two rivals, and whether it covers."""
    rats = study("rats").sortby(["no", "time"])
    ages, count = np.unique(rats.time), len(np.unique(rats.no))
    hidden = np.random.default_rng(seed).permutation(count) % (len(ages) - 2) + 1
    is_kept = np.arange(len(ages)) != hidden[:, None]
    with collected() as warned:
        model = bw.langevin_series(rats[is_kept.ravel()], times="time", individual="no")
        fit = bw.fit(model, random_seed=seed, progressbar=False)
    assert not warned
    average = fit.posterior["average"].values.mean((0, 1))
    marks = aligned_to(average, rats.values, "rigid").reshape(count, len(ages), -1, 2)
    means = np.nanmean(np.where(is_kept[..., None, None], marks, np.nan), 0)
    rows = []
    for name, own, age in zip(np.unique(rats.no), marks, hidden, strict=True):
        draws = bw.shape_at(fit, ages[age], name, noise=True, random_seed=seed).values[0, :, 0]
        share = (ages[age] - ages[age - 1]) / (ages[age + 1] - ages[age - 1])
        line, usual = ((1 - share) * each[age - 1] + share * each[age + 1] for each in (own, means))
        guesses = draws.mean(0), line, line + means[age] - usual
        errors = [aligned_to(guess, own[age], "rigid") - guess for guess in guesses]
        offsets = (draws - draws.mean(0)).swapaxes(0, 1)
        scaled = np.linalg.solve(offsets.mT @ offsets / len(draws), errors[0][..., None])[..., 0]
        is_covered = (scaled * errors[0]).sum(-1) < chdtri(2, 0.1)
        rows.append([*((error**2).sum(-1) for error in errors), is_covered])
    return np.moveaxis(np.array(rows, float), 1, 0)


@pytest.mark.validation
@pytest.mark.usefixtures("shared")
def test_a_hidden_age_is_predicted_better_than_by_its_neighbours(executor):
    *squares, covered = np.mean(list(executor.map(held_out, range(4))), (0, 2, 3))
    ours, line, bent = np.sqrt(squares)
    print(
        f"\nerror {ours:.2f}; line {line:.2f}; bent like the mean {bent:.2f}; cover {covered:.1%}"
    )
    assert ours < line and 0.85 <= covered <= 0.96
