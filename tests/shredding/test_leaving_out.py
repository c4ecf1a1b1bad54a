"""`strip_space` and `drop` store what lxml is left with, whatever the form of the shredder and the size of a chunk."""

import re
import tracemalloc
from io import BytesIO
from typing import NamedTuple

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from lxml import etree
from support.oracle import exported
from support.shredder_forms import FORMS, PADDING, element_markup, table_rows, use_form

import xmlrel
from xmlrel.reading.options import ReadOptions
from xmlrel.reading.sources.discover import find_inputs
from xmlrel.reading.text import chunks
from xmlrel.shredding import job, pending_whitespace, trimming
from xmlrel.shredding.messages import VALUE_ROW_WIDTH, RowBatch

NAMESPACES = {"p": "urn:p", "q": "urn:q"}
TEXTS = st.sampled_from([" ", " ", "\n\t", "&#13;", "<![CDATA[ ]]>", "x", "\xa0", "é" * 60, "<!--c-->", "<?a?>"])
VALUES = st.sampled_from(["preserve", "default", "other"])
ATTRIBUTES = st.dictionaries(st.sampled_from(["k", "a", "p:k", "xml:space"]), VALUES, max_size=2)
PATHS = st.sampled_from(
    ["a", "b", "a/b", "b//a", "/r/a", "/r/*/c", "p:a", "q:*", "*:a", "c/*", "@k", "a/@*", "@p:k", "b//@a", "@xml:space"]
)


def elements(inner):
    names = st.sampled_from(["a", "b", "c", "p:a", "q:a"])
    return st.builds(element_markup, names, ATTRIBUTES, st.lists(TEXTS | inner, max_size=5))


CONTENT = st.lists(TEXTS | st.recursive(elements(TEXTS), elements, max_leaves=6), min_size=1, max_size=6).map("".join)


def by_lxml(xml, strip_space, drop):
    """Return the canonical markup that should be stored, worked out with lxml's XPath."""
    root = etree.fromstring(xml)
    dropped = []
    for path in drop:
        xpath = path if path.startswith("/") else "//" + path
        dropped += root.xpath(xpath.replace("*:a", "*[local-name() = 'a']"), namespaces=NAMESPACES)
    if strip_space:
        nearest = "ancestor-or-self::*[@xml:space = 'preserve' or @xml:space = 'default'][1]"
        for element in root.xpath(f"//*[not(text()[normalize-space()] or {nearest}/@xml:space = 'preserve')]"):
            element.text = None
            for child in element:
                child.tail = None
    for node in dropped:
        if isinstance(node, str):
            node.getparent().attrib.pop(node.attrname, None)
        else:
            node.tag = "dropped"
    etree.strip_elements(root, "dropped", with_tail=False)
    return etree.tostring(root, method="c14n")


def canonical_export(store):
    return etree.tostring(etree.fromstring(exported(store)), method="c14n")


class Stored(NamedTuple):
    markup: bytes
    dropped: dict
    tables: dict


def stored(xml, form, chunk, **options):
    with pytest.MonkeyPatch.context() as patch, xmlrel.open(":memory:") as store:
        use_form(patch, form, chunk)
        patch.setattr(pending_whitespace, "_MAX_BYTES_IN_MEMORY", 250)
        report = store.load(xml, **options)
        assert store.check() == []
        return Stored(canonical_export(store), report.dropped, table_rows(store))


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(CONTENT, st.booleans(), st.lists(PATHS, max_size=3), st.sampled_from([3, 40, 16_384]))
@example("<c>" + " <a> </a>" * 70 + "late</c> <c> <b/> </c>", True, [], 3)
@example("<c>1<a><b><c/>x</b></a>2<a/></c><c> <a><b/><b/></a> </c><c><a/><a/></c>", True, ["a"], 3)
@example("<c xml:space='preserve'> <b> <b/> <a xml:space='default'> <b/> </a></b> </c>", True, ["@xml:space"], 3)
@example("<c>" + "é" * 60 + "<a><b/></a>" + "é" * 60 + "</c>&#13;<a/>&#13;\n<a/>", False, ["a", "/r/a"], 3)
@example("<c>" + "\n<a> <b/></a><!--c--><![CDATA[ ]]> <a/>" * 40 + "\xa0<a/> <a/></c>" + " <a/>" * 90, True, [], 200)
def test_both_forms_keep_what_lxml_keeps(content, strip_space, drop, chunk):
    xml = f'<r xmlns:p="urn:p" xmlns:q="urn:q"><!--{PADDING}-->{content}</r>'.encode()
    results = [stored(xml, form, chunk, strip_space=strip_space, drop=drop) for form in FORMS]
    assert results[0].markup == by_lxml(xml, strip_space, drop)
    assert results[0] == results[-1]


