"""Building, dropping and checking the word index, and what happens when it cannot be used."""

import sqlite3
from contextlib import closing

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.generators import ROUNDS
from support.word_index import MIXED_CONTENT, found, in_transaction, indexed

import xmlrel
from xmlrel import compiled
from xmlrel.storage import fulltext_layout
from xmlrel.storage.file.database import Database
from xmlrel.storage.file.extension import can_unpack, installing_unpack
from xmlrel.storage.fulltext import build, populate, rows
from xmlrel.storage.reads import packed_rows
from xmlrel.words import tokenizer


def tamper(*statements):
    with closing(sqlite3.connect("db")) as connection, connection:
        for statement in statements:
            connection.execute(statement)


def test_other_tools_can_count_the_rows_of_every_table():
    indexed("<p>red<br/>green</p>").close()
    with closing(sqlite3.connect("db")) as connection:
        for name in fulltext_layout.NAMES - {"xmlrel_word_idx", "xmlrel_word_part_idx"}:
            assert connection.execute(f"SELECT count(*) FROM {name}").fetchone() > (0,), name


def test_words_run_across_inline_markup_only():
    with indexed('<r k="Été"><p><i>Quercus</i> robur CO<sub>2</sub></p> <a>x</a><b>y</b></r>'):
        assert found("co2") == found('"quercus robur"') == found("rob*") == ["Quercus robur CO2"]
        assert (found("xy"), found('"x y"'), found("ete")) == ([], [], ["Été"])


@pytest.mark.parametrize("word", ["w{} ", "é{}<b>z</b> ", "東{}京<b/>"])
def test_a_long_passage_is_indexed_in_several_rows(monkeypatch, word):
    monkeypatch.setattr(rows, "ROW_CHARACTERS", 60)
    with indexed(f"<r><p>{''.join(map(word.format, range(70)))}</p><q>end</q></r>") as store:
        assert next(store.sql("SELECT count(*) AS n FROM xmlrel_word_docsize WHERE id < 0"))["n"] > 2
        words = tokenizer.words(store.query("string(//p)"))
        for start in range(0, len(words) - 3, 2):
            assert len(found(f'"{" ".join(words[start : start + 4])}"')) == 1
        assert {row["term"] for row in store.sql("SELECT term FROM xmlrel_word_instance")} == {*words, "end"}
        for number in range(0, 69, 3):
            assert len(found(f'"e{number} z e{number + 1}"')) == word.startswith("é")
        store.insert("//p", "more ", position="first")
        assert (store.check(), len(found("more"))) == ([], 1)
        store.remove("d0")
        assert (store.check(), list(store.sql("SELECT * FROM xmlrel_word_instance"))) == ([], [])


@pytest.mark.parametrize(
    ("statement", "problem"),
    [
        ("UPDATE Value SET value = 'z' WHERE value = 'x'", "the word 'xy'"),
        ("UPDATE Value SET value = 'b a ' WHERE value = 'a b '", "the word 'a'"),
        ("INSERT INTO xmlrel_word (rowid, text) VALUES (7, 'z')", "the passage 7"),
        ("INSERT INTO xmlrel_word_part (xmlrel_word_part) VALUES ('delete-all')", "the part of a word 'a'"),
        ("DROP TABLE xmlrel_word_version", "lacks the table"),
        ("DELETE FROM xmlrel_word_data WHERE id > 10", "word"),  # A newer SQLite finds this itself.
    ],
)
def test_check_finds_a_wrong_index_and_building_mends_it(statement, problem):
    indexed("<r>a b <i/>x<i/>y</r>").close()
    tamper(statement)
    with xmlrel.open("db", readonly=True) as store:
        assert problem in store.check()[0]
    in_transaction(build.build)
    with xmlrel.open("db") as store:
        assert store.check() == []


def test_an_index_of_other_words_is_not_used_and_is_built_again_by_a_write():
    indexed("<r>x</r>").close()
    tamper("UPDATE xmlrel_word_version SET version = 'other'")
    with closing(Database("db")) as database, database.snapshot() as snapshot:
        assert not snapshot.catalog.has_word_index
    with xmlrel.open("db") as store:
        with pytest.warns(xmlrel.XmlrelWarning, match="neither checked nor used"):
            assert store.check() == []
        with pytest.warns(xmlrel.XmlrelWarning, match="built again"):
            store.set("/r", "y")
        assert (store.check(), found("y")) == ([], ["y"])


