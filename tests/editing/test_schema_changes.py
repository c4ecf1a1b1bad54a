"""A change of SQLite's schema aborts the statements that are half read on its connection, so none may meet one."""

import re
import sqlite3
from pathlib import Path

import pytest
from support.oracle import canonical, exported

import xmlrel
from xmlrel.storage.edit import worklists
from xmlrel.storage.file.connection import Connection

RECORD = '<i k="1"><a>oak</a></i>'
XPATHS = ["//i", "//i[contains(a, 'o')]", "//i[a = 'oak' or b]", "//a/..", "//i[position() > 0]", "(//i)[@k]"]
EDITS = {
    "delete": (lambda store, xpath, **options: store.delete(xpath, **options), ""),
    "insert": (lambda store, xpath, **options: store.insert(xpath, "<n/>", **options), '<i k="1"><a>oak</a><n/></i>'),
    "replace": (lambda store, xpath, **options: store.replace(xpath, "<n/>t", **options), "<n/>t"),
    "set": (lambda store, xpath, **options: store.set(xpath, "v", **options), '<i k="1">v</i>'),
    "set attribute": (
        lambda store, xpath, **options: store.set(xpath, "2", attribute="k", **options),
        '<i k="2"><a>oak</a></i>',
    ),
    "set expr": (
        lambda store, xpath, **options: store.set(xpath, "concat(a, @k)", expr=True, **options),
        '<i k="1">oak1</i>',
    ),
    "rename": (lambda store, xpath, **options: store.rename(xpath, "j", **options), '<j k="1"><a>oak</a></j>'),
}
WRITES = {
    "edit": lambda store: store.set("//i[contains(a, 'o')]/a", "elm"),
    "dry run": lambda store: store.delete("//i[contains(a, 'o')]", dry_run=True),
    "merge": lambda store: store.merge(b'<r><i k="2"/></r>', records="//i", key="@k"),
    "load": lambda store: store.load(b"<s/>", name="s"),
    "index": lambda store: store.index(),
    "into": lambda store: store.table("//i", ["a"], into="t"),
}


def document(record, count):
    return f"<r>{record * count}</r>".encode()


def is_half_read(connection):
    """SQLite refuses to redefine a function while any statement is running."""
    try:
        for _ in range(2):
            connection.create_function("probe", 0, int)
    except sqlite3.OperationalError:
        return True
    return False


@pytest.fixture
def strict(monkeypatch):
    """Make batches tiny, and fail at any change of schema beside a half-read statement, be that aborted or not."""
    execute = Connection.execute

    def checked(connection, sql, *parameters):
        assert not (re.match(r"\s*(CREATE|DROP|ALTER)\b", sql) and is_half_read(connection)), sql
        return execute(connection, sql, *parameters)

    monkeypatch.setattr(Connection, "execute", checked)
    monkeypatch.setattr(worklists, "_MAX_BUFFERED_ROWS", 2)


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_has_more_matches_than_a_batch(store, edit):
    change, record = EDITS[edit]
    count = 2 * worklists._MAX_BUFFERED_ROWS + 500
    store.load(document(RECORD, count))
    assert change(store, "//i[contains(a, 'o')]", engine="sql") == count
    assert canonical(exported(store)) == canonical(document(record, count))


@pytest.mark.parametrize("edit", EDITS)
@pytest.mark.parametrize("xpath", XPATHS)
@pytest.mark.parametrize("engine", ["auto", "stream"])
def test_an_edit_makes_no_table_while_its_query_is_read(store, strict, edit, xpath, engine):
    change, record = EDITS[edit]
    store.load(document(RECORD, 9))
    store.index()
    assert change(store, xpath, engine=engine, dry_run=True) == 9  # Its rollback takes the tables away again.
    assert change(store, xpath, engine=engine) == 9
    assert canonical(exported(store)) == canonical(document(record, 9))
    assert store.check() == []


@pytest.mark.parametrize("key", ["@k", "string(@k)"])
def test_a_merge_makes_no_table_while_its_lists_are_read(store, strict, engine, key):
    def records(numbers, content):
        return "".join(f'<i k="{number}">{content}</i>' for number in numbers)

    store.load(document(records(range(12), "<a>oak</a>"), 1))
    merged = records(range(4), "<a>elm</a>") + records(range(4, 8), "<b/>") + records(range(20, 24), "new")
    update = document(merged + "<x>8</x><x>9</x><x>10</x><x>11</x>", 1)
    report = store.merge(update, records="//i[not(c)]", key=key, deleted="//x", engine=engine)
    assert (report.added, report.replaced, report.removed) == (4, 8, 4)
    assert canonical(exported(store)) == canonical(document(merged, 1))


@pytest.mark.parametrize("layout", [{"columns": ["a"]}, {"flatten": True}, {"pivot": ("a", ".", "../@k")}])
@pytest.mark.parametrize("options", [{}, {"types": True}, {"limit": 3}])
def test_a_table_is_replaced_while_no_query_is_read(store, strict, engine, layout, options):
    store.load(document(RECORD, 9))
    for _ in range(2):
        written = store.table("//i[contains(a, 'o')]", into="t", replace=True, engine=engine, **layout, **options)
        assert written == options.get("limit", 9)


@pytest.mark.parametrize("write", WRITES)
def test_a_write_in_a_transaction_ends_a_half_read_result_clearly(strict, engine, write):
    with xmlrel.open(Path("db.sqlite")) as store:
        store.load(document(RECORD, 600))
        with store.transaction():
            nodes = iter(store.query("//i[contains(a, 'o')]", engine=engine))
            next(nodes)
            WRITES[write](store)
            with pytest.raises(xmlrel.StaleError, match="collect it with list"):
                list(nodes)
        assert store.check() == []


@pytest.mark.parametrize("write", WRITES)
def test_a_write_outside_a_transaction_leaves_a_half_read_result_whole(strict, engine, write):
    with xmlrel.open(Path("db.sqlite")) as store:
        store.load(document(RECORD, 600))
        texts = iter(store.query("//i[contains(a, 'o')]", engine=engine).texts())
        first = next(texts)
        WRITES[write](store)
        assert [first, *texts] == ["oak"] * 600
