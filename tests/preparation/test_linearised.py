import tracemalloc

import numpy as np
import pymc as pm
import pytest
import twin

import bayeswarp as bw
from bayeswarp.base.settings import Settings
from bayeswarp.preparation.linearised.prior import Linearised
from bayeswarp.results.stored import Stored
from bayeswarp.warps.points import warps_of

pytestmark = pytest.mark.filterwarnings("error::bayeswarp.FitWarning")

REFERENCE = np.array([[0.0, 0.0], [0.7, 0.1], [0.1, 0.8], [0.9, 0.9]])
TARGET = REFERENCE + np.array([[0.2, -0.1], [0.1, 0.25], [-0.2, 0.1], [0.1, -0.1]])
SCALES = {"length_scale": 0.6, "beta": 50.0, "dissipation": 0.5, "noise": 0.08}
PLAIN = SCALES | {"align": "none", "nugget": 0}
TURNED = 2 * TARGET @ np.array([[0.6, 0.8], [-0.8, 0.6]]) + 5


def paths_of_the_linear_equation(geodesic, draws, position_sd, rng):
    """Euler–Maruyama on the paper's two linear SDEs, with B from finite differences."""
    length, beta, dissipation = (SCALES[name] for name in ("length_scale", "beta", "dissipation"))
    steps, size = len(geodesic) - 1, geodesic[0, 0].size
    root = np.linalg.cholesky(np.linalg.inv(beta * twin.gram(geodesic[steps // 2, 1], length)))
    shocks = rng.normal(size=(2, draws, *REFERENCE.shape))
    first = np.stack([root @ shocks[0], position_sd * shocks[1]], 1).reshape(draws, -1)
    kept = {steps // 2: first}
    for sign in (1, -1):

        def drift(state, sign=sign):
            force, velocity = twin.hamilton(*state, length)
            return np.append(force - sign * dissipation * velocity, velocity)

        departure = first
        for here in range(steps // 2, steps // 2 + sign * steps // 2, sign):
            slopes = twin.finite_differences(drift, geodesic[here]).reshape(2 * size, -1)
            friction = drift(geodesic[here]) - drift(geodesic[here], 0)
            departure = departure + sign * (departure @ slopes.T + friction) / steps
            departure[:, :size] += rng.normal(
                0, (2 * dissipation / beta / steps) ** 0.5, (draws, size)
            )
            if (here + sign) % (steps // 4) == 0:
                kept[here + sign] = departure
    return np.stack(
        [geodesic[i] + kept[i].reshape(-1, *geodesic.shape[1:]) for i in sorted(kept)], 1
    )


def moments(posterior, times=slice(None)):
    return [
        np.stack([part["momenta"][times], part["positions"][times]], 1)
        for part in (posterior.mean, posterior.sd)
    ]


@pytest.mark.parametrize(("integrator", "steps"), [("rk4", 16), ("euler", 64)])
def test_the_posterior_agrees_with_monte_carlo_of_its_sde(integrator, steps):
    momenta = bw.exact_match(REFERENCE, TARGET, 0.6).momenta
    geodesic = np.array(
        [twin.flow(momenta, REFERENCE, 0.6, t)[:2] for t in np.linspace(1e-12, 1, 65)]
    )
    paths = paths_of_the_linear_equation(geodesic, 40_000, 0.05, np.random.default_rng(0))
    # Importance weights condition on the data, with no Gaussian algebra.
    weights = np.exp(-((paths[:, [0, -1], 1] - [REFERENCE, TARGET]) ** 2).sum((1, 2, 3)) / 0.02)
    mean = np.average(paths, 0, weights)
    sd = np.sqrt(np.average((paths - mean) ** 2, 0, weights))

    settings = PLAIN | {"noise": 0.1, "position_sd": 0.05, "integrator": integrator, "steps": steps}
    found = moments(
        bw.linearised_posterior(REFERENCE, TARGET, **settings), slice(0, None, steps // 4)
    )
    assert abs((found[0] - mean) / sd).max() < 0.05
    assert abs(found[1] / sd - 1).max() < 0.04


def test_the_prior_tends_to_the_full_langevin_equation_as_the_noise_shrinks():
    def gap(smallness):
        scales = {"length_scale": 0.6, "beta": 10 / smallness**2, "dissipation": 0.5 * smallness}
        settings = PLAIN | scales | {"integrator": "euler", "steps": 400}
        chain = Linearised.of(REFERENCE, TARGET, None, Settings(**settings), None).chain
        shocks = np.random.default_rng(1).normal(size=(50, 401, 8))
        linear = 0.6 * chain.paths(chain.geodesic[200, 1], shocks)
        # The same Brownian motion drives both, so they can be compared path by path.
        rng = FixedShocks(np.concatenate([shocks[:, 199::-1], shocks[:, 201:]], 1))
        start = {"momenta": linear[:, 200, 0], "start_time": 0.5, "draws": 50, "steps": 400}
        full = bw.simulate_langevin(linear[0, 200, 1], **start, **scales, random_seed=rng)
        gaps = full.positions.values[:, [0, -1]] - linear[:, [0, -1], 1]
        return np.sqrt(np.mean(np.square(gaps))) / linear[:, [0, -1], 1].std(0).mean()

    coarse, fine = gap(1.0), gap(0.1)
    assert fine < 0.02
    assert coarse / fine > 7


class FixedShocks(np.random.Generator):
    def __init__(self, shocks):
        super().__init__(np.random.PCG64(0))
        self.left = iter(shocks.swapaxes(0, 1))

    def standard_normal(self, shape):
        return next(self.left).reshape(shape)


def test_sampled_paths_have_the_closed_form_moments():
    posterior = bw.linearised_posterior(REFERENCE, TURNED, **SCALES, align="similarity")
    paths = posterior.sample(4000, random_seed=0)
    for name in ("positions", "momenta"):
        draws, sd = getattr(paths, name), posterior.sd[name]
        assert abs((draws.mean("draw") - posterior.mean[name]) / sd).max() < 0.07
        assert abs(draws.std("draw") / sd - 1).max() < 0.05
    moved = posterior.sample(200, random_seed=0).transform(REFERENCE)
    assert abs(moved.mean("draw") - TURNED).max() < 0.1


def check_against_closed_form(draws, closed, shift, ratio):
    for name in ("start", "end"):
        mean, sd = draws[name].mean(("chain", "draw")), draws[name].std(("chain", "draw"))
        assert abs((mean - closed.mean[name]) / closed.sd[name]).max() < shift
        assert abs(sd / closed.sd[name] - 1).max() < ratio


@pytest.mark.parametrize(
    ("target", "settings", "tolerance"),
    [
        (TARGET, PLAIN, 1e-4),
        (
            TARGET,
            PLAIN | {"position_sd": 0.1, "position_mean": REFERENCE, "noise": (0.05, 0.1)},
            1e-4,
        ),
        (np.where([[1], [1], [0], [1]], TARGET, np.nan), PLAIN, 1e-4),
        (TURNED, SCALES | {"align": "similarity"}, 0.05),
    ],
)
def test_laplace_agrees_with_the_closed_form(target, settings, tolerance):
    fit = bw.fit(bw.linearised_langevin(REFERENCE, target, **settings), random_seed=0)
    closed = bw.linearised_posterior(REFERENCE, target, **settings)
    check_against_closed_form(fit.posterior, closed, tolerance, tolerance)


@pytest.mark.validation
def test_nuts_agrees_with_the_closed_form():
    model = bw.linearised_langevin(REFERENCE, TARGET, **PLAIN)
    closed = bw.linearised_posterior(REFERENCE, TARGET, **PLAIN)
    fits = [bw.fit(model, method, random_seed=0) for method in ("map", "laplace", "nuts")]
    check_against_closed_form(fits[2].posterior, closed, 0.06, 0.07)
    assert bw.compare(*fits).laplace_trusted
    bare = pm.sample(model=model, chains=2, cores=1, random_seed=0, progressbar=False)
    check_against_closed_form(bare.posterior, closed, 0.12, 0.1)


def test_memory_is_linear_in_the_steps():
    def peak(steps):
        tracemalloc.start()
        bw.linearised_posterior(REFERENCE, TARGET, **PLAIN, steps=steps)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(16)  # imports and compiles
    assert peak(160) < 4.2 * peak(40)


def test_swapping_the_sets_reverses_the_paths():
    there, back = (
        bw.linearised_posterior(*pair, **PLAIN)
        for pair in ((REFERENCE, TARGET), (TARGET, REFERENCE))
    )
    for own, other in zip(moments(there), moments(back, slice(None, None, -1)), strict=True):
        np.testing.assert_allclose(abs(own), abs(other), atol=1e-4)


@pytest.mark.parametrize("integrator", ["rk4", "euler"])
def test_a_saved_fit_warps_as_before_and_back_again(tmp_path, integrator):
    settings = SCALES | {"align": "similarity", "integrator": integrator}
    fit = bw.fit(bw.linearised_langevin(REFERENCE, TURNED, **settings), draws=40, random_seed=0)
    bw.save(fit, tmp_path / "fit.nc")
    points = np.random.default_rng(0).uniform(-0.5, 1.5, (30, 2))
    moved = bw.transform(fit, points)[0].values
    warps = warps_of(Stored.of(bw.load(tmp_path / "fit.nc")), (0, 1), unseen=True)
    np.testing.assert_allclose(warps[5::7].forward(points), moved[5::7], atol=1e-9)
    assert abs(warps.inverse(moved) - points).max() < 1e-6
    halfway = warps.part_way(points, 0.5)
    assert abs(halfway - warps.part_way(points, 0.499)).max() < 0.01 < abs(halfway - moved).max()
    start, end = (fit.posterior[name].values[0] for name in ("start", "end"))
    missed = np.linalg.norm(warps.plain.forward(start) - end, axis=-1)
    np.testing.assert_allclose(warps.plain.inconsistency(), missed, atol=1e-6)
    assert 0 < fit.posterior.attrs["inconsistency"] < 0.5


def test_a_map_fit_has_the_mean_path():
    fit = bw.fit(bw.linearised_langevin(REFERENCE, TARGET, **PLAIN), "map")
    mean, _ = moments(bw.linearised_posterior(REFERENCE, TARGET, **PLAIN))
    np.testing.assert_allclose(
        0.6 * warps_of(Stored.of(fit), (0, 1), False).states[0], mean, atol=1e-5
    )


def test_a_large_inconsistency_is_reported():
    model = bw.linearised_langevin(REFERENCE, TARGET, **PLAIN | {"beta": 1, "noise": 0.003})
    with pytest.warns(bw.FitWarning, match="inconsistent"):
        fit = bw.fit(model, draws=50, random_seed=0)
    assert fit.posterior.attrs["inconsistency"] > 1


@pytest.mark.filterwarnings("ignore::bayeswarp.BayeswarpWarning")
@pytest.mark.parametrize(
    "settings",
    [{}, {"noise_model": "student-t"}, SCALES | {"noise": pm.LogNormal.dist(-3, 0.5)}],
    ids=["estimated", "student-t", "noise prior"],
)
def test_other_settings_in_three_dimensions(settings):
    momenta, reference = twin.random_state(0, 12, 3, strength=0.1)
    target = twin.flow(momenta, reference, 1.0)[1]
    fit = bw.fit(bw.linearised_langevin(reference, target, **settings), "map")
    assert abs(bw.transform(fit, reference) - target).max() < 0.2 * abs(target - reference).max()


def test_what_cannot_be_supported_is_refused():
    with pytest.raises(bw.InputError, match="beta fixes the linearisation"):
        bw.linearised_langevin(REFERENCE, TARGET, beta=pm.LogNormal.dist())
    with pytest.raises(bw.InputError, match="Gaussian only"):
        bw.linearised_posterior(REFERENCE, TARGET, noise_model="student-t")
    with pytest.raises(bw.InputError, match="missing"):
        bw.linearised_langevin(REFERENCE, [*TARGET[:3], [np.nan] * 2], about="match", **PLAIN)
