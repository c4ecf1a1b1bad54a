"""load --split on a single store: the pieces hold what the whole would, and are treated as one."""

import gzip
import io
import tarfile
import warnings
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.oracle import exported

import xmlrel
from xmlrel.reading.text import chunks

LEAVES = ["", "\n  ", "t", "é&amp;", "<!--<r>-->", "<?p <r>?>", "<![CDATA[</r><r>]]>", "&e;", "<h/>", "<x>x</x>"]
RECORDS = ["<r/>", "<r n='1'>one</r>", "<r><r>inner</r> <x/></r>", "<r xmlns:q='w'><q:y q:k='&gt;'/></r>"]
TAGS = ["g", "g", "g k='1'", "g k='2' xmlns:p='v'", "p:s", "x"]
PROLOG = '<!DOCTYPE d [<!ENTITY e "<r>e</r>"><!ATTLIST r z CDATA "z"><!ATTLIST g w CDATA "w">]><!--top-->'
CONTENT = st.recursive(
    st.lists(st.sampled_from(LEAVES + RECORDS * 3), max_size=6).map("".join),
    lambda inner: st.lists(
        inner | st.builds(lambda tag, text: f"<{tag}>{text}</{tag.split()[0]}>", st.sampled_from(TAGS), inner),
        min_size=2,
        max_size=4,
    ).map("".join),
    max_leaves=8,
)
DOCUMENTS = CONTENT.map(lambda text: f"{PROLOG}<d a='1' xmlns:p='u'>{text}</d><?end?>".encode())
TARGETS = ["//g", "//g[r/@n]", "//p:s", "//r[@n]", "//r", "/*/*[self::g][h]", "//x"]
# Each edit is a method of Store, an XPath, further arguments, and keyword arguments.
EDITS = st.one_of(
    st.tuples(st.just("delete"), st.sampled_from([*TARGETS, "//g[h]/@k", "/d/@a"]), st.just(()), st.just({})),
    st.tuples(st.sampled_from(["replace", "set", "rename"]), st.sampled_from(TARGETS), st.just(("g",)), st.just({})),
    st.tuples(st.just("set"), st.sampled_from([*TARGETS, "/d[h]"]), st.just(("9",)), st.just({"attribute": "k"})),
    st.tuples(
        st.just("insert"),
        st.sampled_from(TARGETS),
        st.just(("<g/>",)),
        st.sampled_from([{"position": where} for where in ("first", "last", "before", "after")]),
    ),
)


def names(store):
    return [document.name for document in store.docs()]


def records(count, tag="r"):
    return "<d>\n" + "".join(f"<{tag}>{number}</{tag}>\n" for number in range(count)) + "</d>"


def write(name, text):
    Path(name).write_text(text)
    return name


@pytest.fixture
def split(store):
    """A store with one document, a.xml, in four pieces."""
    store.load(write("a.xml", records(4)), split="r", split_size=1)
    return store


@given(
    DOCUMENTS,
    st.sampled_from([1, 30, 100]),
    st.sampled_from([8, 40, 16_384]),
    st.sampled_from([{}, {}, {"drop": "x"}, {"drop": ["@k", "g/g"]}, {"strip_space": True}, {"repair": True}]),
)
def test_pieces_have_the_records_and_export_as_the_whole(document, size, chunk, options):
    with xmlrel.open(":memory:") as whole, xmlrel.open(":memory:") as cut, pytest.MonkeyPatch.context() as patch:
        patch.setattr(chunks, "_CHUNK_BYTES", chunk)
        patch.setattr("xmlrel.reading.text.encoding.Decoder.read", in_small_parts(chunk))
        expected = whole.load(document, **options)
        report = cut.load(document, split="r", split_size=size, **options)
        assert cut.check() == []
        assert report.dropped == expected.dropped
        if not any("took the whitespace" in note for note in report.notes):
            assert exported(cut) == exported(whole)
        assert [node.xml for node in cut.query("//r")] == [node.xml for node in whole.query("//r")]
        assert len(report.documents) == 1 or cut.query("count(/*[.//r])") == len(report.documents)


def in_small_parts(chunk_bytes):
    """Return a `Decoder.read` that gives the parser no more than a chunk, even of what was read ahead."""
    read = xmlrel.reading.text.encoding.Decoder.read

    def short_read(decoder, wanted):
        data = read(decoder, wanted)
        if wanted != chunk_bytes:
            return data
        decoder.unread(data[wanted:])
        return data[:wanted]

    return short_read


@given(DOCUMENTS, st.lists(EDITS, min_size=1, max_size=3))
def test_edits_leave_the_same_document(document, edits):
    with xmlrel.open(":memory:") as whole, xmlrel.open(":memory:") as cut, warnings.catch_warnings():
        warnings.simplefilter("ignore", xmlrel.XmlrelWarning)
        whole.load(document)
        cut.load(document, split="r", split_size=1)
        for method, xpath, arguments, options in edits:
            for store in (whole, cut):
                getattr(store, method)(xpath, *arguments, **options)
            assert exported(cut) == exported(whole)
        assert cut.check() == []


