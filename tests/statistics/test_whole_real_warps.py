"""Error bars away from the landmarks, and the choice of scales by `az.compare`, on real data."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
from fits import falls_short
from real_data import covered, registrations, study

import bayeswarp as bw
from bayeswarp.base.messages import collected
from bayeswarp.results.stored import Stored

pytestmark = [
    pytest.mark.validation,
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("shared"),
]
LUNGS = range(15)


def registered(pair, draws=200, method="laplace", log_likelihood=False, hessian="auto", **scales):
    with collected():
        model = bw.first_splitting(*pair, align="affine", **scales)
        options = {"log_likelihood": log_likelihood, "progressbar": False, "random_seed": 0}
        options |= {} if method == "map" else {"draws": draws, "hessian": hessian}
        return bw.fit(model, method, **options)


def shuffled(index, seed):
    pair = registrations()[index]
    return pair[:, np.random.default_rng([index, seed]).permutation(pair.shape[1])]


def from_a_few(task):
    pair = shuffled(*task)
    marks = bw.transform(registered(pair[:, :25]), pair[0, 25:], noise=True, random_seed=0)
    return covered(marks.values[0], pair[1, 25:]).mean()


def report(title, shares):
    print(f"\n{title}: {np.mean(shares):.1%} ± {pd.Series(shares).sem():.1%}")
    return np.mean(shares)


def test_25_landmarks_of_a_lung_cover_the_rest(executor):
    shares = list(executor.map(from_a_few, [(lung, seed) for lung in LUNGS for seed in range(4)]))
    assert 0.85 <= report("From 25 landmarks", shares) <= 0.95


def halves_agree(lung):
    pair = shuffled(lung, 0)
    rng = np.random.default_rng(lung)
    # Part of the way from a landmark to one of its neighbours, and so in the lungs.
    ranks = np.linalg.norm(pair[0, :, None] - pair[0], axis=-1).argsort()[:40]
    points = pair[0, :40] + (pair[0, ranks[:, 3]] - pair[0, :40]) * rng.uniform(0.2, 0.8, (40, 1))
    first, second = (
        bw.warp_determinant(registered(pair[:, half::2]), points, relative=False, progressbar=False)
        for half in (0, 1)
    )
    return (
        (abs(first["mean"] - second["mean"]) < 1.645 * np.hypot(first.sd, second.sd)).mean().item()
    )


def test_determinants_from_two_halves_of_a_lungs_landmarks_agree(executor):
    assert report("Halves agree", list(executor.map(halves_agree, LUNGS))) >= 0.85


def rankings(index):
    """For each choice of scales: elpd, that of three-fold refits, and the share of high k."""
    pair = shuffled(index, 0)
    good = Stored.of(registered(pair, method="map"))
    good = good.scales.means() | {"kernel": good.settings.kernel}
    length, beta, noise = good["length_scale"], good["beta"], good["noise"]
    choices = {
        "good": good,
        "overfitted": good | {"length_scale": length / 8, "noise": noise / 5},
        "oversmoothed": good | {"length_scale": 3 * length, "beta": 10 * beta, "noise": 3 * noise},
    }
    rows, folds = {}, np.arange(pair.shape[1]) % 3
    for name, scales in choices.items():
        fit = registered(pair, 400, log_likelihood=True, **scales)
        scores = []
        for fold in range(3):
            refit = registered(pair[:, folds != fold], 100, hessian="small-deformation", **scales)
            points, truth = pair[:, folds == fold]
            scores += log_scores(bw.transform(refit, points, noise=True, random_seed=0), truth)
        rows[name] = fit, np.sum(scores), (az.loo(fit, pointwise=True).pareto_k > 0.7).mean().item()
    table = az.compare({name: row[0] for name, row in rows.items()}).filter(regex="^elpd(_loo)?$")
    return pd.DataFrame(
        [(table.loc[name].item(), *row[1:]) for name, row in rows.items()],
        list(rows),
        ["loo", "refits", "high_k"],
    )


def log_scores(draws, truth):
    from scipy.stats import multivariate_normal

    clouds = draws.values[0].swapaxes(0, 1)
    pairs = zip(clouds, truth, strict=True)
    return [multivariate_normal(own.mean(0), np.cov(own.T)).logpdf(point) for own, point in pairs]


def test_az_compare_ranks_scales_as_cross_validation_does(executor):
    tables = list(executor.map(rankings, range(len(registrations()))))
    every = pd.concat(tables, keys=range(len(tables)))
    print(f"\n{every.unstack().round(2).to_string()}")
    assert every["high_k"].mean() <= 0.05
    assert all(table["loo"].idxmax() == table["refits"].idxmax() for table in tables)
    alike = [table["loo"].rank().equals(table["refits"].rank()) for table in tables]
    assert report("The same whole order", alike) >= 0.85


def with_one_hidden(task):
    """Whether warps between real specimens cover a landmark that the fit never saw."""
    model, name, seed = task
    rng = np.random.default_rng(seed)
    sets = study(name)[rng.permutation(len(study(name)))[:8]].values
    is_hidden = rng.permutation(sets.shape[1]) < max(1, sets.shape[1] // 6)
    with collected():
        built = getattr(bw, model)(sets[:, ~is_hidden], align="similarity")
        method = "linear" if model == "population" else "laplace"
        fit = bw.fit(built, method, draws=200, random_seed=seed, progressbar=False)
    return np.mean([covers_between(fit, sets[:, is_hidden], (at, at + 1)) for at in (0, 2, 4, 6)])


def covers_between(fit, hidden, ends):
    marks = bw.transform(fit, hidden[ends[0]], noise=True, specimen=ends, random_seed=0)
    return covered(marks.values[0], hidden[ends[1]]).mean()


@pytest.mark.parametrize("model", ["population", "multi_set"])
def test_warps_between_specimens_cover_a_hidden_landmark(executor, model):
    names = "plethodon", "boneData", "papionin_skulls", "fly_wings", "apes"
    tasks = [(model, name, seed) for name in names for seed in range(12)]
    shares = np.reshape(list(executor.map(with_one_hidden, tasks)), (len(names), -1))
    for name, own in zip(names, shares, strict=True):
        report(f"{model}, {name}", own)
    assert 0.8 <= report(model, shares.ravel()) <= 0.95


def with_a_rats_landmark_hidden(landmark):
    rats = study("rats").sortby(["no", "time"])
    rats = rats[np.isin(rats.no, np.unique(rats.no)[2 * landmark : 2 * landmark + 2])]
    is_hidden = np.arange(rats.sizes["landmark"]) == landmark
    with collected():
        model = bw.langevin_series(rats[:, ~is_hidden], times="time", individual="no")
        fit = bw.fit(model, draws=200, random_seed=0, progressbar=False)
    ages = [(0, 1), (2, 4), (5, 7), (0, 7)]
    ends = [(first + rat, second + rat) for first, second in ages for rat in (0, 8)]
    return np.mean([covers_between(fit, rats.values[:, is_hidden], own) for own in ends])


@pytest.fixture(scope="module")
def through_time(executor):
    return report("Rats", list(executor.map(with_a_rats_landmark_hidden, range(8))))


def test_warps_through_time_mostly_cover_a_hidden_landmark(through_time):
    assert through_time >= 0.7


@falls_short("seven landmarks say little of the growth at an eighth; see the docs")
def test_warps_through_time_cover_a_hidden_landmark(through_time):
    assert through_time >= 0.75
