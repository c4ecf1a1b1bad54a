"""Compressed files, archives, folders and globs."""

import bz2
import gzip
import lzma
import os
from pathlib import Path

import pytest
from support.archives import (
    tarred,
    write_tree,
    zipped,
)
from support.oracle import texts
from support.processes import records

import xmlrel

PNG = b"\x89PNG\r\n\x1a\n" + bytes(100)
TREE = {
    "a.xml": b'<!DOCTYPE r SYSTEM "z/r.dtd"><r>&e;</r>',
    "maps/b.gpx": b'<?xml version="1.0"?><r>gpx</r>',
    "maps/c.osm.gz": gzip.compress(b"<r>osm</r>"),
    "maps/d": "<r>utf-16</r>".encode("utf-16"),
    "maps/e.png": PNG,
    "README.md": b"<p align=center>hello",
    "page.html": b"<!DOCTYPE html><html><br></html>",
    "__MACOSX/._a.xml": b"\0\5\x16\7",
    "z/r.dtd": b'<?xml version="1.0" encoding="UTF-8"?>\n<!-- c --><!ENTITY e "entity">',
}


def names(store):
    return [document.name for document in store.docs()]


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_every_stream_of_a_compressed_file_is_read(store, module):
    Path("any.name").write_bytes(module.compress(b"<r><p/>") + module.compress(b"<p/></r>"))
    store.load("any.name")
    assert store.query("count(//p)") == 2


@pytest.mark.parametrize("name", ["in", "in.zip", "in.tar", "in.tar.gz", "in.txz"])
def test_xml_is_recognised_by_content_and_its_dtd_is_found(store, name):
    tar_modes = {"in.tar": "w", "in.tar.gz": "w:gz", "in.txz": "w:xz"}
    if name == "in":
        write_tree(name, TREE)
    elif name == "in.zip":
        Path(name).write_bytes(zipped(TREE))
    else:
        Path(name).write_bytes(tarred(TREE, tar_modes[name]))
    report = store.load(name)
    assert texts(store, "/r") == ["entity", "gpx", "osm", "utf-16"]
    assert report.documents == [f"{name}/{member}" for member in ("a.xml", "maps/b.gpx", "maps/c.osm.gz", "maps/d")]
    assert report.ignored == 5


def test_include_narrows_and_globs_recurse(store):
    write_tree("in", TREE)
    Path("in/more.zip").write_bytes(zipped(TREE))
    assert store.load("in", include=["*.gpx"]).documents == ["in/more.zip/maps/b.gpx", "in/maps/b.gpx"]
    assert store.load("in/**/*.gz").documents == ["in/maps/c.osm.gz"]
    with pytest.raises(xmlrel.LoadError, match="no XML was found"):
        store.load("in", include="*.none")
    with pytest.raises(xmlrel.LoadError, match="no file matches"):
        store.load("*.none")


def test_a_dtd_beside_a_compressed_file_is_found(store):
    write_tree(
        "in",
        {
            "dblp.xml.gz": gzip.compress(b'<!DOCTYPE r SYSTEM "dblp.dtd"><r>&o;</r>'),
            "dblp.dtd": b'<!ENTITY o "&#248;">',
        },
    )
    store.load("in/dblp.xml.gz")
    assert texts(store, "/r") == ["ø"]


@pytest.mark.parametrize(
    "data",
    [b"<r>x</r>", gzip.compress(b"<r>x</r>"), zipped({"a.xml": b"<r>x</r>"}), tarred({"a": b"<r>x</r>"}, "w:bz2")],
    ids=range(4),
)
def test_standard_input(run, data):
    run("load", "-", input=data)
    assert run("query", "db", "/r").stdout == "<r>x</r>\n"


def test_a_name_is_refused_twice_but_two_folders_may_use_it(store, monkeypatch):
    write_tree(".", {"one/index.xml": b"<r>1</r>", "two/index.xml": b"<r>2</r>", "here/x": b""})
    first = Path("one/index.xml").resolve()
    second = Path("two/index.xml").resolve()
    monkeypatch.chdir("here")
    store.load(first)
    store.load(second)
    assert names(store) == ["index.xml", "two/index.xml"]
    with pytest.raises(xmlrel.LoadError, match=r"two/index\.xml; `replace=True`"):
        store.load(second)
    first.write_text("<r>3</r>")
    assert store.load(first, replace=True).replaced == 1
    assert texts(store, "/r") == ["2", "3"]
    assert texts(store, "/r", documents=[str(second)]) == ["2"]


def test_one_bad_file_fails_the_load_unless_it_is_skipped(store):
    store.load(b"<r>old</r>", name="in/b.xml")
    write_tree("in", {"a.xml": b"<r>a</r>", "b.xml": records(9000)[:-3], "c.xml": b"", "d.xml": b"<r><d/></r>"})
    with pytest.raises(xmlrel.LoadError, match=r"in/b\.xml:9001:"):
        store.load("in", replace=True)
    assert names(store) == ["in/b.xml"]
    report = store.load("in", replace=True, skip_bad=True)
    assert [reason.split(":")[0] for reason in report.skipped] == ["in/b.xml", "in/c.xml"]
    assert texts(store, "/r") == ["old", "a", ""]
    assert store.check() == []


def test_an_archive_that_holds_one_name_twice(store):
    Path("twice.tar").write_bytes(tarred({"a.xml": b"<r><x/></r>", "./a.xml": b"<r><y/></r>"}))
    assert store.load("twice.tar", replace=True).documents == ["twice.tar/a.xml"]
    assert store.query("name(/r/*)") == "y"
    assert store.check() == []


TWO = {"a.xml": records(300), "b.xml": records(300)}
AFTER_FIRST = tarred(TWO).index(b"b.xml")
"""Where the second member's header begins."""


@pytest.mark.parametrize(
    "data",
    [
        gzip.compress(records(300))[:-5],
        bz2.compress(records(300))[:-20],
        lzma.compress(records(300))[:-20],
        zipped(TWO)[:-30],
        tarred(TWO)[: AFTER_FIRST + 2000],
        tarred(TWO)[: AFTER_FIRST + 100],
        tarred(TWO)[:AFTER_FIRST],
        tarred(TWO, "w:gz")[:-4],
    ],
    ids=range(8),
)
def test_a_truncated_archive_is_refused_by_name(store, data):
    Path("cut").write_bytes(data)
    with pytest.raises(xmlrel.LoadError, match=r"^cut.*truncated"):
        store.load("cut")
    assert store.docs() == []


def test_a_folder_with_the_store_a_loop_of_links_and_an_odd_name(run):
    Path(os.fsdecode(b"caf\xe9.xml")).write_bytes(b"<r/>")
    Path("loop").symlink_to(".")
    run("load", ".")
    assert run("docs", "db").stdout == "caf\\xe9.xml\n"
    run("load", os.fsdecode(b"caf\xe9.xml"), "--name", os.fsdecode(b"\xff"))
    run("check", "db")