def test_edits_that_the_pieces_cannot_agree_on_are_refused(split):
    before = exported(split)
    with pytest.raises(xmlrel.EditError, match="root of a split"):
        split.replace("/d", "<e/>")
    for xpath in ("/d", "/d[r = 2]"):
        with pytest.raises(xmlrel.EditError, match="one value"):
            split.set(xpath, "string(r)", attribute="n", expr=True)
    with pytest.raises(xmlrel.EditError, match="cut the stored record"):
        split.merge(b"<d/>", records="/d", key="name()")
    assert exported(split) == before
    split.merge(b"<d><r>9</r></d>", records="//r", key=".")
    split.insert("/", "<!--c-->", position="first")
    assert b"".join(exported(split).split()).endswith(b"?><!--c--><d><r>0</r><r>1</r><r>2</r><r>3</r><r>9</r></d>")


def test_a_group_is_cut_before_its_heading(store):
    store.load(b"<d><g><h/><r/></g><g><h/><r/></g></d>", split="r", split_size=1)
    assert [node.xml for node in store.query("/d")] == ["<d><g><h/><r/></g></d>"] * 2


def test_pieces_are_about_the_size_asked_for(store):
    text = records(20_000).encode()
    report = store.load(text, split="r", split_size=50_000)
    assert len(text) / 75_000 < len(report.documents) <= len(text) / 30_000


def test_ids_of_the_dtd_hold_in_every_piece(store):
    store.load(b'<!DOCTYPE d [<!ATTLIST r i ID #IMPLIED>]><d><r i="a"/><r i="b"/></d>', split="r", split_size=1)
    assert store.query("count(//r[id(@i)])") == len(names(store)) == 2


@pytest.mark.parametrize("encoding", ["utf-16", "shift_jis"])
def test_compressed_streams_in_other_encodings(store, encoding):
    text = f'<?xml version="1.0" encoding="{encoding}"?><d><表>ソ</表><表>能</表></d>'
    store.load(io.BytesIO(gzip.compress(text.encode(encoding))), split="表", split_size=1)
    store.load(b"<d/>")
    assert names(store) == ["document-1#1", "document-1#2", "document-2"]
    assert exported(store, "document-1").decode().endswith("<d><表>ソ</表><表>能</表></d>\n")


def test_recovery_and_repairs_are_reported_once(store):
    report = store.load(b"<d><r>&</r><r>&</r><r>cut", split="r", split_size=1, repair=True, recover=True)
    assert (len(report.documents), report.repaired_ampersands, len(report.notes)) == (2, 2, 1)


@pytest.mark.parametrize(("path", "note"), [("row", "matched nothing"), ("d", "matches the root")])
def test_a_path_that_cuts_nothing_gets_a_note(store, path, note):
    report = store.load(records(3).encode(), name="a", split=path, split_size=1)
    assert report.documents == ["a#1"]
    assert note in report.notes[0]
    assert exported(store, "a").endswith(records(3).encode() + b"\n")


@pytest.mark.parametrize(
    "options", [{"split": "@a"}, {"split": "r[1]"}, {"split": "/d"}, {"split_size": 5}, {"split": "r", "split_size": 0}]
)
def test_bad_options_are_refused(store, options):
    with pytest.raises(xmlrel.UsageError, match="`split"):
        store.load(b"<d/>", **options)


def test_a_late_error_has_its_place_and_keeps_the_old_version(split):
    before = exported(split)
    write("a.xml", records(9000).replace("<r>8000</r>", "<r>8000</x>"))
    options = {"split": "r", "split_size": 9000, "replace": True}
    with pytest.raises(xmlrel.LoadError, match=r"^a\.xml:8002:"):
        split.load("a.xml", **options)
    report = split.load(["a.xml", write("b.xml", records(1))], skip_bad=True, **options)
    assert (report.documents, len(report.skipped), report.replaced) == (["b.xml#1"], 1, 0)
    assert (exported(split, "a.xml"), split.check()) == (before, [])


@pytest.mark.parametrize("how", ["replace", "sync"])
def test_a_new_version_takes_the_place_of_all_the_pieces(split, how):
    for count, is_split in [(2, True), (11, True), (3, False), (2, True)]:
        options = {"split": "r", "split_size": 1} if is_split else {}
        with pytest.raises(xmlrel.LoadError, match=r"already has a document a\.xml;"):
            split.load(write("a.xml", records(count)), **options)
        split.load("a.xml", **options, **{how: True})
        assert names(split) == ([f"a.xml#{n + 1}" for n in range(count)] if is_split else ["a.xml"])
        assert exported(split).endswith(records(count).encode() + b"\n")
    assert split.load("a.xml", sync=True, **options).unchanged == 2
    assert split.check() == []


