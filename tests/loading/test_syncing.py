"""`load --sync`, dry runs, and the notes on second copies and on tables that are out of date."""

import os
import shutil
import zipfile
from pathlib import Path

import pytest

import xmlrel
from xmlrel.reading.parser.document import SourceReader
from xmlrel.reading.sources.office_files import OFFICE_SUFFIXES
from xmlrel.reading.sync import fingerprints


@pytest.fixture(params=[None, 2], ids=["single", "sharded"])
def store(request):
    with xmlrel.open("db", shards=request.param) as opened:
        yield opened


@pytest.fixture
def parsed(monkeypatch):
    """The names of the files that are parsed from now on."""
    names = []
    documents = SourceReader.documents

    def recording_documents(reader, source):
        names.append(source.name)
        return documents(reader, source)

    monkeypatch.setattr(SourceReader, "documents", recording_documents)
    return names


def write_files(folder="in", **texts):
    """Write NAME.xml with each text, in a folder that is made if need be."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    for name, text in texts.items():
        Path(folder, f"{name}.xml").write_text(f"<r>{text}</r>")


def write_zip(**texts):
    """Write in.zip, with a member NAME.xml for each text."""
    with zipfile.ZipFile("in.zip", "w") as archive:
        for name, text in texts.items():
            archive.writestr(f"{name}.xml", f"<r>{text}</r>")


def sync(store, source="in", **options):
    """Sync, and return how many documents were added, replaced, removed and unchanged."""
    report = store.load(source, sync=True, **options)
    return report.added, report.replaced, report.removed, report.unchanged


def stored_texts(store):
    assert store.check() == []
    return sorted(store.query("/r").texts())


def on_disk():
    return {path: path.read_bytes() for path in [Path("db"), *Path("db").glob("*")] if path.is_file()}


@pytest.mark.parametrize("source", ["in", "in/*.xml", "i*/**/*.xml"])
def test_a_sync_adds_replaces_and_removes_only_its_own(store, parsed, source):
    write_files(a="a", b="b", c="c")
    write_files("in2", z="z")
    store.load(["in", b"<r>stream</r>"])
    store.load(shutil.move("in2", "other"))
    shutil.rmtree("other")
    write_files(b="B", d="d")
    os.remove("in/c.xml")
    os.utime("in/a.xml")
    before = on_disk()
    assert sync(store, source, dry_run=True) == (1, 1, 1, 1)
    assert on_disk() == before
    parsed.clear()
    assert sync(store, source) == (1, 1, 1, 1)
    assert stored_texts(store) == ["B", "a", "d", "stream", "z"]
    before = on_disk()
    assert sync(store, source) == (0, 0, 0, 3)
    assert (sorted(parsed), on_disk()) == (["in/b.xml", "in/d.xml"], before)


@pytest.mark.parametrize("is_fresh", [False, True])
def test_a_change_that_keeps_size_and_time_is_seen(store, monkeypatch, is_fresh):
    if is_fresh:  # A clock so coarse that it never moves.
        monkeypatch.setattr(fingerprints, "_stat_signature", lambda _: ("same", True))
    write_files(a="1")
    times = os.stat("in/a.xml")
    sync(store)
    write_files(a="2")
    os.utime("in/a.xml", ns=(times.st_atime_ns, times.st_mtime_ns))
    assert (sync(store), stored_texts(store)) == ((0, 1, 0, 0), ["2"])


def test_only_the_changed_members_of_an_archive_are_parsed(store, parsed):
    write_zip(a="a", b="b", c="c")
    store.load("in.zip")
    write_zip(a="a", b="B", d="d")
    parsed.clear()
    assert sync(store, "in.zip") == (1, 1, 1, 1)
    assert sync(store, "in.zip") == (0, 0, 0, 3)
    assert set(parsed) == {"in.zip/b.xml", "in.zip/d.xml"}
    store.remove("a.xml")
    assert (sync(store, "in.zip"), stored_texts(store)) == ((1, 0, 0, 2), ["B", "a", "d"])


def test_a_file_of_several_documents_grows_and_shrinks(store):
    for texts, counts in (("abc", (3, 0, 0, 0)), ("xy", (0, 2, 1, 0)), ("xy", (0, 0, 0, 2)), ("pqr", (1, 2, 0, 0))):
        Path("log.xml").write_text("".join(f"<r>{text}</r>" for text in texts))
        assert (sync(store, "log.xml", multi=True), stored_texts(store)) == (counts, list(texts))


def test_what_include_leaves_out_is_left_alone(store):
    write_files(a1="a1", a2="a2", b1="b1", b2="b2")
    sync(store)
    write_files(b1="changed")
    os.remove("in/a2.xml")
    os.remove("in/b2.xml")
    assert (sync(store, include="a*"), stored_texts(store)) == ((0, 0, 1, 1), ["a1", "b1", "b2"])


def test_other_options_load_a_file_again(store):
    write_files(a="a")
    sync(store)
    assert [sync(store, repair=True), sync(store, repair=True)] == [(0, 1, 0, 0), (0, 0, 0, 1)]


def test_a_changed_dtd_loads_its_documents_again(store):
    write_files()
    Path("in/a.xml").write_text('<!DOCTYPE r SYSTEM "r.dtd"><r>&e;</r>')
    for text in "12":
        Path("in/r.dtd").write_text(f'<!ENTITY e "{text}">')
        sync(store)
        assert stored_texts(store) == [text]


def test_names_are_kept_from_another_current_folder(store, monkeypatch):
    write_files(a="a", b="b")
    sync(store)
    write_files(a="A")
    monkeypatch.chdir("in")
    assert sync(store, ".") == (0, 1, 0, 1)
    assert {document.name for document in store.docs()} == {"in/a.xml", "in/b.xml"}


@pytest.mark.parametrize("mishap", ["missing", "emptied", "truncated", "malformed"])
def test_a_mishap_changes_nothing(store, mishap):
    write_files(a="a", b="b")
    write_files("more", c="c", d="d")
    sync(store, ["in", "more"])
    os.remove("more/d.xml")
    if mishap in ("missing", "emptied"):
        shutil.rmtree("in")
        if mishap == "emptied":
            write_files()
    else:
        Path("in/a.xml").write_text("" if mishap == "truncated" else "<r>")
    with pytest.raises(xmlrel.LoadError, match=r"^in"):
        sync(store, ["in", "more"])
    assert stored_texts(store) == ["a", "b", "c", "d"]


def test_a_file_that_has_gone_bad_keeps_its_document(store):
    write_files(a="a", b="b")
    sync(store)
    write_files(a="<", b="B")
    assert (sync(store, skip_bad=True), stored_texts(store)) == ((0, 1, 0, 0), ["B", "a"])


def test_a_namesake_from_elsewhere_is_not_replaced_and_a_stream_is_refused(store):
    write_files(a="a")
    store.load(b"<r>mine</r>", name="in/a.xml")
    with pytest.raises(xmlrel.LoadError, match="already has"):
        sync(store)
    with pytest.raises(xmlrel.UsageError, match="stream"):
        sync(store, b"<r/>")
    assert stored_texts(store) == ["mine"]


def test_edits_last_until_the_file_changes():
    write_files(a="a")
    with xmlrel.open("db") as store:
        sync(store)
        store.set("/r", "edited")
        assert "`sync=True, replace=True`" in store.load("in", sync=True).notes[0]
        assert stored_texts(store) == ["edited"]
        assert [sync(store, replace=True), sync(store, replace=True)] == [(0, 1, 0, 0), (0, 0, 0, 1)]
        assert stored_texts(store) == ["a"]


def test_a_second_copy_is_noted_and_the_advice_works(store, monkeypatch):
    write_files("old", a="old")
    write_files("new", a="new")
    for folder in ("old", "../new"):
        monkeypatch.chdir(folder)
        notes = store.load("a.xml", replace=True).notes
    assert notes[0].endswith("remove new/a.xml, and load with `replace=True, name='a.xml'`")
    store.remove("new/a.xml")
    store.load("a.xml", replace=True, name="a.xml")
    assert stored_texts(store) == ["new"]


def test_the_commands_report_changes_and_tables_that_are_out_of_date(run):
    write_files(a="a", b="b")
    assert "2 documents added" in run("load", "in", "--sync", "--dry-run").stderr
    assert os.listdir() == ["in"]
    run("load", "in")
    for name in ("t", "u"):
        run("table", "db", "/r", "v=.", "--into", name)
    assert "out of date" not in run("load", "in", "--sync").stderr
    os.remove("in/b.xml")
    lines = run("load", "in", "--sync").stderr.splitlines()
    assert lines[:2] == ["- in/b.xml", "Synced db.sqlite: 0 documents added, 0 replaced, 1 removed, 1 unchanged."]
    assert "out of date: the tables t, u." in lines[2]
    run("table", "db", "/r", "v=.", "--into", "t", "--replace")
    with xmlrel.open("db.sqlite") as store:
        assert store.stale_tables() == ["u"]
    for command in (["set", "db", "/r", "x"], ["remove", "db", "a.xml"]):
        assert "out of date: the tables t, u." in run(*command).stderr


def test_a_damaged_archive_is_reported_as_such_and_keeps_its_documents(store):
    write_zip(a="a", b="b")
    sync(store, "in.zip")
    os.truncate("in.zip", 40)
    with pytest.raises(xmlrel.LoadError, match=r"^in.zip: (?!no XML)"):
        sync(store, "in.zip", skip_bad=True)
    assert stored_texts(store) == ["a", "b"]


def test_a_changed_include_loads_its_document_again(store):
    write_files(a='<include xmlns="http://www.w3.org/2001/XInclude" href="part.txt" parse="text"/>', b="b")
    for text, counts in (("1", (2, 0, 0, 0)), ("2", (0, 1, 0, 1)), ("2", (0, 0, 0, 2))):
        Path("in/part.txt").write_text(text)
        assert (sync(store, xinclude=True), stored_texts(store)) == (counts, [text, "b"])


@pytest.mark.parametrize("suffix", OFFICE_SUFFIXES)
def test_a_second_sync_knows_every_office_file_that_include_names(suffix):
    write_files()
    for name in "ab":
        write_zip(document=name)
        os.rename("in.zip", f"in/{name}{suffix}")
    with xmlrel.open("db") as store:
        assert [sync(store, include=f"*{suffix}") for _ in range(2)] == [(2, 0, 0, 0), (0, 0, 0, 2)]
        os.remove(f"in/b{suffix}")
        assert (sync(store, include=f"*{suffix}"), stored_texts(store)) == ((0, 0, 1, 1), ["a"])


@pytest.mark.parametrize("options", [{}, {"include": "*.docx"}])
def test_office_files_are_synced(store, options):
    write_files()
    for name in "ab":
        write_zip(document=name)
        os.rename("in.zip", f"in/{name}.docx")
    assert sync(store, **options) == (2, 0, 0, 0)
    os.remove("in/b.docx")
    assert (sync(store, **options), stored_texts(store)) == ((0, 0, 1, 1), ["a"])
