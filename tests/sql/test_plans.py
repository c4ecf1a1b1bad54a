"""The plans that make queries fast, and the work that they do. Nothing here measures time."""

import contextlib
import sqlite3
import subprocess
import sys
import tracemalloc
from collections import deque

import pytest
from support.oracle import oracle, stored, texts
from support.processes import records
from support.work import counted

import xmlrel
from bench.growth import SIBLING_QUERIES
from xmlrel.sql import statements
from xmlrel.stream import spill

SHOP = (
    "<shop>"
    + "".join(f"<item id='i{n}'><name>n{n}</name><tags><tag>t{n % 3}</tag></tags></item>" for n in range(300))
    + "</shop>"
)


def sqlite_plan(store, xpath):
    return " | ".join(row["detail"] for row in store.sql("EXPLAIN QUERY PLAN " + store.explain(xpath).sql))


@pytest.mark.parametrize("xpath", ["/shop/item/tags/tag", "//item//tag", "/*/*/name", "//item[name]/tags/*"])
def test_a_run_of_steps_is_one_scan_with_no_join_or_sort(xpath):
    assert sqlite_plan(stored(SHOP), xpath).endswith("USING PRIMARY KEY (pathid=?)")
    assert "|" not in sqlite_plan(stored(SHOP), xpath)


@pytest.mark.parametrize(
    ("xpath", "index"),
    [
        ("//item[@id = 'i7']/name", "attribute_value (pathid=? AND value=?)"),
        ("//item[name = 'n7']/@id", "element_value (pathid=? AND <expr>=?)"),
        ("//item[name/text() = 'n7' or name/text() = 'n8']", "element_value (pathid=? AND <expr>=?)"),
        ("//item[name = //item[@id = 'i7']/name]", "element_value (pathid=? AND <expr>=?)"),
        ("//item[tags/tag = 't1'][@id = 'i7']", "attribute_value (pathid=? AND value=?)"),
    ],
)
def test_equality_starts_from_the_value_index_of_the_rarest_branch(xpath, index):
    judge = oracle(SHOP)
    assert judge.verify(xpath)
    assert index in next(step for step in sqlite_plan(judge.store, xpath).split(" | ") if "SEARCH" in step)


def test_values_are_bound_and_one_plan_serves_every_string(monkeypatch):
    store, compiled, compile = stored(SHOP), [], statements.compile_statement
    monkeypatch.setattr(
        statements, "compile_statement", lambda *a, **k: compiled.append(compile(*a, **k)) or compiled[-1]
    )
    for n in range(3):
        assert list(store.query("//item[@id = $id][name != 'secret']/name", variables={"id": f"i{n}"}).texts()) == [
            f"n{n}"
        ]
    assert len(compiled) == 1
    assert "secret" not in compiled[0].sql


@pytest.mark.parametrize(
    "xpath",
    [
        "//item[tags/tag]/name",
        "//tag/ancestor::item/@id",
        "//item[2]/name/text()",
        "//name | //@id",
        "//item[name = 'n1']",
    ],
)
def test_the_statement_runs_without_xmlrel(run, xpath):
    run("load", "-", input=SHOP)
    statement = run("explain", "db", xpath, "--sql").stdout
    with contextlib.closing(sqlite3.connect("db.sqlite")) as connection, xmlrel.open("db.sqlite") as store:
        assert [row[0] for row in connection.execute(statement)] == [node.order for node in store.query(xpath)] != []


@pytest.mark.parametrize(
    ("xpath", "operators"),
    [
        ("//a[@k > 0]/b", ["SimplePath", "BFS join, children out", "BFS join, parents out"]),
        ("//a[. != 'y']//c", ["SSMJ-Des"]),
        ("//a[.//c[. > 0]]", ["SSMJ-Anc"]),
        ("//a[.//c = '1']", ["PathWithPredicate", "SRPJ-Anc"]),
        ("//b[. = '1']//c", ["SRPJ-Des"]),
        ("//b~>a", ["rTwigStack"]),
    ],
)
def test_the_stream_engine_chooses_each_operator(xpath, operators):
    store = stored("<r><a k='1'><b><c>1</c></b><a k='0'><b><a><c>2</c></a></b></a></a><a/></r>")
    plan = store.explain(xpath, engine="stream")
    assert (plan.engine, plan.sql) == ("stream", None)
    assert [operator for operator in operators if operator not in str(plan)] == []
    assert texts(store, xpath)


