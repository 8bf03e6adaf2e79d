"""Repeated, exchanged and misplaced landmarks, and sets at different scales."""

import warnings

import numpy as np
import pytest
import xarray as xr
from fits import fit, mean, sd, settings
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bayeswarp as bw
from bayeswarp.geometry.repeats import Repeats
from bayeswarp.preparation.slips import Slips, find_slips

ROWS = np.r_[:12, 0, 3, 3, 8]


def outline_pair():
    rng, outline = np.random.default_rng(0), bw.shapes.circle(12) * [15, 10]
    return np.array([outline, outline + 2 * np.sin(outline[:, ::-1] / 8)]) + rng.normal(
        0, 0.3, (2, 12, 2)
    )


def repeated(sets, jitter=0.0):
    sets = sets[:, ROWS]
    sets[:, 12:] += np.random.default_rng(1).normal(0, jitter, sets[:, 12:].shape)
    return sets


def scattered_pair(seed, count=12, axes=2):
    rng = np.random.default_rng(seed)
    true = rng.uniform(0, 100, (count, axes))
    pair = np.array([true, true + 4 * np.sin(true[:, ::-1] / 30)])
    return pair + rng.normal(0, 0.5, pair.shape)


def slips(pair):
    return find_slips(pair, np.ones(pair.shape[1], bool), np.ones(pair.shape[1]), 0.0)


@pytest.mark.parametrize(
    ("builder", "jitter"),
    [
        pytest.param(bw.first_splitting, 0, marks=pytest.mark.validation),
        (bw.first_splitting, 0.02),
        pytest.param(bw.second_splitting, 0, marks=pytest.mark.validation),
        pytest.param(bw.langevin, 0, marks=pytest.mark.validation),
    ],
)
def test_repeats_leave_the_error_bars_as_they_were(builder, jitter):
    pair = outline_pair()
    plain, twice = (fit(builder(*own), "laplace") for own in (pair, repeated(pair, jitter)))
    assert settings(twice)["repeats"] == {"13": "1", "14": "4", "15": "4", "16": "9"}
    assert_allclose(sd(twice, "end"), sd(plain, "end")[ROWS], rtol=0.08)
    assert_allclose(mean(twice, "end"), mean(plain, "end")[ROWS], atol=0.06)
    assert_allclose(*(bw.warp_sd(own, pair[0], draws=None) for own in (twice, plain)), rtol=0.1)


@pytest.mark.parametrize(
    "name",
    ["population", "multi_set", pytest.param("langevin_series", marks=pytest.mark.validation)],
)
def test_repeats_leave_the_error_bars_of_an_average(name):
    sets = bw.shapes.noisy_family(6, variation=0.02)
    more = {"times": np.arange(6)} if name == "langevin_series" else {}
    method = "linear" if name == "population" else "laplace"
    plain, twice = (fit(getattr(bw, name)(own, **more), method) for own in (sets, repeated(sets)))
    assert sd(twice, "average").mean() == pytest.approx(sd(plain, "average").mean(), rel=0.1)


def test_repeats_leave_the_noise_of_the_linearised_model():
    pair = outline_pair()
    noises = (
        bw.linearised_langevin(*own, about="mode")["noise"].get_value()
        for own in (pair, repeated(pair))
    )
    assert_allclose(*noises, rtol=0.02)


def test_points_that_were_marked_afresh_or_meet_in_one_set_are_not_repeats():
    pair = repeated(outline_pair())
    pair[1, 12] += 3
    pair[:, 15] += [[0.3, 0.3], [-0.4, 0.1]]
    assert Repeats.among(pair).copied(0.3).originals[12:].tolist() == [12, 3, 3, 15]


@hypothesis_settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.sampled_from([2, 3]), st.floats(-3, 3))
def test_an_exchange_is_found_from_either_set_in_any_units(seed, axes, power):
    pair = scattered_pair(seed, 14, axes)
    far = int(np.linalg.norm(pair[0] - pair[0, 0], axis=1).argmax())
    pair[1, [0, far]] = pair[1, [far, 0]]
    pair[1] = pair[1, :, ::-1] * 10**power
    assert slips(pair).exchanged == slips(pair[::-1]).exchanged == [(0, far)]


def test_clean_pairs_are_seldom_accused_and_gross_errors_are_named():
    accused = named = 0
    for seed in range(40):
        pair = scattered_pair(seed, 10)
        accused += bool(slips(pair).landmarks)
        pair[seed % 2, 4] += [25, -20]
        named += slips(pair) == Slips([], [4])
    assert accused <= 4 and named >= 36


def test_the_one_landmark_off_a_line_is_not_judged():
    points = np.column_stack([np.arange(10.0), 4.0 * (np.arange(10) == 3)])
    noise = np.random.default_rng(0).normal(0, 0.05, points.shape)
    assert slips(np.array([points, points + noise])) == Slips([], [])


def test_two_gross_errors_do_not_hide_each_other():
    pair = scattered_pair(0, 14)
    pair[1, [2, 9]] += [[30, 0], [0, -30]]
    assert sorted(slips(pair).misplaced) == [2, 9]


def test_a_subsample_chooses_the_scales_for_many_landmarks():
    pair = scattered_pair(0, 200, 3)
    pair[1, [5, 50]], pair[0, 7] = pair[1, [50, 5]], -40
    assert slips(pair) == Slips([(5, 50)], [7])


def test_the_warning_says_what_to_exchange_and_the_noise_takes_up_the_slip():
    pair = scattered_pair(0, 10)
    pair[1, [4, 5]], pair[0, 1] = pair[1, [5, 4]], np.nan
    with pytest.warns(bw.DataWarning, match="exchanging 5 with 6 in one set"):
        result = fit(bw.first_splitting(*pair))
    assert [entry["exchange_with"] for entry in settings(result)["suspects"]] == ["6", "5"]
    assert result.constant_data["noise"] > 3 and result.constant_data["length_scale"] > 20


def test_the_pair_whose_density_was_not_finite(shared):
    pair = bw.read_landmarks(shared / "data/misread/swapped_pair_density_not_finite.csv")
    with pytest.warns(bw.DataWarning, match="exchanging 5 with 6"):
        assert fit(bw.first_splitting(*pair)).posterior.attrs["converged"]


def test_another_scale_gets_a_hint_under_rigid_alignment_alone():
    reference, target = outline_pair()
    with pytest.warns(bw.DataWarning, match=r"target is 2\.\d+ times .* align='similarity'"):
        bw.first_splitting(reference, 2.2 * target)
    with warnings.catch_warnings():
        warnings.simplefilter("error", bw.DataWarning)
        bw.first_splitting(reference, 2.2 * target, align="similarity")
        bw.first_splitting(reference, 1.1 * target)


def test_a_set_of_unknown_orientation_is_not_taken_for_lps_in_silence():
    notes = {"coordinate_system": "LPS"}, {"format": "csv"}
    pair = (xr.DataArray(own, attrs=note) for own, note in zip(outline_pair(), notes, strict=True))
    with pytest.warns(bw.DataWarning, match="orientation: LPS, nothing"):
        bw.first_splitting(*pair)
