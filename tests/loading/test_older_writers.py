"""What an older xmlrel leaves behind: documents without fingerprints, and writes that keep none of the later tables."""

import os
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import pytest

import xmlrel
from xmlrel.reading.sync import fingerprints

RENEW_STAMPS = "UPDATE Stamp SET contents = random() | 1, numbering = random()"


def execute(script, path="db"):
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(script)


def set_as_older(old, new):
    """Change a short text with the statements of the first release."""
    updates = [f"UPDATE {table} SET value = '{new}' WHERE value = '{old}'" for table in ("Value", "Element")]
    execute(";".join([*updates, RENEW_STAMPS]))


def forget_fingerprints():
    execute("DELETE FROM xmlrel_fingerprint; DELETE FROM xmlrel_made_table")


def texts(store):
    return sorted(store.query("//i").texts())


def found(store, word):
    """What a search and both engines' contains-text find, which must agree."""
    hits = [hit.snippet for hit in store.search(word)]
    for engine in ("sql", "stream"):
        assert list(store.query(f"//i[contains-text(., '{word}')]", engine=engine).texts()) == hits
    return hits


@pytest.fixture
def store(monkeypatch):
    monkeypatch.setattr(fingerprints, "_COARSE_RESOLUTION_NS", fingerprints._FINE_RESOLUTION_NS)
    Path("in").mkdir()
    Path("in/a.xml").write_text('<r><i k="1">oak</i></r>')
    Path("in/b.xml").write_text('<r><i k="2">ash</i></r>')
    time.sleep(1.2 * fingerprints._FINE_RESOLUTION_NS / 1e9)
    with xmlrel.open("db") as opened:
        opened.load("in")
        yield opened


EDITS = {
    "set": lambda store: store.set("//i[@k = 1]", "elm"),
    "merge": lambda store: store.merge(b'<r><i k="1">elm</i></r>', records="/r/i", key="@k"),
}


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_of_a_document_without_a_fingerprint_outlasts_a_sync(store, edit):
    forget_fingerprints()
    EDITS[edit](store)
    for loaded in (["in/b.xml"], []):
        report = store.load("in", sync=True)
        [note] = report.notes
        assert (report.documents, texts(store)) == (loaded, ["ash", "elm"])
        assert "kept since the file is older than the edits: in/a.xml" in note
    assert store.load("in", sync=True, replace=True).documents == ["in/a.xml"]
    assert (texts(store), store.load("in", sync=True).notes) == (["ash", "oak"], [])


@pytest.mark.parametrize("is_recorded", [True, False])
@pytest.mark.parametrize("is_gone", [True, False])
def test_edits_that_go_with_their_file_are_noted(store, is_recorded, is_gone):
    forget_fingerprints()
    if is_recorded:
        store.set("//i[@k = 1]", "elm")
    else:
        set_as_older("oak", "elm")
    if is_gone:
        os.remove("in/a.xml")
    elif is_recorded:
        Path("in/a.xml").write_text("<r><i>oak</i></r>")
    [note] = store.load("in", sync=True).notes
    assert "go with the old version of in/a.xml" in note
    assert "b.xml" not in note
    assert ("older xmlrel" in note) == (not is_recorded)
    assert texts(store) == (["ash"] if is_gone else ["ash", "oak"])


def test_documents_that_come_back_the_same_get_no_note(store):
    forget_fingerprints()
    report = store.load("in", sync=True)
    assert (report.replaced, report.notes) == (2, [])


@pytest.mark.parametrize("writes_between", [False, True])
def test_an_older_writers_edit_is_kept_by_a_sync_and_undone_by_replace(store, writes_between):
    set_as_older("oak", "elm")
    if writes_between:
        store.load(b"<other/>")
    assert (store.load("in", sync=True).unchanged, texts(store)) == (2, ["ash", "elm"])
    [note] = store.load("in", sync=True, replace=True).notes
    assert "old version of in/a.xml;" in note
    assert texts(store) == ["ash", "oak"]
    assert store.load("in", sync=True, replace=True).unchanged == 2
    assert store.stale_tables() == []


def test_an_index_that_a_write_has_passed_by_is_not_used(store):
    store.index()
    assert found(store, "oak") == ["oak"]
    set_as_older("oak", "elm")
    assert (found(store, "oak"), found(store, "elm")) == ([], ["elm"])
    hits = store.search("elm")
    list(hits)
    assert "out of date, so all the text is read; to rebuild it: xmlrel index db" in hits.notes[0]
    with pytest.warns(xmlrel.XmlrelWarning, match="neither checked nor used, since an older xmlrel"):
        assert store.check() == []


@pytest.mark.parametrize(
    "write",
    [
        lambda store: store.set("//i[@k = 1]", "elm tree"),
        lambda store: store.insert("/r", "<new>fir</new>"),
        lambda store: store.delete("//i[@k = 2]"),
        lambda store: store.rename("/r", "s"),
        lambda store: store.merge(b'<r><i k="2">fir</i></r>', records="/r/i", key="@k"),
        lambda store: store.load(b"<r>fir</r>"),
        lambda store: store.remove("in/b.xml"),
    ],
)
def test_the_next_write_builds_such_an_index_again(store, write):
    store.index()
    set_as_older("oak", "elm")
    with pytest.warns(xmlrel.XmlrelWarning, match="built again, since an older xmlrel"):
        write(store)
    hits = store.search("elm")
    assert (len(list(hits)), hits.notes, found(store, "oak"), store.check()) == (1, [], [], [])


def test_a_write_that_leaves_the_index_alone_does_not_vouch_for_it(store):
    store.index()
    set_as_older("oak", "elm")
    store.table("//i", into="trees")
    with pytest.warns(xmlrel.XmlrelWarning, match="built again"):
        store.delete("//i[@k = 2]", dry_run=True)
    assert found(store, "elm") == ["elm"]


@pytest.mark.parametrize("shards", [None, 2])
def test_an_index_of_the_first_format_is_not_trusted(shards):
    with xmlrel.open("db", shards=shards) as store:
        store.load(b"<r><i>oak</i></r>")
        store.index()
    for path in Path("db").glob("shard-*.sqlite") if shards else ["db"]:
        drops = [f"ALTER TABLE xmlrel_word_version DROP COLUMN {column}" for column in ("format", "contents")]
        execute(";".join([*drops, "INSERT INTO xmlrel_word (xmlrel_word) VALUES ('delete-all')"]), path)
    with xmlrel.open("db", readonly=True) as store:
        hits = store.search("oak")
        list(hits)
        assert found(store, "oak") == ["oak"]
        assert "another version of xmlrel built it" in hits.notes[0]
    with xmlrel.open("db") as store:
        store.index()
        hits = store.search("oak")
        list(hits)
        assert (found(store, "oak"), hits.notes, store.check()) == (["oak"], [], [])
