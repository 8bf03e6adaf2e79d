from itertools import product

import numpy as np
import pytest
from fits import linear
from made_up import crossed, real_and_idle
from numpy.testing import assert_allclose
from scipy.linalg import null_space
from scipy.special import softmax
from scipy.stats import multivariate_t

from bayeswarp.conjugate.membership import Membership
from bayeswarp.geometry.displacements import flat
from bayeswarp.studies.study import Study


@pytest.fixture(scope="module")
def study():
    sets = crossed()[4:]
    sets[0, 3] = np.nan
    return linear(sets, formula="species * site", align="similarity")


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
        levels = self.sample.levels[np.unique(places, return_index=True)[1]]
        for row, level in zip(rows, levels, strict=True):
            gains = np.linalg.solve(between, self.design @ prior @ row)
            spread = level**2 + row @ prior @ row - row @ prior @ self.design.T @ gains
            scale = spread * seen.T @ scatter @ seen / self.freedom
            law = multivariate_t(gains @ self.rows @ seen, scale, self.freedom)
            densities.append(law.logpdf(new @ seen))
        return softmax(np.array(densities)[places.ravel()])


def membership_of(fitted):
    own = Study.of(fitted)
    return Membership(own.sample, own.predictors.term_of_column)


@pytest.fixture(scope="module")
def few():
    """The first lacks more coordinates than there are individuals."""
    sets = crossed(6)
    sets[0, 3:7] = np.nan
    return linear(sets, formula="species", align="similarity")


@pytest.mark.parametrize(("name", "index"), [("study", 0), ("study", 20), ("few", 0)])
def test_the_probabilities_are_those_of_a_dense_matrix_t(request, name, index):
    membership = membership_of(request.getfixturevalue(name))
    sample, sizes = membership.sample, membership.sizes
    shape = np.where(sample.missing[index, :, None], np.nan, sample.shapes[index])
    each = np.eye(len(sample.shapes))
    whole, rest = Dense(sample), Dense(sample, each[index] == 0)
    root = sample.gap_roots[0] if sample.missing[index].any() else np.empty((0, 0))
    left_out = membership.left_out(index, root, sample.levels[membership.examples])
    for found, dense in ((membership.of_new(shape, root), whole), (left_out, rest)):
        gains = [dense.evidence(own) - whole.evidence(own) for own in sizes]
        chances = softmax(np.log(membership.chances) + gains)
        expected = chances @ [dense.probabilities(own, shape) for own in sizes]
        assert_allclose(found.probabilities(each), expected, rtol=1e-3)


def test_the_sizes_of_the_terms_follow_their_posterior():
    membership = membership_of(linear(real_and_idle(0.2), formula="real + idle"))
    dense, steps = Dense(membership.sample), np.array([*product(np.linspace(-4, 4, 33), repeat=2)])
    chances = softmax([dense.evidence(0.3 * np.exp(own)) - own @ own / 2 for own in steps])
    assert_allclose(membership.chances @ np.log(membership.sizes / 0.3), chances @ steps, atol=0.2)
