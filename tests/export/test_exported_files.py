"""export to a path or into a folder, and with CDATA."""

import io
import os
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lxml import etree
from support.oracle import exported, stored

import xmlrel


def store_with(*names, path=":memory:", **options):
    """Return a store with a document of each name, whose root holds the document's index."""
    store = xmlrel.open(path, **options)
    for index, name in enumerate(names):
        store.load(f"<r>{index}</r>".encode(), name=name)
    return store


def root_texts_by_file():
    return {path.as_posix(): etree.parse(path).getroot().text for path in Path().rglob("*") if path.is_file()}


def test_a_path_gets_the_whole_document_or_stays_as_it_was():
    store = store_with("a")
    assert store.export(None, Path("a.xml")) == ["a.xml"]
    with pytest.raises(xmlrel.StoreError, match="no document b"):
        store.export("b", "a.xml")
    assert (Path("a.xml").read_bytes(), os.listdir()) == (exported(store), ["a.xml"])


def test_the_store_is_never_written_over():
    with store_with("a.xml", "db.sqlite", path="db.sqlite") as store:
        for export in (lambda: store.export("a.xml", "db.sqlite"), lambda: store.export(to=".")):
            with pytest.raises(xmlrel.UsageError, match="is the store"):
                export()
        assert (store.check(), Path("a.xml").exists()) == ([], False)


def test_every_name_gets_a_file_of_its_own_within_the_folder():
    long = "é" * 200
    store = store_with("../a.xml", "a.xml", str(Path("b").absolute()), "..", "d", "d/e", f"{long}1.xml", f"{long}2.xml")
    for _ in range(2):
        with pytest.warns(xmlrel.XmlrelWarning, match=r"\.\./a.xml as out/a~2.xml"):
            written = store.export(to="out")
        assert root_texts_by_file() == {Path(path).as_posix(): str(index) for index, path in enumerate(written)}
    assert (written[1], written[5]) == ("out/a.xml", "out/d/e")
    assert all(path.startswith("out/") for path in root_texts_by_file())


@pytest.mark.parametrize(("link", "target"), [("d", "../elsewhere"), ("a.xml", "../elsewhere/new.xml")])
def test_a_link_in_the_folder_is_refused_before_anything_is_written(link, target):
    os.mkdir("out")
    os.mkdir("elsewhere")
    os.symlink(target, f"out/{link}")
    with pytest.raises(xmlrel.StoreError, match="is a link"):
        store_with("first.xml", "a.xml", "d/b.xml").export(to="out")
    assert root_texts_by_file() == {}


def test_a_file_that_has_another_name_elsewhere_is_replaced_and_not_written_through():
    os.mkdir("out")
    Path("kept.xml").write_text("<r>kept</r>")
    os.link("kept.xml", "out/a.xml")
    store_with("a.xml").export(to="out")
    assert root_texts_by_file() == {"kept.xml": "kept", "out/a.xml": "0"}


@settings(max_examples=40)
@given(st.lists(st.sampled_from(["]", "]]>", ">", "\r", "\n", "<", "&", "é"]), min_size=1).map("".join))
def test_cdata_survives_a_reload(text):
    with stored("<r><a/><b>&lt;</b></r>") as store:
        store.set("//a", text)
        file = io.BytesIO()
        store.export(None, file, cdata="a")
    assert [child.text for child in etree.fromstring(file.getvalue())] == [text, "<"]
    assert (b"<![CDATA[" in file.getvalue()) == bool(text.strip("\r"))


def test_cdata_for_a_name_that_no_element_has_draws_a_warning():
    with pytest.warns(xmlrel.XmlrelWarning, match="`cdata='x'` has no effect"):
        store_with("a").export(None, "a.xml", cdata=["r", "x"])


@pytest.mark.parametrize("shards", [None, 2])
def test_the_command(run, shards):
    store_with("a.xml", "d/b.xml", path="db" if shards else "db.sqlite", shards=shards).close()
    assert run("export", "db", "--to", "out", "--cdata", "r").stderr == "Wrote 2 documents to out.\n"
    assert Path("out/d/b.xml").read_text().endswith("<r><![CDATA[1]]></r>\n")
    run("export", "db", "a.xml", "-o", "a.xml")
    assert Path("a.xml").read_text() == run("export", "db", "a.xml").stdout
