"""The boundary of what a document may refer to, XInclude, and external entities."""

from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.archives import seven_zipped, tarred, write_tree, zipped
from support.oracle import texts
from support.xinclude import XI, book, expanded_by_lxml, exported_book, write_texts

import xmlrel

LOCALES = {
    "main/en.xml": b'<!DOCTYPE l SYSTEM "../dtd/l.dtd"><l/>',
    "dtd/l.dtd": b'<!ENTITY % m SYSTEM "../more/m.mod">%m;',
    "more/m.mod": b'<!ATTLIST l type CDATA "standard">',
}
ARCHIVERS = {"t.zip": zipped, "t.tar": tarred, "t.7z": seven_zipped}


@pytest.mark.parametrize("source", ["t", "t/**/*.xml", "t/*/en.xml", ["t/main/en.xml", "t/dtd", "t/more"], *ARCHIVERS])
def test_a_dtd_is_read_from_anywhere_in_the_tree_that_was_given(store, source):
    write_tree("t", LOCALES)
    if source in list(ARCHIVERS):
        Path(source).write_bytes(ARCHIVERS[source](LOCALES))
    assert store.load(source).notes == []
    assert texts(store, "/l/@type") == ["standard"]


@pytest.mark.parametrize("source", ["t/main", "t/main/*.xml", "t/main/en.xml"])
def test_a_dtd_beyond_the_tree_is_passed_over_with_a_note(store, source):
    write_tree("t", LOCALES)
    (note,) = store.load(source).notes
    assert note.startswith("The DTD ../dtd/l.dtd was passed over, as it is outside") and "`dtd=FILE`" in note
    assert texts(store, "/l/@type") == []


def test_a_missing_module_is_named(store):
    write_tree("t", LOCALES)
    Path("t/more/m.mod").unlink()
    (note,) = store.load("t").notes
    assert "module ../more/m.mod was passed over, as there is no such file" in note


PARTS = {
    "one.xml": "<one>1<in/></one>",
    "sub/two.xml": f'<p:two xmlns:p="urn:p" {XI} p:a="&gt;"><xi:include href="../one.xml"/><n/></p:two>',
    "ids.xml": '<!DOCTYPE i [<!ATTLIST j k ID #IMPLIED>]><i><j xml:id="x"><u/><v>v</v></j><j k="y">y</j></i>',
    "plain.txt": "1 < 2 & ]]> é\n",
    "long.xml": "<long>" + "<r a='1'>x<s>y</s>z</r>\n" * 4000 + "</long>",
}


@pytest.mark.parametrize(
    "body",
    [
        'a<xi:include href="one.xml"/>b',
        '<xi:include href="sub/two.xml"/>',
        'a<xi:include href="plain.txt" parse="text" encoding="utf-8"/>b',
        '<xi:include href="ids.xml" xpointer="x"/><xi:include href="ids.xml" xpointer="y"/>',
        '<xi:include href="ids.xml" xpointer="element(x/2)"/>',
        '<xi:include href="ids.xml" xpointer="element(/1/9)element(/1/1/2)"/>',
        '<xi:include href="no.xml"><xi:fallback>f<xi:include href="one.xml"/></xi:fallback></xi:include>',
        '<xi:include href="one.xml"><xi:fallback><xi:include href="no.xml"/></xi:fallback></xi:include>',
        '<k>k</k><xi:include xpointer="element(/1/1)"/>',
        '<xi:include href="long.xml"/>t<xi:include href="long.xml" xpointer="element(/1/3999)"/>',
    ],
)
def test_includes_give_what_lxml_gives(store, body):
    write_texts(PARTS | {"b.xml": book(body)})
    store.load("t/b.xml", name="book", xinclude=True)
    assert exported_book(store) == expanded_by_lxml("t/b.xml")


CONTENT = st.recursive(
    st.sampled_from(["t", "&#13;", "<!--c-->", "<e/>", '<xi:include href="one.xml"/>', "<f>x</f>" * 2100]),
    lambda inner: st.lists(inner, max_size=3).map(lambda parts: f"<g a='1'>{''.join(parts)}</g>"),
    max_leaves=6,
)


@settings(max_examples=15, deadline=None, derandomize=True, database=None)
@given(CONTENT)
def test_any_shape_of_tree_is_spliced_as_lxml_splices_it(tmp_path_factory, body):
    top = tmp_path_factory.mktemp("tree")
    write_tree(top, {"one.xml": PARTS["one.xml"].encode(), "b.xml": book(body).encode()})
    with xmlrel.open(top / "s.sqlite") as store:
        store.load(top / "b.xml", name="book", xinclude=True)
        assert exported_book(store) == expanded_by_lxml(str(top / "b.xml"))


