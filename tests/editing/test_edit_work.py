"""The work of an edit follows what it changes, and not the number of its matches or the size of the store."""

from collections import Counter

import pytest
from support.oracle import stored
from support.processes import records

from xmlrel.storage.edit.steps import TreeEdit
from xmlrel.storage.file.connection import Connection

EDITS = {
    "delete elements": lambda store: store.delete("//*[@k]"),
    "delete attributes": lambda store: store.delete("//@k"),
    "delete texts": lambda store: store.delete("//text()"),
    "set elements": lambda store: store.set("//*[@k]", "v"),
    "set leaves": lambda store: store.set("//*[not(*)]", "v"),
    "set attributes": lambda store: store.set("//@k", "v"),
    "set texts": lambda store: store.set("//text()", "v"),
    "add attributes": lambda store: store.set("/r//*", "v", attribute="new"),
    "insert": lambda store: store.insert("/r//*", "t<n><m/></n>", position="first"),
    "replace": lambda store: store.replace("//*[@k]", "t<n k='1'/>t"),
    "insert with renumbering": lambda store: store.insert("/r/*/*", "<n>x</n>" * 6, position="after"),
}


def prose(paragraphs, names):
    """Each paragraph has its own label paths, as far as the names go."""
    paragraph = "<p{0}>a<q k='1'>b<q k='2'>c</q>d</q>e</p{0}>\n"
    return f"<r>{''.join(paragraph.format(n % names) for n in range(paragraphs))}</r>"


@pytest.fixture
def work_of(monkeypatch):
    """Count the statements that an edit runs, and SQLite's instructions in tens, once it has listed its matches."""
    real_init = TreeEdit.__init__
    real_finish = TreeEdit.finish
    real_execute = Connection.execute

    def measure(xml, edit):
        work = Counter()
        connections = []

        def init(tree, connection, catalog):
            connections.append(connection)
            real_init(tree, connection, catalog)

        def execute(*arguments):
            work["statements"] += 1
            return real_execute(*arguments)

        def count_instructions():
            work["instructions"] += 1

        def finish(tree):
            connection = connections.pop()
            connection.set_progress_handler(count_instructions, 10)
            patch.setattr(Connection, "execute", execute)
            real_finish(tree)
            connection.set_progress_handler(None, 0)

        with stored(xml) as store:
            with monkeypatch.context() as patch:
                patch.setattr(TreeEdit, "__init__", init)
                patch.setattr(TreeEdit, "finish", finish)
                assert edit(store)
            assert store.check() == []
        return work

    return measure


@pytest.mark.parametrize("edit", [name for name in EDITS if "renumbering" not in name])
def test_more_matches_take_no_more_statements(edit, work_of):
    few, many = (work_of(prose(size, 3), EDITS[edit])["statements"] for size in (6, 40))
    assert 0 < many <= few


@pytest.mark.parametrize("edit", EDITS)
def test_work_follows_the_data_when_label_paths_grow_with_it(edit, work_of):
    small, large = (work_of(prose(size, size), EDITS[edit])["instructions"] for size in (20, 80))
    assert small < large < small * 5


@pytest.mark.parametrize(
    "edit",
    [
        lambda store: store.delete("/r/p0[3]/q"),
        lambda store: store.set("/r/p0[3]/q | /r/p0[3]/q/@k | /r/p0[4]/q/q | /r/p0[5]/text()", "v"),
        lambda store: store.set("/r/p0[3]", "v", attribute="k"),
        lambda store: store.replace("/r/p0[3]/q", "t<q k='1'><n/></q>"),
        lambda store: store.insert("/r/p0[3]/q", "<q k='1'>x</q>" * 6, position="after"),
    ],
)
def test_a_small_edit_does_not_read_the_store(edit, work_of):
    small, large = (work_of(prose(size, 1), edit)["instructions"] for size in (20, 200))
    assert large < small * 1.2


def rows_written(store, edit):
    before = next(store.sql("SELECT total_changes() AS n"))["n"]
    edit()
    return next(store.sql("SELECT total_changes() AS n"))["n"] - before


def test_making_room_renumbers_only_a_small_region():
    store = stored(records(5000))
    large_record = "<r>" + "<a>x</a>" * 20 + "</r>"
    assert rows_written(store, lambda: store.insert("//r[2500]", large_record, position="after")) < 3000
    assert store.check() == []


@pytest.mark.parametrize(
    ("xpath", "position"), [("/r/a", "last"), ("/r/a", "first"), ("/r/b", "before"), ("/r", "last")]
)
def test_repeated_inserts_at_one_place_take_near_linear_work(xpath, position):
    store = stored("<r><a/><b/></r>", "<next/>")

    def insert_250():
        for _ in range(250):
            store.insert(xpath, "<i k='1'>x</i>", position=position)

    work = [rows_written(store, insert_250) for _ in range(4)]
    assert sum(work) < work[0] * 8
    assert (store.query("count(//i)"), store.check()) == (1000, [])
