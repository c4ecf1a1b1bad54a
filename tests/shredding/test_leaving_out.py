"""`strip_space` and `drop` store what lxml is left with, whatever the form of the shredder and the size of a chunk."""

import tracemalloc
from io import BytesIO

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from lxml import etree

import xmlrel
from xmlrel import compiled
from xmlrel.reading.options import ReadOptions
from xmlrel.reading.sources.discover import find_inputs
from xmlrel.reading.text import chunks
from xmlrel.shredding import job, pending_whitespace, trimming
from xmlrel.storage.writes import writer

FORMS = [False, True] if compiled.load("walk") and compiled.load("unpack") else [False]
SPACES = {"p": "urn:p", "q": "urn:q"}
TEXTS = st.sampled_from([" ", " ", "\n\t", "&#13;", "<![CDATA[ ]]>", "x", "\xa0", "é" * 60, "<!--c-->", "<?a?>"])
VALUES = st.sampled_from(["preserve", "default", "other"])
ATTRIBUTES = st.dictionaries(st.sampled_from(["k", "a", "p:k", "xml:space"]), VALUES, max_size=2)
PATHS = st.sampled_from(
    ["a", "b", "a/b", "b//a", "/r/a", "/r/*/c", "p:a", "q:*", "*:a", "c/*", "@k", "a/@*", "@p:k", "b//@a", "@xml:space"]
)


def element(name, attributes, content):
    written = "".join(f' {key}="{value}"' for key, value in attributes.items())
    return f"<{name}{written}>{''.join(content)}</{name}>"


def elements(inner):
    names = st.sampled_from(["a", "b", "c", "p:a", "q:a"])
    return st.builds(element, names, ATTRIBUTES, st.lists(TEXTS | inner, max_size=5))


CONTENT = st.lists(TEXTS | st.recursive(elements(TEXTS), elements, max_leaves=6), min_size=1, max_size=6).map("".join)


def by_lxml(xml, strip_space, drop):
    root, doomed = etree.fromstring(xml), []
    for path in drop:
        doomed += root.xpath(
            ("" if path[0] == "/" else "//") + path.replace("*:a", "*[local-name() = 'a']"), namespaces=SPACES
        )
    nearest = "ancestor-or-self::*[@xml:space = 'preserve' or @xml:space = 'default'][1]"
    for each in (
        root.xpath(f"//*[not(text()[normalize-space()] or {nearest}/@xml:space = 'preserve')]") if strip_space else ()
    ):
        each.text = None
        for child in each:
            child.tail = None
    for node in doomed:
        if isinstance(node, str):
            node.getparent().attrib.pop(node.attrname, None)
        else:
            node.tag = "doomed"
    etree.strip_elements(root, "doomed", with_tail=False)
    return etree.tostring(root, method="c14n")


def exported(store):
    store.export(None, file := BytesIO())
    return etree.tostring(etree.fromstring(file.getvalue()), method="c14n")


