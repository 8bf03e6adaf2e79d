"""How `make validate` chooses its parts."""

from pathlib import Path

import pytest
from validate import arguments_for


def files(*words):
    return {Path(word).name for word in arguments_for(words) if word.endswith(".py")}


def test_named_parts_run_alone_and_options_reach_pytest():
    assert files("false-alarms", "groups") == {"test_false_alarms.py", "test_groups.py"}
    assert arguments_for(["groups", "-k", "loss"])[-2:] == ["-k", "loss"]


def test_with_no_name_every_statistic_runs():
    assert files() >= {path.name for path in Path(__file__).parent.glob("statistics/test_*.py")}


def test_an_unknown_name_lists_the_parts():
    with pytest.raises(SystemExit, match=r"No part grups; choose from .*false-alarms, .*groups"):
        arguments_for(["grups"])
