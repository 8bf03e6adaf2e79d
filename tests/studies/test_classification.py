import numpy as np
import pytest
from fits import fit, linear
from hypothesis import given
from hypothesis import strategies as st
from made_up import crossed, labelled, real_and_idle, uneven
from numpy.testing import assert_allclose

import bayeswarp as bw

SETS = crossed().assign_coords(landmark=list("abcdefgh"))


@pytest.fixture(scope="module")
def study():
    sets = SETS[4:].copy()
    sets[0, 3] = np.nan
    return fit(bw.population(sets, formula="species * site", align="similarity"), "linear")


def test_a_large_effect_lends_no_certainty_to_an_idle_term():
    large, absent = (linear(real_and_idle(size), formula="real + idle") for size in (0.2, 0.0))
    assert bw.classify(large, None, "real")["b"][20:].min() > 0.95
    beside, alone = (abs(bw.classify(own, None, "idle").x - 0.5).mean() for own in (large, absent))
    assert beside == pytest.approx(alone, abs=0.02)


@given(st.floats(0, 6.3), st.floats(0.01, 100), st.permutations(range(8)))
def test_the_pose_and_the_order_of_named_landmarks_do_not_matter(study, angle, scale, order):
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    moved = SETS[:4].copy(data=scale * SETS[:4].values @ turn + 3).isel(landmark=list(order))
    assert_allclose(bw.classify(study, moved, "site"), bw.classify(study, SETS[:4], "site"), 1e-6)


def test_without_the_telling_landmark_it_is_less_sure(study):
    telling = crossed(44)[-1].values
    broken = np.where(np.arange(8)[:, None] == 2, np.nan, telling)
    whole, part = bw.classify(study, [telling, broken], "species")["b"]
    assert whole > 0.95 and 0.25 < part < 0.75


def test_a_prior_multiplies_the_odds(study):
    even, tilted = (
        bw.classify(study, SETS[:4], "species", prior={"a": 1, "b": weight}) for weight in (1, 3)
    )
    assert_allclose(tilted.b / tilted.a, 3 * even.b / even.a, rtol=0.01)
    assert_allclose(even, bw.classify(study, SETS[:4], "species"))


def test_names_are_kept(study):
    named = SETS[:2].assign_coords(specimen=["average", "other"])
    assert list(bw.classify(study, named, "site").index) == ["average", "other"]
    assert list(bw.classify(study, named[1], "site").index) == ["other"]


def test_a_specimen_unlike_every_group_is_named(study):
    new = SETS[:2].copy()
    new[1, :, 0] *= -1
    with pytest.warns(bw.DataWarning, match="Unlike every group: 2,"):
        bw.classify(study, new, "site")


def test_the_only_member_of_a_group_cannot_be_taken_for_it():
    sets = labelled(uneven(11), kind=["lone"] + ["a", "b"] * 5)
    sets[0, 0] += 0.5
    found = bw.classify(fit(bw.population(sets, formula="kind"), "linear"), None, "kind")
    assert found.lone.iloc[0] == 0
    assert_allclose(found.sum(axis=1), 1)


@pytest.mark.parametrize(
    ("sets", "options", "cause"),
    [
        (SETS[:2, :7], {}, "the fit has 8 and set 1 has 7"),
        (SETS[:2].assign_coords(landmark=list("abcdefgz")), {}, "Landmarks z of set 1"),
        (SETS[:2].where(SETS.landmark == "a"), {}, "at least 2 shared landmarks"),
        (SETS[:0], {}, "no sets"),
        ("new.tps", {}, "read_landmarks"),
        (SETS[:2], {"prior": {"far": 1}}, "each of far, near"),
        (SETS[:2], {"prior": {"far": 1, "near": 0}}, "positive"),
    ],
)
def test_bad_input_is_refused(study, sets, options, cause):
    with pytest.raises(bw.InputError, match=cause):
        bw.classify(study, sets, "site", **options)


def test_a_trend_and_a_known_covariance_are_refused():
    known = fit(bw.population(SETS, formula="site + mass", factors=0), "linear")
    for name, cause in (("mass", "continuous"), ("site", "as known"), ("sex", "no covariate")):
        with pytest.raises(bw.InputError, match=cause):
            bw.classify(known, SETS[0], name)
