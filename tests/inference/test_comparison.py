"""The verdict's two limits, each on its own, on draws whose errors are known."""

import numpy as np
import pytest
import twin
import xarray as xr
from fits import PAPER, SCALES, fit

import bayeswarp as bw
from bayeswarp.base.compat import as_fit, groups_of
from bayeswarp.report.run import Run
from bayeswarp.report.sections.comparison import comparison as section

SAMPLE = ("chain", "draw")


@pytest.fixture(scope="module")
def pair():
    return fit(bw.first_splitting(*twin.shape_pair(count=4), **PAPER), "laplace", draws=4000)


@pytest.fixture(scope="module")
def study():
    """Closed-form draws, which stand in for Laplace's."""
    coords = {"kind": ("specimen", list("abc") * 4), "mass": ("specimen", np.linspace(1, 2, 12))}
    sets = xr.DataArray(bw.shapes.noisy_family(12, 5), coords, ("specimen", "landmark", "axis"))
    model = bw.population(sets, formula="kind + mass", **SCALES | {"beta": 400.0})
    return altered(fit(model, "linear", draws=4000), "laplace")


def altered(result, method, **variables):
    groups = groups_of(result)
    posterior = groups["posterior"].assign(variables).assign_attrs(method=method)
    return as_fit(groups | {"posterior": posterior})


def off(comparison):
    return comparison.table.query("not agrees").index.unique("variable").tolist()


@pytest.mark.parametrize(
    ("shift", "ratio", "agrees"),
    [(0.2, 1.15, True), (0.5, 1.0, False), (0.0, 1.45, False), (0.0, 0.65, False)],
)
def test_a_shift_or_a_wrong_spread_alone_is_enough(pair, shift, ratio, agrees):
    end = pair.posterior["end"]
    end = (end - end.mean(SAMPLE)) * ratio + end.mean(SAMPLE) + shift * end.std(SAMPLE)
    comparison = bw.compare(altered(pair, "linear", end=end), pair)
    assert comparison.linear_trusted is agrees
    rows = comparison.table.loc["linear"].loc["end"]
    assert rows["shift"].values == pytest.approx(shift, abs=1e-9)
    assert rows["sd_ratio"].values == pytest.approx(ratio)


def test_a_population_is_compared_by_its_average_effects_and_contrasts(study):
    comparison = bw.compare(altered(study, "linear"), study)
    assert comparison.linear_trusted is True and "the effects" in comparison.verdict
    assert comparison.table.index.unique("variable").tolist() == [
        *("average", "effect of kind #1", "effect of kind #2", "effect of mass"),
        *("kind: b against a", "kind: c against a", "kind: c against b"),
    ]


def test_a_wrong_effect_alone_is_caught_and_reported(study):
    effects = study.posterior["effects"].copy()
    effects[:, :, 2, 3] += effects[:, :, 2, 3].std(SAMPLE)
    wrong = altered(study, "linear", effects=effects)
    comparison = bw.compare(wrong, study)
    assert comparison.linear_trusted is False and off(comparison) == ["effect of mass"]
    assert "at landmarks 4 (effect of mass)" in comparison.verdict
    assert section(Run("", [wrong, study], 0, [])).shown.index[0] == (
        "linear",
        "effect of mass",
        "4",
    )


def test_a_wrong_contrast_is_caught_where_each_effect_is_right(study):
    effects = study.posterior["effects"]
    mean, sd = effects.mean(SAMPLE), effects.std(SAMPLE)
    standard = (effects - mean) / sd
    standard[:, :, 1] = standard[:, :, 0].values
    comparison = bw.compare(altered(study, "linear", effects=mean + sd * standard), study)
    assert comparison.linear_trusted is False
    assert off(comparison) == ["kind: c against a", "kind: c against b"]


def test_an_axis_on_which_nothing_varies_is_not_judged(study):
    fits = []
    for method, rounding in (("linear", 1e-16), ("laplace", 1e-18)):
        effects = study.posterior["effects"].copy()
        effects[..., 0, 0] *= rounding
        fits.append(altered(study, method, effects=effects))
    assert bw.compare(*fits).linear_trusted is True
