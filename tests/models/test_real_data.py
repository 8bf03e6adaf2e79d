"""Missing landmarks, uneven and heavy-tailed noise, and scales that were not given."""

import numpy as np
import pymc as pm
import pytest
import twin
from fits import SCALES, fit, mean, sd, settings
from numpy.testing import assert_allclose
from scipy import stats

import bayeswarp as bw
from bayeswarp.models.likelihood import RoundStudentT
from bayeswarp.ops.backends.evaluator import Evaluator

pytestmark = pytest.mark.filterwarnings("ignore::bayeswarp.errors.DataWarning")


def simulated_pair(seed, count=60, noise=0.02):
    rng = np.random.default_rng(seed)
    start = rng.uniform(-1, 1, (count, 2))
    end = twin.small_population(seed, 1, start, 0.6, 100.0, 0.0)[0]
    return [points + noise * rng.normal(size=start.shape) for points in (start, end)]


def test_a_missing_landmark_is_the_limit_of_a_very_noisy_one():
    reference, target = twin.shape_pair(1, 14, bend=0.1)
    noise, gappy = np.full((2, 14), 0.05), target.copy()
    noise[1, 3], gappy[3] = 500.0, np.nan
    missing, vague = (
        fit(bw.first_splitting(reference, data, **SCALES | options, align="none"), "laplace")
        for data, options in ((gappy, {}), (target, {"noise": noise}))
    )
    assert_allclose(mean(missing, "end"), mean(vague, "end"), atol=0.01)
    assert_allclose(sd(missing, "end"), sd(vague, "end"), rtol=0.05)
    assert sd(missing, "end")[3].min() > 1.5 * np.median(sd(missing, "end"))
    assert np.abs(mean(missing, "end") - target)[3].max() < 0.1


@pytest.mark.parametrize("builder", [bw.multi_set, bw.population])
def test_missing_landmarks_in_many_sets_are_inferred(builder):
    sets = twin.small_population(2, 12, twin.shape_pair(count=12)[0])
    gappy = np.array([points @ twin.rotation(n) + n for n, points in enumerate(sets)])
    truth, places = gappy.copy(), ([0, 4, 4, 9], [2, 0, 7, 7])
    gappy[places] = np.nan
    result = fit(builder(gappy), "laplace")
    errors = (mean(result, "fitted") - truth)[places] / sd(result, "fitted")[places]
    assert 0.2 < np.sqrt((errors**2).mean()) < 2


def test_noise_by_set():
    result = fit(
        bw.first_splitting(*twin.shape_pair(), **SCALES | {"noise": (0.002, 0.03)}), "laplace"
    )
    assert_allclose(sd(result, "start"), 0.002, rtol=0.05)
    assert_allclose(sd(result, "end"), 0.03, rtol=0.1)


@pytest.mark.parametrize("group", ["landmark", "set"])
def test_uneven_noise_is_estimated(group):
    sets = twin.small_population(3, 30, twin.shape_pair(count=30)[0], noise=0.005)
    noisy = np.s_[:, 4] if group == "landmark" else np.s_[4, :]
    sets[noisy] += 0.03 * np.random.default_rng(0).normal(size=sets[noisy].shape)
    data = fit(bw.population(sets, noise_by=group, factors=0)).constant_data
    noise = (data["noise"] * data["relative_noise"]).values
    assert noise[noisy].mean() == pytest.approx(0.03, rel=0.3)
    assert np.median(noise) == pytest.approx(0.005, rel=0.3)


def test_round_student_t_is_the_multivariate_t():
    points, centre = twin.random_state(4, 5, 3)
    graph = pm.logp(RoundStudentT.dist(centre, 0.3, 4.0), points)
    expected = stats.multivariate_t(np.zeros(3), 0.09 * np.eye(3), df=4).logpdf(points - centre)
    assert_allclose(Evaluator([], [], [graph]).bind()()[0], expected, rtol=1e-6)
    draws = pm.draw(
        RoundStudentT.dist(np.zeros((4000, 3)), 0.3, 4.0), random_seed=1, mode="FAST_COMPILE"
    )
    assert stats.kstest((draws**2).mean(1) / 0.09, stats.f(3, 4).cdf).pvalue > 0.01


def assert_swap_is_named_and_resisted(reference, target, swapped, **options):
    wrong = target.copy()
    wrong[swapped] = target[swapped[::-1]]
    names = [str(index + 1) for index in swapped]
    with pytest.warns(bw.DataWarning, match=rf"first: ({'|'.join(names)}), ({'|'.join(names)})\b"):
        bw.first_splitting(reference, wrong, **options)
    clean, spoiled = (
        fit(
            bw.first_splitting(reference, data, noise_model="student-t", **options),
            "laplace",
            draws=300,
        )
        for data in (target, wrong)
    )
    assert set(names) <= {entry["landmark"] for entry in settings(spoiled)["suspects"]}
    before, after = (bw.transform(f, np.delete(reference, swapped, 0))[0] for f in (clean, spoiled))
    assert (abs(after.mean("draw") - before.mean("draw")) / before.std("draw")).max() < 1


def test_swapped_landmarks():
    reference, target = simulated_pair(5)
    assert settings(fit(bw.first_splitting(reference, target)))["suspects"] == []
    central = np.argsort(np.hypot(*reference.T))[[0, 12]]
    assert_swap_is_named_and_resisted(reference, target, sorted(central.tolist()))


@pytest.mark.validation
@pytest.mark.parametrize(("swapped", "align"), [([9, 40], "affine"), ([20, 21], "rigid")])
def test_swapped_landmarks_in_histology(shared, swapped, align):
    pair = bw.read_landmarks(
        [shared / "data/lesion_histology" / f"{n}.csv" for n in ("HE", "proSPC")]
    )
    assert_swap_is_named_and_resisted(*pair.values, swapped, align=align)


# The flow narrows the missing landmarks: NUTS gives them 1.15 times the others' sd.
@pytest.mark.parametrize(("method", "least"), [("linear", 1.2), ("laplace", 1.05)])
def test_trilobites_average_with_their_gaps_filled(shared, method, least):
    sets = bw.read_landmarks(shared / "data/trilobites")
    result = fit(bw.population(sets, align="similarity"), method, draws=200)
    missing, spread = (
        sets.isnull().values,
        sd(result, "fitted") / sets.std("landmark").values[:, None],
    )
    assert missing.any() and np.isfinite(mean(result, "fitted")).all()
    assert np.median(spread[missing]) > least * np.median(spread[~missing])


def test_scales_are_recovered_printed_and_stored(capsys):
    result = fit(bw.first_splitting(*simulated_pair(6, 120), kernel="gaussian", align="none"))
    found = {name: float(result.constant_data[name]) for name in SCALES}
    assert found["noise"] == pytest.approx(0.02, rel=0.2)
    assert found["length_scale"] == pytest.approx(0.6, rel=0.3)
    assert 30 < found["beta"] < 300
    assert f"noise={found['noise']:.3g}" in capsys.readouterr().out
    assert set(SCALES) <= set(settings(result)["estimated"])


def test_a_users_prior_steers_the_held_value():
    prior = pm.LogNormal.dist(np.log(0.3), 0.001)
    result = fit(bw.first_splitting(*twin.shape_pair(), length_scale=prior, noise=prior), "laplace")
    assert_allclose([mean(result, "length_scale"), mean(result, "noise")], 0.3, rtol=1e-3)
    assert sd(result, "length_scale") < 1e-12
