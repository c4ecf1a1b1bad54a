"""The schema, its migrations, and files that are not stores."""

import re
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
import sqlalchemy
from alembic import command
from alembic.config import Config
from alembic.script import ScriptDirectory
from support.oracle import texts

import xmlrel
from xmlrel import model
from xmlrel.storage import layout


def dump(path):
    with closing(sqlite3.connect(path)) as connection:
        lines = [re.sub(r"\s+", "", re.sub(r"--.*", "", line)) for line in connection.iterdump()]
        return sorted(lines), connection.execute("PRAGMA application_id").fetchone()


def test_the_migrations_and_schema_sql_give_the_same_database():
    config = Config()
    config.set_main_option("script_location", str(layout.locate("migrations")))
    with sqlalchemy.create_engine("sqlite:///migrated.sqlite", poolclass=sqlalchemy.NullPool).begin() as connection:
        config.attributes["connection"] = connection
        command.upgrade(config, "head")
    xmlrel.open("created.sqlite").close()
    assert dump("migrated.sqlite") == dump("created.sqlite")
    assert ScriptDirectory.from_config(config).get_current_head() == layout.REVISION


def test_the_code_and_the_schema_agree_on_their_constants():
    schema = layout.locate("schema.sql").read_text()
    assert f"substr(value, 1, {model.INDEXED_LENGTH})" in schema
    assert f"at most {model.INLINE_LIMIT} characters" in schema


@pytest.mark.parametrize("kind", ["newer", "other database", "text"])
def test_what_cannot_be_read_is_refused_untouched(kind):
    if kind == "newer":
        xmlrel.open("db.sqlite").close()
    with closing(sqlite3.connect("db.sqlite")) as connection, connection:
        connection.execute(
            "UPDATE alembic_version SET version_num = '9999'" if kind == "newer" else "CREATE TABLE t (x)"
        )
    if kind == "text":
        Path("db.sqlite").write_text("<a>not a store</a>")
    before = Path("db.sqlite").read_bytes()
    with pytest.raises(xmlrel.StoreError, match="from a newer xmlrel" if kind == "newer" else "not an xmlrel store"):
        xmlrel.open("db.sqlite")
    assert [path.read_bytes() for path in Path().iterdir()] == [before]


def test_readonly_never_creates_or_writes():
    with pytest.raises(xmlrel.StoreError, match="no store"):
        xmlrel.open("db.sqlite", readonly=True)
    assert list(Path().iterdir()) == []
    xmlrel.open("db.sqlite").close()
    with xmlrel.open("db.sqlite", readonly=True) as store, pytest.raises(xmlrel.StoreError, match="read-only"):
        store.load(b"<a/>")


def test_a_failed_first_load_leaves_no_file_and_the_store_can_still_be_used():
    with xmlrel.open("db.sqlite") as store:
        with pytest.raises(xmlrel.LoadError):
            store.load(b"<a>")
        assert list(Path().iterdir()) == []
        store.load(b"<a>x</a>")
        assert texts(store, "/a") == ["x"]
