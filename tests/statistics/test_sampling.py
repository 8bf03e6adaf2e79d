"""Long runs of NUTS on the paper's cases and on made-up ones."""

import pytest
import twin
from fits import assert_converged, fit, reference_model

import bayeswarp as bw

pytestmark = [pytest.mark.validation, pytest.mark.filterwarnings("error:.*object mode")]


@pytest.mark.parametrize("name", ["circles", "squashed", "wrap"])
def test_sampling_cases(sampling_cases, name):
    assert_converged(fit(bw.first_splitting(**sampling_cases[name], align="none"), "nuts"))


@pytest.mark.parametrize("name", ["first_splitting", "second_splitting", "multi_set"])
@pytest.mark.parametrize("space", ["planar", "spatial"])
def test_paper_cases(paper_cases, space, name):
    assert_converged(fit(reference_model(paper_cases[space], name), "nuts"))


def test_compare_objects_to_laplace_where_two_modes_are_far_apart():
    """Two landmarks trade places, and can pass each other on either side."""
    reference, target = [[-0.3, 0], [0.3, 0.02], [0, 1]], [[0.3, 0], [-0.3, 0], [0, 1]]
    model = bw.first_splitting(
        reference, target, length_scale=0.5, beta=10, noise=0.12, align="none"
    )
    # Chains cross between the two sides only now and then, so they need many draws to agree.
    nuts = fit(model, "nuts", draws=25_000, target_accept=0.95)
    comparison = bw.compare(fit(model, "laplace"), nuts)
    assert comparison.laplace_trusted is False
    assert "use NUTS" in comparison.verdict


def test_laplace_corrects_the_joint_modes_bias_for_many_specimens():
    sets = twin.small_population(1, 60, 0.5 * twin.shape_pair(count=4)[0], 0.8, 100.0)
    model = bw.population(sets, length_scale=0.8, beta=100.0, noise=0.01)
    shifts = bw.compare(*(fit(model, method) for method in ("map", "laplace", "nuts"))).table[
        "shift"
    ]
    assert shifts["laplace"].max() < 0.15 < 0.3 < shifts["map"].max()