def test_auto_falls_back_and_sql_still_does_what_it_can():
    store = stored(SHOP)
    xpath = "//item[@id = 'i3']/name/namespace::*"
    plan = store.explain(xpath)
    assert (plan.engine, "in SQL: " in str(plan), "namespace" in plan.reason) == ("stream", True, True)
    assert store.query(xpath).count() == 1
    with pytest.raises(xmlrel.UnsupportedError, match="namespace nodes"):
        store.query(xpath, engine="sql")


def test_a_query_past_a_limit_of_sqlite_falls_back():
    judge = oracle("<a>" * 30 + "</a><a/>" * 29 + "</a>")
    xpath = "/a" + "/a[1]/../a[. = '']" * 28
    assert judge.store.explain(xpath).engine == "stream"
    assert judge.verify(xpath)


def siblings(count):
    return stored("<r>" + "".join(f'<i id="{n}" ref="{n * 2}"/>' for n in range(count)) + "</r>")


@pytest.mark.parametrize("engine", ["auto", "stream"])
@pytest.mark.parametrize(
    "xpath",
    [
        *SIBLING_QUERIES,
        "//i[following-sibling::i[@id = 0]]",
        "//i[count(../i) > 5000]",
        "//i[@id = ../i/@ref]",
        "//i[../i[@id < 0]]",
        "//i/preceding-sibling::i[1]",
        "//i[@id > //i/@ref]",
        "//i[sum(../i/@id) > @id]",
    ],
)
def test_work_on_siblings_grows_about_linearly(xpath, engine):
    work = []
    for count in (1500, 6000):
        store, calls = siblings(count), [0]
        with counted(store) as counts:
            sys.setprofile(lambda *_: calls.__setitem__(0, calls[0] + 1))  # noqa: B023
            try:
                deque(store.query(xpath, engine=engine).texts(), 0)
            finally:
                sys.setprofile(None)
        work.append(counts["instructions"] * 10 + calls[0])
        assert counts["statements"] < 50 + count / 20
    assert work[1] < work[0] * 6


@pytest.mark.parametrize("xpath", ["//r", "//a | //b", "//r[a != 'x']/b", "//r[@id = '5']/a", "//*"])
def test_the_first_result_costs_the_same_in_a_larger_store(xpath):
    instructions = []
    for count in (8_000, 24_000):
        nodes = (store := stored(records(count))).query(xpath)
        nodes.first()
        with counted(store) as work:
            assert nodes.first()
        instructions.append(work["instructions"])
    assert instructions[1] <= instructions[0] * 1.2 + 1


def test_printing_elements_takes_no_statement_for_each():
    store = stored("<r xmlns='urn:r'>" + "<a xmlns:p='urn:p'><b k='1'><c/>x</b></a><a><b/></a>" * 2000 + "</r>")
    with counted(store) as work:
        assert len(set(store.query("//b").markup())) == 2
    assert work["statements"] < 100


def test_adding_a_small_document_costs_the_same_in_a_larger_store():
    instructions = []
    for count in (100, 10_000):
        with counted(store := stored(records(count))) as work:
            store.load(records(3))
        instructions.append(work["instructions"])
    assert instructions[1] <= instructions[0] * 1.2 + 1


@pytest.mark.parametrize("engine", ["sql", "stream"])
def test_memory_does_not_grow_with_the_file_or_the_result(engine, monkeypatch):
    monkeypatch.setattr(spill, "IN_MEMORY", 500)
    monkeypatch.setattr("xmlrel.shredding.job._BATCH", 2_000)  # Even the smaller file must fill several.
    peaks = []
    for count in (4_000, 4_000, 16_000):
        xml = records(count)
        tracemalloc.start()
        with stored(xml) as store:
            deque(store.query("//* | //r/following-sibling::r[1]", engine=engine).pieces(markup=True), 0)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] * 1.5


def test_a_look_up_from_a_new_process_imports_nothing_heavy():
    with xmlrel.open("db.sqlite") as store:
        store.load(records(3000))
    script = """
import sys, xmlrel.cli
xmlrel.cli.cli(["query", "db", sys.argv[1]], standalone_mode=False)
print(*sorted({"alembic", "dask", "distributed", "lxml", "rich", "sqlalchemy"} & set(sys.modules)))
"""
    for xpath, output in {
        "//r[@id = '7']/a": "<a>text 7</a>\n\n",
        "//r[a = //r[@id = '7']/a]/@id": "7\nsqlalchemy\n",
    }.items():
        assert subprocess.check_output([sys.executable, "-c", script, xpath], text=True) == output
