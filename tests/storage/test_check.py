"""`check` notices damage."""

import sqlite3
import threading
from contextlib import closing
from pathlib import Path

import pytest

import xmlrel
from xmlrel.storage.check import sqlite_integrity, stages

B = "pathid = (SELECT pathid FROM Path WHERE name = 'b')"
DAMAGE = {
    f"UPDATE Element SET maxorder = maxorder + 100 WHERE {B}": "maxorder|path|parent",
    f'UPDATE Element SET maxorder = "order" + 1 WHERE {B}': "path|copy",
    f"UPDATE Element SET parentorder = parentorder + 1 WHERE {B}": "parentorder",
    f"UPDATE Element SET parentmax = parentmax + 1 WHERE {B}": "parentmax",
    f"UPDATE Element SET depth = 5 WHERE {B}": "depth",
    f"UPDATE Element SET gdorder = 100 - gdorder WHERE {B}": "gdorder",
    "UPDATE Element SET gdorder = 50 WHERE depth = 0": "gdorder",
    f"UPDATE Element SET docid = 9 WHERE {B}": "docid",
    f"UPDATE Element SET value = 'other' WHERE {B}": "copy of its text",
    f"UPDATE Element SET pathid = 99 WHERE {B}": "path is missing",
    f"UPDATE Element SET maxorder = 'x' WHERE {B}": "wrong type",
    f"DELETE FROM Element WHERE {B}": "path does not extend",
    "UPDATE Attribute SET value = 'other'": "differ",
    "UPDATE Attribute SET parentmax = 0": "parentmax",
    "DELETE FROM Attribute": "attribute is missing",
    "UPDATE Value SET value = 'other' WHERE value = 'one'": "copy of its text",
    "UPDATE Value SET value = char(1) WHERE value = 'tail'": "character",
    "DELETE FROM Value WHERE value = 'tail'": "nodes is 2, and should be 0",
    """INSERT INTO Value SELECT "order" + 1, docid, pathid, value FROM Value WHERE value = 'tail'""": "follows another",
    "UPDATE Path SET nodes = nodes + 1 WHERE name = 'b'": "nodes is 5, and should be 4",
    "UPDATE Path SET parents = 1 WHERE name = 'b'": "parents is 1",
    "UPDATE Path SET spilled = 1 WHERE name = 'b'": "spilled is 1",
    "UPDATE Path SET pathexp = '/x' WHERE name = 'b'": "pathexp",
    "DELETE FROM Path WHERE name = 'a'": "no parent path",
    "UPDATE Document SET elements = 1": "claims 1",
    "UPDATE Document SET maxorder = maxorder * 9 WHERE docid = 1": "overlaps|parentmax",
    "DELETE FROM Document WHERE docid = 2": "no document",
    "DROP INDEX element_value": "element_value is missing",
}


@pytest.fixture(autouse=True)
def sound(in_empty_folder):
    with xmlrel.open("db.sqlite") as store:
        store.load([b"<a k='v'><b>one</b><b>two</b>tail<c><d/></c></a>"] * 2)
        assert store.check() == []


@pytest.mark.parametrize("damage", DAMAGE)
def test_damage_is_noticed(run, damage):
    with closing(sqlite3.connect("db.sqlite")) as connection, connection:
        connection.execute(damage)
    assert any(word in run("check", "db", status=1).stderr for word in DAMAGE[damage].split("|"))


def test_a_damaged_file_is_an_error_and_not_a_traceback(run):
    data = Path("db.sqlite").read_bytes()
    Path("db.sqlite").write_bytes(data[: len(data) // 2])
    for arguments in (("check", "db"), ("query", "db", "//b")):
        assert "damaged" in run(*arguments, status=1).stderr


def test_an_index_that_disagrees_with_its_table_is_noticed(run):
    with closing(sqlite3.connect("db.sqlite")) as connection, connection:
        connection.execute("PRAGMA writable_schema = ON")
        connection.execute("UPDATE sqlite_schema SET sql = replace(sql, '32', '1') WHERE name = 'element_value'")
    assert "SQLite reports" in run("check", "db", status=1).stderr


def test_an_interrupted_check_leaves_no_thread_and_a_usable_store(monkeypatch):
    def endless(snapshot):
        started.set()
        return snapshot.execute("WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i FROM n) SELECT count(*) FROM n")

    def interrupt(snapshot):
        assert started.wait(30)
        raise KeyboardInterrupt

    started = threading.Event()
    threads = threading.active_count()
    with xmlrel.open("db.sqlite") as store:
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(sqlite_integrity, "integrity_problems", endless)
            patch.setattr(stages, "is_surely_sound", interrupt)
            store.check()
        assert threading.active_count() == threads
        assert store.check() == []
