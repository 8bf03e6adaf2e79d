"""The law of a population's individuals: its density, its draws, and that they are one law."""

import numpy as np
import pymc as pm
import pytest
import twin
from fits import fit
from made_up import ARCH_PAIRS, ARCH_SLIDERS, TEMPLATE, arches, labelled, litters, uneven
from pymc.logprob import conditional_logp
from pytensor import grad
from pytensor.graph.replace import graph_replace
from scipy import stats

import bayeswarp as bw
from bayeswarp.base.compat import as_fit, groups_of
from bayeswarp.base.progress import SILENT
from bayeswarp.inference.density import Density
from bayeswarp.ops.backends.evaluator import Evaluator

pytestmark = pytest.mark.filterwarnings("ignore::bayeswarp.errors.DataWarning")
SCALES = {"length_scale": 0.8, "beta": 2e4, "noise": 0.004, "nugget": 0.01}
GRAM = twin.gram(TEMPLATE, 0.8)
SMOOTH = GRAM @ np.linalg.solve(GRAM + 0.01 * np.eye(8), GRAM) / 2e4
QUICK = {"progressbar": False, "compile_kwargs": {"mode": "FAST_COMPILE"}, "random_seed": 0}


def centred(count):
    sets = uneven(count, scale=0.3)
    return sets - sets.mean(0) + TEMPLATE


def log_t_by_rows(rows, scale, dof):
    """Each row is a multivariate t given those before it."""
    total, scatter = 0.0, dof * scale
    for seen, row in enumerate(rows):
        total += stats.multivariate_t(0 * row, scatter / (dof + seen), dof + seen).logpdf(row)
        scatter = scatter + np.outer(row, row)
    return total


@pytest.mark.parametrize("count", [5, 20])
def test_deviations_are_a_matrix_t_and_momenta_are_gaussian_given_them(count):
    sets = centred(count)
    options = SCALES | {"align": "none", "covariance_degrees_of_freedom": 4.5}
    model = bw.population(sets, tangent_space=True, **options)
    assert not model.potentials
    density = Density(model)
    point = density.start + np.random.default_rng(0).normal(size=density.start.shape)
    values = density.variables(point[None], SILENT)
    deviations, whitened = sets - values["template"][0], values["whitened_momenta"][0]

    whole = SMOOTH + 0.004**2 * np.eye(8)
    loading = GRAM @ np.linalg.inv(np.linalg.cholesky(GRAM + 0.01 * np.eye(8))).T / np.sqrt(2e4)
    gain = np.linalg.solve(whole, loading).T
    split = stats.multivariate_normal(cov=np.eye(8) - gain @ loading)
    expected = log_t_by_rows(deviations.reshape(count, -1), np.kron(whole, np.eye(2)), 4.5)
    expected += split.logpdf((whitened - gain @ deviations).mT).sum()
    assert density.logp_and_gradient(point)[0] == pytest.approx(expected)


def broken(sets):
    sets = sets.copy()
    sets[[0, 3, 4], 2] = sets[4, 6] = np.nan
    return sets


def replicated():
    who = np.repeat(np.arange(6), 2)[:-1]
    sets = uneven(6)[who] + np.random.default_rng(0).normal(0, 0.002, (11, 8, 2))
    return broken(labelled(sets, who=who))


def unequal():
    sets = np.concatenate([uneven(5, scale=0.2), uneven(5, seed=1, scale=0.6)])
    return labelled(sets, kind=np.repeat(["calm", "wild"], 5))


STRUCTURES = {
    "many": lambda **k: bw.population(uneven(24), align="similarity", **k),
    "levels": lambda **k: bw.population(unequal(), formula="kind", **k),
    "replicates": lambda **k: bw.population(replicated(), individual="who", **k),
    "mirror": lambda **k: bw.population(arches(6), sliders=ARCH_SLIDERS, pairs=ARCH_PAIRS, **k),
    "relatives": lambda **k: bw.population(broken(litters(4)), formula="(1 | family)", **k),
    "student-t": lambda **k: bw.population(
        litters(4), formula="(1 | family)", noise_model="student-t", **k
    ),
}


