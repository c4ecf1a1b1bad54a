"""Opening a store: its arguments, its locks, its journal, and the files beside it."""

import io
import os
import resource
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from support.processes import command, records
from support.store_file import checked_document_names, file_names, make_old_store, run_script

import xmlrel
from xmlrel.cli.stores import stores_in
from xmlrel.storage.file import connection


@pytest.fixture(autouse=True)
def old_store(in_empty_folder):
    make_old_store()


def journal_mode():
    with closing(sqlite3.connect("db.sqlite")) as raw:
        return raw.execute("PRAGMA journal_mode").fetchone()[0]


def test_looking_for_stores_keeps_this_processs_locks():
    def locks():
        return sorted(line.split()[3:] for line in Path("/proc/locks").read_text().splitlines() if mine in line)

    mine = f" {os.getpid()} "
    with xmlrel.open("db.sqlite") as store, store.transaction():
        held = locks()
        assert stores_in(Path()) == ["db.sqlite"]
        with pytest.raises(xmlrel.StoreError, match="not an xmlrel store"):
            xmlrel.open("db.sqlite-shm")
        assert locks() == held
        assert command("docs", "db").returncode == 0
        assert "db.sqlite-wal" in file_names()


@pytest.mark.parametrize(
    "write", [("load", "more.xml"), ("insert", "db", "/all", "<a>" + "<b>some text</b>" * 1000 + "</a>")]
)
def test_a_log_that_cannot_be_moved_into_the_file_is_reported(write):
    with xmlrel.open("db.sqlite") as store:
        store.load(records(6000, "s").replace(b"all>", b"other>"))
    Path("more.xml").write_bytes(records(600))
    room = os.path.getsize("db.sqlite")
    result = command(*write, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)))
    assert (result.returncode, result.stderr.count("saved, but in db.sqlite-wal")) == (0, 1), result.stderr
    assert command("check", "db").returncode == 0
    with xmlrel.open(shutil.copy("db.sqlite", "copy.sqlite")) as copy:
        assert copy.query("count(/all/r | /all/a)") == (1200 if write[0] == "load" else 601)


@pytest.mark.parametrize("is_empty", [True, False])
def test_a_write_puts_a_store_back_in_wal_mode(is_empty):
    if is_empty:
        os.remove("db.sqlite")
        run_script("xmlrel.open('db.sqlite').load(b'<a/>', progress=lambda *_: os._exit(0))")
    else:
        with closing(sqlite3.connect("db.sqlite")) as raw:
            raw.execute("PRAGMA journal_mode = DELETE")
    assert journal_mode() == "delete"
    with xmlrel.open("db.sqlite") as store, store.transaction():
        store.load(b"<new/>")
    assert journal_mode() == "wal"


def test_a_store_that_hides_another_is_opened_with_a_warning():
    with pytest.raises(xmlrel.StoreError, match=r"did you mean db\.sqlite"):
        xmlrel.open("db", readonly=True)
    with pytest.warns(xmlrel.XmlrelWarning, match=r"Name db\.sqlite in full"), xmlrel.open("db") as store:
        assert store.docs() == []
    result = command("query", "db", "count(//r)")
    assert (result.stdout, result.stderr.count("Name db.sqlite in full")) == ("0\n", 1)
    assert command("query", "db.sqlite", "count(//r)").stderr == ""


def test_an_sqlite_that_is_too_old_or_lacks_json_is_refused(monkeypatch):
    class WithoutJson(sqlite3.Connection):
        def execute(self, sql):
            return super().execute(sql.replace("json_", "absent_"))

    connection.require_sqlite.cache_clear()
    with monkeypatch.context() as patch:
        patch.setattr(sqlite3, "sqlite_version_info", (3, 34, 1))
        with pytest.raises(xmlrel.StoreError, match=r"needs 3\.35\.0 or later"):
            xmlrel.open("new.sqlite")
    monkeypatch.setattr(sqlite3, "connect", WithoutJson)
    with pytest.raises(xmlrel.StoreError, match="without the JSON functions"):
        xmlrel.open("new.sqlite")
    assert file_names() == ["db.sqlite"]


def test_a_failed_first_load_leaves_no_file_where_open_files_cannot_be_deleted(monkeypatch):
    def remove(path, remove=os.remove):
        if any(each.path == path for each in connection.file_connections):
            raise PermissionError(path)
        remove(path)

    monkeypatch.setattr(os, "remove", remove)
    with xmlrel.open("new.sqlite") as store, pytest.raises(xmlrel.LoadError):
        store.load(b"<a>")
    assert file_names() == ["db.sqlite"]


@pytest.mark.parametrize(("path", "timeout"), [(5, 1), ("", 1), ("a\0b", 1), ("a.sqlite", "1"), ("a.sqlite", None)])
def test_open_refuses_bad_arguments(path, timeout):
    with pytest.raises(xmlrel.UsageError):
        xmlrel.open(path, timeout=timeout)


def test_a_timeout_may_be_endless():
    with xmlrel.open("db.sqlite", timeout=float("inf")) as store:
        store.remove("old")
    assert checked_document_names() == []


@pytest.mark.parametrize("target", [3.5, io.StringIO()])
def test_export_refuses_what_is_not_a_binary_file(target):
    with xmlrel.open("db.sqlite") as store, pytest.raises(xmlrel.UsageError, match="opened with 'wb'"):
        store.export("old", target)
