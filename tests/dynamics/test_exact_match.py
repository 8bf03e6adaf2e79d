import numpy as np
import pytest
import twin
from hypothesis import given
from hypothesis import strategies as st

import bayeswarp as bw


def check_is_a_geodesic(match, reference, target, length_scale):
    """Piece by piece with an independent solver, since a hard flow magnifies any error."""
    momenta, positions = match.paths["momenta"].values, match.paths["positions"].values
    np.testing.assert_allclose(positions[[0, -1]], [reference, target], atol=1e-5)
    for first in range(0, 50, 5):
        state = momenta[first], positions[first]
        reached = twin.flow(*state, length_scale, time=0.1)[1]
        np.testing.assert_allclose(reached, positions[first + 5], atol=1e-4)
        assert twin.energy(*state, length_scale) == pytest.approx(match.energy, rel=1e-3)
    np.testing.assert_allclose(match.transform(reference), target, atol=1e-4)


@pytest.mark.parametrize("name", ["planar", "spatial"])
def test_reference_energies_and_momenta(paper_cases, name):
    case = paper_cases[name]
    match = bw.exact_match(case["reference"], case["target"], length_scale=case["length_scale"])
    wanted = np.array(case["exact_match"]["start_momenta"])
    assert match.energy == pytest.approx(case["exact_match"]["energy"], rel=1e-4)
    assert abs(match.momenta - wanted).max() < 1e-4 * abs(wanted).max()


@pytest.mark.parametrize("name", ["circles", "squashed", "wrap"])
def test_the_sampling_cases(sampling_cases, name):
    problem = [sampling_cases[name][key] for key in ("reference", "target", "length_scale")]
    check_is_a_geodesic(bw.exact_match(*problem), *problem)


@pytest.fixture
def hands(shared):
    return bw.read_landmarks(shared / "data/hands/hands.csv").sel(specimen=["s001", "s006"]).values


@pytest.mark.validation
@pytest.mark.parametrize("length_scale", [0.1, 0.2])
def test_hands(hands, length_scale):
    check_is_a_geodesic(bw.exact_match(*hands, length_scale), *hands, length_scale)


@given(st.integers(0, 99), st.sampled_from([2, 3]), st.sampled_from(list(twin.KERNELS)))
def test_it_recovers_the_momenta_of_a_known_flow(seed, axes, kernel):
    momenta, positions = twin.random_state(seed, 4, axes, strength=0.15)
    points = positions + 0.2
    _, target, moved = twin.flow(momenta, positions, 0.7, kernel=kernel, points=points)
    match = bw.exact_match(positions, target, 0.7, kernel=kernel)
    np.testing.assert_allclose(match.momenta, momenta, atol=1e-3)
    np.testing.assert_allclose(match.transform(points), moved, atol=1e-4)
    np.testing.assert_allclose(match.transform(match.transform(points), True), points, atol=1e-6)


def test_landmarks_that_swap_places_go_round_each_other():
    reference = np.array([[-0.5, 0.0], [0.5, 0.0]])
    match = bw.exact_match(reference, -reference, 1.0)
    assert match.method == "multiple shooting"
    check_is_a_geodesic(match, reference, -reference, 1.0)


def test_trivial_matches():
    assert bw.exact_match([[0, 0]], [[3, 4]], 0.1).energy == pytest.approx(12.5)
    assert bw.exact_match(np.eye(3), np.eye(3), 1.0).energy == 0


def test_it_says_why_it_cannot():
    reference, target = np.random.default_rng(0).uniform(size=(2, 40, 2))
    with pytest.raises(bw.ConvergenceError, match=r"too crowded .* Try length_scale="):
        bw.exact_match(reference, target, 5.0)
    with pytest.raises(bw.InputError, match="1 and 2 of the target coincide"):
        bw.exact_match([[0, 0], [1, 1]], [[0, 0], [0, 0]], 1.0)
    with pytest.raises(bw.InputError, match="missing"):
        bw.exact_match([[0, 0], [1, 1]], [[0, 0], [np.nan, np.nan]], 1.0)
