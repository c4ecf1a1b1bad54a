"""The compiled writer and check give what their Python forms give."""

import json
import sqlite3
import tracemalloc
from contextlib import closing, contextmanager
from unittest.mock import patch
from xml.sax.saxutils import escape, quoteattr

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import xmlrel
from xmlrel import compiled
from xmlrel.backends.single import SingleFile
from xmlrel.storage.check import compiled_check, walk
from xmlrel.storage.check.stages import check
from xmlrel.storage.file.database import Database
from xmlrel.storage.file.extension import can_unpack
from xmlrel.storage.reads import markup, packed_rows

needs_build = pytest.mark.skipif(
    not (packed_rows.compiled_module("markup") and packed_rows.compiled_module("checking")), reason="not compiled"
)
quick = settings(max_examples=40, deadline=None, derandomize=True, database=None)

TEXTS = st.text("a &<>\"'\t\n\r\\é€😀", max_size=6) | st.sampled_from(["é" * 100, "€&" * 51, "😀" * 130])
LEAVES = TEXTS.map(lambda text: escape(text, {"\r": "&#13;"})) | st.sampled_from(
    ["<!--c<&-->", "<!---->", "<?p?>", "<?p a>&?>", f"<!--{'é' * 130}-->", f"<?p {'é' * 130}?>"]
)


def element(name, declarations, attributes, content):
    pairs = "".join(f" {key}={quoteattr(value)}" for key, value in attributes.items())
    return f"<{name}{declarations}{pairs}>{''.join(content)}</{name}>"


def elements(content):
    return st.builds(
        element,
        st.sampled_from(["a", "b", "p:é"]),
        st.sampled_from(["", "", "", ' xmlns="u"', ' xmlns=""', ' xmlns:p="v&amp;"']),
        st.dictionaries(st.sampled_from(["k", "p:l"]), TEXTS, max_size=2),
        st.lists(content, max_size=4),
    )


DOCUMENTS = st.builds(
    "{0}<r xmlns:p='w'>{1}</r>{0}".format,
    st.sampled_from(["", "<!--c--><?p d?>"]),
    elements(st.recursive(LEAVES, elements, max_leaves=12)),
).map(str.encode)
SIZES = st.fixed_dictionaries(
    {
        "PACK_SPAN": st.sampled_from([5, 50, 300, 1 << 16]),
        "MAX_PACKED_CHARACTERS": st.just(120),
        "_CHUNK_BYTES": st.sampled_from([7, 1000]),
    }
)
RICH = (
    "<!--c--><r xmlns:p='w' k='v' l=''><b k='1' p:k='é'>one</b><b/>tail<?p d?>"
    f"<c k='{'x' * 130}'><d>{'y' * 130}</d><d>é</d><d><!--c--></d></c></r>"
).encode()


@contextmanager
def python_form():
    with patch.object(compiled, "load", lambda name: None):
        yield


def written(store):
    xpaths = ("/", "//node()", "//@* | //namespace::*", "//*[2] | //*[not(*)]")
    pieces = (store.query(xpath, engine="stream").pieces(markup=form) for xpath in xpaths for form in (True, False))
    return [list(markup.join_pieces(each)) for each in pieces]


@needs_build
@quick
@given(st.lists(DOCUMENTS, min_size=1, max_size=2), SIZES)
def test_both_forms_write_the_same_and_find_it_sound(documents, sizes):
    with (
        xmlrel.open(":memory:") as store,
        patch.multiple(packed_rows, **sizes),
        patch.object(markup, "_PIECE_CHARACTERS", 200),
    ):
        store.load(documents)
        with python_form():
            expected = written(store)
        assert written(store) == expected
        with patch.object(walk, "_Walk", side_effect=AssertionError("the compiled check had doubts")):
            assert store.check() == []


@needs_build
@pytest.mark.parametrize("readonly", [False, True])
def test_the_aggregate_packs_what_group_concat_does(in_empty_folder, readonly):
    def packed(snapshot):
        reader = packed_rows.PackReader(snapshot)
        paths = sorted(snapshot.catalog)
        tables = [reader.well_typed(table, 1, 0, 1 << 40, paths) for table in ("Element", "Attribute", "Value")]
        return [*tables, reader.nodes({0: 1 << 40}, with_elements=True)[1]]

    with xmlrel.open("db.sqlite") as store:
        store.load(RICH.replace(b"<b/>", f"<b>{'😀' * 120}</b><b>{'é' * 121}</b><b>{'€' * 200}</b>".encode()))
    with closing(Database("db.sqlite", readonly=readonly)) as database, database.snapshot() as snapshot:
        if not can_unpack(snapshot.connection):
            pytest.skip("this SQLite takes no extension")
        with patch.object(packed_rows, "MAX_PACKED_CHARACTERS", 120):
            with patch.object(packed_rows.PackReader, "_by_aggregate", return_value=None):
                expected = packed(snapshot)
            with patch.object(
                packed_rows.PackReader, "_by_group_concat", side_effect=AssertionError("the aggregate refused")
            ):
                assert packed(snapshot) == expected
    assert all(pack.size for pack in expected)