def stored(xml, packs, chunk, **options):
    with pytest.MonkeyPatch.context() as patch, xmlrel.open(":memory:") as store:
        patch.setattr(chunks, "_CHUNK", chunk)
        patch.setattr(job, "_BATCH", chunk // 7)
        patch.setattr(pending_whitespace, "_IN_MEMORY", 250)
        if not packs:
            patch.setattr(writer, "can_unpack", lambda _: False)
        report = store.load(xml, **options)
        assert store.check() == []
        names = "Document", "Path", "Element", "Attribute", "Value"
        return exported(store), report.dropped, [list(store.sql(f"SELECT * FROM {n} ORDER BY 1, 2")) for n in names]


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(CONTENT, st.booleans(), st.lists(PATHS, max_size=3), st.sampled_from([3, 40, 16_384]))
@example("<c>" + " <a> </a>" * 70 + "late</c> <c> <b/> </c>", True, [], 3)
@example("<c>1<a><b><c/>x</b></a>2<a/></c><c> <a><b/><b/></a> </c><c><a/><a/></c>", True, ["a"], 3)
@example("<c xml:space='preserve'> <b> <b/> <a xml:space='default'> <b/> </a></b> </c>", True, ["@xml:space"], 3)
@example("<c>" + "é" * 60 + "<a><b/></a>" + "é" * 60 + "</c>&#13;<a/>&#13;\n<a/>", False, ["a", "/r/a"], 3)
@example("<c>" + "\n<a> <b/></a><!--c--><![CDATA[ ]]> <a/>" * 40 + "\xa0<a/> <a/></c>" + " <a/>" * 90, True, [], 200)
def test_both_forms_keep_what_lxml_keeps(content, strip_space, drop, chunk):
    # What is read to recognise the file goes to the parser whole, and so the padding.
    xml = f'<r xmlns:p="urn:p" xmlns:q="urn:q"><!--{" " * 20_000}-->{content}</r>'.encode()
    results = [stored(xml, packs, chunk, strip_space=strip_space, drop=drop) for packs in FORMS]
    assert results[0][0] == by_lxml(xml, strip_space, drop)
    assert results[0] == results[-1]


@pytest.mark.parametrize("packs", FORMS)
def test_names_match_as_they_are_written(packs):
    xml = b'<r xmlns="urn:d" xmlns:p="urn:p" xmlns:q="urn:p"><a/><p:a/><b p:k="1"/><b q:k="2" k="3"/></r>'
    markup, dropped, _ = stored(xml, packs, 16_384, drop=["a", "@p:k"])
    assert dropped == {"a": 1, "@p:k": 1}
    assert [(len(each.attrib), each.prefix) for each in etree.fromstring(markup)] == [(0, "p"), (0, None), (2, None)]


def test_late_whitespace_is_found_by_queries_and_survives_edits(engine, monkeypatch):
    monkeypatch.setattr(chunks, "_CHUNK", 50)
    with xmlrel.open(":memory:") as store:
        store.load(b"<r>" + b" <a>1</a>" * 3000 + b"end</r>", strip_space=True)
        assert store.query("count(/r/text())", engine=engine) == 3001
        store.insert("/r/a[position() < 4]", "<b/>" * 20, position="before")
        assert store.query("string(/r)", engine=engine) == " 1" * 3000 + "end"
        assert store.check() == []


@pytest.mark.parametrize(("drop", "ending"), [((), b"late"), (("list",), b"")])
def test_memory_does_not_grow_with_an_open_element(drop, ending, monkeypatch):
    monkeypatch.setattr(pending_whitespace, "_IN_MEMORY", 20_000)
    monkeypatch.setattr(job, "_BATCH", 100)
    sizes, descend = [0], trimming.Trimming._descend
    monkeypatch.setattr(
        trimming.Trimming, "_descend", lambda self: sizes.append(len(self._spine[-1].element)) or descend(self)
    )
    xml = b"<r><list>" + (b" " * 1000 + b"<a/>") * 6000 + ending + b"</list></r>"
    work = job.ShredJob(find_inputs(BytesIO(xml), None), ReadOptions(strip_space=True, drop=drop), {}, 0)
    tracemalloc.start()
    try:
        values = sum(len(getattr(message, "values", ())) // 3 for message in work.run())
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert values == (0 if drop else 6001)
    assert peak < len(xml) / 3
    assert max(sizes) < 2000


@pytest.mark.parametrize("shards", [None, 2])
def test_only_a_path_that_matched_in_no_document_gets_a_note(shards):
    with xmlrel.open("db", shards=shards) as store:
        report = store.load([b"<r><a/><a/></r>", b"<r><b k='1'/><a/></r>"], drop=["a", "@k", "k"])
        assert report.dropped == {"a": 3, "@k": 1}
        assert [note.partition(";")[0] for note in report.notes] == ["--drop k matched nothing"]


def test_the_command_tells_what_it_dropped(run, tmp_path):
    (tmp_path / "a.xml").write_text("<r>\n <p user='u'>a<n>1</n>b</p>\n</r>")
    said = run("load", "a.xml", "--strip-space", "--drop", "p/n", "--drop", "@user", "--drop", "x").stderr
    assert "Dropped 1 attribute: @user\nDropped 1 element: p/n\nNote: --drop x matched nothing" in said
    assert run("query", "db", "/r | //text()").stdout == "<r><p>ab</p></r>\nab\n"


def test_the_root_is_not_dropped_and_the_hint_works():
    with xmlrel.open(":memory:") as store:
        with pytest.raises(xmlrel.LoadError, match="matches the root element") as caught:
            store.load(b"<a><a/><b><a/></b></a>", drop="a")
        store.load(b"<a><a/><b><a/></b></a>", drop=str(caught.value).split("'")[1])
        assert exported(store) == b"<a><b></b></a>"


@pytest.mark.parametrize(
    "path", ["", "/", "/r", "/@k", "a/", "a[1]", "text()", "@k/a", "../a", "a|b", "@xmlns:p", "a b", 1]
)
def test_a_path_that_cannot_be_dropped_is_refused(path):
    with xmlrel.open(":memory:") as store, pytest.raises(xmlrel.UsageError, match="--drop"):
        store.load(b"<r/>", drop=[path])
