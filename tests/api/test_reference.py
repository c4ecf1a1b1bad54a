"""The API's docstrings are its reference: they describe every parameter, and their examples run."""

import doctest
import inspect
import pydoc
import re
import subprocess
import sys
import textwrap
import typing
from pathlib import Path

import pytest

import xmlrel
from xmlrel.store import MergeOptions, QueryOptions

CLASSES = (xmlrel.Store, xmlrel.Node, xmlrel.NodeSet, xmlrel.Values)
DTD = """
<!ELEMENT library (book*)> <!ELEMENT book (title, year)> <!ATTLIST book id CDATA #REQUIRED>
<!ELEMENT title (#PCDATA)> <!ELEMENT year (#PCDATA)>
"""


def public_members(kind):
    """Return the functions, or the properties, of the classes, by names such as Store.load."""
    members = {}
    for owner in CLASSES:
        for name, member in inspect.getmembers(owner, lambda member: isinstance(member, kind)):
            if not name.startswith("_"):
                members[f"{owner.__name__}.{name}"] = member
    return members


FUNCTIONS = {"open": xmlrel.open, "rewrite": xmlrel.rewrite, **public_members(type(xmlrel.open))}
WITH_EXAMPLES = {"xmlrel": xmlrel, **{owner.__name__: owner for owner in CLASSES}, **FUNCTIONS}


def section(documented, title):
    """Return the text of one section of a Google-style docstring, or "" if there is none."""
    match = re.search(rf"^{title}:\n((?:    .*\n?|\n)+)", inspect.getdoc(documented), re.MULTILINE)
    return textwrap.dedent(match[1]) if match else ""


def parameter_names(function):
    """Return the names of a function's parameters, with the keys of its TypedDict in place of **options."""
    names = []
    for parameter in inspect.signature(function).parameters.values():
        if parameter.kind is parameter.VAR_KEYWORD:
            options = {"Unpack[QueryOptions]": QueryOptions, "Unpack[MergeOptions]": MergeOptions}[parameter.annotation]
            names += options.__annotations__
        elif parameter.name != "self":
            names.append(parameter.name)
    return names


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_parameter_and_every_result_is_described(name):
    function = FUNCTIONS[name]
    described = re.findall(r"^(\w+): \S", section(function, "Args"), re.MULTILINE)
    assert described == parameter_names(function)
    returns_something = inspect.signature(function).return_annotation != "None"
    assert bool(section(function, "Returns")) == returns_something


def test_every_property_is_described():
    assert [name for name, member in public_members(property).items() if not member.__doc__] == []


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_example_prints_what_it_shows(name):
    if name == "Store.serve":
        pytest.importorskip("uvicorn")
    library = re.search(r"<library>.*</library>", xmlrel.Store.__doc__, re.DOTALL)[0]
    Path("library.xml").write_text(library)
    Path("library.dtd").write_text(DTD)
    documented = WITH_EXAMPLES[name]
    text = xmlrel.__doc__ if documented is xmlrel else section(documented, "Example")
    with xmlrel.open("store.sqlite") as store:
        store.load("library.xml")
        example = doctest.DocTestParser().get_doctest(text, {"xmlrel": xmlrel, "store": store}, name, None, None)
        report = []
        results = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    assert results.attempted > 0
    assert not results.failed, "".join(report)


def test_help_begins_with_an_example_and_names_the_methods():
    introduction, _ = pydoc.plain(pydoc.render_doc(xmlrel)).split("PACKAGE CONTENTS")
    assert ">>> import xmlrel" in introduction
    methods = {name.removeprefix("Store.") for name in FUNCTIONS if name.startswith("Store.")}
    assert methods - set(re.findall(r"\w+", introduction)) == {"close", "stale_tables"}


def test_every_class_that_a_method_returns_is_exported():
    annotations = " ".join(str(inspect.signature(function).return_annotation) for function in FUNCTIONS.values())
    class_names = set(re.findall(r"\b[A-Z][a-z]\w+", annotations)) - {"Any", "Iterator", "None", "Result", "Self"}
    assert {"LoadReport", "Plan", "Rows"} < class_names
    for name in class_names:
        assert getattr(xmlrel, name).__name__ == name
    assert class_names - set(xmlrel.__all__) == {"Server"}
    assert set(xmlrel.__all__) <= set(dir(xmlrel))
    assert not hasattr(xmlrel, "Nothing")


def test_importing_the_package_leaves_out_the_modules_of_the_lazy_exports():
    script = "import sys, xmlrel; print(len(xmlrel._LAZY_EXPORTS.values() & sys.modules.keys()))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "0\n"


@pytest.mark.parametrize(
    ("function", "parameter", "choices"),
    [
        (xmlrel.Store.query, "engine", ("auto", "sql", "stream")),
        (QueryOptions, "engine", ("auto", "sql", "stream")),
        (xmlrel.Store.insert, "position", ("first", "last", "before", "after")),
    ],
)
def test_a_choice_is_a_literal(function, parameter, choices):
    assert typing.get_args(typing.get_type_hints(function)[parameter]) == choices
