"""An included element keeps its base URI and its language (XInclude 1.0, 4.5.5 and 4.5.6)."""

from pathlib import Path
from urllib.parse import urljoin

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lxml import etree
from support.archives import (
    zipped,
)
from support.oracle import texts
from support.xinclude import XI, write_texts

from xmlrel.reading.xinclude.fixup import XML_BASE, NodeScope, fix_up, resolve_uri

FILES = {
    "plain.xml": "<x/>",
    "french.xml": '<r xml:lang="fr"><x/></r>',
    "german.xml": '<x xml:lang="de"/>',
    "through.xml": f'<xi:include {XI} href="french.xml" xpointer="element(/1/1)"/>',
    "holder.xml": f'<r {XI} xml:lang="it"><xi:include href="plain.xml"/></r>',
    "remote.xml": '<r xml:base="http://example.org/a b/?q=1"><s xml:base="ü/c%2Fd/"><x/></s></r>',
    "named.xml": '<r xml:base="other.xml"><x/></r>',
    "rooted.xml": '<r xml:base="/docs/"><x xml:base="a/"/></r>',
    "sub/own.xml": '<x xml:base="my pictures/Köln/?a=1&amp;b=%2F#top"/>',
    "sub/nested.xml": f'<r {XI}><xi:include href="deeper/x.xml"/></r>',
    "sub/deeper/x.xml": "<x/>",
    "sub/root.xml": f'<xi:include {XI} href="../plain.xml"/>',
    "my parts/глава 1.xml": "<x/>",
}


def load(store, body, attributes=""):
    write_texts(FILES | {"b.xml": f"<b {XI} {attributes}>{body}</b>"})
    store.load("t/b.xml", xinclude=True)


@pytest.mark.parametrize(
    ("language", "include", "expected"),
    [
        ("en", 'href="plain.xml"', [""]),
        ("", 'href="plain.xml"', []),
        ("en", 'href="german.xml"', ["de"]),
        ("en", 'href="french.xml" xpointer="element(/1/1)"', ["fr"]),
        ("", 'href="french.xml" xpointer="xpointer(//x)"', ["fr"]),
        ("FR", 'href="french.xml" xpointer="xpointer(/r/x)"', []),
        ("en", 'href="through.xml"', ["fr"]),
        ("fr", 'href="through.xml"', []),
        ("it", 'href="holder.xml"', [""]),
        ("it", 'href="holder.xml" xpointer="element(/1/1)"', [""]),
        ("it", 'href="holder.xml" xpointer="xpointer(//x)"', [""]),
        ("", 'href="plain.xml" xml:lang="es"', []),
    ],
)
def test_an_included_element_keeps_its_language(store, language, include, expected):
    load(store, f"<xi:include {include}/>", f'xml:lang="{language}"')
    assert texts(store, "//x/@xml:lang") == expected


@pytest.mark.parametrize(
    ("include", "expected"),
    [
        ('href="plain.xml"', []),
        ('href="my parts/глава 1.xml"', ["my parts/глава 1.xml"]),
        ('href="my%20parts/глава%201.xml"', ["my%20parts/глава%201.xml"]),
        ('href="sub/own.xml"', ["sub/my pictures/Köln/?a=1&b=%2F#top"]),
        ('href="remote.xml" xpointer="element(/1/1/1)"', ["http://example.org/a b/ü/c%2Fd/"]),
        ('href="remote.xml" xpointer="xpointer(//x)"', ["http://example.org/a b/ü/c%2Fd/"]),
        ('href="named.xml" xpointer="element(/1/1)"', ["other.xml"]),
        ('href="rooted.xml" xpointer="element(/1/1)"', ["/docs/a/"]),
        ('href="sub/nested.xml"', ["sub/nested.xml", "deeper/x.xml"]),
        ('href="sub/nested.xml" xpointer="element(/1/1)"', ["sub/deeper/x.xml"]),
        ('href="sub/nested.xml" xpointer="xpointer(//x)"', ["sub/deeper/x.xml"]),
        ('href="sub/root.xml"', []),
        ('href="x.xml" xml:base="sub/deeper/"', ["sub/deeper/x.xml"]),
    ],
)
def test_an_included_element_keeps_its_base(store, include, expected):
    load(store, f"<xi:include {include}/>")
    assert texts(store, "//@xml:base") == expected


