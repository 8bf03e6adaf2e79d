"""A program written against any release keeps working."""

import inspect
from dataclasses import fields
from importlib import import_module
from pathlib import Path

import pytest

import bayeswarp as bw
from bayeswarp.base.fit_options import Options

LINES = (Path(__file__).parent / "released.txt").read_text().splitlines()[1:]


@pytest.mark.parametrize("line", LINES, ids=lambda line: line.split()[0].strip(":"))
def test_a_released_name_keeps_its_paths_and_arguments(line):
    paths, arguments = line.split(":")
    places = [path.rsplit(".", 1) for path in paths.split()]
    (found,) = {getattr(import_module(module), name) for module, name in places}
    if arguments:
        in_order, _, by_name = (part.split() for part in arguments.partition("*"))
        parameters = inspect.signature(found).parameters
        assert list(parameters)[: len(in_order)] == in_order
        assert all(parameters[name].kind != inspect.Parameter.KEYWORD_ONLY for name in in_order)
        assert set(by_name) <= set(parameters)


def test_released_modules_are_attributes_of_the_package():
    assert bw.errors.InputError is bw.InputError and bw.io.read_landmarks is bw.read_landmarks
    assert not hasattr(bw, "nothing")


def defaults(function):
    return {name: each.default for name, each in inspect.signature(function).parameters.items()}


def test_written_out_keywords_have_the_defaults_of_the_settings():
    settings = {each.name: each.default for each in fields(bw.models.Settings)}
    assert settings.items() <= defaults(bw.first_splitting).items()
    del settings["control_points"]  # which no other model has
    for builder in (bw.second_splitting, bw.linearised_langevin, bw.multi_set):
        assert settings.items() <= defaults(builder).items()
    lacking = settings.items() - defaults(bw.linearised_posterior).items()
    assert lacking == {("sliders", None), ("surface", None), ("scale_priors", False)}
    assert (settings | {"noise_by": "auto"}).items() <= defaults(bw.population).items()
    assert {each.name: each.default for each in fields(Options)}.items() <= defaults(bw.fit).items()


def test_only_covariates_hide_behind_two_stars():
    for package in (bw, bw.io, bw.models, bw.ops, bw.plot, bw.shapes):
        for function in filter(inspect.isfunction, (getattr(package, n) for n in package.__all__)):
            for each in inspect.signature(function).parameters.values():
                assert each.annotation is not each.empty
                assert each.kind != each.VAR_KEYWORD or each.name == "covariates", function
