import numpy as np
import pytest
import twin
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.stats import ks_2samp

import bayeswarp as bw
from bayeswarp.dynamics.bath import Bath, PairBath

TRIANGLE = np.array([[0.0, 0.0], [0.5, 0.1], [0.1, 0.6]])
BATH = {"length_scale": 0.6, "beta": 20, "dissipation": 1.0}


def simulate(positions=TRIANGLE, **options):
    return bw.simulate_langevin(positions, **BATH | {"random_seed": 1} | options)


@given(st.integers(0, 99), st.floats(0.01, 50))
def test_the_ornstein_uhlenbeck_step_keeps_the_conditional_gibbs_law(seed, dissipation):
    matrix, beta = twin.gram(twin.random_state(seed)[1], 0.5), 7.0
    drag, spread = Bath(dissipation, np.sqrt(2 * dissipation / beta)).exact_step(matrix, 0.3)
    kept, gibbs = np.eye(6) - drag @ matrix, np.linalg.inv(beta * matrix)
    np.testing.assert_allclose(kept, expm(-0.3 * dissipation * matrix), atol=1e-10)
    np.testing.assert_allclose(kept @ gibbs @ kept.T + spread @ spread.T, gibbs, atol=1e-8)


@pytest.mark.parametrize("pairs", [False, True])
def test_the_simulated_bath_keeps_the_conditional_gibbs_law(pairs):
    rng, matrix, beta = np.random.default_rng(0), twin.gram(TRIANGLE, 0.6), 4.0
    rates = 1.0, np.sqrt(2 / beta)
    bath = PairBath(*rates, lambda apart: 1 - apart / 2) if pairs else Bath(*rates)
    whiten = np.linalg.cholesky(beta * matrix).T
    momenta = first = np.linalg.solve(whiten, rng.normal(size=(6000, 3, 2)))
    for _ in range(100):
        momenta = momenta + bath.kick(matrix @ momenta, np.tile(TRIANGLE, (6000, 1, 1)), 0.01, rng)
    np.testing.assert_allclose(np.cov((whiten @ momenta).reshape(-1, 6).T), np.eye(6), atol=0.07)
    assert np.corrcoef(first.ravel(), momenta.ravel())[0, 1] < 0.8


def test_starting_momenta_follow_the_gibbs_law():
    momenta = simulate(draws=4000, steps=40, nugget=0).momenta.sel(time=0).values
    energies = [twin.energy(each, TRIANGLE, 0.6) for each in momenta]
    assert 20 * np.mean(energies) == pytest.approx(TRIANGLE.size / 2, rel=0.03)


def test_paths_from_the_middle_have_the_same_law_reversed():
    paths = simulate(draws=4000, steps=60, start_time=0.5, dissipation=3.0, position_sd=0.03)
    positions, momenta = paths.positions.values, paths.momenta.values

    def features(positions, momenta):
        moved = positions[:, -1] - positions[:, 30]
        return np.hstack([moved, momenta[:, -1], moved * momenta[:, -1]]).reshape(2000, -1).T

    forward = features(positions[:2000], momenta[:2000])
    backward = features(positions[2000:, ::-1], -momenta[2000:, ::-1])
    assert min(ks_2samp(*pair).pvalue for pair in zip(forward, backward, strict=True)) > 1e-3


@given(st.integers(0, 99), st.sampled_from([2, 3]), st.sampled_from([0, 0.5]))
def test_the_conserving_variant_conserves_total_momentum(seed, axes, start_time):
    momenta, positions = twin.random_state(seed, 4, axes)
    options = {"momenta": momenta, "start_time": start_time, "dissipation": 0.3, "steps": 50}
    paths = simulate(positions, conserve_momentum=True, **options)
    assert abs(paths.momenta.sum("landmark") - momenta.sum(0)).max() < 1e-12
    assert abs(simulate(positions, **options).momenta.sum("landmark") - momenta.sum(0)).max() > 0.01


@pytest.mark.parametrize("kernel", twin.KERNELS)
@pytest.mark.parametrize("axes", [2, 3])
def test_without_a_bath_it_tends_to_the_hamiltonian_flow_at_first_order(kernel, axes):
    momenta, positions = twin.random_state(3, axes=axes)
    points = positions[:3] + 0.1
    wanted = np.vstack(twin.flow(momenta, positions, 0.6, kernel=kernel, points=points))

    def error(steps):
        paths = simulate(positions, momenta=momenta, dissipation=0, kernel=kernel, steps=steps)
        found = [paths.momenta[0, -1], paths.positions[0, -1], paths.transform(points)[0]]
        return abs(np.vstack(found) - wanted).max()

    assert error(100) / error(200) == pytest.approx(2, rel=0.05)


def test_a_lone_undamped_landmark_is_integrated_brownian_motion():
    options = {"length_scale": 3.0, "dissipation": 0, "sigma": 0.4, "momenta": [[0, 0]]}
    paths = bw.simulate_langevin([[0, 0]], **options, draws=5000, random_seed=0)
    assert paths.momenta[:, -1].std() == pytest.approx(0.4, rel=0.03)
    assert paths.positions[:, -1].std() == pytest.approx(0.4 / np.sqrt(3), rel=0.03)


@pytest.mark.parametrize("start_time", [0, 0.5])
def test_the_warp_carries_the_landmarks_and_can_be_undone(start_time):
    paths, points = simulate(start_time=start_time), np.array([[0.2, 0.2], [np.nan, 1], [9, 9]])
    start, end = paths.positions[0, [0, -1]]
    np.testing.assert_allclose(paths.transform(start)[0], end, atol=1e-6)
    back = paths.transform(paths.transform(points)[0], inverse=True)[0]
    np.testing.assert_allclose(back[[0, 2]], points[[0, 2]], atol=1e-6)
    assert back[1].isnull().all()
    assert paths.positions.equals(simulate(start_time=start_time).positions)


def test_too_few_steps_are_reported():
    with pytest.raises(bw.ConvergenceError, match="blew up"):
        simulate(dissipation=200, steps=10)
    with pytest.raises(bw.ConvergenceError, match="blew up"):
        simulate(beta=0.01, steps=10, draws=20)
    with pytest.warns(bw.FitWarning, match="Too few time steps"):
        simulate(dissipation=5, steps=10)
    assert simulate(dissipation=20).positions.sizes["time"] > 300


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"sigma": 1}, "not sigma"),
        ({"beta": None, "dissipation": 0}, "Give beta"),
        ({"start_time": 0.3}, "start_time"),
        ({"start_time": 0.5, "steps": 11}, "even"),
        ({"momenta": np.zeros((2, 2))}, "momenta must"),
        ({"positions": [[0, 0], [np.nan, 1]]}, "missing"),
        ({"positions": [1, 2, 3]}, "positions must"),
        ({"positions": [[0, 0], [0, 0]], "nugget": 0}, "nugget"),
        ({"length_scale": -1}, "length_scale"),
    ],
)
def test_bad_input_is_named(options, cause):
    with pytest.raises(bw.InputError, match=cause):
        simulate(**options)
