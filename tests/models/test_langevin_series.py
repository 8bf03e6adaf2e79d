from functools import cache

import numpy as np
import pytest
import twin
import xarray as xr
from fits import fit, mean, settings
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import bayeswarp as bw
from bayeswarp.design.timing import Timing
from bayeswarp.dynamics.path_law import path_covariance, series_covariance
from bayeswarp.dynamics.segments import Segments
from bayeswarp.geometry.alignment import aligned_to
from bayeswarp.geometry.landmarks import DIMS, as_sets
from bayeswarp.linear.residual_fields import Regression
from bayeswarp.linear.small_deformation import POSE_SD
from bayeswarp.preparation.prepared import Aligned
from bayeswarp.preparation.series_scales import SeriesEvidence

AGES = np.array([0, 1, 3, 6.0])
RING = twin.shape_pair(count=5)[0]
SCALES = {"length_scale": 1.2, "beta": 20.0, "dissipation": 1.5, "noise": 0.01, "nugget": 0.01}
RATIOS = {"individual_offset": 0.2, "individual_drift": 0.2}


def grown(age, who=0):
    return RING * [1 + 0.04 * age, 1 + 0.02 * who] + 0.01 * age * np.sin(2 * RING[:, ::-1])


def litter():
    """Three animals at each age, each photographed in its own pose."""
    rng, rows = np.random.default_rng(0), [(age, who) for who in range(3) for age in AGES]
    sets = [
        (grown(*row) + 0.01 * rng.normal(size=RING.shape)) @ twin.rotation(number) + number
        for number, row in enumerate(rows)
    ]
    ages, names = np.transpose(rows)
    coords = {"age": ("specimen", ages), "who": ("specimen", [f"r{name:g}" for name in names])}
    return xr.DataArray(sets, coords, DIMS)


@cache
def followed():
    sets = litter()
    sets[6, 2] = np.nan
    return fit(bw.langevin_series(sets, "age", "who", **SCALES, **RATIOS), "laplace", draws=100)


def test_a_lone_landmark_is_interpolated_and_forecast_as_by_its_gaussian_process():
    marks, wanted = np.array([0.0, 0.1, 0.15, 0.4]), np.array([-2, 0.5, 3, 4.7, 7, 9])
    sets = np.stack([marks, -marks], -1)[:, None]
    model = bw.langevin_series(sets, AGES, **SCALES, align="none", segments=36)
    found = bw.shape_at(fit(model, "laplace", draws=4000), wanted)[0, :, :, 0, 0]
    prior = path_covariance(np.ones(1), SCALES, (np.append(AGES, wanted) - 2) / 6)[0] + 100
    gain = np.linalg.solve(prior[:4, :4] + 0.01**2 * np.eye(4), prior[:4, 4:]).T
    sds = np.sqrt(np.diag(prior[4:, 4:] - gain @ prior[:4, 4:]))
    assert_allclose((found.mean("draw") - gain @ marks) / sds, 0, atol=0.06)
    assert_allclose(found.std("draw"), sds, rtol=0.05)


def test_two_times_are_the_pair_model():
    pair, options = twin.shape_pair(count=5), SCALES | {"align": "none"}
    series, own = bw.langevin_series(pair, [10, 30], **options), bw.langevin(*pair, **options)
    assert_allclose(mean(fit(series), "path"), mean(fit(own), "path"), atol=1e-4)


def test_the_order_and_the_units_of_time_do_not_matter():
    sets = np.array([grown(age) for age in (0, 1, 3, 3, 6)])
    first = fit(bw.langevin_series(sets, [0, 1, 3, 3, 6], **SCALES, align="none"))
    second = fit(bw.langevin_series(sets[::-1], [67, 37, "37", 17, 7], **SCALES, align="none"))
    assert_allclose(bw.shape_at(first, [2, 8]), bw.shape_at(second, [27, 87]), atol=1e-4)


def test_individuals_follow_their_own_paths_and_gaps_are_filled():
    for who in range(3):
        shape = bw.shape_at(followed(), 4.5, f"r{who}").mean(("chain", "draw", "time")).values
        misses = [
            np.abs(aligned_to(shape, grown(4.5, other), "rigid") - shape).max()
            for other in range(3)
        ]
        assert np.argmin(misses) == who and misses[who] < 0.025
    assert_allclose(mean(followed(), "fitted")[6, 2], litter()[6, 2], atol=0.04)
    plain, marked = (bw.shape_at(followed(), 3, "r1", noise=flag, random_seed=0) for flag in (0, 1))
    added = (marked.var("draw") - plain.var("draw")).mean()
    assert added == pytest.approx(0.01**2 * 7 / 10, rel=0.25)  # alignment takes 3 parts in 10


