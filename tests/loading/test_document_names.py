"""The names that documents get, whatever their source, and the order in which they stay."""

import io
import os
from pathlib import Path

import pytest
from support.oracle import texts

import xmlrel
from xmlrel.storage.writes.naming import choose_name


def test_documents_keep_their_load_order_and_can_be_removed_and_replaced(store):
    for name in "abc":
        store.load(f"<r><{name} k='1'>{name}</{name}></r>".encode(), name=name)
    store.remove("b")
    store.load(b"<r><z>new</z></r>", name="a", replace=True)
    assert [(each.name, each.elements) for each in store.docs()] == [("c", 2), ("a", 2)]
    assert texts(store, "/r") == ["c", "new"]
    assert [each.path for each in store.paths()] == ["/r", "/r/c", "/r/c/@k", "/r/z"]
    assert store.check() == []


def test_sources_of_every_python_type(store):
    Path("a.xml").write_bytes(b"<a>file</a>")
    with open("a.xml", "rb") as file:
        store.load([file, b"<a>bytes</a>", io.BytesIO(b"<a>stream</a>")])
    store.load(Path("a.xml"), name="again")
    assert texts(store, "/a") == ["file", "bytes", "stream", "file"]
    assert [str(each) for each in store.docs()] == ["a.xml", "document-1", "document-2", "again"]
    for bad, message in ((io.StringIO("<a/>"), "binary mode"), ("<a/>", "as bytes"), (5, "not int")):
        with pytest.raises(xmlrel.Error, match=message):
            store.load(bad)


def test_streams_are_numbered(store):
    store.load([b"<a/>"] * 6)
    store.remove("document-6")
    assert store.load(b"<a/>", multi=True).documents == ["document-1#1"]
    assert store.load(b"<a/><a/>", multi=True).documents == ["document-2#1", "document-2#2"]
    assert store.load(b"<a/>").documents == ["document-6"]


def test_a_name_is_lengthened_with_slashes_where_paths_have_backslashes(monkeypatch):
    Path("other.xml").touch()
    monkeypatch.setattr(os, "sep", "\\")
    stored_sources = {"in/a.xml": "other.xml"}
    chosen = choose_name("in/a.xml", suffix="", origin="C:\\new\\in\\a.xml", source_of=stored_sources.get)
    assert (chosen.name, chosen.is_taken) == ("new/in/a.xml", False)
