"""Every public name has a NumPy docstring with an example, and real types in its signature."""

import inspect
import re
import sys
from pathlib import Path

import pytest

import spatialregret as sr

REFERENCE = (Path(__file__).parents[1] / "docs/reference.md").read_text(encoding="utf-8")


def listed(row):
    """The names in a row of one of the reference's tables."""
    return re.findall(r"`(\w+)`", re.search(rf"^\| {row} \|(.*)", REFERENCE, re.MULTILINE)[1])


def is_called_by_users(name, value):
    """The library makes results, specifications and errors, and an interface is only implemented."""
    if not inspect.isclass(value):
        return True
    interface = inspect.isabstract(value) or getattr(value, "_is_protocol", False)
    return not (name in (*listed("results"), "Specification") or issubclass(value, Exception) or interface)


PUBLIC = {name: getattr(sr, name) for name in sr.__all__} | {
    f"{owner.__name__}.{name}": getattr(owner, name)
    for owner in (sr.Plant, sr.Graph)
    for name in listed(f"`{owner.__name__}`")
    if inspect.isfunction(getattr(owner, name, None)) or inspect.ismethod(getattr(owner, name, None))
}
CALLED = [name for name, value in PUBLIC.items() if is_called_by_users(name, value)]
FUNCTIONS = [name for name in CALLED if not inspect.isclass(PUBLIC[name])]


def sections(value):
    """The text under each heading of an object's own docstring."""
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(value.__doc__ or ""), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def parameter_types(value):
    """Each public parameter's annotation. ``**options: Unpack[...]`` counts as the keywords that it holds."""
    types = {}
    for name, parameter in inspect.signature(value).parameters.items():
        if unpacked := re.search(r"Unpack\[(?:\w+\.)*(\w+)\]", str(parameter.annotation)):
            types |= getattr(sys.modules[value.__module__], unpacked[1]).__annotations__
        elif name != "self" and not name.startswith("_"):
            types[name] = parameter.annotation
    return types


def test_the_methods_in_the_reference_are_found():
    assert {"Plant.from_statespace", "Plant.to_statespace", "Graph.chain", "Graph.watching"} <= set(PUBLIC)


@pytest.mark.parametrize("name", PUBLIC)
def test_there_is_an_example(name):
    assert ">>> " in sections(PUBLIC[name]).get("Examples", "")


@pytest.mark.parametrize("name", CALLED)
def test_every_parameter_is_described(name):
    entries = re.findall(r"^[^\s:][^:\n]*", sections(PUBLIC[name]).get("Parameters", ""), re.MULTILINE)
    described = set(re.findall(r"\w+", " ".join(entries)))
    assert [each for each in parameter_types(PUBLIC[name]) if each not in described] == []


@pytest.mark.parametrize("name", FUNCTIONS)
def test_what_is_returned_is_described(name):
    returns_nothing = inspect.signature(PUBLIC[name]).return_annotation in (None, "None")
    assert returns_nothing or sections(PUBLIC[name]).get("Returns", "").strip()


@pytest.mark.parametrize("name", CALLED)
def test_the_signature_has_real_types(name):
    types = parameter_types(PUBLIC[name])
    if name in FUNCTIONS:
        types["return"] = inspect.signature(PUBLIC[name]).return_annotation
    # Unless it is postponed, the annotation of an array expands to NumPy's own type, which mentions Any.
    written = {
        each: re.sub(r"numpy\.ndarray\[.*?dtype\[.*?\]", "", str(hint)) for each, hint in types.items()
    }
    assert [each for each, hint in types.items() if hint is inspect.Parameter.empty] == []
    assert [each for each, hint in written.items() if re.search(r"\bAny\b", hint)] == []


def test_trade_off_takes_every_keyword_of_synthesize():
    assert set(parameter_types(sr.trade_off)) - {"cap", "values"} == set(parameter_types(sr.synthesize))