def test_laplace_keeps_the_mean_path_among_the_individuals():
    """The prior is wide here, so the flow is far from linear between the marks."""
    ratios = dict.fromkeys(RATIOS, 0.01)
    model = bw.langevin_series(litter(), "age", "who", **SCALES | {"beta": 0.5}, **ratios)
    result = fit(model, "laplace", draws=100)
    mean_path, *own = (bw.shape_at(result, AGES, who) for who in (None, "r0", "r1", "r2"))
    assert float((mean_path - sum(own) / 3).std("draw").max()) < 0.015


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ((0.4, None), (5, None)),
        ((4, "r1"), (5.5, "r1")),
        ((9, "r2"), (2.5, "r2")),
        ((-1, "r0"), (7, None)),
        ((2, None), (2.01, None)),
        ((3, "r0"), (3, "r0")),
    ],
)
def test_a_warp_between_two_times_takes_one_shape_to_the_other(first, second, tmp_path):
    bw.save(followed().isel(draw=[3]), tmp_path / "fit.nc")
    one, ends = bw.load(tmp_path / "fit.nc"), (bw.Moment(*first), bw.Moment(*second))
    before, after = (bw.shape_at(one, *each).values[0, 0, 0] for each in (first, second))
    assert_allclose(bw.transform(one, before, specimen=ends)[0, 0], after, atol=2e-4)
    assert_allclose(bw.transform(one, after, True, specimen=ends)[0, 0], before, atol=2e-4)
    path = bw.warp_paths(one, specimen=ends, times=[0, 1]).values[0, 0]
    assert_allclose(path, [aligned_to(after, before, "rigid"), after], atol=2e-4)


def test_warps_go_between_sets_too():
    one = followed().isel(draw=[3])
    fitted = mean(one, "fitted")
    for ends in ((0, 3), (3, 2), (1, 11)):
        moved = bw.transform(one, fitted[ends[0]], specimen=ends)
        assert_allclose(moved[0, 0], fitted[ends[1]], atol=2e-4)
    near, far = (
        bw.transform(followed(), [[2.5, 0]], noise=True, specimen=(bw.Moment(0), bw.Moment(time)))
        for time in (0.1, 6)
    )
    assert far.std("draw").mean() > 4 * near.std("draw").mean()


def test_far_from_the_landmarks_a_new_one_has_the_priors_variance():
    times, far = np.array([3, 5.5]), [[50.0, 0]]
    model = bw.langevin_series([grown(age) for age in AGES], AGES, **SCALES, align="none")
    result, ends = fit(model, "laplace", draws=2000), tuple(map(bw.Moment, times))
    found = bw.transform(result, far, noise=True, specimen=ends, random_seed=0).var("draw")
    # Friction and kicks act on the landmarks' momenta alone, so there the velocity is steady.
    prior = (np.ptp(times) / np.ptp(AGES)) ** 2 / SCALES["beta"]
    assert_allclose(found, prior + 2 * SCALES["noise"] ** 2, rtol=0.1)


def test_in_a_forecast_an_individual_strays_from_the_mean_by_its_own_kicks():
    sets = litter()[:, :1] * 0
    result = fit(
        bw.langevin_series(sets, "age", "who", **SCALES, **RATIOS, align="none"), "laplace"
    )
    apart = (bw.shape_at(result, 30, "r1") - bw.shape_at(result, 30)).var("draw").mean()
    fresh = path_covariance(np.ones(1), SCALES, np.array([4.0]))[0, 0, 0]
    assert apart == pytest.approx(RATIOS["individual_drift"] ** 2 * fresh, rel=0.2)