@needs_build
def test_pieces_end_at_the_same_places_since_indenting_depends_on_it():
    with xmlrel.open(":memory:") as store, patch.object(markup, "_PIECE_CHARACTERS", 100):
        store.load(("<r>" + "<a k='v'>é&amp;€<!--c--><b/></a>" * 50 + "</r>").encode())
        with python_form():
            expected = [piece for _, piece, _ in store.query("/r").pieces(markup=True)]
        assert [piece for _, piece, _ in store.query("/r").pieces(markup=True)] == expected


@needs_build
def test_rows_that_are_packed_out_of_order_are_sorted():
    spy = patch.object(packed_rows.PackReader, "chunks", autospec=True, side_effect=packed_rows.PackReader.chunks)
    backwards = packed_rows._IN_RANGES.replace("{}", '(SELECT * FROM {} ORDER BY "order" DESC LIMIT -1) t')
    with xmlrel.open(":memory:") as store:
        store.load(RICH)
        expected = written(store)
        with patch.object(packed_rows, "_IN_RANGES", backwards), spy as chunks:
            assert written(store) == expected
        assert chunks.called


@needs_build
@pytest.mark.parametrize("text", ["\1", "\2", "a\1b"])
def test_the_separators_in_a_damaged_store_move_no_text(in_empty_folder, text):
    with xmlrel.open("db.sqlite") as store:
        store.load(RICH)
    with closing(sqlite3.connect("db.sqlite")) as connection, connection:
        connection.execute("UPDATE Value SET value = ? WHERE value = 'tail'", (text,))
    with xmlrel.open("db.sqlite") as store, python_form():
        expected = written(store)
    with xmlrel.open("db.sqlite") as store:
        assert written(store) == expected


def damages(connection):
    """Every way to delete one row, or to change one cell a little."""
    for table in ("Element", "Attribute", "Value", "Document"):
        columns = [f'"{row[1]}"' for row in connection.execute(f"PRAGMA table_info({table})")]
        for (order,) in connection.execute(f'SELECT "order" FROM {table}').fetchall():
            yield f'DELETE FROM {table} WHERE "order" = {order}'
            for column in sorted(set(columns) - {'"name"', '"source"', '"doctype"'}):
                changes = ["{} + 1", "{} - 1", "{} + 16", "{} - 16", "-{}", "{} + 0.5", "{} + 9999"]
                if column == '"value"':
                    changes = ["NULL", "''", "char(2)", "{} || 'x'", "{} || char(1)", "{} || char(0)", "char(65535)"]
                    changes += ["hex(zeroblob(600))"]
                for change in (*changes, "CAST({} AS BLOB)"):
                    yield f'UPDATE {table} SET {column} = {change.format(column)} WHERE "order" = {order}'


@needs_build
def test_the_compiled_check_passes_no_damage_that_the_python_form_finds():
    database = Database(":memory:")
    with (
        xmlrel.Store(SingleFile(database)) as store,
        patch.multiple(packed_rows, PACK_SPAN=100, MAX_PACKED_CHARACTERS=120),
    ):
        store.load([RICH, b"<r k='v'/>"])
        with database.snapshot() as snapshot:
            connection = snapshot.connection
            found = 0
            for damage in list(damages(connection)):
                connection.execute("BEGIN")
                try:
                    connection.execute(damage)
                except sqlite3.IntegrityError:
                    pass
                else:
                    if compiled_check.is_surely_sound(snapshot):
                        with python_form():
                            assert check(snapshot) == [], damage
                    else:
                        found += 1
                connection.execute("ROLLBACK")
    assert found > 1000


@needs_build
def test_long_texts_are_never_held_together(in_empty_folder):
    with xmlrel.open("db.sqlite") as store, patch.object(packed_rows, "_CHUNK_BYTES", 50_000):
        store.load(b"<r>" + b"<a>%b</a>" % (b"x" * 1_000_000) * 3 + b"</r>")
        nodes = store.query("/r", engine="stream")
        nodes.first()
        tracemalloc.start()
        try:
            size = sum(len(piece) for _, piece, _ in nodes.pieces(markup=True))
            assert tracemalloc.get_traced_memory()[1] < 1_000_000 < size
        finally:
            tracemalloc.stop()


@pytest.mark.parametrize("format", ["json", "jsonl", "text", "xml"])
def test_a_node_that_is_printed_in_pieces_is_one_result(in_empty_folder, run, format):
    with xmlrel.open("db.sqlite") as store:
        store.load([RICH, ("<r>" + '<a>"é\\</a>' * 40 + "</r>").encode()])
        nodes = list(store.query("//node() | //@* | //namespace::*"))
        keys = ("document", "kind", "name", "path", "order", "text")
        objects = [json.dumps({key: getattr(node, key) for key in keys}, ensure_ascii=False) for node in nodes]
        if format == "json":
            lines = ["[" + ",\n ".join(objects) + "]"]
        elif format == "jsonl":
            lines = objects
        else:
            lines = [getattr(node, format) for node in nodes]
        expected = "".join(line + "\n" for line in lines)
    with patch.object(markup, "_PIECE_CHARACTERS", 20):
        assert run("query", "db", "//node() | //@* | //namespace::*", "--format", format).stdout == expected
