"""A program or a command line written for release 0.1.0 still finds everything that it used."""

import json
from pathlib import Path

import pytest

import spatialregret as sr
from tests.surface import command_line, parameters, public_objects

RELEASED = json.loads((Path(__file__).parent / "fixtures/format1/surface.json").read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def objects():
    return public_objects()


def assert_takes_the_same_calls(function, released):
    """Positions, names and defaults stay, and whatever is new may be left out."""
    now = parameters(function)
    by_position = released[: released.index("*")] if "*" in released else released
    by_position = [each for each in by_position if not each.startswith("**")]
    assert now[: len(by_position)] == by_position
    assert set(released) - {"*"} <= set(now)
    assert [each for each in now if each not in released and "=" not in each and each[0] != "*"] == []


def test_every_name_is_still_public():
    assert {*RELEASED["results"], *RELEASED["errors"], *RELEASED["functions"]} <= set(sr.__all__)
    assert all(isinstance(getattr(sr, name), type) for name in RELEASED["results"])


def test_every_error_is_still_caught_by_its_bases():
    for name, bases in RELEASED["errors"].items():
        assert set(bases) <= {base.__name__ for base in getattr(sr, name).__mro__}


@pytest.mark.parametrize("name", RELEASED["functions"])
def test_functions_keep_their_parameters(name):
    assert_takes_the_same_calls(getattr(sr, name), RELEASED["functions"][name])


@pytest.mark.parametrize("name", RELEASED["methods"])
def test_methods_keep_their_parameters(objects, name):
    owner, method = name.split(".")
    assert_takes_the_same_calls(getattr(objects[owner], method), RELEASED["methods"][name])


@pytest.mark.parametrize("name", RELEASED["attributes"])
def test_objects_keep_their_attributes(objects, name):
    assert [each for each in RELEASED["attributes"][name] if callable(getattr(objects[name], each))] == []


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_commands_keep_their_flags(command):
    released, now = RELEASED["commands"][command], command_line()[command]
    for flag, facts in released.items():
        assert set(facts["takes"]) <= set(now[flag]["takes"]), flag
        if "default" in facts:
            assert now[flag]["default"] == facts["default"], flag
    assert [flag for flag in now if flag not in released and "default" not in now[flag]] == []
