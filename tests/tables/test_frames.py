"""Typed tables, as pandas, polars, DuckDB and SQLite read them."""

import sys
from datetime import UTC, date, datetime

import duckdb
import pandas
import polars
import pyarrow
import pytest

import xmlrel
from xmlrel.errors import UsageError

XML = b"""<r>
<e id="9007199254740993" zip="007" score="9" on="2024-01-02" at="2024-01-02T03:04:05Z"><n>1.5</n><n>2</n></e>
<e zip="120" score="41" on=""/>
</r>"""
AT = datetime(2024, 1, 2, 3, 4, 5, tzinfo=UTC)
ROWS = [
    {"id": 2**53 + 1, "zip": "007", "score": 9, "on": date(2024, 1, 2), "at": AT, "n": [1.5, 2.0]},
    {"id": None, "zip": "120", "score": 41, "on": None, "at": None, "n": []},
]


@pytest.fixture
def store():
    with xmlrel.open("db") as store:
        store.load(XML, name="r")
        yield store


def test_every_reader_gets_the_same_typed_rows(store):
    assert list(store.table("//e", types=True)) == ROWS
    assert store.table("//e", types=True).to_arrow().to_pylist() == ROWS
    assert store.table("//e", types=True).to_polars().to_dicts() == ROWS
    assert polars.DataFrame(store.table("//e", types=True)).to_dicts() == ROWS
    frame = store.table("//e", types=True).to_pandas()
    assert (int(frame["id"][0]), frame["score"].max(), list(frame["n"][0])) == (2**53 + 1, 41, [1.5, 2])


@pytest.mark.parametrize(("types", "most"), [(True, 41), (False, "9")])
def test_duckdb_reads_rows_directly_and_again(store, types, most):
    rows = store.table("//e", types=types)  # noqa: F841
    with duckdb.connect() as connection:
        for _ in range(2):
            assert connection.sql("SELECT max(score), count(*) FROM rows").fetchall() == [(most, 2)]


def test_parquet_has_real_lists_and_dates(store, run):
    assert run("table", "db", "//e", "--types", "-o", "e.parquet").exit_code == 0
    assert polars.read_parquet("e.parquet").to_dicts() == ROWS
    assert list(pandas.read_parquet("e.parquet")["zip"]) == ["007", "120"]
    with duckdb.connect() as connection:
        found = connection.sql("""SELECT typeof("on"), typeof(n), list_sum(n) FROM 'e.parquet'""").fetchall()
    assert found == [("DATE", "DOUBLE[]", 3.5), ("DATE", "DOUBLE[]", None)]


def test_no_rows_still_have_columns(store):
    schema = store.table("//e[@id = 1]", {"a": "@id", "b": "count(*)", "c[]": "n"}).to_arrow().schema
    assert schema.types == [pyarrow.string(), pyarrow.float64(), pyarrow.list_(pyarrow.string())]


@pytest.mark.parametrize("types", [False, True])
def test_a_frame_has_the_rows_not_yet_read(store, types):
    rows = store.table("//e", types=types)
    next(rows)
    assert rows.to_arrow()["zip"].to_pylist() == ["120"]
    assert list(rows) == []


@pytest.mark.parametrize(
    ("last", "ends"), [("0.5", [1.0, 0.5]), ("'x'", ["1", "x"]), ("x'ff'", ["1", "ff"]), ("NULL", [1, None])]
)
def test_a_column_of_sql_may_change_type_midway(store, last, ends):
    counting = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 99)"
    values = store.sql(f"{counting} SELECT i FROM n UNION ALL SELECT {last}").to_arrow()["i"].to_pylist()
    assert (len(values), repr([values[0], values[-1]])) == (100, repr(ends))


def test_counts_of_values_keep_their_text(store):
    assert store.values("//@score").to_polars().rows() == [("41", 1), ("9", 1)]


def test_typed_rows_are_those_that_were_looked_at(store):
    rows = store.table("//e", types=True)
    store.set("//@score", "many")
    assert [row["score"] for row in rows] == [9, 41]


def test_into_makes_numbers_or_says_that_it_could(store, run):
    assert "id, score; --types" in run("table", "db", "//e", "--into", "t").stderr
    assert "--types" not in run("table", "db", "//e", "--into", "u", "--types").stderr
    assert store.table("//e", into="t", types=True, replace=True) == 2
    assert next(store.sql('SELECT max(score) AS most, zip, "on", n FROM t WHERE id')) == {
        "most": 9, "zip": "007", "on": "2024-01-02", "n": "[1.5, 2.0]"
    }  # fmt: skip
    with pytest.raises(UsageError, match="row 1"):
        store.table("//e", into="t", types={"on": "integer"}, replace=True)
    assert next(store.sql("SELECT max(score) AS most FROM t")) == {"most": 41}


def test_without_pyarrow_the_error_says_what_to_install(store, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    for method in ("to_arrow", "to_pandas", "to_polars"):
        with pytest.raises(UsageError, match=r"xmlrel\[arrow\]"):
            getattr(store.table("//e"), method)()
