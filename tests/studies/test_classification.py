from itertools import product

import numpy as np
import pytest
from fits import fit
from hypothesis import given
from hypothesis import strategies as st
from made_up import crossed, labelled, uneven
from numpy.testing import assert_allclose
from scipy.linalg import null_space
from scipy.special import softmax
from scipy.stats import multivariate_t

import bayeswarp as bw
from bayeswarp.conjugate.membership import Membership
from bayeswarp.geometry.displacements import flat
from bayeswarp.studies.study import Study

SETS = crossed().assign_coords(landmark=list("abcdefgh"))


@pytest.fixture(scope="module")
def study():
    sets = SETS[4:].copy()
    sets[0, 3] = np.nan
    return fit(bw.population(sets, formula="species * site", align="similarity"), "linear")


class Dense:
    """The matrix t with its covariances written out, learned from the individuals `kept`."""

    def __init__(self, sample, kept=slice(None)):
        self.sample, root = sample, sample.centre.root
        self.basis = null_space(sample.motions.reshape(len(sample.motions), -1))
        self.centre = self.basis.T @ np.kron(root @ root.T, np.eye(2)) @ self.basis
        self.rows = flat(sample.shapes - sample.positions)[kept] @ self.basis
        self.design, self.own = sample.design[kept], sample.regression.weights[kept] ** -2.0
        self.freedom = sample.weight + len(self.rows) - 1

    def matrices(self, sizes):
        prior = np.diag([1e4, *sizes**2])
        between = np.diag(self.own) + self.design @ prior @ self.design.T
        scatter = self.rows.T @ np.linalg.solve(between, self.rows)
        return prior, between, self.sample.weight * self.centre + scatter

    def evidence(self, sizes):
        volumes = [np.linalg.slogdet(matrix)[1] for matrix in self.matrices(sizes)[1:]]
        return -np.dot([len(self.centre), self.freedom + len(self.centre) - 1], volumes) / 2

    def probabilities(self, sizes, shape):
        (prior, between, scatter), missing = self.matrices(sizes), np.isnan(shape).ravel()
        seen = null_space(self.basis[missing]) if missing.any() else np.eye(len(scatter))
        new, densities = np.nan_to_num(shape - self.sample.positions).ravel() @ self.basis, []
        rows, places = np.unique(self.sample.design, axis=0, return_inverse=True)
        for row in rows:
            gains = np.linalg.solve(between, self.design @ prior @ row)
            spread = 1 + row @ prior @ row - row @ prior @ self.design.T @ gains
            scale = spread * seen.T @ scatter @ seen / self.freedom
            law = multivariate_t(gains @ self.rows @ seen, scale, self.freedom)
            densities.append(law.logpdf(new @ seen))
        return softmax(np.array(densities)[places.ravel()])


def membership_of(fitted):
    own = Study.of(fitted)
    return Membership(own.sample, own.predictors.term_of_column)


@pytest.mark.parametrize("index", [0, 20])
def test_the_probabilities_are_those_of_a_dense_matrix_t(study, index):
    membership = membership_of(study)
    sample, sizes = membership.sample, membership.sizes
    shape = np.where(sample.missing[index, :, None], np.nan, sample.shapes[index])
    each = np.eye(len(sample.shapes))
    whole, rest = Dense(sample), Dense(sample, each[index] == 0)
    for found, dense in ((membership.of_new(shape), whole), (membership.left_out(index), rest)):
        gains = [dense.evidence(own) - whole.evidence(own) for own in sizes]
        chances = softmax(np.log(membership.chances) + gains)
        expected = chances @ [dense.probabilities(own, shape) for own in sizes]
        assert_allclose(found.probabilities(each), expected, rtol=1e-3)


def real_and_idle(effect):
    sets = labelled(uneven(40), real=np.repeat(["a", "b"], 20), idle=np.tile(["x", "y"], 20))
    sets[20:, 2] += effect
    return fit(bw.population(sets, formula="real + idle"), "linear")


def test_the_sizes_of_the_terms_follow_their_posterior():
    membership = membership_of(real_and_idle(0.2))
    dense, steps = Dense(membership.sample), np.array([*product(np.linspace(-4, 4, 33), repeat=2)])
    chances = softmax([dense.evidence(0.3 * np.exp(own)) - own @ own / 2 for own in steps])
    assert_allclose(membership.chances @ np.log(membership.sizes / 0.3), chances @ steps, atol=0.2)


def test_a_large_effect_lends_no_certainty_to_an_idle_term():
    large, absent = real_and_idle(0.2), real_and_idle(0.0)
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
