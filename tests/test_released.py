"""Stores written by a released xmlrel open whole, both read-only and for writing.

`released/0001` was written by commit c84ada3 from `examples/`. The single store then had a book inserted, one
deleted, two values set and the table `books` made; the sharded one had a third document loaded and removed.
The XML files beside them are that commit's exports of the single store. None of these files may be written again.
"""

import io
import shutil
from pathlib import Path

import pytest
from lxml import etree
from processes import ROOT

import xmlrel

RELEASED = ROOT / "tests/released/0001"
ORIGINALS = {"single.sqlite": RELEASED, "sharded": ROOT / "examples"}


@pytest.fixture(params=ORIGINALS)
def name(request):
    shutil.copytree(RELEASED, "old")
    return request.param


def contents():
    return {path: path.read_bytes() for path in Path("old").rglob("*") if path.is_file()}


def assert_whole(store, name):
    assert store.check() == []
    for document in ("library.xml", "sellers.xml"):
        store.export(document, exported := io.BytesIO())
        original = etree.parse(ORIGINALS[name] / document)
        assert etree.tostring(etree.fromstring(exported.getvalue()), method="c14n") == etree.tostring(
            original, method="c14n"
        )
    for engine in ("sql", "stream"):
        years = list(store.query("//book[year < 1980]/year", engine=engine).texts())
        assert years == (["1969", "1920"] if name == "sharded" else ["1969", "1921", "1961"])
    if name != "sharded":
        assert list(store.sql("SELECT * FROM books WHERE id = 'b2'")) == [
            {"id": "b2", "title": "Good Omens", "year": 1990, "authors": '["Terry Pratchett", "Neil Gaiman"]'}
        ]


def test_a_released_store_opens_read_only_and_is_not_changed(name):
    before = contents()
    with xmlrel.open(f"old/{name}", readonly=True) as store:
        assert [document.name for document in store.docs()] == ["library.xml", "sellers.xml"]
        assert_whole(store, name)
    assert contents() == before


def test_commands_that_read_do_not_change_a_released_store(name, run):
    before = contents()
    assert run("query", f"old/{name}", "count(//book)").stdout == "4\n"
    assert run("check", f"old/{name}").stdout == "ok\n"
    assert contents() == before


def test_a_released_store_can_be_written(name):
    with xmlrel.open(f"old/{name}") as store:
        store.load(b"<new><a/></new>", name="new.xml")
        if name != "sharded":
            store.insert("/new", "<a/>")
    with xmlrel.open(f"old/{name}", readonly=True) as store:
        assert store.query("count(/new/a)") == (1 if name == "sharded" else 2)
        assert_whole(store, name)
