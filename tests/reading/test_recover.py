"""`recover` keeps what is complete of a file that ends early, and says where it stopped."""

import bz2
import gzip
import lzma
import random

import pytest
from support.oracle import texts

import xmlrel

RECORDS = ['<b k="1>">é中&amp;</b>', "<b><![CDATA[</b></a>]]>x</b>", "<b>y<!--</b>-->z</b>"]
VALUES = ["é中&", "</b></a>x", "yz"]


@pytest.mark.parametrize(("encoding", "repair"), [("utf-8", False), ("utf-8", True), ("utf-16-le", False)])
def test_a_cut_at_any_byte_keeps_just_the_whole_values(store, encoding, repair):
    pieces = ["<a><g>" + RECORDS[0], "</g>" + RECORDS[1], RECORDS[2], "</a>"]
    ends = [len("".join(pieces[:n]).encode(encoding)) for n in (1, 2, 3, 4)]
    xml = "".join(pieces).encode(encoding)
    cuts = range(len("<a>".encode(encoding)), len(xml))
    report = store.load([xml[:cut] for cut in cuts], recover=True, repair=repair)
    assert texts(store, "//b") == [v for cut in cuts for v, end in zip(VALUES, ends, strict=False) if end <= cut]
    assert store.query("count(//g[not(b)] | //text()[not(parent::b)])") == 0
    assert len(report.documents) == len(cuts) and not report.repairs
    refused = store.load([b"<a/>", *(xml[:cut] for cut in cuts)], skip_bad=True, repair=repair).skipped
    assert [reason for reason in refused if "`recover=True`" not in reason] == []
    assert len(refused) == len(cuts)


def test_it_says_where_it_stopped(store):
    (note,) = store.load(b"<a>\n<r><v>1</v>\n<v>2", name="f", recover=True).notes
    assert note.startswith("f:2:12: the file ends early") and "/a/r is unfinished" in note


def test_it_is_not_named_where_there_is_nothing_to_keep(store):
    with pytest.raises(xmlrel.LoadError, match=r"nothing to keep$"):
        store.load(b"<?xml version='1.0'?><a k='1'")


def test_a_cut_comment_after_the_root_is_left_out(store):
    assert store.load(b"<a>x</a><!--whole--><!-- ha", recover=True).notes
    assert texts(store, "//comment()") == ["whole"]


@pytest.mark.parametrize("xml", [b"<a><b>1</c><b>2</b>", b"<a><b k=1>x</b><b>2</b>", b"<a k='"])
def test_other_faults_are_still_refused(store, xml):
    with pytest.raises(xmlrel.LoadError) as caught:
        store.load(xml, recover=True)
    assert "`recover=True`" not in str(caught.value)


@pytest.mark.parametrize(
    ("pack", "count"), [(gzip.compress, 200), (gzip.compress, 5000), (lzma.compress, 200), (bz2.compress, 9000)]
)
def test_a_compressed_file_that_ends_early(store, pack, count):
    generator = random.Random(1)
    values = [f"{generator.getrandbits(64):x}" for _ in range(count)]
    xml = ("<a>" + "".join(f"<b>{value}</b>" for value in values) + "</a>").encode()
    packed = bz2.compress(xml, 1) if pack is bz2.compress else pack(xml)
    cut = packed[: len(packed) * 3 // 4]
    with pytest.raises(xmlrel.LoadError, match="`recover=True`"):
        store.load(cut)
    assert "ends early" in store.load(cut, recover=True).notes[0]
    kept = texts(store, "//b")
    assert len(kept) > count // 3 and kept == values[: len(kept)]


def test_a_missing_checksum_is_told_and_a_wrong_one_refused(store):
    packed = gzip.compress(b"<a>x</a>")
    assert "no checksum" in store.load(packed[:-4], recover=True).notes[0]
    with pytest.raises(xmlrel.LoadError):
        store.load(packed[:-8] + bytes(8), recover=True)