def test_a_base_is_relative_to_that_of_the_new_parent(store):
    load(store, '<c xml:base="deeper/"><xi:include href="../../plain.xml"/></c>', 'xml:base="sub/"')
    assert texts(store, "//x/@xml:base") == ["../../plain.xml"]


def test_a_fallback_keeps_what_it_inherits_from_the_include(store):
    fallback = '<xi:fallback xml:lang="es"><x/></xi:fallback>'
    load(store, f'<xi:include href="no.xml" xml:base="sub/">{fallback}</xi:include>', 'xml:lang="en"')
    assert texts(store, "//x/@xml:base") + texts(store, "//x/@xml:lang") == ["sub/", "es"]


def test_a_local_element_under_a_base_elsewhere_leads_back_to_its_file(store):
    include = '<xi:include xpointer="element(/1/1)"/>'
    load(store, f'<x/><c xml:base="../away/">{include}</c><c xml:base="http://example.org/">{include}</c>')
    assert texts(store, "//x/@xml:base") == ["../t/b.xml", Path("t/b.xml").absolute().as_uri()]


@pytest.mark.parametrize("pointer", ["", 'xpointer="element(/1/1)"', 'xpointer="xpointer(//x)"'])
def test_an_include_in_an_external_entity_is_fitted_to_the_stored_document(store, pointer):
    copy = f"<xi:include {pointer}/>".replace("//x", "//c") if pointer else ""
    write_texts(FILES | {"sub/e.ent": '<c><xi:include href="deeper/x.xml"/></c>'})
    write_texts({"b.xml": f'<!DOCTYPE b [<!ENTITY e SYSTEM "sub/e.ent">]><b {XI} xml:lang="en">&e;{copy}</b>'})
    store.load("t/b.xml", xinclude=True, external_entities=True)
    bases = [urljoin("".join(texts(store, "/b/c[last()]/@xml:base")), base) for base in texts(store, "//x/@xml:base")]
    assert bases[-1] == "sub/deeper/x.xml"
    assert texts(store, "//c/@xml:lang") == []


def test_a_member_whose_folder_has_the_signs_of_a_uri_finds_its_parts(store):
    xml = f'<b {XI}><xi:include href="ü/x.xml"/></b>'
    Path("t.zip").write_bytes(zipped({"50%25 #1?/b.xml": xml.encode(), "50%25 #1?/ü/x.xml": b"<x/>"}))
    store.load("t.zip", include="b.xml", xinclude=True)
    assert texts(store, "//@xml:base") == ["ü/x.xml"]


REFERENCES = st.builds(
    lambda start, folders, name: start + "".join(folders) + name,
    st.sampled_from(["", "", "", "", "/", "http://example.org/"]),
    st.lists(st.sampled_from(["a/", "é b/", "home/", "../", "./"]), max_size=3),
    st.sampled_from(["", "f.xml", "..", "g?q=a/b", "h#i/j"]),
).filter(lambda reference: not (reference.startswith("http") and "./" in reference + "/"))


@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(st.lists(REFERENCES, max_size=2), st.lists(REFERENCES, max_size=2))
def test_the_new_base_resolves_to_the_old_one(original_bases, parent_bases):
    home = "file:///1/2/3/4/5/6/7/8/home/"

    def scope_and_uri(bases):
        scope = NodeScope("b.xml", is_base_stated=True)
        uri = home + "b.xml"
        for base in filter(None, bases):
            scope = scope._replace(base=resolve_uri(scope.base, base))
            uri = urljoin(uri, base)
        return scope, uri

    original, original_uri = scope_and_uri(original_bases)
    parent, parent_uri = scope_and_uri(parent_bases)
    element = etree.Element("x")
    fix_up(element, original=original, parent=parent, home=home)
    assert urljoin(parent_uri, element.get(XML_BASE, "")) == original_uri
