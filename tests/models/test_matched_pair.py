"""The mixture for wrong matches, and pairs on control points."""

from dataclasses import replace
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
from fits import fit, mean, settings
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from wrong_matches import made_up, wavy

import bayeswarp as bw
from bayeswarp.base.messages import collected
from bayeswarp.geometry.landmarks import as_pair
from bayeswarp.models.match_mixture import MatchMixture
from bayeswarp.preparation.matches import Matches

pytestmark = pytest.mark.filterwarnings("error::bayeswarp.BayeswarpWarning")
MIXTURE = {"noise_model": "mixture", "align": "affine"}
GOOD = {"length_scale": 450, "beta": 0.002, "noise": 0.7, "nugget": 0.03}
POINTS = np.random.default_rng(9).uniform(100, 900, (200, 2))


def error(result, truth=wavy):
    moved = bw.transform(result, POINTS, unseen=False).values.mean((0, 1))
    return np.sqrt(((moved - truth(POINTS)) ** 2).sum(1).mean())


@cache
def mostly_wrong(method="map"):
    pair, is_right = made_up(200, 0.7, near=0.25)
    options = {"draws": 100} if method == "laplace" else {}
    return fit(bw.first_splitting(*pair, **MIXTURE), method, **options), pair, is_right


def test_the_density_is_scipys_mixture_and_the_draws_follow_it():
    centre, covariance, place = np.array([5.0, -3]), np.array([[90.0, 50], [50, 60]]), np.ones(2)
    whitening = np.linalg.inv(np.linalg.cholesky(covariance)).T
    law = MatchMixture.dist(place, 0.5, 4.0, 3.0, 0.3, 0.25, centre, whitening, size=20_000)
    right = stats.multivariate_t(place, 0.25 * np.eye(2), df=4, seed=0)
    near = stats.multivariate_normal(place, 9, seed=1)
    stray = stats.multivariate_normal(centre, covariance, seed=2)

    def hollow(points):
        return (0.25 + ((points - place) ** 2).sum(1)) / 18.25

    weights = hollow(pool := near.rvs(200_000))
    assert weights.mean() == pytest.approx(1, abs=0.01)
    misses = np.random.default_rng(0).choice(pool, 3500, p=weights / weights.sum())
    others = np.vstack([right.rvs(6000), misses, stray.rvs(10_500)])
    parts = right.pdf(others), near.pdf(others) * hollow(others), stray.pdf(others)
    expected = np.log(np.dot([0.3, 0.175, 0.525], parts))
    assert_allclose(pm.logp(law, others).eval(mode="FAST_COMPILE"), expected)
    draws = pm.draw(law, random_seed=0, mode="FAST_COMPILE")
    for direction in ([1, 0], [0, 1], [1, -1]):
        assert stats.ks_2samp(draws @ direction, others @ direction).pvalue > 0.001
    assert stats.ks_2samp(hollow(draws), hollow(others)).pvalue > 0.001


def test_70_percent_wrong_is_nearly_as_good_as_the_right_matches_alone():
    result, pair, is_right = mostly_wrong()
    alone = fit(bw.first_splitting(*pair[:, is_right], align="affine"))
    assert error(result) < 1.3 * error(alone)
    assert ((bw.inlier_probability(result).values > 0.5) == is_right).mean() > 0.95


def test_laplace_infers_the_share():
    result, _, is_right = mostly_wrong("laplace")
    low, high = np.quantile(result.posterior["inlier_share"], [0.02, 0.98])
    assert low < is_right.mean() < high < low + 0.2


def test_a_saved_fit_keeps_the_probabilities_and_plots(tmp_path):
    result = mostly_wrong("laplace")[0]
    bw.save(result, tmp_path / "fit.nc")
    loaded = bw.load(tmp_path / "fit.nc")
    assert_array_equal(bw.inlier_probability(loaded), bw.inlier_probability(result))
    keys = [text.get_text() for text in bw.plot.matches(loaded).get_legend().get_texts()]
    assert sum(int(key.split("(")[1][:-1]) for key in keys) == 200
    ends = bw.plot.uncertainty(loaded).lines[0].get_xydata()
    assert len(ends) == (bw.inlier_probability(loaded) >= 0.5).sum()
    plt.close("all")


def test_a_bend_in_any_pose_and_units_is_followed():
    def bent(points):
        turn, offsets = points[:, :1] / 2000, points[:, 1:] + 1500
        return 0.01 * offsets * np.hstack([np.cos(2 - turn), np.sin(2 - turn)])

    (reference, _), is_right = made_up(250, 0.5)
    rng = np.random.default_rng(1)
    target = bent(reference) + 0.03 * rng.normal(size=reference.shape)
    target[~is_right] = bent(rng.uniform(0, 1000, ((~is_right).sum(), 2)))
    model = bw.first_splitting(reference, target, noise_model="mixture", align="similarity")
    assert error(fit(model, max_iterations=300), bent) < 0.03


def test_missing_and_repeated_matches():
    pair, is_right = made_up(60, 0.3)
    pair = np.hstack([pair, pair[:, [0, 0, 0, 30]]])
    pair[1, 40], pair[0, 50] = np.nan, np.nan
    with pytest.warns(bw.DataWarning, match="51 are missing from the reference"):
        model = bw.first_splitting(*pair, **MIXTURE, **GOOD | {"noise": np.full(64, 0.7)})
    result = fit(model)
    found = bw.inlier_probability(result)
    assert result.observed_data["marked"].shape == (58, 2)
    assert found.isnull().values.nonzero()[0].tolist() == [40]
    assert "51" not in found.landmark
    assert (found.values[-4:] > 0.5).tolist() == [False, False, False, is_right[30]]
    assert_allclose(mean(result, "end")[40], wavy(pair[0, [40]])[0], atol=5)