@pytest.mark.parametrize("name", STRUCTURES)
def test_draws_come_from_the_density(name):
    """By Stein's identity, the score's covariance with the draws is minus the identity."""
    model = STRUCTURES[name](covariance_degrees_of_freedom=9, tangent_space=True)
    parts = [
        model[part] for part in ("whitened_momenta", "whitened_gaps", "marked") if part in model
    ]
    start = model.initial_point()
    fixed = {
        rv: rv.type.filter_variable(start[rv.name]) for rv in model.free_RVs if rv not in parts
    }
    parts = graph_replace(parts, fixed)
    values = [part.type() for part in parts]
    terms = conditional_logp(dict(zip(parts, values, strict=True))).values()
    score = Evaluator(values, [], grad(sum(t.sum() for t in terms), values))
    score, draws = score.bind(), pm.draw(parts, 600, random_seed=0, mode="FAST_COMPILE")
    scores = [score(*each) for each in zip(*draws, strict=True)]
    for index, own in enumerate(draws):
        own, slopes = own - own.mean(0), np.array([each[index] for each in scores])
        for axis in range(1, own.ndim):  # between individuals, between landmarks, between axes
            left, right = (
                np.moveaxis(a, axis, 1).reshape(600, a.shape[axis], -1) for a in (own, slopes)
            )
            products = left @ right.mT / left.shape[-1]
            errors = products.mean(0) + np.eye(own.shape[axis])
            assert np.abs(errors / stats.sem(products)).max() < 4.5, (index, axis)


def test_pymcs_own_log_likelihood_has_a_term_for_each_coordinate():
    model = bw.population(uneven(6))
    result = fit(model, "linear", draws=2)
    with model:
        pm.compute_log_likelihood(result, progressbar=False, compile_kwargs=QUICK["compile_kwargs"])
    terms = result.log_likelihood["marked"]
    errors = stats.norm.logpdf(uneven(6), result.posterior["fitted"], result.constant_data["noise"])
    assert terms.dims[2:] == ("specimen", "landmark", "axis")
    assert (terms - errors).std(terms.dims[2:]).max() < 0.1


def test_prior_predictions_are_new_individuals_with_one_unknown_covariance():
    options = SCALES | {"align": "none", "position_sd": 1e-6, "position_mean": TEMPLATE}
    with bw.population(centred(6), covariance_degrees_of_freedom=5, **options):
        prior = pm.sample_prior_predictive(
            1500, compile_kwargs={"mode": "FAST_COMPILE"}, random_seed=0
        )
    deviations = (prior.prior_predictive["marked"].values[0] - TEMPLATE)[:, :, 3, 0]
    deviations /= np.sqrt(SMOOTH[3, 3] + 0.004**2)
    assert stats.kstest(deviations[:, 0], stats.t(5).cdf).pvalue > 0.01
    # They share a variance, so that their mean square has an F law and not a χ².
    squares = (deviations**2).mean(1)
    assert stats.kstest(squares, stats.f(6, 5).cdf).pvalue > 0.01
    assert stats.kstest(6 * squares, stats.chi2(6).cdf).pvalue < 1e-6


def test_posterior_predictions_with_new_momenta_are_new_individuals():
    model = bw.population(centred(6), covariance_degrees_of_freedom=5, align="none", **SCALES)
    result = fit(model, "linear", draws=1000)
    groups = groups_of(result)
    shared = as_fit(groups | {"posterior": groups["posterior"][["position_offset"]]})
    with model:
        marks = pm.sample_posterior_predictive(shared, **QUICK).posterior_predictive["marked"]
    deviations = (marks - result.posterior["average"]).values[0, :, :, 3, 0]
    squares = (deviations**2).mean(1) / (SMOOTH[3, 3] + 0.004**2)
    assert stats.kstest(squares, stats.f(6, 5).cdf).pvalue > 0.01