@pytest.mark.parametrize("form", FORMS)
def test_names_match_as_they_are_written(form):
    xml = b'<r xmlns="urn:d" xmlns:p="urn:p" xmlns:q="urn:p"><a/><p:a/><b p:k="1"/><b q:k="2" k="3"/></r>'
    markup, dropped, _ = stored(xml, form, 16_384, drop=["a", "@p:k"])
    assert dropped == {"a": 1, "@p:k": 1}
    assert [(len(each.attrib), each.prefix) for each in etree.fromstring(markup)] == [(0, "p"), (0, None), (2, None)]


def test_late_whitespace_is_found_by_queries_and_survives_edits(engine, monkeypatch):
    monkeypatch.setattr(chunks, "_CHUNK_BYTES", 50)
    with xmlrel.open(":memory:") as store:
        store.load(b"<r>" + b" <a>1</a>" * 3000 + b"end</r>", strip_space=True)
        assert store.query("count(/r/text())", engine=engine) == 3001
        store.insert("/r/a[position() < 4]", "<b/>" * 20, position="before")
        assert store.query("string(/r)", engine=engine) == " 1" * 3000 + "end"
        assert store.check() == []


@pytest.mark.parametrize(("drop", "ending"), [((), b"late"), (("list",), b"")])
def test_memory_does_not_grow_with_an_open_element(drop, ending, monkeypatch):
    monkeypatch.setattr(pending_whitespace, "_MAX_BYTES_IN_MEMORY", 20_000)
    monkeypatch.setattr(job, "_NODES_PER_BATCH", 100)
    # tracemalloc does not see libxml2's memory, so the nodes that stay in the tree are counted too.
    tree_sizes = []
    advance = trimming.TrimmingShredder.advance

    def counting_advance(shredder, root, **options):
        tree_sizes.append(root.xpath("count(//*)"))
        advance(shredder, root, **options)

    monkeypatch.setattr(trimming.TrimmingShredder, "advance", counting_advance)
    xml = b"<r><list>" + (b" " * 1000 + b"<a/>") * 6000 + ending + b"</list></r>"
    options = ReadOptions(strip_space=True, drop=drop)
    messages = job.ShredJob(find_inputs(BytesIO(xml)), options, known_paths={}, next_order=0).run()
    tracemalloc.start()
    try:
        values = sum(len(batch.values) // VALUE_ROW_WIDTH for batch in messages if isinstance(batch, RowBatch))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert values == (0 if drop else 6001)
    assert peak < len(xml) / 3
    assert max(tree_sizes) < 2000


@pytest.mark.parametrize("shards", [None, 2])
def test_only_a_path_that_matched_in_no_document_gets_a_note(shards):
    with xmlrel.open("db", shards=shards) as store:
        report = store.load([b"<r><a/><a/></r>", b"<r><b k='1'/><a/></r>"], drop=["a", "@k", "k"])
        assert report.dropped == {"a": 3, "@k": 1}
        assert [note.partition(";")[0] for note in report.notes] == ["`drop='k'` matched nothing"]


def test_the_command_tells_what_it_dropped(run, tmp_path):
    (tmp_path / "a.xml").write_text("<r>\n <p user='u'>a<n>1</n>b</p>\n</r>")
    said = run("load", "a.xml", "--strip-space", "--drop", "p/n", "--drop", "@user", "--drop", "x").stderr
    assert "Dropped 1 attribute: @user\nDropped 1 element: p/n\nNote: --drop x matched nothing" in said
    assert run("query", "db", "/r | //text()").stdout == "<r><p>ab</p></r>\nab\n"


def test_the_root_is_not_dropped_and_the_hint_works():
    with xmlrel.open(":memory:") as store:
        with pytest.raises(xmlrel.LoadError, match="matches the root element") as caught:
            store.load(b"<a><a/><b><a/></b></a>", drop="a")
        _, advised_path = re.findall("`drop='(.*?)'`", str(caught.value))
        store.load(b"<a><a/><b><a/></b></a>", drop=advised_path)
        assert canonical_export(store) == b"<a><b></b></a>"


@pytest.mark.parametrize(
    "path", ["", "/", "/r", "/@k", "a/", "a[1]", "text()", "@k/a", "../a", "a|b", "@xmlns:p", "a b", 1]
)
def test_a_path_that_cannot_be_dropped_is_refused(path):
    with xmlrel.open(":memory:") as store, pytest.raises(xmlrel.UsageError, match="`drop="):
        store.load(b"<r/>", drop=[path])
