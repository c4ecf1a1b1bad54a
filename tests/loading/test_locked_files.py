"""What a load opens, and how it reads: files that SQLite has locked, descriptors, and the parser's process."""

import os
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
from support.processes import XMLREL, records

import xmlrel
from xmlrel.shredding import worker
from xmlrel.storage.writes.documents import choose_name


def held_locks():
    """The inode and range of each POSIX lock of this process."""
    rows = [line.split() for line in Path("/proc/locks").read_text().splitlines()]
    return {tuple(row[5:]) for row in rows if row[4] == str(os.getpid())}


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
    for file, link in zip(locked, links, strict=True):
        (os.link if way == "hard link" else os.symlink)(file, link)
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
    opened, before = [], set()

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


def test_dots_after_a_link_lead_where_the_system_says():
    Path("real/sub").mkdir(parents=True)
    Path("link").symlink_to("real/sub")
    Path("a.xml").write_text("<wrong/>")
    Path("real/a.xml").write_text("<right/>")
    with xmlrel.open(":memory:") as store:
        store.load("link/../a.xml")
        assert store.query("name(/*)") == "right"


def test_pipes_and_broken_links_in_a_folder_are_counted_or_reported():
    Path("a.xml").write_text("<a/>")
    os.mkfifo("pipe")
    os.symlink("absent", "broken.xml")
    for source in (".", "*"):
        with xmlrel.open(":memory:") as store:
            report = store.load(source, skip_bad=True)
        assert (report.documents, report.ignored, len(report.skipped)) == (["a.xml"], 1, 1)


@pytest.mark.parametrize(
    "line",
    [
        '"$@" /dev/stdin < big.xml',
        '"$@" /dev/fd/3 3< big.xml',
        'ln -s /dev/stdin link; "$@" link < big.xml',
        '"$@" <(cat big.xml)',
        'mkfifo pipe; cat big.xml > pipe & "$@" pipe',
    ],
)
def test_a_large_input_is_read_from_a_descriptor(line):
    Path("big.xml").write_bytes(records(3) + b" " * worker._WORTH_A_PROCESS)
    subprocess.run(["bash", "-c", line, "bash", *XMLREL, "load", "--db", "db.sqlite"], check=True, timeout=60)
    with xmlrel.open("db.sqlite") as store:
        assert store.query("count(//r)") == 3


@pytest.fixture
def load_apart(monkeypatch):
    """Load in a second process that first runs some code, as it would a sitecustomize module."""

    def load(code):
        monkeypatch.setattr(worker, "_WORTH_A_PROCESS", 0)
        monkeypatch.setattr(worker, "_START", f"import os, sys\n{code}\n{worker._START}")
        Path("a.xml").write_bytes(records(3))
        with xmlrel.open(":memory:") as store:
            store.load("a.xml")
            return store.query("count(//r)")

    return load


def test_what_the_parsers_process_prints_does_no_harm(load_apart, capfd):
    assert load_apart("os.write(1, b'x' * 2_000_000); os.write(2, b'noise'); print('held back', end='')") == 3
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("code", "kind", "message"),
    [
        ("import absent_module", xmlrel.LoadError, "ended early, with status 1: .*absent_module"),
        ("Job.run = lambda _: 1 / 0", xmlrel.LoadError, "failed: ZeroDivisionError"),
        ("Job.run = lambda _: os.kill(os.getpid(), 9)", xmlrel.LoadError, r"status -9 \(Killed"),
        ("Job.run = lambda _: bytes(1 << 60)", MemoryError, None),
    ],
)
def test_a_failure_of_the_parsers_process_is_reported_as_what_it_is(load_apart, code, kind, message):
    with pytest.raises(kind, match=message):
        load_apart(f"sys.path[:] = sys.argv[1:]; from xmlrel.shredding.job import Job; {code}")


def test_a_load_does_without_a_process_that_cannot_be_made(load_apart, monkeypatch):
    monkeypatch.setattr(sys, "executable", "absent")
    assert load_apart("") == 3


@pytest.mark.parametrize("error", [TimeoutError(), sqlite3.OperationalError("the user's own"), StopIteration()])
def test_an_exception_from_progress_is_raised_as_it_was(error):
    def progress(*_):
        raise error

    with xmlrel.open("db.sqlite") as store:
        with pytest.raises(type(error)) as raised:
            store.load(b"<a/>", progress=progress)
        assert (raised.value, store.docs()) == (error, [])


def test_a_name_is_lengthened_with_slashes_where_paths_have_backslashes(monkeypatch):
    Path("other.xml").touch()
    monkeypatch.setattr(os, "sep", "\\")
    assert choose_name("in/a.xml", "", "C:\\new\\in\\a.xml", {"in/a.xml": "other.xml"}.get) == ("new/in/a.xml", False)
