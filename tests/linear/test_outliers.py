"""The search for outliers, and the residuals of samples and replicates that it runs on."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import bayeswarp as bw
from bayeswarp.base.settings import Settings
from bayeswarp.dynamics.gibbs import gibbs_spectrum
from bayeswarp.geometry.landmarks import as_sets
from bayeswarp.linear.outliers import search
from bayeswarp.linear.residual_fields import Regression
from bayeswarp.linear.scale_search import estimate
from bayeswarp.preparation.prepared import Aligned


@dataclass(frozen=True)
class Numbers:
    """Each is judged by the root mean square of the others, so large ones mask one another."""

    values: np.ndarray
    aside: tuple = ()

    @property
    def landmarks(self):
        return len(self.values)

    @property
    def worst_first(self):
        return [index for index in np.argsort(-self.values).tolist() if index not in self.aside]

    def is_outlier(self, index):
        others = np.delete(self.values, [index, *self.aside])
        return self.values[index] > 6 * np.sqrt((others**2).mean())

    def without(self, index):
        return replace(self, aside=(*self.aside, index))


@pytest.mark.parametrize(
    ("large", "count", "expected"),
    [([], 12, []), ([50], 12, [0]), ([40, 50], 12, [1, 0]), ([1e6, 1e4, 1e2], 8, [0, 1])],
)
def test_masked_outliers_are_found_up_to_a_quarter_of_the_landmarks(large, count, expected):
    values = np.r_[large, np.ones(count - len(large))]
    assert search(Numbers(values)).outliers == expected


def estimated(sets, spectrum, **settings):
    aligned = Aligned.of(as_sets(sets), Settings(**settings), is_pair=False)
    task, given = aligned.task(spectrum)
    scatter = Regression.of(aligned.working, np.ones((len(sets), 1)))
    return estimate(task, scatter, given, aligned.relative_noise())


def test_a_sample_names_its_outliers_worst_first_and_student_t_distrusts_them():
    sets = np.array(bw.shapes.noisy_family(12, variation=0.02))
    assert estimated(sets, gibbs_spectrum).outliers() == []
    sets[3, 2] += 0.6
    sets[8, 5] -= 0.9
    found = estimated(sets, gibbs_spectrum, noise_model="student-t", kernel="gaussian")
    assert found.outliers() == [(8, 5), (3, 2)]
    assert np.argwhere(found.trust < 0.05).tolist() == [[3, 2], [8, 5]]


def test_replicates_are_judged_by_the_noise_of_their_own_set_and_landmark():
    noise = np.full((20, 12), 0.01)
    noise[0] *= 4
    noise[:, 7] *= 5
    sets = bw.shapes.circle(12) + noise[..., None] * np.random.default_rng(0).normal(
        size=(20, 12, 2)
    )
    sets[4, 1] += 0.1
    assert estimated(sets, None, noise=noise).outliers() == [(4, 1)]
