"""rename, and the declaring of namespaces: every name means the same in the store as in its export."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.editing import names_and_uris, xml_with_checked_names
from support.generators import document
from support.oracle import exported, stored, texts

import xmlrel


def test_rename_moves_subtrees_and_nested_matches():
    store = stored('<r><a k="1">x<a><c/><!--n--></a><b/></a><b><c/></b></r>')
    assert store.rename("//a", "z", dry_run=True) == 2
    assert store.rename("//a | //@k", "b") == 3
    assert xml_with_checked_names(store) == '<r><b b="1">x<b><c/><!--n--></b><b/></b><b><c/></b></r>'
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
    assert xml_with_checked_names(store) and expected in names_and_uris(store)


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
def test_a_name_that_is_refused_changes_nothing(edit, cause):
    xml = '<r xmlns:p="urn:p" xmlns:q="urn:p"><a j="q:type" k="2" p:k="3">x</a></r>'
    store = stored(xml)
    with pytest.raises(xmlrel.EditError, match=cause):
        edit(store)
    assert xml_with_checked_names(store) == xml


def test_a_declared_prefix_can_be_used():
    store = stored('<r xmlns:o="urn:o" k="1"><a>x</a></r>')
    for prefix, uri in [("p", "urn:first"), ("p", "urn:p"), ("p", "urn:p"), ("o", "urn:unused")]:
        assert store.set("/r", uri, attribute=f"xmlns:{prefix}") == 1
    store.rename("//a", "p:a")
    store.set("//p:a", "2", attribute="p:k")
    store.insert("/r", "<p:b/>")
    assert (
        xml_with_checked_names(store) == '<r xmlns:o="urn:unused" xmlns:p="urn:p" k="1"><p:a p:k="2">x</p:a><p:b/></r>'
    )


def test_markup_can_be_put_in_a_namespace_that_is_no_valid_uri():
    store = stored('<r xmlns="urn:my schema"/>')
    store.insert("/r", "<a/>")
    for bad in ("<a>", "<p:a/>", "&e;"):
        with pytest.raises(xmlrel.EditError, match="not well formed"):
            store.insert("/r", bad)
    assert (xml_with_checked_names(store), names_and_uris(store)[1]) == (
        '<r xmlns="urn:my schema"><a/></r>',
        ("a", "urn:my schema"),
    )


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
            before = names_and_uris(store)
            try:
                if name.startswith("xmlns"):
                    store.set(xpath, uri, attribute=name)
                    assert names_and_uris(store) == before
                else:
                    store.rename(xpath, name)
            except xmlrel.EditError:
                assert names_and_uris(store) == before
            xml_with_checked_names(store)


def test_the_rename_command(run):
    run("load", "-", input="<r><a>2</a></r>")
    assert run("rename", "db", "//a", "b").stdout == "1 node renamed\n"
    assert run("query", "db", "/r").stdout == "<r><b>2</b></r>\n"
