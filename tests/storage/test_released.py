"""Stores written by a released xmlrel open whole, both read-only and for writing.

`released/0001` was written by commit c84ada3 from `examples/`. The single store then had a book inserted, one
deleted, two values set and the table `books` made; the sharded one had a third document loaded and removed.
The XML files beside them are that commit's exports of the single store. None of these files may be written again.
"""

import hashlib
import io
import json
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
from lxml import etree
from support.processes import ROOT

import xmlrel
from xmlrel.storage import layout

RELEASED = ROOT / "tests/released/0001"
ORIGINALS = {"single.sqlite": RELEASED, "sharded": ROOT / "examples"}


@pytest.fixture(params=ORIGINALS)
def name(request):
    shutil.copytree(RELEASED, "old")
    return request.param


def contents():
    return {path: path.read_bytes() for path in Path("old").rglob("*") if path.is_file()}


def assert_whole(store, name):
    assert store.check() == []
    for document in ("library.xml", "sellers.xml"):
        store.export(document, exported := io.BytesIO())
        original = etree.parse(ORIGINALS[name] / document)
        assert etree.tostring(etree.fromstring(exported.getvalue()), method="c14n") == etree.tostring(
            original, method="c14n"
        )
    for engine in ("sql", "stream"):
        years = list(store.query("//book[year < 1980]/year", engine=engine).texts())
        assert years == (["1969", "1920"] if name == "sharded" else ["1969", "1921", "1961"])
    if name != "sharded":
        assert list(store.sql("SELECT * FROM books WHERE id = 'b2'")) == [
            {"id": "b2", "title": "Good Omens", "year": 1990, "authors": '["Terry Pratchett", "Neil Gaiman"]'}
        ]


def test_a_released_store_opens_read_only_and_is_not_changed(name):
    before = contents()
    with xmlrel.open(f"old/{name}", readonly=True) as store:
        assert [document.name for document in store.docs()] == ["library.xml", "sellers.xml"]
        assert_whole(store, name)
    assert contents() == before


def test_commands_that_read_do_not_change_a_released_store(name, run):
    before = contents()
    assert run("query", f"old/{name}", "count(//book)").stdout == "4\n"
    assert run("check", f"old/{name}").stdout == "ok\n"
    assert contents() == before


def test_a_released_store_can_be_written(name):
    with xmlrel.open(f"old/{name}") as store:
        store.load(b"<new><a/></new>", name="new.xml")
        if name != "sharded":
            store.insert("/new", "<a/>")
    with xmlrel.open(f"old/{name}", readonly=True) as store:
        assert store.query("count(/new/a)") == (1 if name == "sharded" else 2)
        assert_whole(store, name)


@pytest.fixture
def old():
    return shutil.copytree(RELEASED, "old") + "/single.sqlite"


def ask(path, sql):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute(sql).fetchall()


def test_only_a_write_that_changes_something_upgrades(old):
    before = contents()
    with xmlrel.open(old) as store:
        assert_whole(store, "single.sqlite")
        assert (store.delete("//book", dry_run=True), store.delete("//absent")) == (4, 0)
        store.load(b"<a/>", dry_run=True)
        with pytest.raises(xmlrel.LoadError):
            store.load([b"<a/>", b"<a>"], name=None)
        with pytest.raises(ZeroDivisionError), store.transaction():
            store.remove("library.xml")
            raise ZeroDivisionError
    assert contents() == before


def test_the_upgrade_gives_a_new_stores_layout_and_knows_the_users_tables(old):
    ask(old, "CREATE TABLE by_hand (x TEXT)")
    with xmlrel.open(old) as store, xmlrel.open("new"):
        store.load(b"<a/>")
        assert store.stale_tables() == ["books"]
    schema = "SELECT name, sql FROM sqlite_schema WHERE name NOT IN ('books', 'by_hand') ORDER BY 1"
    assert ask(old, schema) == ask("new", schema)
    assert ask(old, "SELECT * FROM alembic_version") == [(layout.REVISION,)]


def test_the_upgrade_reads_no_node(old):
    touched = set()
    with closing(sqlite3.connect(old)) as connection:
        connection.execute("BEGIN")
        connection.set_authorizer(lambda _, table, *rest: touched.add(table) or sqlite3.SQLITE_OK)
        layout.upgrade(connection)
    assert "alembic_version" in touched
    assert not touched & {"Element", "Attribute", "Value", "Document", "Path"}


def test_a_failed_upgrade_changes_nothing(old, monkeypatch):
    before = contents()
    migration = layout._migration_script
    monkeypatch.setattr(layout, "_migration_script", lambda stored: migration(stored) + "not SQL;")
    with xmlrel.open(old) as store, pytest.raises(xmlrel.Error):
        store.load(b"<a/>")
    assert contents() == before


