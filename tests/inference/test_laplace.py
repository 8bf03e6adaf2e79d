import subprocess
import sys

import arviz as az
import numpy as np
import pymc as pm
import pytest
import twin
import xarray as xr
from fits import PAPER, SCALES, fit, mean, sd, settings
from numpy.testing import assert_allclose, assert_array_equal

import bayeswarp as bw
from bayeswarp.base.compat import groups_of
from bayeswarp.inference.pareto import pareto_k

PAIR = twin.shape_pair()


def test_map_converges_on_a_large_deformation():
    reference = bw.shapes.circle(16)
    target = 2 * reference @ [[0.5, 0.87], [-0.87, 0.5]]
    result = fit(bw.first_splitting(reference, target, **PAPER | {"noise": 0.01, "beta": 1.0}))
    assert result.posterior.attrs["converged"] == 1
    assert dict(result.posterior.sizes).items() >= {"chain": 1, "draw": 1}.items()
    end = twin.flow(mean(result, "momenta")[1], mean(result, "template"), 0.8, 0.5)[1]
    assert_allclose(end, target, atol=2e-3)


def test_map_says_when_it_has_not_converged():
    model = bw.first_splitting(*twin.shape_pair(bend=0.6), **PAPER)
    with pytest.warns(bw.FitWarning, match="did not converge"):
        result = bw.fit(model, "map", max_iterations=1)
    assert result.posterior.attrs["converged"] == 0
    assert "did not converge" in result.posterior.attrs["problems"]


def test_a_saddle_is_left_behind():
    with pm.Model() as model:
        x = pm.Flat("x")
        pm.Potential("wells", -((x**2 - 4) ** 2))
    assert abs(mean(fit(model), "x")) == pytest.approx(2)


def test_steps_are_chosen_or_set_and_too_few_are_reported():
    pair, options = twin.shape_pair(bend=0.7), PAPER | {"noise": 0.005}
    chosen, many = (fit(bw.first_splitting(*pair, **options, steps=n)) for n in (None, 200))
    assert 4 < settings(chosen)["steps"] < settings(many)["steps"] == 200
    assert_allclose(mean(chosen, "template"), mean(many, "template"), atol=1e-4)
    with pytest.warns(bw.FitWarning, match=r"Too few time steps.*Try steps=\d+"):
        bw.fit(bw.first_splitting(*pair, **options, steps=10, integrator="euler"), "map")


def test_the_draws_lengths_vary_as_those_of_normals_do():
    """Making their covariance exact must not make a sum of squares look too certain."""
    with pm.Model() as model:
        pm.Normal("many", shape=150)
    squares = (fit(model, "laplace", draws=600).posterior["many"].values ** 2).sum(-1)
    assert squares.std() == pytest.approx(np.sqrt(2 * 150), rel=0.1)


def test_laplace_is_exact_for_a_users_gaussian_model():
    with pm.Model(coords={"coefficient": ["a", "b"]}) as model:
        weights = pm.Normal("weights", 0, 2, dims="coefficient")
        pm.Normal("y", pm.math.dot(PAIR[0], weights), 0.5, observed=PAIR[1][:, 0])
    covariance = np.linalg.inv(PAIR[0].T @ PAIR[0] / 0.25 + np.eye(2) / 4)
    draws = fit(model, "laplace").posterior["weights"].values[0]
    assert_allclose(draws.mean(0), covariance @ PAIR[0].T @ PAIR[1][:, 0] / 0.25, atol=1e-8)
    assert_allclose(np.cov(draws.T, ddof=0), covariance, atol=1e-8)


def test_gauss_newton_is_close_but_not_the_same():
    model = bw.first_splitting(*twin.shape_pair(bend=0.4), **PAPER | {"noise": 0.15})
    exact, paper = (fit(model, "laplace", hessian=kind) for kind in ("exact", "gauss-newton"))
    assert 1e-3 < np.abs(sd(paper, "end") / sd(exact, "end") - 1).max() < 0.15
    assert paper.posterior.attrs["dropped_eigenvalues"] == 0


def test_draws_stay_on_the_data_when_the_noise_is_small():
    result = fit(
        bw.first_splitting(*twin.shape_pair(count=14), **SCALES | {"noise": 0.002}), "laplace"
    )
    assert_allclose(sd(result, "end"), 0.002, rtol=0.1)


