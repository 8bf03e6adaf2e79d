"""Shorthand for the tests of models and inference."""

import json
import warnings

import pytest

import bayeswarp as bw
from bayeswarp.base.compat import arviz

SCALES = {"length_scale": 0.8, "beta": 10.0, "noise": 0.05}
PAPER = SCALES | {"nugget": 0, "align": "none"}


def falls_short(reason):
    """Marks an aim that is not met. Put a passing bound on the figure reached beside it."""
    return pytest.mark.xfail(strict=True, raises=AssertionError, reason=reason)


def fit(model, method="map", **options):
    """Any warning is an error, except a doubt about Laplace's error bars."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", bw.FitWarning)
        warnings.filterwarnings("ignore", "Laplace's error bars")
        return bw.fit(model, method, **{"random_seed": 1, "progressbar": False} | options)


def linear(sets, **design):
    return fit(bw.population(sets, **design), "linear")


def mean(result, name):
    return result.posterior[name].mean(("chain", "draw")).to_numpy()


def sd(result, name):
    return result.posterior[name].std(("chain", "draw")).to_numpy()


def settings(result):
    return json.loads(result.posterior.attrs["settings"])


def reference_model(case, name):
    keys = ["length_scale", "beta", "noise"] + ["dissipation"] * (name != "first_splitting")
    data = [case[name]["sets"]] if name == "multi_set" else [case["reference"], case["target"]]
    return getattr(bw, name)(*data, **{key: case[key] for key in keys}, nugget=0, align="none")


def assert_converged(result):
    assert result.sample_stats["diverging"].sum() == 0
    for name in {"start", "end", "average"} & set(result.posterior.data_vars):
        assert arviz().rhat(result, var_names=[name])[name].max() <= 1.01
        assert arviz().ess(result, var_names=[name])[name].min() >= 400
