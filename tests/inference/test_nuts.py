"""Each kind of model compiles once here, so the tests keep to a few kinds."""

import numpy as np
import pymc as pm
import pytest
import twin
from fits import PAPER, SCALES, assert_converged, fit, mean, sd
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import bayeswarp as bw

pytestmark = [pytest.mark.xdist_group("nuts"), pytest.mark.filterwarnings("error:.*object mode")]
METHODS = ("map", "laplace", "nuts")


@pytest.fixture(scope="module")
def gentle():
    model = bw.first_splitting(*twin.shape_pair(bend=0.1), **PAPER)
    return [fit(model, method) for method in METHODS]


def test_the_three_methods_agree_on_a_near_gaussian_case(gentle):
    mode, laplace, nuts = gentle
    assert_converged(nuts)
    assert_allclose(mean(nuts, "end"), mean(mode, "end"), atol=0.1 * PAPER["noise"])
    assert_allclose(sd(nuts, "end"), sd(laplace, "end"), rtol=0.08)
    comparison = bw.compare(nuts, mode, laplace)
    assert comparison.laplace_trusted is True
    assert "can be trusted" in repr(comparison)
    rows = comparison.table.loc["laplace"].loc["end"]
    shifts = np.abs(mean(laplace, "end") - mean(nuts, "end")) / sd(nuts, "end")
    assert_allclose(rows["shift"], shifts.max(1))
    assert rows["shift_mcse"].between(0.02, 0.05).all()


def test_compare_objects_where_laplace_is_poor():
    """Two landmarks trade places, and can pass each other on either side."""
    reference, target = [[-0.3, 0], [0.3, 0.02]], [[0.2, 0], [-0.2, 0]]
    model = bw.first_splitting(reference, target, length_scale=0.5, beta=5, noise=0.2, align="none")
    comparison = bw.compare(fit(model, "laplace"), fit(model, "nuts"))
    assert comparison.laplace_trusted is False
    assert "use NUTS" in comparison.verdict


def test_compare_gives_no_verdict_it_cannot_back(gentle):
    assert bw.compare(*gentle[:2]).laplace_trusted is None
    with pytest.raises(bw.InputError, match="different method"):
        bw.compare(gentle[1], gentle[1])
    other = fit(bw.first_splitting(*twin.shape_pair(bend=0.1), **PAPER | {"beta": 3.0}))
    with pytest.raises(bw.InputError, match="differ in beta"):
        bw.compare(other, gentle[2])


def test_a_poor_run_warns_in_plain_words_and_is_no_yardstick():
    model = bw.first_splitting(
        *bw.shapes.wrap(), length_scale=0.5, beta=25, noise=0.07, align="none"
    )
    with pytest.warns(bw.FitWarning) as caught:
        nuts = bw.fit(model, "nuts", draws=30, tune=20, target_accept=0.05, random_seed=1)
    text = " ".join(str(warning.message) for warning in caught)
    assert all(words in text for words in ("R-hat", "effective sample size", "divergence"))
    assert bw.compare(fit(model, "laplace"), nuts).laplace_trusted is None


@pytest.mark.filterwarnings("ignore::bayeswarp.errors.FitWarning")
def test_seeds_reproduce_on_any_number_of_cores():
    model = bw.first_splitting(*twin.shape_pair(), **PAPER)
    first, again, other = (
        bw.fit(model, "nuts", draws=30, tune=50, random_seed=seed, cores=cores).posterior["end"]
        for seed, cores in ((1, 1), (1, 2), (2, 2))
    )
    assert first.shape == (4, 30, 8, 2)
    assert_array_equal(first, again)
    assert not np.allclose(first, other)


def test_a_run_for_an_ess_stops_early_and_alike_on_any_number_of_cores():
    model = bw.first_splitting(*twin.shape_pair(), **PAPER)
    first, again = (fit(model, "nuts", ess=400, cores=cores) for cores in (1, 2))
    assert_converged(first)
    assert first.posterior.sizes["draw"] < 1000
    assert_array_equal(first.posterior["end"], again.posterior["end"])
    assert fit(model, "nuts", ess=6000).posterior.attrs["ess_bulk"] >= 6000
    for method, options in (("laplace", {}), ("nuts", {"chains": 1})):
        with pytest.raises(bw.InputError, match="ess"):
            bw.fit(model, method, ess=400, **options)