def test_a_users_table_with_a_new_tables_name_survives(old):
    ask(old, "CREATE TABLE XMLREL_fingerprint AS SELECT 'mine' AS x")
    with xmlrel.open(old) as store, pytest.warns(xmlrel.XmlrelWarning, match="renamed xmlrel_fingerprint_1"):
        store.set("//year", "1")
    assert ask(old, "SELECT * FROM xmlrel_fingerprint_1") == [("mine",)]


def test_a_kill_during_the_upgrade_loses_nothing(old):
    script = f"""if True:
        import os, xmlrel
        from xmlrel.storage import layout
        upgrade = layout.upgrade
        layout.upgrade = lambda connection: (upgrade(connection), os._exit(9))
        xmlrel.open({old!r}).delete("//book")
    """
    assert subprocess.run([sys.executable, "-c", script]).returncode == 9
    with xmlrel.open(old, readonly=True) as store:
        assert_whole(store, "single.sqlite")
    assert ask(old, "SELECT * FROM alembic_version") == [("0001",)]


def test_a_released_store_can_be_synced(name):
    Path("new.xml").write_text("<new/>")
    with xmlrel.open(f"old/{name}") as store:
        assert [store.load("new.xml", sync=True).added for _ in range(2)] == [1, 0]
        assert_whole(store, name)


def test_searching_a_released_store_does_not_upgrade_it(name, run):
    before = contents()
    assert "Good Omens" in run("search", f"old/{name}", "omens").stdout
    assert run("query", f"old/{name}", "count(//book[contains-text(., 'omens')])").stdout == "1\n"
    run("index", f"old/{name}", "--drop")
    assert contents() == before


def test_a_released_store_is_read_in_a_read_only_folder(name):
    # Root may write anywhere, so the child gives that up once a first reading has imported all that it needs.
    script = f"""if True:
        import os, xmlrel
        client = None
        if "{name}" == "sharded":
            from distributed import Client
            client = Client(processes=False, dashboard_address=None, n_workers=1)
        def read(readonly):
            with xmlrel.open("{name}", readonly=readonly, scheduler=client) as store:
                print(store.query("count(//book)"), len(list(store.search("omens"))), store.check(), flush=True)
        read(True)
        if os.getuid() == 0:
            from xmlrel.storage import layout
            names = layout.reserved_names("0001")
            layout.reserved_names = lambda stored: names
            os.chroot("."), os.setuid(65534)
        assert not os.access(".", os.W_OK)
        read(True), read(False)
        os._exit(0)  # Dask could not tidy up from here.
    """
    before = contents()
    paths = [Path("old"), *Path("old").rglob("*")]
    for path in paths:
        path.chmod(0o555)
    try:
        output = subprocess.check_output([sys.executable, "-c", script], text=True, cwd="old")
    finally:
        for path in paths:
            path.chmod(0o755)
    assert (output, contents()) == ("4.0 1 []\n" * 3, before)


def test_a_file_with_a_word_index_has_a_format_that_the_release_refuses(name):
    with xmlrel.open(f"old/{name}") as store:
        store.index()
        assert_whole(store, name)
    files = [Path("old", name)] if name != "sharded" else list(Path("old", name).glob("*.sqlite"))
    assert {ask(file, "SELECT * FROM alembic_version")[0] for file in files} == {("0002",)}


def test_a_kill_while_the_index_is_built_loses_nothing(old):
    script = f"""if True:
        import os, xmlrel
        from xmlrel.storage.fulltext import build as indexing
        build = indexing.build
        indexing.build = lambda connection: (build(connection), os._exit(9))
        xmlrel.open({old!r}).index()
    """
    assert subprocess.run([sys.executable, "-c", script]).returncode == 9
    with xmlrel.open(old, readonly=True) as store:
        assert_whole(store, "single.sqlite")
    assert ask(old, "SELECT name FROM sqlite_schema WHERE name LIKE 'xmlrel%'") == []


@pytest.mark.parametrize("write", [("index",), ("remove", "sellers.xml")])
def test_any_write_gives_a_manifest_that_the_release_refuses(old, run, write):
    run(write[0], "old/sharded", *write[1:])
    assert json.loads(Path("old/sharded/manifest.json").read_text())["format"] == 2
    assert run("check", "old/sharded").stdout == "ok\n"


def test_the_released_migration_is_unchanged():
    files = sorted(ROOT.glob("migrations/versions/0001_*.*"))
    digest = hashlib.sha256("".join(file.read_text("utf-8") for file in files).encode()).hexdigest()
    assert digest == "3324ca07a6e96626fd990d46127f67cdafbd4328dec242d0ddc896ec08048113"
