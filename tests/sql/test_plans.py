"""The plans that make queries fast, and what happens where SQL cannot answer."""

import contextlib
import sqlite3

import pytest
from support.oracle import oracle, stored

import xmlrel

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


def test_auto_falls_back_and_sql_still_does_what_it_can():
    store = stored(SHOP)
    xpath = "//item[@id = 'i3']/name/namespace::*"
    plan = store.explain(xpath)
    assert plan.engine == "stream"
    assert "namespace" in plan.reason
    assert "in SQL: " in str(plan)
    assert store.query(xpath).count() == 1
    with pytest.raises(xmlrel.UnsupportedError, match="namespace nodes"):
        store.query(xpath, engine="sql")


def test_a_query_past_a_limit_of_sqlite_falls_back():
    judge = oracle("<a>" * 30 + "</a><a/>" * 29 + "</a>")
    xpath = "/a" + "/a[1]/../a[. = '']" * 28
    assert judge.store.explain(xpath).engine == "stream"
    assert judge.verify(xpath)
