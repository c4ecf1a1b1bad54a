"""set with `expr=True`, which computes a value at each match."""

import pytest
from support.editing import xml_with_checked_names
from support.oracle import stored, texts

import xmlrel


@pytest.mark.parametrize(
    ("xpath", "expression", "expected"),
    [
        ("//a", ". * 2", ["2", "4", "6"]),
        ("//a", ". div 4", ["0.25", "0.5", "0.75"]),
        ("//a", ". > 1", ["false", "true", "true"]),
        ("//a", "sum(preceding-sibling::a)", ["0", "1", "3"]),
        ("//a", "concat(position(), '/', last())", ["1/3", "2/3", "3/3"]),
        ("//a", "//b[@id = current()/@ref]", ["<y>", "x", "x"]),
        ("//a/text()", "if (. = 2) then '' else $v", ["v", "", "v"]),
    ],
)
def test_a_value_is_computed_from_each_match_before_any_changes(xpath, expression, expected, engine):
    store = stored("<r><a ref='q'>1</a><a ref='p'>2</a><a ref='p'>3</a><b id='p'>x</b><b id='q'>&lt;y></b></r>")
    assert store.set(xpath, expression, expr=True, variables={"v": "v"}, engine=engine) == 3
    assert (texts(store, "//a"), store.check()) == (expected, [])


def test_computed_attributes_can_swap_and_nest():
    store = stored('<a x="1" y="2"><a x="3" y="4"/></a>')
    store.set("//@*", "../@*[name() != name(current())]", expr=True)
    store.set("//a", "count(ancestor::a/@x) + count(//@n)", attribute="n", expr=True)
    assert xml_with_checked_names(store) == '<a x="2" y="1" n="0"><a x="4" y="3" n="1"/></a>'


@pytest.mark.parametrize(
    ("expression", "warning", "expected"),
    [
        ("@k", "nothing for 1 of 2", ["1", ""]),
        ("@k + 1", "no number for 1 of 2", ["2", "NaN"]),
        ("../a", "several", "xx"),
    ],
)
def test_a_value_that_may_not_be_meant_draws_a_warning(expression, warning, expected, engine):
    store = stored("<r><a k='1'>x</a><a>y</a></r>")
    with pytest.warns(xmlrel.XmlrelWarning, match=warning) as caught:
        store.set("//a", expression, expr=True, engine=engine)
    assert (texts(store, "//a"), caught[-1].filename) == (list(expected), __file__)


def test_a_bad_expression_is_refused_even_if_nothing_matches():
    with pytest.raises(xmlrel.XPathError):
        stored("<r/>").set("//a", "1 +", expr=True)


def test_the_command_takes_an_expression_that_begins_with_a_dash(run):
    run("load", "-", input="<r><a>2</a></r>")
    assert run("set", "db", "//a", "-. * 2", "--expr").stdout == "1 node set\n"
    assert run("query", "db", "/r").stdout == "<r><a>-4</a></r>\n"