def test_matches_that_do_not_agree_are_refused_or_doubted():
    pair = made_up(24, 1.0)[0]
    with pytest.raises(bw.InputError, match="Too few of the 24 matches agree"):
        bw.first_splitting(*pair, **MIXTURE)
    with collected() as texts:
        model = bw.first_splitting(*pair, noise_model="student-t", **GOOD | {"noise": 100})
    with pytest.warns(bw.FitWarning, match="Too few of the 24 matches agree"):
        result = bw.fit(model, "map", progressbar=False)
    assert not settings(result)["suspects"]
    assert not any("exchang" in text for text in texts)


def test_two_groups_that_disagree_get_a_warning():
    pair = made_up(100, 0.0)[0]
    pair[1, :40] += 300
    with pytest.warns(bw.FitWarning, match="follows 60 matches, but 40 others agree"):
        bw.fit(bw.first_splitting(*pair, **MIXTURE), "map", progressbar=False)


def test_too_few_control_points_get_a_warning():
    model = bw.first_splitting(*made_up(150, 0.0)[0], align="affine", control_points=4)
    with pytest.warns(bw.FitWarning, match="more detail than 4 control points"):
        result = bw.fit(model, "map", progressbar=False)
    assert result.posterior.sizes["control_point"] == 4


def test_control_points_agree_with_a_momentum_for_each_match():
    pair = made_up(100, 0.0)[0]
    few, every = (
        fit(bw.first_splitting(*pair, align="affine", control_points=count, **GOOD))
        for count in (40, 100)
    )
    assert "control_point" in few.posterior.dims
    assert "control_point" not in every.posterior.dims
    assert error(few, lambda at: bw.transform(every, at).values[0, 0]) < 0.3 * error(every)


def test_only_very_many_matches_get_control_points_unasked(caplog):
    sets = as_pair(*made_up(10_001, 0.0)[0])
    given = bw.models.Settings(align="affine", **GOOD)
    assert Matches.if_wanted(sets[:, :10_000], given) is None
    assert "control_points='auto'" in caplog.text
    assert len(Matches.if_wanted(sets, given).carried.controls) < 100
    asked = replace(given, control_points="auto")
    assert len(Matches.if_wanted(sets[:, :200], asked).carried.controls) < 100


def test_student_t_gets_sound_scales_among_wrong_matches():
    pair, is_right = made_up(80, 0.4)
    with pytest.warns(bw.DataWarning, match="32 of the 80 matches disagree.*mixture"):
        model = bw.first_splitting(*pair, align="affine", noise_model="student-t")
    result = fit(model)
    assert 0.4 < model["noise"].get_value() < 1
    assert error(result) < 2
    named = {int(each["landmark"]) - 1 for each in settings(result)["suspects"]}
    assert named == set(np.flatnonzero(~is_right))


def test_gaussian_noise_points_to_the_mixture():
    with pytest.warns(bw.DataWarning, match="distort the warp.*mixture"):
        bw.first_splitting(*made_up(60, 0.5)[0], align="affine", **GOOD)


@pytest.mark.parametrize(
    "call",
    [
        bw.second_splitting,
        bw.langevin,
        bw.linearised_langevin,
        lambda *pair, **given: bw.multi_set(pair, **given),
        lambda *pair, **given: bw.population(pair, **given),
        lambda *pair, **given: bw.langevin_series(pair, [0, 1], **given),
        lambda *pair, **given: bw.cross_validate(*pair, model="langevin", **given),
    ],
)
def test_other_models_refuse_the_mixture(call):
    with pytest.raises(bw.InputError, match="Only first_splitting takes noise_model='mixture'"):
        call(*bw.shapes.squashed_ellipse(8), noise_model="mixture")


@pytest.mark.parametrize(
    ("count", "given", "words"),
    [
        (30, {"control_points": 0}, "control_points must be a whole number"),
        (30, {"control_points": "many"}, "auto"),
        (30, {"noise_by": "landmark"}, "cannot go with noise_by"),
        (30, {"noise": {"x": 1, "y": 2}}, "cannot go with noise by axis"),
        (30, {"sliders": [[1, 2, 3]]}, "cannot go with semilandmarks"),
        (5, {}, "at least 6 distinct matches"),
    ],
)
def test_bad_input_is_named(count, given, words):
    with pytest.raises(bw.InputError, match=words):
        bw.first_splitting(*made_up(count, 0.0)[0], **MIXTURE, **given)


def test_probabilities_need_the_mixture():
    with pytest.raises(bw.InputError, match="noise_model='mixture'"):
        bw.inlier_probability(fit(bw.first_splitting(*made_up(8, 0.0)[0], **GOOD)))


def test_cross_validation_scores_the_right_matches():
    pair, is_right = made_up(90, 0.3)
    result = bw.cross_validate(*pair, folds=2, method="map", progressbar=False, **MIXTURE, **GOOD)
    assert result.table.index.astype(int).tolist() == (np.flatnonzero(is_right) + 1).tolist()
    errors = result.summary["rms_error"]
    assert max(errors["bayeswarp"], errors["smoothing spline"]) < errors["affine"] < 20
    assert "leaves out the 27 matches" in result.verdict
