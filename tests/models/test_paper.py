"""The three splitting models against the paper's objectives, values and limits."""

import numpy as np
import pytest
import twin
from fits import PAPER, fit, mean, reference_model, sd
from numpy.testing import assert_allclose
from scipy.linalg import expm

import bayeswarp as bw

MODELS = ["first_splitting", "second_splitting", "multi_set"]
LENGTH, BETA, NOISE = PAPER["length_scale"], PAPER["beta"], PAPER["noise"]


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("space", ["planar", "spatial"])
def test_reference_values(paper_cases, space, name):
    model, expected = reference_model(paper_cases[space], name), paper_cases[space][name]
    mode, laplace = fit(model), fit(model, "laplace")
    assert mode.posterior.attrs["objective"] == pytest.approx(expected["objective"], rel=1e-3)
    for variable in ("start", "end") if name == "first_splitting" else ("average",):
        assert_allclose(mean(mode, variable), expected[variable], atol=1e-3)
        assert_allclose(sd(laplace, variable), expected[f"{variable}_sd"], rtol=0.02)


def misfit(marked, momenta, positions, time):
    return ((marked - twin.flow(momenta, positions, LENGTH, time)[1]) ** 2).sum() / (2 * NOISE**2)


def bath_penalty(after, before, positions, dissipation):
    relaxed = expm(-dissipation * twin.gram(positions, LENGTH)) @ before
    return BETA / (4 * dissipation) * ((after - relaxed) ** 2).sum()


def assert_is_minimum(objective, point, result):
    assert result.posterior.attrs["objective"] == pytest.approx(objective(point), rel=1e-5)
    assert np.abs(twin.finite_differences(objective, point, 1e-5)).max() < 2e-3


@pytest.mark.parametrize("axes", [2, 3])
def test_first_splitting_minimises_the_papers_objective(axes):
    reference, target = twin.shape_pair(1, 5, axes)
    result = fit(bw.first_splitting(reference, target, **PAPER, steps=40))

    def objective(state):
        data = ((reference - state[1]) ** 2).sum() / (2 * NOISE**2) + misfit(target, *state, 1.0)
        return BETA * twin.energy(*state, LENGTH) + data

    at_start = twin.flow(mean(result, "momenta")[1], mean(result, "template"), LENGTH, -0.5)[:2]
    assert_is_minimum(objective, np.array(at_start), result)


def test_second_splitting_minimises_the_papers_objective():
    reference, target = twin.shape_pair(2, 5)
    result = fit(bw.second_splitting(reference, target, **PAPER, dissipation=0.3, steps=40))

    def objective(state):
        before, after, middle = state
        prior = BETA * twin.energy(before, middle, LENGTH) + bath_penalty(
            after, before, middle, 0.3
        )
        return prior + misfit(reference, -before, middle, 0.5) + misfit(target, after, middle, 0.5)

    backward, forward = mean(result, "momenta")
    assert_is_minimum(objective, np.array([-backward, forward, mean(result, "average")]), result)


def test_multi_set_minimises_the_papers_objective():
    sets = twin.shape_sets(3, 3, count=4)
    result = fit(bw.multi_set(sets, **PAPER, dissipation=0.3, steps=40))

    def objective(state):
        shared, middle, *each = state
        return BETA * twin.energy(shared, middle, LENGTH) + sum(
            bath_penalty(own, shared, middle, 0.3) + misfit(marked, own, middle, 0.5)
            for own, marked in zip(each, sets, strict=True)
        )

    average = mean(result, "average")
    upper = np.linalg.cholesky(twin.gram(average, LENGTH)).T
    shared = np.linalg.solve(upper, mean(result, "whitened_momenta")) / np.sqrt(BETA)
    assert_is_minimum(objective, np.array([shared, average, *mean(result, "momenta")]), result)


def test_no_dissipation_gives_the_midpoint_of_the_first_splitting():
    pair = twin.shape_pair(4, bend=0.4)
    midpoint = mean(fit(bw.first_splitting(*pair, **PAPER)), "template")
    gaps = [
        np.abs(
            mean(fit(bw.second_splitting(*pair, **PAPER, dissipation=rate)), "average") - midpoint
        )
        for rate in (0.1, 1e-3, 1e-6)
    ]
    assert gaps[2].max() < 1e-7 < gaps[1].max() < 0.02 * gaps[0].max()
    assert np.abs(midpoint - np.mean(pair, 0)).max() > 5e-3


def test_a_cold_bath_gives_the_arithmetic_mean():
    pair = twin.shape_pair(5, bend=0.4)
    model = bw.second_splitting(*pair, **PAPER | {"beta": 1e8}, dissipation=0.1)
    assert_allclose(mean(fit(model), "average"), np.mean(pair, 0), atol=1e-5)


@pytest.mark.parametrize("limit", [{"beta": 1e8}, {"dissipation": 1e-8}])
def test_the_theorem_for_many_sets(limit):
    sets = twin.shape_sets(6, 5, bend=0.4)
    ordinary = PAPER | {"dissipation": 0.1}
    assert np.abs(mean(fit(bw.multi_set(sets, **ordinary)), "average") - sets.mean(0)).max() > 1e-2
    assert_allclose(
        mean(fit(bw.multi_set(sets, **ordinary | limit)), "average"), sets.mean(0), atol=1e-5
    )


def test_isolated_landmarks_have_the_gaussian_closed_form():
    reference = np.array([[0.0, 0.0], [30.0, 0.0], [0.0, 40.0]])
    gap = np.array([[0.3, -0.2], [0.1, 0.4], [-0.5, 0.0]])
    result = fit(bw.first_splitting(reference, reference + gap, **PAPER), "laplace")
    share = NOISE**2 / (1 / BETA + 2 * NOISE**2)
    assert_allclose(mean(result, "start"), reference + share * gap, atol=1e-7)
    assert_allclose(sd(result, "end"), NOISE * np.sqrt(1 - share), rtol=1e-6)
    assert result.posterior.attrs["pareto_k"] < 0


def test_a_multi_set_average_that_drifts_from_its_sets_is_reported():
    sets = bw.shapes.noisy_family(120, 6, variation=0.15)
    scales = {"length_scale": 0.8, "beta": 25.0, "dissipation": 0.05, "noise": 0.02}
    prior_sd = 1 / (2 * np.sqrt(scales["beta"]))
    few = fit(bw.multi_set(sets[:4], **scales, align="none"))
    assert np.abs(mean(few, "average") - sets[:4].mean(0)).max() < 2 * prior_sd
    with pytest.warns(bw.FitWarning) as caught:
        many = bw.fit(bw.multi_set(sets, **scales, align="none"), "map", max_iterations=300)
    assert np.abs(mean(many, "average") - sets.mean(0)).max() > 4 * prior_sd
    assert any("drifted" in str(warning.message) for warning in caught)
    assert "drifted" in many.posterior.attrs["problems"]
