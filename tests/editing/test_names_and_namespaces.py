"""rename, namespace declarations, and values computed from each match."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.generators import document
from support.oracle import exported, stored, texts

import xmlrel


def names(store):
    return [(node.query("name()"), node.query("namespace-uri()")) for node in store.query("//* | //@*")]


def xml_of(store):
    """The store is sound, and its names mean what they do when its export is read."""
    assert store.check() == []
    assert names(store) == names(stored(exported(store)))
    return store.query("/").first().xml


@pytest.mark.parametrize("engine", ["sql", "stream"])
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
    assert xml_of(store) == '<a x="2" y="1" n="0"><a x="4" y="3" n="1"/></a>'


@pytest.mark.parametrize("engine", ["sql", "stream"])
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


def test_rename_moves_subtrees_and_nested_matches():
    store = stored('<r><a k="1">x<a><c/><!--n--></a><b/></a><b><c/></b></r>')
    assert store.rename("//a", "z", dry_run=True) == store.rename("//a | //@k", "b") - 1 == 2
    assert xml_of(store) == '<r><b b="1">x<b><c/><!--n--></b><b/></b><b><c/></b></r>'
    assert (texts(store, "//a"), store.query("count(/r/b/b)")) == ([], 2)


@pytest.mark.parametrize(
    ("xpath", "name", "namespaces", "expected"),
    [
        ("/*/*", "b", {}, ("b", "urn:d")),
        ("/*/*", "q:b", {}, ("q:b", "urn:q")),
        ("/*/*", "x:b", {"x": "urn:d"}, ("b", "urn:d")),
        ("/*/*", "p:b", {"p": "urn:q"}, ("q:b", "urn:q")),
        ("//@*", "@j", {}, ("j", "")),
        ("//@*", "xml:lang", {}, ("xml:lang", "http://www.w3.org/XML/1998/namespace")),
    ],
)
def test_a_new_name_is_read_in_the_namespaces_at_its_place(xpath, name, namespaces, expected):
    store = stored('<r xmlns="urn:d" xmlns:p="urn:p"><p:a xmlns:q="urn:q" p:k="1"/></r>')
    store.rename(xpath, name, namespaces=namespaces)
    assert xml_of(store) and expected in names(store)


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda store: store.rename("//@j", "k"), "two attributes"),
        (lambda store: store.rename("//@j | //@k", "new"), "two attributes"),
        (lambda store: store.rename("//@j", "q:k"), "two attributes"),
        (lambda store: store.rename("//@j", "xmlns"), "cannot be the name"),
        (lambda store: store.rename("//a", "xmlns:a"), "cannot be the name"),
        (lambda store: store.rename("//a", "@a"), "cannot be the name"),
        (lambda store: store.rename("//none", "1st"), "cannot be the name"),
        (lambda store: store.rename("//a", "z:a"), "--attribute xmlns:z"),
        (lambda store: store.rename("//a | //text()", "b"), "only elements and attributes"),
        (lambda store: store.set("/r", "urn:new", attribute="xmlns:p"), "in use as urn:p at /r/a/@p:k"),
        (lambda store: store.set("//a", "urn:new", attribute="xmlns:p"), "in use"),
        (lambda store: store.set("/r", "urn:new", attribute="xmlns:q"), "in use as urn:p at /r/a/@j"),
        (lambda store: store.set("/r", "urn:new", attribute="xmlns"), "in use"),
        (lambda store: store.set("/r", "", attribute="xmlns:z"), "absolute URI"),
        (lambda store: store.set("/r", "urn:new", attribute="xmlns:xml"), "reserved"),
    ],
)
def test_a_name_that_cannot_be_changes_nothing(edit, cause):
    store = stored(xml := '<r xmlns:p="urn:p" xmlns:q="urn:p"><a j="q:type" k="2" p:k="3">x</a></r>')
    with pytest.raises(xmlrel.EditError, match=cause):
        edit(store)
    assert xml_of(store) == xml


def test_a_declared_prefix_can_be_used():
    store = stored('<r xmlns:o="urn:o" k="1"><a>x</a></r>')
    for prefix, uri in [("p", "urn:first"), ("p", "urn:p"), ("p", "urn:p"), ("o", "urn:unused")]:
        assert store.set("/r", uri, attribute=f"xmlns:{prefix}") == 1
    store.rename("//a", "p:a")
    store.set("//p:a", "2", attribute="p:k")
    store.insert("/r", "<p:b/>")
    assert xml_of(store) == '<r xmlns:o="urn:unused" xmlns:p="urn:p" k="1"><p:a p:k="2">x</p:a><p:b/></r>'


def test_markup_can_be_put_in_a_namespace_that_is_no_valid_uri():
    store = stored('<r xmlns="urn:my schema"/>')
    store.insert("/r", "<a/>")
    for bad in ("<a>", "<p:a/>", "&e;"):
        with pytest.raises(xmlrel.EditError, match="not well formed"):
            store.insert("/r", bad)
    assert (xml_of(store), names(store)[1]) == ('<r xmlns="urn:my schema"><a/></r>', ("a", "urn:my schema"))


def test_ids_follow_the_dtd_as_they_would_after_a_reload():
    store = stored("<!DOCTYPE r [<!ATTLIST a k ID #IMPLIED>]><r><a k='x'/><b k='y'/></r>")
    assert texts(store, "id('x y')/@k") == ["x"]
    store.rename("//b", "a")
    with pytest.warns(xmlrel.XmlrelWarning, match="a/@k an ID"):
        store.rename("//a[1]", "c")
    assert texts(store, "id('x y')/@k") == texts(stored(exported(store)), "id('x y')/@k") == ["y"]


EDITS = st.tuples(
    st.sampled_from(["//*", "/*", "//*[not(*)]", "(//*)[position() mod 3 = 0]", "(//* | //@*)[position() mod 4 = 1]"]),
    st.sampled_from(["a", "p:a", "q:b", "k", "xmlns:q", "xmlns:z", "xmlns"]),
    st.sampled_from(["urn:p", "urn:q"]),
)


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.lists(EDITS, min_size=3, max_size=6))
def test_names_mean_the_same_in_the_store_and_in_its_export(seed, edits):
    with stored(document(random.Random(seed), size=15, namespaces=True)) as store:
        for xpath, name, uri in edits:
            before = names(store)
            try:
                store.set(xpath, uri, attribute=name) if name.startswith("xmlns") else store.rename(xpath, name)
            except xmlrel.EditError:
                assert names(store) == before
            assert names(store) == before or not name.startswith("xmlns")
            xml_of(store)


def test_the_commands(run):
    with xmlrel.open("db.sqlite") as store:
        store.load(b"<r><a>2</a></r>")
    assert run("set", "db", "//a", "-. * 2", "--expr").stdout == "1 node set\n"
    assert run("rename", "db", "//a", "b").stdout == "1 node renamed\n"
    assert run("query", "db", "/r").stdout == "<r><b>-4</b></r>\n"
