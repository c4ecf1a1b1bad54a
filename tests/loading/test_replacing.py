"""`load --replace` leaves nothing of a file's old version, and touches nothing else."""

import itertools
import os
import zipfile
from pathlib import Path

import pytest

import xmlrel

SPLIT = {"split": "i", "split_size": 1}
SHAPES = {
    "single": ("<r><i>{0}</i></r>", {}),
    "one of multi": ("<r><i>{0}</i></r>", {"multi": True}),
    "three of multi": ("<r><i>{0}</i></r>" * 3, {"multi": True}),
    "two pieces": ("<r><i>{0}</i><i>{0}</i></r>", SPLIT),
    "three pieces": ("<r><i>{0}</i><i>{0}</i><i>{0}</i></r>", SPLIT),
    "pieces of multi": ("<r><i>{0}</i><i>{0}</i></r>" * 2, {"multi": True, **SPLIT}),
}


@pytest.fixture(params=[None, 2], ids=["single", "sharded"])
def store(request):
    with xmlrel.open("db", shards=request.param) as opened:
        yield opened


def names(store):
    assert store.check() == []
    return sorted(document.name for document in store.docs())


def write(path, documents):
    Path(path).parent.mkdir(exist_ok=True)
    Path(path).write_text("<r/>" * documents)


def write_zip(*members, path="in.zip"):
    with zipfile.ZipFile(path, "w") as archive:
        for member in members:
            archive.writestr(member, "<r/>")


def test_every_shape_of_a_file_replaces_every_other(store):
    for version, shape in enumerate(itertools.chain(*itertools.permutations(SHAPES, 2))):
        text, options = SHAPES[shape]
        Path("f.xml").write_text(text.format(version))
        report = store.load("f.xml", replace=True, **options)
        assert [document.name for document in store.docs()] == report.documents, shape
    assert list(store.query("//i").texts()) == [str(version)] * text.count("<i>")
    assert store.check() == []


def test_the_documents_that_go_are_reported_and_leave_the_index(store):
    Path("f.xml").write_text("<r>oak</r><r>ash</r><r>elm</r>")
    store.load("f.xml", multi=True)
    store.index()
    Path("f.xml").write_text("<r>yew</r>")
    for is_dry in (True, False):
        report = store.load("f.xml", multi=True, replace=True, dry_run=is_dry)
        assert (report.replaced, report.removed_documents) == (1, ["f.xml#2", "f.xml#3"])
        assert "f.xml#2, f.xml#3" in report.notes[0]
    assert (names(store), list(store.search("elm"))) == (["f.xml#1"], [])


def test_a_named_stream_and_a_moved_file_shrink_too(store):
    write("old/f.xml", 3)
    store.load(Path("old/f.xml").absolute(), name="f.xml", multi=True)
    store.load(b"<r/><r/><r/>", name="stream", multi=True)
    os.remove("old/f.xml")
    write("f.xml", 1)
    store.load("f.xml", replace=True)
    store.load(b"<r/><r/>", name="stream", multi=True, replace=True)
    assert names(store) == ["f.xml", "stream#1", "stream#2"]


def test_documents_that_only_look_like_the_files_own_stay(store):
    write("f.xml", 1)
    write("f.xml#2", 1)
    store.load("f.xml#2")
    store.load("f.xml", name="copy#1")
    store.load(b"<r/>", name="copy#2")
    store.load("f.xml", replace=True, multi=True)
    store.load("f.xml", replace=True, name="copy")
    assert names(store) == ["copy", "copy#1", "copy#2", "f.xml#1", "f.xml#2"]


def test_a_namesake_in_another_folder_keeps_its_documents(store, monkeypatch):
    for folder, documents in (("a", 3), ("b", 1)):
        write(f"{folder}/f.xml", documents)
    for folder in (Path("a").absolute(), Path("b").absolute()):
        monkeypatch.chdir(folder)
        store.load("f.xml", multi=True, replace=True)
    assert names(store) == ["b/f.xml#1", "f.xml#1", "f.xml#2", "f.xml#3"]


def test_only_a_file_that_was_read_whole_loses_documents(store):
    write("in/bad.xml", 3)
    write("in/good.xml", 2)
    store.load("in", multi=True)
    Path("in/bad.xml").write_text("<r/><r>")
    write("in/good.xml", 1)
    store.load("in", multi=True, replace=True, skip_bad=True)
    assert names(store) == ["in/bad.xml#1", "in/bad.xml#2", "in/bad.xml#3", "in/good.xml#1"]


def test_members_that_have_left_an_archive_go_unless_include_leaves_them_out(store):
    write_zip("a.xml", "b.xml", "d/c.xml", "e.rss")
    store.load("in.zip")
    write_zip("a.xml")
    report = store.load("in.zip", replace=True, include="*.xml")
    assert report.removed_documents == ["in.zip/b.xml", "in.zip/d/c.xml"]
    assert names(store) == ["in.zip/a.xml", "in.zip/e.rss"]


def test_a_newer_archive_under_the_same_name_replaces_the_whole_of_the_older(store):
    write_zip("a.xml", "b.xml", path="monday.zip")
    write_zip("a.xml", path="tuesday.zip")
    store.load("monday.zip", name="feed")
    store.load("tuesday.zip", name="feed", replace=True)
    assert names(store) == ["feed/a.xml"]


def test_a_member_that_is_there_but_was_not_opened_stays(store):
    write_zip("word.xml", path="letter.docx")
    write_zip("a.xml")
    with zipfile.ZipFile("in.zip", "a") as archive:
        archive.write("letter.docx")
    store.load("in.zip", include=["*.xml", "*.docx"])
    store.load("in.zip", replace=True)
    assert names(store) == ["in.zip/a.xml", "in.zip/letter.docx/word.xml"]