def test_it_converges_in_three_dimensions():
    assert_converged(fit(bw.first_splitting(*twin.shape_pair(count=6, axes=3), **PAPER), "nuts"))


def chain_of_three(sets, **scales):
    build = bw.models.Builder.for_sets(sets, bw.models.Settings(**scales))
    with build.model:
        shapes = [build.root()]
        for leg in ("early", "late"):
            shapes.append(build.flow(leg, shapes[-1], build.gibbs_momenta(f"u_{leg}", shapes[-1])))
        build.observe(shapes)
    return build.finish()


@pytest.mark.parametrize(
    "build",
    [
        lambda sets, **scales: bw.second_splitting(*sets[:2], **scales, dissipation=0.5),
        lambda sets, **scales: bw.multi_set(sets, **scales, dissipation=0.5),
        lambda sets, **scales: bw.langevin(*sets[:2], **scales, dissipation=2.0, segments=12),
        lambda sets, **scales: bw.langevin_series(sets, [0, 1, 3], **scales, dissipation=2.0),
        chain_of_three,
    ],
    ids=["second_splitting", "multi_set", "langevin", "series", "a user's own"],
)
def test_the_other_models_agree_with_laplace(build):
    sets = twin.small_population(0, 3, twin.shape_pair(count=5)[0], beta=400)
    model = build(sets, **PAPER | {"beta": 400.0})
    laplace, nuts = (fit(model, method) for method in METHODS[1:])
    assert_converged(nuts)
    assert_allclose(mean(nuts, "fitted"), mean(laplace, "fitted"), atol=0.15 * PAPER["noise"])
    assert_allclose(sd(nuts, "fitted"), sd(laplace, "fitted"), rtol=0.1)


def test_an_aligned_population_agrees_with_laplace():
    model = bw.population(twin.small_population(0, 10, twin.shape_pair(count=6)[0]), factors=0)
    laplace, nuts = (fit(model, method) for method in METHODS[1:])
    assert_converged(nuts)
    assert bw.compare(laplace, nuts).laplace_trusted is True


def test_a_prior_on_a_scale_is_sampled():
    """Isolated landmarks move independently, so the posterior of β has a closed form."""
    reference = 50.0 * np.arange(24).reshape(12, 2)
    gaps = np.random.default_rng(0).normal(scale=0.3, size=reference.shape)
    options = SCALES | {"beta": pm.Gamma.dist(3, 0.2), "noise": 0.03, "nugget": 0, "align": "none"}
    draws = fit(bw.first_splitting(reference, reference + gaps, **options), "nuts").posterior[
        "beta"
    ]
    grid = np.linspace(0.5, 60, 2000)
    likelihood = stats.norm.logpdf(gaps.reshape(-1, 1), 0, np.sqrt(1 / grid + 2 * 0.03**2)).sum(0)
    weights = np.exp(likelihood) * stats.gamma.pdf(grid, 3, scale=5)
    centre = np.average(grid, weights=weights)
    spread = np.sqrt(np.average((grid - centre) ** 2, weights=weights))
    assert float(draws.mean()) == pytest.approx(centre, abs=0.15 * spread)
    assert float(draws.std()) == pytest.approx(spread, rel=0.1)


def test_numpyro_agrees_with_nutpie(gentle):
    pytest.importorskip("numpyro", reason="needs the jax extra")
    model = bw.first_splitting(*twin.shape_pair(bend=0.1), **PAPER)
    result = fit(model, "nuts", nuts_sampler="numpyro", chains=2, ess=1500)
    assert_allclose(mean(result, "end"), mean(gentle[2], "end"), atol=0.15 * PAPER["noise"])
    assert_allclose(sd(result, "end"), sd(gentle[2], "end"), rtol=0.15)
