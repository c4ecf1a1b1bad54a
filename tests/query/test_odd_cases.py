"""Rare names, values and arguments give the right answer or an xmlrel error."""

import itertools
import json
import math
import os
import sqlite3
import subprocess
import warnings
from contextlib import closing

import pytest
from support.oracle import stored
from support.processes import XMLREL, records

import xmlrel
from xmlrel.cli import cli
from xmlrel.storage.writes import writer
from xmlrel.stream import spill, twig_stack


@pytest.mark.parametrize("text", ["short", "long " * 500])
@pytest.mark.parametrize(
    ("markups", "is_leaf"),
    [(["<i/>"], True), (["<i/><b/><u/>"] * 4, True), (["<i/>", "<b/>", "<u/>"] * 2, False), (["<i/>"] * 5, False)],
)
def test_default_columns_do_not_depend_on_the_length_of_values(text, markups, is_leaf):
    rows = "".join(f"<p k='1'><t>{text}{markup}</t></p>" for markup in markups + [""] * (10 - len(markups)))
    with stored(f"<r>{rows}</r>") as store:
        assert [row.get("t") for row in store.table("//p")] == [text if is_leaf else None] * 10
        assert ("text" in store.table("//t").columns) == is_leaf


@pytest.mark.parametrize("path", [":memory:", "db.sqlite"])
def test_loads_and_edits_neither_hide_nor_touch_a_users_table(path):
    names = ["staged", "run", "level", "closed", "target", "seam", "changed", "renumbered", "movingElement"]
    with xmlrel.open(path) as store:
        store.load(b"<r><a>1</a><a>2</a></r>", name="one")
        for name in names:
            store.table("//a", ["number=."], into=name)
        store.insert("/r/a[1]", "<b k='1'/>" * 500)
        store.load(b"<r/>", name="two")
        for name in names:
            assert [row["number"] for row in store.sql(f"SELECT * FROM {name}")] == ["1", "2"]
        for name in [
            "JSON_each",
            *(row["name"] for row in list(store.sql("SELECT name FROM sqlite_temp_schema WHERE type = 'table'"))),
        ]:
            with pytest.raises(xmlrel.UsageError, match="cannot be named"):
                store.table("//a", into=name)


def test_a_large_documents_values_keep_their_docid(store, monkeypatch):
    monkeypatch.setattr(writer, "_WORTH_A_STATEMENT", 100)
    for name, count in (("a", 300), ("b", 2), ("c", 300)):
        store.load(records(count), name=name)
    assert [row["n"] for row in store.sql("SELECT count(*) n FROM Value GROUP BY docid")] == [1200, 8, 1200]


def test_a_twig_ends_on_the_nodes_that_its_path_gives(engine):
    starts = ["/r", "//a", "//@k", "//node()", "//text()", ""]
    steps = ["/..", "/ancestor::node()", "/parent::*", "/related::node()", "/samepath::node()", "//node()", "//@*"]
    with stored("<!--c--><r k='1'><a k='2'>t<a/></a><?p?></r>", "<a>u</a>") as store:
        assert [[node.kind for node in row] for row in store.match("/r/..", engine=engine)] == [["element", "document"]]
        assert len(list(store.match("/r[..]", engine=engine))) == 1
        for parts in itertools.product(starts, steps, ["", "/*", "/..", "//a"]):
            pattern = "".join(parts)
            ends = {row[-1] for row in store.match(pattern, engine=engine)}
            assert ends == set(store.query(pattern, engine="stream")), pattern
        with pytest.raises(xmlrel.UsageError):
            list(store.match("/"))


def test_infinities_and_nan_are_valid_json(run, engine):
    run("load", "-", input="<r/>")
    columns = ["a[]=1 div 0", "b[]=-1 div 0", "c[]=0 div 0", "--engine", engine]
    expected = {"a": ["Infinity"], "b": ["-Infinity"], "c": []}
    assert json.loads(run("table", "db", "/r", *columns, "--format", "json").stdout) == [expected]
    run("table", "db", "/r", *columns, "--into", "t")
    [row] = json.loads(run("sql", "db", "SELECT * FROM t", "--format", "json").stdout)
    assert {name: json.loads(text) for name, text in row.items()} == expected


def test_a_limit_may_be_any_whole_number(engine):
    with stored("<r><a/><a/><a/></r>") as store:
        nodes = store.query("//a", engine=engine)
        assert [len(list(nodes.limit(count))) for count in (2.0, 0.0, True, 10**400, math.inf)] == [2, 0, 1, 3, 3]
        for count in (2.5, math.nan, -math.inf, "2", None):
            with pytest.raises(xmlrel.UsageError, match="a limit"):
                nodes.limit(count)


