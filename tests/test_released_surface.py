"""A program, a command line or a problem file written for a release still finds everything that it used."""

import inspect
import json
from pathlib import Path

import pytest

import spatialregret as sr
from tests import surface
from tests.surface import parameters

FIXTURES = Path(__file__).parent / "fixtures"
RELEASES = {
    release: json.loads((FIXTURES / folder / "surface.json").read_text(encoding="utf-8"))
    for release, folder in {"0.1.0": "format1", "0.2.0": "format2"}.items()
}


def for_each(section):
    """Run a test on each entry of this section, in every release that has it."""
    entries = [
        pytest.param(name, released, id=f"{release}-{name}")
        for release, sections in RELEASES.items()
        for name, released in sections.get(section, {}).items()
    ]
    return pytest.mark.parametrize(("name", "released"), entries)


@pytest.fixture(scope="module")
def objects():
    return surface.public_objects() | surface.extension_objects()


@pytest.fixture(scope="module")
def commands():
    return surface.command_line()


def assert_takes_the_same_calls(function, released):
    """Positions, names and defaults stay, and whatever is new may be left out."""
    now = parameters(function)
    by_position = released[: released.index("*")] if "*" in released else released
    by_position = [each for each in by_position if not each.startswith("**")]
    assert now[: len(by_position)] == by_position
    assert set(released) - {"*"} <= set(now)
    assert [each for each in now if each not in released and "=" not in each and each[0] != "*"] == []


def assert_takes_the_same_values(now, released):
    """Flags or keys keep their values and defaults, and whatever is new may be left out."""
    for name, facts in released.items():
        assert set(facts["takes"]) <= set(now[name]["takes"]), name
        if "default" in facts:
            assert now[name]["default"] == facts["default"], name
    assert [name for name in now if name not in released and "default" not in now[name]] == []


@pytest.mark.parametrize("release", RELEASES)
def test_every_name_is_still_public(release):
    released = RELEASES[release]
    classes = {*released["results"], *released["errors"], *released.get("bases", ())}
    assert {*classes, *released["functions"]} <= set(sr.__all__)
    assert all(isinstance(getattr(sr, name), type) for name in classes)


@for_each("errors")
def test_every_error_is_still_caught_by_its_bases(name, released):
    assert set(released) <= {base.__name__ for base in getattr(sr, name).__mro__}


@for_each("bases")
def test_a_class_of_the_users_own_needs_nothing_new(name, released):
    assert set(surface.required_members(getattr(sr, name))) <= set(released)


@for_each("functions")
def test_functions_keep_their_parameters(name, released):
    assert_takes_the_same_calls(getattr(sr, name), released)


@for_each("keywords")
def test_functions_keep_their_keywords(name, released):
    assert set(released) <= {*surface.keywords()[name], *inspect.signature(getattr(sr, name)).parameters}


@for_each("methods")
def test_methods_keep_their_parameters(objects, name, released):
    owner, method = name.split(".")
    assert_takes_the_same_calls(getattr(objects[owner], method), released)


@for_each("attributes")
def test_objects_keep_their_attributes(objects, name, released):
    assert [each for each in released if callable(getattr(objects[name], each))] == []


@for_each("commands")
def test_commands_keep_their_flags(commands, name, released):
    assert_takes_the_same_values(commands[name], released)


@pytest.mark.parametrize("release", [name for name in RELEASES if "problem keys" in RELEASES[name]])
def test_problem_files_keep_their_keys(release):
    assert_takes_the_same_values(surface.problem_keys(), RELEASES[release]["problem keys"])
