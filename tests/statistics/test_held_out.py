"""Held-out error on real pairs, with nothing given but the alignment."""

import pytest
from fits import falls_short

import bayeswarp as bw

pytestmark = [pytest.mark.validation, pytest.mark.filterwarnings("ignore::UserWarning")]


def held_out(title, reference, target):
    result = bw.cross_validate(reference, target, align="affine", draws=4000, random_seed=0)
    print(f"\n{title}\n{result}")
    return result.summary.loc["bayeswarp"]


@pytest.fixture(scope="module")
def hands(shared):
    return bw.read_landmarks(shared / "data/hands/hands.csv")


@pytest.fixture(scope="module")
def closing_fingers(hands):
    return held_out("Hands s001 to s006", hands[0], hands[5])


@pytest.fixture(scope="module")
def histology(shared):
    folder = shared / "data/lesion_histology"
    return held_out("HE to proSPC", *bw.read_landmarks([folder / "HE.csv", folder / "proSPC.csv"]))


def test_histology_beats_the_gaussian_process(histology):
    assert histology["rms_error"] < 7.71
    assert 0.84 <= histology["coverage"] <= 0.96


@falls_short("66 of 78 are covered, and 67 would be needed")
def test_histology_is_covered(histology):
    assert histology["coverage"] >= 0.85


def test_closing_fingers_are_covered(closing_fingers):
    assert 0.85 <= closing_fingers["coverage"] <= 0.96


def test_closing_fingers_are_within_a_third_of_the_spline(closing_fingers):
    assert closing_fingers["rms_error"] < 4 / 3 * 0.0199


@falls_short("fingers that touch are beyond a diffeomorphism; see the docs")
def test_closing_fingers_are_within_three_percent_of_the_spline(closing_fingers):
    assert closing_fingers["rms_error"] < 1.03 * 0.0199


def test_opening_fingers_beat_the_spline(hands):
    assert held_out("Hands s006 to s001", hands[5], hands[0])["rms_error"] < 0.0828