def test_without_fts5_an_indexed_store_is_read_but_not_written(monkeypatch):
    indexed("<r>x</r>").close()
    monkeypatch.setattr(fulltext_layout, "has_fts5", lambda: False)
    with xmlrel.open("db") as store:
        for method, *arguments in [("set", "/r", "y"), ("load", b"<a/>"), ("remove", "d0"), ("rename", "/r", "s")]:
            with pytest.raises(xmlrel.StoreError, match="without FTS5"):
                getattr(store, method)(*arguments)
        assert store.query("string(/r)") == "x"


def test_the_users_sql_and_tables_are_not_upset(run):
    with xmlrel.open("db") as store:
        store.load(b"<r><e><t>x</t></e></r>")
    run("table", "db", "//e", "--into", "mine")
    tamper("CREATE TABLE xmlrel_word AS SELECT 1 AS n")
    with pytest.warns(xmlrel.XmlrelWarning, match="renamed xmlrel_word_1"):
        assert in_transaction(build.build) == 1
    with xmlrel.open("db", readonly=True) as store:
        assert list(store.sql("SELECT count(*) AS n FROM xmlrel_word('x')")) == [{"n": 1}]
        with pytest.raises(xmlrel.UsageError, match="only statements that read"):
            list(store.sql("INSERT INTO xmlrel_word (xmlrel_word) VALUES ('delete-all')"))
    run("table", "db", "//e", "--into", "xmlrel_word_data", "--replace", status=2)
    assert [in_transaction(build.drop) for _ in range(2)] == [True, False]
    with xmlrel.open("db") as store:
        assert (store.stale_tables(), store.check()) == ([], [])
        assert not fulltext_layout.NAMES & {row["name"] for row in store.sql("SELECT name FROM sqlite_schema")}


def test_a_build_sees_the_writes_of_its_own_transaction():
    with xmlrel.open("db") as store:
        store.load(b"<r>old</r>")
        with store.transaction():
            store.set("/r", "new")
            store.index()
        assert (store.check(), found("new")) == ([], ["new"])


@pytest.mark.skipif(not compiled.load("passages"), reason="the compiled form is not built")
def test_building_reads_through_the_compiled_aggregate(monkeypatch):
    with installing_unpack(), closing(sqlite3.connect(":memory:")) as connection:
        if not can_unpack(connection):
            pytest.skip("this SQLite takes no extension")
    with xmlrel.open("db") as store:
        store.load(b"<r><p>oak</p></r>")
        with monkeypatch.context() as patch:
            patch.delattr(packed_rows.PackReader, "_by_group_concat")
            store.index()
        assert [hit.snippet for hit in store.search("oak")] == ["oak"]


@pytest.mark.skipif(not compiled.load("passages"), reason="the compiled form is not built")
@settings(max_examples=40 * ROUNDS, deadline=None, derandomize=True, database=None)
@given(st.lists(MIXED_CONTENT, min_size=1, max_size=12), st.sampled_from([6, 20, 1000]))
def test_the_compiled_form_builds_the_same_index(parts, row_characters):
    def built(store):
        store.index()
        tables = ("xmlrel_word_instance", "xmlrel_word_docsize", "xmlrel_word_part_instance")
        return [list(store.sql(f"SELECT * FROM {table}")) for table in tables]

    with xmlrel.open(":memory:") as store, pytest.MonkeyPatch.context() as patch:
        store.load(f"<r>{''.join(f'<s>{part}</s>' for part in parts)}</r>".encode())
        if row_characters > 100:
            store.load("<r k='e\u0301\u00adß—ﬁ'><s>か<i/>\u3099<?p x?> <i>한국</i>어</s></r>".encode())
        patch.setattr(rows, "ROW_CHARACTERS", row_characters)
        patch.setattr(packed_rows, "PACK_SPAN", 100)
        patch.setattr(packed_rows, "MAX_PACKED_CHARACTERS", 2)
        patch.setattr(populate, "_BATCH_BYTES", 10)
        fast = built(store)
        patch.setattr(populate, "compiled_module", lambda name: None)
        assert fast == built(store)
