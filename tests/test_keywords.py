"""Each public function hands every keyword on, under its own name."""

import dataclasses
import inspect
import sys

import pytest

import bayeswarp as bw
from bayeswarp.base import fit_options
from bayeswarp.base.settings import Settings
from bayeswarp.design.study_design import Request
from bayeswarp.io import options as read_options
from bayeswarp.preparation.series_scales import SeriesSettings
from bayeswarp.validation.pair_plan import PairPlan

PAIR = bw.shapes.squashed_ellipse(6)


class Reached(Exception):
    """Carries the arguments of the call that it cut short."""


def stop(*arguments, **keywords):
    raise Reached(arguments, keywords)


def markers(function, names):
    """A distinct value for each keyword of the function that is among those names."""
    found = {name: object() for name in inspect.signature(function).parameters if name in names}
    assert found
    return found


def names_of(kind):
    return {each.name for each in dataclasses.fields(kind)}


@pytest.mark.parametrize(
    ("name", "arguments", "kind"),
    [
        ("first_splitting", PAIR, Settings),
        ("second_splitting", PAIR, Settings),
        ("langevin", PAIR, Settings),
        ("linearised_langevin", PAIR, Settings),
        ("linearised_posterior", PAIR, Settings),
        ("multi_set", [PAIR], Settings),
        ("population", [PAIR], Settings),
        ("langevin_series", [PAIR, [0, 1]], SeriesSettings),
        ("fit", [None], fit_options.Options),
        ("read_landmarks", ["a.csv"], read_options.Options),
        ("read_pair", ["a.csv"], read_options.Options),
        ("read_points", ["a.csv"], read_options.Options),
    ],
)
def test_every_keyword_reaches_its_record(monkeypatch, name, arguments, kind):
    function = getattr(bw.io if kind is read_options.Options else bw, name)
    given = markers(function, names_of(kind))
    monkeypatch.setattr(kind, "__post_init__", stop)
    with pytest.raises(Reached) as reached:
        function(*arguments, **given)
    (record,), _ = reached.value.args
    assert {key: getattr(record, key) for key in given} == given


def test_every_keyword_of_the_design_reaches_its_request(monkeypatch):
    given = markers(bw.population, inspect.signature(Request.of).parameters.keys() - {"sets"})
    monkeypatch.setattr(Request, "of", stop)
    with pytest.raises(Reached) as reached:
        bw.population(PAIR, **given)
    assert reached.value.args[1] == given


@pytest.mark.parametrize("name", ["cross_validate", "register_batch"])
def test_every_keyword_reaches_the_plan_for_a_pair(monkeypatch, name):
    function = getattr(bw, name)
    settings = markers(function, names_of(Settings))
    options = markers(function, names_of(fit_options.Options))
    monkeypatch.setattr(PairPlan, "of", stop)
    with pytest.raises(Reached) as reached:
        function(*PAIR, model="langevin", method="map", segments=4, **settings, **options)
    assert reached.value.args[0] == ("langevin", "map", settings, options, 4)


def test_every_keyword_of_calibration_reaches_its_model(monkeypatch):
    given = markers(bw.calibrate, names_of(SeriesSettings) | {"times", "individual"})
    given |= {"align": "none", "segments": 4}
    monkeypatch.setattr(sys.modules[bw.calibrate.__module__], "_built", stop)
    with pytest.raises(Reached) as reached:
        bw.calibrate("langevin_series", PAIR, **given)
    assert reached.value.args[0][-1] == given