@pytest.mark.parametrize(
    "call",
    [
        lambda s: s.query("//a", namespaces=["p"]),
        lambda s: s.query("//a", namespaces={"p": ["urn:p"]}),
        lambda s: s.query("//a", variables="v"),
        lambda s: s.query("//a", variables={1: 2}),
        lambda s: s.query("//a", documents=7),
        lambda s: s.table("//a", 5),
        lambda s: s.table("//a", [5]),
        lambda s: s.table("//a", {"x": None}),
        lambda s: s.table("//a", {1: "."}),
        lambda s: s.table("//a", into=5),
        lambda s: s.paths(depth="2"),
        lambda s: s.paths(name=2),
        lambda s: s.sql(None),
        lambda s: s.sql("SELECT ?", [2**70]),
        lambda s: s.sql("SELECT ?", [object()]),
        lambda s: s.sql("SELECT ?", 5),
        lambda s: s.set("//a", "v", attribute=5),
        lambda s: xmlrel.rewrite(5, dtd="a.dtd"),
        lambda s: xmlrel.rewrite("/a", dtd=None),
    ],
)
def test_an_argument_of_the_wrong_type_is_an_xmlrel_error(call):
    with stored("<a/>") as store, pytest.raises(xmlrel.Error):
        call(store)


def test_a_document_can_be_given_for_its_name():
    with stored("<a/>", "<b/>") as store:
        assert store.query("name(/*)", documents=store.docs()[1]) == "b"


@pytest.mark.parametrize("field", ["text", "order", "xml"])
def test_a_node_is_stale_after_an_edit_through_another_store(field):
    with xmlrel.open("db.sqlite") as store, xmlrel.open("db.sqlite") as other:
        store.load(b"<r><a>old</a></r>", name="one")
        node = store.query("//a").first()
        before = getattr(node, field)
        other.load(b"<r/>", name="two")
        assert getattr(node, field) == before
        other.set("//a", "new")
        with pytest.raises(xmlrel.StaleError):
            getattr(node, field)
        fresh = store.query("//a").first()
    assert fresh.text == "new"


@pytest.mark.parametrize(
    ("arguments", "status"),
    [
        (["--help"], 0),
        (["table", "db", "//r", "--format", "table"], 0),
        (["query", "db", "/"], 0),
        (["export", "db"], 0),
        (["query", "db", "//absent", "--count", "-e"], 1),
        (["query", "db", "//["], 2),
    ],
)
def test_a_closed_pipe_is_no_failure_and_hides_none(run, arguments, status):
    run("load", "-", input=records(300))
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "wb") as pipe:
        assert subprocess.run([*XMLREL, *arguments], stdout=pipe, stderr=pipe, timeout=60).returncode == status


def test_arguments_are_not_expanded_on_windows(monkeypatch):
    seen = {}
    monkeypatch.setattr("click.Group.main", lambda _, **options: seen.update(options))
    cli()
    assert seen == {"windows_expand_args": False}


def test_any_command_says_a_warning_once(run, monkeypatch):
    def docs(_):
        for _ in range(2):
            warnings.warn("mind this", xmlrel.XmlrelWarning, stacklevel=1)
        return []

    run("load", "-", input="<r/>")
    monkeypatch.setattr(xmlrel.Store, "docs", docs)
    assert run("docs", "db").stderr == "Warning: mind this\n"


def test_scratch_databases_are_closed_when_their_results_end_or_are_dropped(monkeypatch):
    opened, scratch = [], spill.scratch_database
    monkeypatch.setattr(spill, "IN_MEMORY", 1)
    for module in (spill, twig_stack):
        monkeypatch.setattr(module, "scratch", lambda: opened.append(scratch()) or opened[-1])
    rows = [(order, order, 1, 1, None, 0, 0) for order in range(9)]
    assert list(spill.in_document_order(rows[::-1])) == rows
    assert next(spill.breadth_first(rows[::-1], int)) == rows[0]
    assert spill.membership(range(9))(8)
    with closing(stored("<r><a/><a/></r>")) as store:
        assert len(list(store.match("/r/a"))) == 2
    assert len(opened) >= 4
    for connection in opened:
        with pytest.raises(sqlite3.ProgrammingError, match="closed"):
            connection.execute("SELECT 1")