def test_an_included_document_keeps_its_comments_and_its_lack_of_a_namespace(store):
    write_texts(
        {"one.xml": "<!--c--><one>1<in/></one><?p d?>"}
        | {"b.xml": f'<b xmlns="urn:b" {XI}><c><xi:include href="one.xml"/></c><d/></b>'}
    )
    store.load("t/b.xml", name="book", xinclude=True)
    assert '<c><!--c--><one xmlns="">1<in></in></one><?p d?></c><d></d>' in exported_book(store)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ('\n<xi:include href="no.xml"/>', r"b\.xml:2: xi:include of no\.xml: there is no such file"),
        ('<xi:include href="b.xml"/>', "makes a loop"),
        ('<xi:include href="../out.xml"/>', "outside the folder"),
        ('<xi:include href="out.xml" xml:base="../"/>', "outside the folder"),
        ('<xi:include href="%2E%2E/out.xml" xpointer="xpointer(//*)"/>', "outside the folder"),
        ('<xi:include href="link.xml"/>', "outside the folder"),
        ('<xi:include href="link.xml" parse="text"/>', "outside the folder"),
        ('<xi:include href="urn:x:y"/>', "never uses the network"),
        ('<xi:include href="one.xml" xpointer="z"/>', "finds no element"),
        ('<xi:include href="one.xml" parse="json"/>', 'must be "xml" or "text"'),
        ('<xi:include href="bad.xml"><xi:fallback/></xi:include>', r"t/bad\.xml:2:"),
        ("<xi:fallback/>", "only directly within"),
    ],
)
def test_a_bad_include_is_refused_with_its_place(store, body, message):
    write_texts(PARTS | {"b.xml": book(body), "bad.xml": "<a>\n</b>"})
    Path("out.xml").write_text("<private/>")
    Path("t/link.xml").symlink_to("../out.xml")
    with pytest.raises(xmlrel.LoadError, match=message):
        store.load("t/b.xml", xinclude=True)


def test_includes_that_multiply_are_stopped(store):
    write_texts({f"{n}.xml": book(f'<xi:include href="{n + 1}.xml"/>' * 10) for n in range(9)})
    write_texts({"9.xml": book("ha" * 2000)})
    with pytest.raises(xmlrel.LoadError, match="expand past the limit"):
        store.load("t/0.xml", xinclude=True)


def test_an_include_that_is_left_gets_a_note(store):
    write_texts(PARTS | {"b.xml": book('<xi:include href="one.xml"/>'), "c.xml": book("<include/>")})
    assert "`xinclude=True`" in store.load("t/b.xml").notes[0]
    assert store.load("t/c.xml").notes == []


MANUAL = {
    "main/b.xml": (
        '<!DOCTYPE b [\n<!ENTITY one SYSTEM "../parts/one.ent"><!ENTITY two SYSTEM "../parts/t%20o.ent">\n'
        f'<!ENTITY name "N"><!ENTITY via "(&two;)"><!ATTLIST c k CDATA "d">]><b xmlns:p="urn:p" {XI}>&one;&via;'
        '<xi:include href="../parts/x.inc"/></b>'
    ).encode(),
    "parts/one.ent": b'<?xml encoding="latin-1"?>\xe9<c>&name;</c><p:d>&two;</p:d>',
    "parts/t o.ent": b"2",
    "parts/x.inc": b"<x>x</x>",
}


@pytest.mark.parametrize("source", ["t", *ARCHIVERS])
def test_entities_and_includes_come_from_the_tree_or_the_archive(store, source):
    write_tree("t", MANUAL)
    if source in ARCHIVERS:
        Path(source).write_bytes(ARCHIVERS[source](MANUAL))
    store.load(source, include="b.xml", xinclude=True, external_entities=True)
    assert texts(store, "/b") == ["éN2(2)x"]
    assert texts(store, "//c/@k | //p:d | //x/@xml:base") == ["d", "2", "../parts/x.inc"]


def test_includes_are_expanded_on_shards():
    write_tree("t", MANUAL)
    with xmlrel.open("many", shards=2) as store:
        store.load("t", include="b.xml", xinclude=True, external_entities=True)
        assert texts(store, "/b") == ["éN2(2)x"]


@pytest.mark.parametrize(
    ("system", "text", "message"),
    [
        ("../out.ent", "", r"\.\./out\.ent: it lies outside"),
        ("no.ent", "", "no such file"),
        ("e.ent", "&e;", "refers to itself"),
        ("e.ent", "\n\n<a></c>", r"t/e\.ent:3:"),
        ("e.ent", "</entity><entity>", r"t/e\.ent:1:"),
    ],
)
def test_a_bad_external_entity_is_refused(store, system, text, message):
    write_texts({"b.xml": f'<!DOCTYPE b [\n<!ENTITY e SYSTEM "{system}">\n]><b>&e;</b>', "e.ent": text})
    Path("out.ent").write_text("private")
    with pytest.raises(xmlrel.LoadError, match=message):
        store.load("t/b.xml", external_entities=True)


def test_external_entities_that_multiply_are_stopped(store):
    doctype = "".join(f'<!ENTITY e{n} SYSTEM "{n}.ent">' for n in range(9))
    write_texts({f"{n}.ent": f"&e{n + 1};" * 10 for n in range(8)} | {"8.ent": "ha" * 2000})
    write_texts({"b.xml": f"<!DOCTYPE b [{doctype}]><b>&e0;</b>"})
    with pytest.raises(xmlrel.LoadError, match="expand past the limit"):
        store.load("t/b.xml", external_entities=True)