def test_the_evidence_for_the_scales_is_a_gaussian_density():
    sets = litter()[1:]
    sets[3, 1] = np.nan
    sets = as_sets(sets)
    aligned = Aligned.of(sets, bw.models.Settings(), is_pair=False)
    timing, scatter = (
        Timing.of(sets, "age", "who"),
        Regression.of(aligned.working, np.ones((11, 1))),
    )
    evidence = SeriesEvidence(aligned, timing, scatter, "gaussian")
    marks, offsets = aligned.working - scatter.positions, Segments.of(AGES, 2).offsets(timing.times)
    seen, motions = np.isfinite(marks).ravel(), evidence.motions.reshape(3, -1)

    def dense(scales):
        values, vectors = np.linalg.eigh(twin.gram(scatter.positions, scales["length_scale"]))
        by_mode = series_covariance(values, scales, offsets, timing.owners) + 100
        smooth = np.einsum("est,ie,je,ab->siatjb", by_mode, vectors, vectors, np.eye(2))
        poses = np.kron(np.eye(11), POSE_SD**2 * motions.T @ motions)
        covariance = smooth.reshape(110, 110) + poses + scales["noise"] ** 2 * np.eye(110)
        return stats.multivariate_normal.logpdf(marks.ravel()[seen], cov=covariance[seen][:, seen])

    first = SCALES | RATIOS
    second = first | {"noise": 0.02, "dissipation": 5, "length_scale": 0.7, "individual_drift": 1}
    assert evidence(first) - evidence(second) == pytest.approx(
        dense(first) - dense(second), abs=0.05
    )


def test_scales_are_estimated_and_a_misplaced_landmark_is_named():
    sets = litter()
    result = fit(bw.langevin_series(sets, "age", "who"))
    assert set(RATIOS) <= set(settings(result)["estimated"])
    assert float(result.constant_data["noise"]) == pytest.approx(0.01, rel=0.3)
    sets[5, 3] += 0.3
    with pytest.warns(bw.FitWarning, match=r"worst first: 4 \(set 6\)"):
        bw.fit(bw.langevin_series(sets, "age", "who", **SCALES, **RATIOS), "map")


@pytest.mark.parametrize(
    ("times", "options", "cause"),
    [
        ("weeks", {}, "no coordinate 'weeks'"),
        ("who", {}, r"who is missing or not a number for 1 \('r0'\)"),
        ([1, 2], {}, "one number for each of the 12 sets"),
        ([np.nan, *range(11)], {}, r"missing or not a number for 1 \(nan\)"),
        ([*range(11), None], {}, r"missing or not a number for 12 \(None\)"),
        ([3] * 12, {}, "same for every set"),
        (np.arange(12).astype("datetime64[D]"), {}, "dates or durations"),
        ("age", {"individual": list(range(12))}, "must name a coordinate"),
        ("age", {"individual_drift": 0.1}, "needs individual="),
        ("age", {"individual": "who", "individual_offset": -1}, "individual_offset must be"),
    ],
)
def test_bad_input_is_named(times, options, cause):
    with pytest.raises(bw.InputError, match=cause):
        bw.langevin_series(litter(), times, **SCALES, **options)


def test_bad_questions_are_named():
    for times, who, cause in (
        (3, "r9", "no individual 'r9', only r0"),
        (2026, None, "too far from the marked ones, 0 to 6"),
        ([1, np.nan], None, "finite number"),
        ([], None, "one or more numbers"),
    ):
        with pytest.raises(bw.InputError, match=cause):
            bw.shape_at(followed(), times, who)
    with pytest.raises(bw.InputError, match=r"bw\.Moment"):
        bw.transform(followed(), RING)
    with pytest.raises(bw.InputError, match=r"need a fit of bw\.langevin"):
        bw.shape_at(fit(bw.first_splitting(RING, grown(3))), 0.5)


def test_the_plots_say_what_they_show():
    ax = bw.plot.series(followed(), Figure().add_subplot(), times=[1, 8], individual="r1")
    keys = {text.get_text() for text in ax.get_legend().texts}
    assert keys == {"marks", "mean path", "path of r1", "forecast"}
    marks = np.vstack([line.get_xydata() for line in ax.lines if line.get_marker() == "."])
    shapes = bw.shape_at(followed(), AGES, "r1").mean(("chain", "draw"))
    assert_allclose(marks, np.delete(shapes.values.reshape(-1, 2), 12, 0), atol=0.04)
    ends = bw.Moment(0), bw.Moment(6, "r2")
    ax = bw.plot.registration(followed(), ax=Figure().add_subplot(), specimen=ends)
    assert {"time 0, aligned", "r2 at 6"} <= {text.get_text() for text in ax.get_legend().texts}
