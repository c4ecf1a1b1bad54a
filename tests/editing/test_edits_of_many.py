"""Edits with many matches, which are done a set at a time."""

import itertools
from collections import Counter

import pytest
from support.oracle import stored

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
    """The statements that an edit runs, and SQLite's instructions in tens, once it has listed its matches."""

    def measure(xml, edit):
        work, begin, finish = Counter(), TreeEdit.__init__, TreeEdit.finish

        def counted(tree):
            connection = connections.pop()
            connection.set_progress_handler(lambda: work.update(["instructions"]), 10)
            patch.setattr(Connection, "execute", lambda *given: work.update(["statements"]) or execute(*given))
            finish(tree)
            connection.set_progress_handler(None, 0)

        connections, execute = [], Connection.execute
        with stored(xml) as store:
            with monkeypatch.context() as patch:
                patch.setattr(TreeEdit, "__init__", lambda *given: connections.append(given[1]) or begin(*given))
                patch.setattr(TreeEdit, "finish", counted)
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


def test_a_long_run_of_texts_becomes_one():
    store = stored("<r>" + "".join(f"{n}&#13;\n<a/>" for n in range(2500)) + "</r>")
    assert store.delete("//a") == 2500
    assert list(store.query("/r/text()").texts()) == ["".join(f"{n}\r\n" for n in range(2500))]
    assert store.check() == []


@pytest.mark.parametrize(("markup", "count"), list(itertools.product(["t", "t<n/>u", "<n/>" * 40], [1, 3])))
def test_replaced_neighbours_share_their_gap(markup, count):
    store = stored(f"<r>[<b/>{'<a/>x' * count}]<b/></r>")
    assert store.replace("//a | //a/following-sibling::text()", markup) == 2 * count
    assert (store.query("/").first().xml, store.check()) == (f"<r>[<b/>{markup * 2 * count}<b/></r>", [])


def test_an_emptied_element_keeps_its_attributes_and_loses_those_within():
    store = stored('<r><a k="1"><b k="2">x</b></a><a k="3">y</a></r>')
    assert store.set("//a | //b | //@k | //text()", "v") == 8
    assert (store.query("/").first().xml, store.check()) == ('<r><a k="v">v</a><a k="v">v</a></r>', [])


def test_new_levels_are_numbered_in_each_document():
    store = stored("<r><a/><a/></r>", "<r><a/><a><b><c k='1'/></b></a><a/></r>", "<r><a/></r>")
    assert store.insert("//a", "<x k='1'><y><z k='2'/></y></x>") == 6
    assert store.check() == []
