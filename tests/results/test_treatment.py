"""What a fit says it integrates over, and what it holds."""

import json
from pathlib import Path

import numpy as np
import pymc as pm
import pytest
from fits import SCALES, fit

import bayeswarp as bw
from bayeswarp.base.compat import groups_of
from bayeswarp.report import wording
from bayeswarp.report.run import Run
from bayeswarp.results.stored import Stored
from bayeswarp.results.treatment import FIXED, HELD, INTEGRATED, treatments

SAVED = Path(__file__).parents[1] / "saved"
COVARIANCE = "covariance between individuals"


def said(result):
    names = "integrated_over", "held_at_estimate", "fixed"
    return [set(json.loads(result.posterior.attrs[name])) for name in names]


def statuses(result, method=None):
    groups = groups_of(result)
    if method is not None:
        groups["posterior"] = groups["posterior"].assign_attrs(method=method)
    return {each.quantity: each.status for each in treatments(Stored(groups))}


@pytest.fixture(scope="module")
def pair():
    reference, target = bw.shapes.circle(6), bw.shapes.circle(6, 1.1)
    target[2] = np.nan
    noise = pm.LogNormal.dist(-3, 0.3)
    return fit(bw.first_splitting(reference, target, length_scale=0.8, noise=noise))


def test_map_holds_all_that_was_not_given(pair):
    held = {"shapes and warps", "poses", "missing landmarks", "beta", "noise"}
    assert said(pair) == [set(), held, {"length_scale", "nugget", "kernel"}]


@pytest.mark.parametrize(("method", "with_prior"), [("laplace", HELD), ("nuts", INTEGRATED)])
def test_only_nuts_integrates_over_a_hyperparameter_with_a_prior(pair, method, with_prior):
    found = statuses(pair, method)
    assert [found[name] for name in ("length_scale", "beta", "noise")] == [FIXED, HELD, with_prior]
    assert found["poses"] == found["missing landmarks"] == INTEGRATED


def test_the_summary_says_so_and_does_not_call_a_prior_fixed(pair):
    run = Run("", [pair], 0, [])
    estimated, fixed = wording.scale_lines(run)
    assert "noise" in estimated and "noise" not in fixed
    assert wording.treatment_lines(run) == [
        "Integrated over: nothing.",
        "Held at an estimate: shapes and warps, poses, missing landmarks, beta, noise.",
    ]


def test_a_populations_covariance_is_integrated_over_unless_it_is_known(study, sets):
    assert {"effects", "poses", COVARIANCE} <= said(study[1])[0]
    assert statuses(study[1], "nuts")["beta"] == HELD
    known = fit(bw.population(sets, **SCALES, align="none"), "linear", draws=2)
    assert said(known)[:2] == [{"shapes and warps"}, set()] and COVARIANCE in said(known)[2]


def test_a_fit_from_before_these_attributes_can_still_be_described():
    found = statuses(bw.load(SAVED / "format-4-population-related.nc"))
    assert found["slides of semilandmarks"] == found[COVARIANCE] == INTEGRATED
    assert found["shares of relatives"] == found["directions of sliding"] == HELD


def test_any_other_model_lists_its_variables():
    with pm.Model() as model:
        pm.Normal("rate", 1.0)
    assert said(fit(model, "laplace", draws=10)) == [{"rate"}, set(), set()]
