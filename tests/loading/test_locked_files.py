"""A load never opens a file on which SQLite has a lock: closing it again would drop the lock."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import xmlrel


def held_locks():
    """Return the inode and range of each POSIX lock of this process."""
    locks = set()
    for line in Path("/proc/locks").read_text().splitlines():
        _number, _kind, _mode, _access, pid, *inode_and_range = line.split()
        if pid == str(os.getpid()):
            locks.add(tuple(inode_and_range))
    return locks


@pytest.fixture(params=["WAL", "DELETE", "empty"])
def locked(request):
    """The files of a database in a transaction that xmlrel knows nothing of. Its locks must outlast the test."""
    Path("in").mkdir()
    with closing(sqlite3.connect("in/other.db", isolation_level=None)) as connection:
        if request.param != "empty":
            connection.executescript(f"PRAGMA journal_mode = {request.param}; CREATE TABLE t (x)")
        connection.execute("BEGIN EXCLUSIVE")
        before = held_locks()
        assert before
        yield sorted(Path("in").iterdir())
        assert before <= held_locks()


@pytest.mark.parametrize("way", ["folder", "glob", "direct", "dots", "symlink", "hard link"])
def test_no_spelling_of_a_path_drops_a_lock(locked, way):
    links = [Path(f"link-{number}.xml") for number in range(len(locked))]
    make_link = os.link if way == "hard link" else os.symlink
    for file, link in zip(locked, links, strict=True):
        make_link(file, link)
    sources = {"folder": ["in"], "glob": ["i?/*"], "direct": locked, "dots": [f"in/../{file}" for file in locked]}
    with xmlrel.open(":memory:") as store:
        report = store.load([b"<a/>", *sources.get(way, links)])
    assert (len(report.documents), report.ignored) == (1, len(locked))


def test_a_database_is_not_opened_as_a_dtd(locked):
    with xmlrel.open(":memory:") as store:
        for file in locked:
            with pytest.raises(xmlrel.LoadError, match="not a DTD"):
                store.load(b"<a/>", dtd=file)
            Path("a.xml").write_text(f'<!DOCTYPE a SYSTEM "{file}"><a/>')
            assert store.load("a.xml", replace=True).elements == 1


def test_a_store_opened_during_the_load_keeps_its_locks():
    Path("a.xml").write_text("<a/>")
    with closing(sqlite3.connect("z.db")) as connection:
        connection.execute("CREATE TABLE t (x)")
    opened = []
    before = set()

    def progress(*_):
        if not opened:
            opened.append(sqlite3.connect("z.db", isolation_level=None))
            opened[0].execute("BEGIN EXCLUSIVE")
            before.update(held_locks())

    with xmlrel.open(":memory:") as store:
        assert store.load(".", progress=progress).ignored == 1
        assert before and before <= held_locks()
        opened[0].close()
        with pytest.raises(xmlrel.LoadError, match="an SQLite database, not XML"):
            store.load("z.db")


def test_open_files_of_any_size_that_are_not_sqlites_are_read():
    Path("a.xml").write_bytes(b"<a/>".ljust(4096))
    Path("empty.xml").touch()
    with open("a.xml"), open("empty.xml"), xmlrel.open(":memory:") as store:
        report = store.load(".", skip_bad=True)
    assert (report.documents, report.skipped) == (["a.xml"], ["empty.xml: the file is empty"])