@pytest.mark.parametrize("spread", [0.3, 1.0, 3.0])
def test_pareto_k_is_arvizs(spread):
    weights = spread * np.random.default_rng(0).normal(size=1000)
    if hasattr(az, "psislw"):
        expected = az.psislw(weights.copy())[1]
    else:
        from arviz_stats.base import array_stats

        expected = array_stats.psislw(-weights)[1]
    assert pareto_k(weights) == pytest.approx(float(expected), abs=0.01)


@pytest.mark.parametrize(("beta", "noise", "is_off"), [(25, 0.07, False), (2, 0.1, True)])
def test_laplace_warns_only_where_sampling_disagrees(beta, noise, is_off):
    """`make validate` has NUTS's verdict on both. Pareto k is too high for either."""
    model = bw.first_splitting(
        *bw.shapes.squashed_ellipse(), length_scale=0.5, beta=beta, noise=noise, align="none"
    )
    attrs = fit(model, "laplace").posterior.attrs
    assert attrs["pareto_k"] > 0.7
    assert ("error bars are probably off" in attrs["problems"]) is is_off


@pytest.mark.parametrize("hessian", ["exact", "small-deformation"])
def test_landmarks_that_could_pass_either_way_are_named(hessian):
    reference, target = [[-0.3, 0], [0.3, 0.02], [0, 1]], [[0.3, 0], [-0.3, 0], [0, 1]]
    model = bw.first_splitting(reference, target, **PAPER | {"noise": 0.12})
    problems = fit(model, "laplace", hessian=hessian).posterior.attrs["problems"]
    assert "landmarks 1, 2 change places" in problems


def test_the_doubt_follows_the_skew_of_a_users_model():
    def doubt(shape):
        with pm.Model() as model:
            pm.Gamma("rate", shape, 1.0)
        return fit(model, "laplace").posterior.attrs["laplace_doubt"]

    assert doubt(0.5) > 1 > 0.2 > doubt(200)


def test_seeds_reproduce_and_draws_are_counted():
    model = bw.second_splitting(*PAIR, **SCALES)
    first, again, other = (fit(model, "laplace", draws=75, random_seed=seed) for seed in (1, 1, 2))
    assert first.posterior["average"].dims == ("chain", "draw", "landmark", "axis")
    assert first.posterior.sizes["draw"] == 75
    assert_array_equal(first.posterior["end"], again.posterior["end"])
    assert not np.allclose(first.posterior["end"], other.posterior["end"])
    assert len(az.summary(first, var_names=["start", "end"], kind="stats")) == 32


def test_set_data_changes_the_fit():
    model = bw.first_splitting(*PAIR, **SCALES)
    pm.set_data({"noise": 0.1}, model=model)
    rebuilt = bw.first_splitting(*PAIR, **SCALES | {"noise": 0.1})
    assert_allclose(mean(fit(model), "end"), mean(fit(rebuilt), "end"), atol=1e-5)


def test_a_saved_fit_works_in_a_new_process(tmp_path):
    result = fit(bw.first_splitting(*PAIR, align="similarity"), "laplace", draws=20)
    result.to_netcdf(tmp_path / "fit.nc")
    script = (
        "import sys, arviz, numpy, bayeswarp\n"
        "moved = bayeswarp.transform(arviz.from_netcdf('fit.nc'), [[0.1, 0.2]])\n"
        "numpy.save('moved.npy', moved.values)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert_array_equal(np.load(tmp_path / "moved.npy"), bw.transform(result, [[0.1, 0.2]]))


def test_save_and_load_keep_everything_and_refuse_clearly(tmp_path):
    result, path = fit(bw.multi_set(twin.shape_sets(), **SCALES)), tmp_path / "fit.nc"
    bw.save(result, path)
    loaded = bw.load(path)
    assert type(loaded) is type(result)
    for name, group in groups_of(result).items():
        xr.testing.assert_identical(groups_of(loaded)[name], group)
    with pytest.raises(bw.InputError, match="already exists"):
        bw.save(result, path)
    result.posterior.attrs["format_version"] = 99
    result.to_netcdf(tmp_path / "later.nc")
    with pytest.raises(bw.InputError, match="Upgrade"):
        bw.load(tmp_path / "later.nc")
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(bw.InputError, match="damaged"):
        bw.load(path)


def test_a_large_deformation_is_approached_by_stages():
    """From its straight-line start this fit ends in a mode with an objective of 1886."""
    circle = bw.shapes.circle(16)
    options = {"length_scale": 0.5, "beta": 25, "noise": 0.01, "align": "none"}
    result = fit(bw.first_splitting(circle, 4 * circle + 1, **options))
    assert result.posterior.attrs["objective"] < 1700