def test_an_archive_with_one_name_twice_keeps_the_last(store):
    with tarfile.open("t.tar", "w") as tar:
        for count in (3, 2):
            tar.add(write("a.xml", records(count)))
    report = store.load("t.tar", split="r", split_size=1, replace=True)
    assert report.documents == names(store) == ["t.tar/a.xml#1", "t.tar/a.xml#2"]
    assert store.check() == []


def test_the_name_means_all_the_pieces(split):
    Path("sub").mkdir()
    split.load(write("sub/b.xml", records(2)), split="r", split_size=1)
    for name in ("b.xml", "sub/b.xml", str(Path("sub/b.xml").resolve())):
        assert split.query("count(//r)", documents=name) == 2
    assert split.query("count(//r)", documents="b.xml#2") == 1
    assert split.query("count(collection('a.xml')//r)") == 4
    with pytest.raises(xmlrel.XPathError, match="was split"):
        split.query("count(doc('a.xml')//r)")
    assert split.export(to="out") == [str(Path("out/a.xml")), str(Path("out/sub/b.xml"))]
    assert Path("out/a.xml").read_bytes() == exported(split, "a.xml")
    split.remove("a.xml")
    assert (names(split), split.check()) == (["sub/b.xml#1", "sub/b.xml#2"], [])


@pytest.mark.parametrize("number", [1, 2, 4])
def test_a_document_that_lacks_a_piece_is_not_passed_off_as_whole(split, number):
    with pytest.warns(xmlrel.XmlrelWarning, match="one piece of a.xml"):
        split.remove(f"a.xml#{number}")
    with pytest.raises(xmlrel.StoreError, match=f"a.xml#{number} was removed"):
        exported(split, "a.xml")
    with pytest.warns(xmlrel.XmlrelWarning, match="files of their own"):
        assert len(split.export(to="out")) == 3
    split.load("a.xml", split="r", split_size=1, sync=True)
    assert exported(split).endswith(records(4).encode() + b"\n")


def test_the_documents_of_multi_are_not_pieces(store):
    store.load(write("m.xml", records(2) * 2), multi=True)
    with pytest.raises(xmlrel.UsageError, match="could be any of"):
        store.remove("m.xml")
    options = {"multi": True, "split": "r", "split_size": 1, "sync": True}
    store.load("m.xml", **options)
    assert names(store) == ["m.xml#1#1", "m.xml#1#2", "m.xml#2#1", "m.xml#2#2"]
    assert exported(store, "m.xml#2").endswith(records(2).encode() + b"\n")
    assert store.load("m.xml", **options).unchanged == 4


def test_includes_are_cut_like_the_rest(store):
    write("part.xml", records(3))
    write("a.xml", '<b xmlns:xi="http://www.w3.org/2001/XInclude"><r/><xi:include href="part.xml"/></b>')
    store.load("a.xml", xinclude=True, name="whole")
    assert len(store.load("a.xml", xinclude=True, split="r", split_size=1).documents) == 4
    assert exported(store, "a.xml") == exported(store, "whole")


def test_whitespace_that_was_wrongly_stripped_gets_a_note(store):
    options = {"split": "r", "split_size": 1, "strip_space": True}
    assert not store.load(b"<d>text<r/> <r/> <r/></d>", name="early", **options).notes
    assert exported(store, "early").endswith(b"<d>text<r/> <r/> <r/></d>\n")
    assert "took the whitespace" in store.load(b"<d><r/> <r/>text</d>", **options).notes[0]


def test_a_short_name_that_two_split_files_end_in_means_neither(store):
    for name in ("x/a.xml", "y/a.xml", "a.xml"):
        store.load(records(1).encode(), name=name, split="r")
    store.remove("a.xml#1")
    with pytest.raises(xmlrel.UsageError, match=r"could be any of: x/a\.xml, y/a\.xml"):
        store.remove("a.xml")
    store.load(records(1).encode(), name="a.xml", multi=True)
    assert len(store.export(to="out")) == 3


@pytest.mark.parametrize("documents", [None, "a.xml"])
def test_a_join_that_stays_in_its_piece_is_warned_of(split, documents):
    split.load(records(4).encode(), name="whole")
    with pytest.warns(xmlrel.TrapWarning, match=r"same piece of a\.xml.*write .*collection\(\)/d/r"):
        split.query("count(//r[. + 1 = /d/r])", documents=documents)
    assert split.query("count(//r[. + 1 = collection()/d/r])", documents="a.xml") == 3
    assert split.query("count(//r[. + 1 = /d/r])", documents="whole") == 3
