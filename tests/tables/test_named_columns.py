"""Tables with named or default columns: their cells, their text formats, and `into`."""

import csv
import io
import json
import random
import warnings

import pandas
import pytest
from support.generators import Expressions, document, seeds
from support.oracle import identity, oracle, stored
from support.small_tables import PEOPLE

import xmlrel


@pytest.fixture
def people(run):
    run("load", "-", input=PEOPLE)


def test_each_named_column_has_the_type_of_its_xpath(engine):
    columns = {
        "id": "@id",
        "up": "../@v",
        "city": "at/city",
        "tags[]": "tag",
        "n": "count(tag)",
        "nan": "number(name)",
        "has": "boolean(at)",
        "one[]": "1",
    }
    rows = stored(PEOPLE).table("//p", columns, engine=engine)
    assert rows.columns == ["id", "up", "city", "tags", "n", "nan", "has", "one"]
    assert [list(row.values()) for row in rows] == [
        ["007", "9", "C", ["x", "y"], 2.0, None, True, [1.0]],
        ["-1", "9", None, ["z"], 1.0, None, False, [1.0]],
        ["3", "9", None, [], 0.0, None, False, [1.0]],
    ]


def test_default_columns_are_attributes_and_leaf_children_and_suit_pandas():
    frame = pandas.DataFrame(stored(PEOPLE).table("//p"))
    assert list(frame.columns) == ["id", "@name", "name", "tag"]
    assert (frame["id"][0], list(frame["tag"])) == ("007", [["x", "y"], ["z"], []])
    assert list(stored("<r><a k='1'>x</a></r>").table("//a")) == [{"k": "1", "text": "x"}]


def test_a_column_that_matches_several_nodes_takes_the_first_and_warns_once(engine):
    with pytest.warns(xmlrel.SeveralMatchesWarning, match="column t ") as caught:
        rows = list(stored(PEOPLE, PEOPLE).table("//p", ["t=tag", "name"], engine=engine))
    assert ([row["t"] for row in rows], len(caught)) == (["x", "z", None] * 2, 1)


@pytest.mark.parametrize("seed", seeds(10))
def test_random_columns_against_lxml(seed):
    rng = random.Random(seed)
    judge = oracle(*(document(rng, size=20, regular=seed % 2) for _ in range(2)))
    for _ in range(8):
        xpath = f"({Expressions(rng).nodes(1)})[..]"
        found = [
            [judge.their_places[identity(n)] for n in row.xpath(xpath)]
            for tree in judge.trees
            for row in tree.xpath("//b")
        ]
        lists = [[judge.values[place] for place in sorted(places)] for places in found]
        for engine in ("auto", "stream"):
            with warnings.catch_warnings(action="ignore"):
                rows = list(judge.store.table("//b", {"first": xpath, "all[]": xpath}, engine=engine))
            assert rows == [{"first": next(iter(each), None), "all": each} for each in lists], xpath


@pytest.mark.parametrize("format", ["csv", "tsv"])
def test_delimited_text_stays_text_and_formulas_are_escaped(run, people, format):
    def cells(*options):
        columns = ["id=@id", "name=name", "tags[]=tag", "n=-count(at)", "c=at"]
        result = run("table", "db", "//p", *columns, "--format", format, *options)
        text = io.StringIO(result.stdout_bytes.decode(), newline="")
        return list(csv.reader(text, delimiter="," if format == "csv" else "\t")), result.stderr

    rows, message = cells()
    assert rows == [
        ["id", "name", "tags", "n", "c"],
        ["007", "A", '["x", "y"]', "-1", "C"],
        ["-1", "'=1+1", '["z"]', "0", ""],
        ["3", 'two\r\nlines, "q"', "[]", "0", ""],
    ]
    assert "1 cell " in message
    raw_rows, message = cells("--raw-cells")
    assert (raw_rows[2][1], message) == ("=1+1", "")


def test_json_and_empty_results(run, people):
    assert json.loads(run("table", "db", "//p[1]", "id=@id", "n=count(*)", "no=x", "--format", "json").stdout) == [
        {"id": "007", "n": 4, "no": None}
    ]
    assert run("table", "db", "//p", "@id", "--format", "jsonl").stdout.splitlines()[1] == '{"@id": "-1"}'
    assert run("table", "db", "//none", "a=b", "--format", "json").stdout == "[]\n"
    assert run("table", "db", "//none", "a=b").stdout == "a\n"
    assert "Warning: column t" in run("table", "db", "//p", "t=tag").stderr
    for bad in (["count(//p)"], ["//p", "a=1", "a=2"], ["//p", "a=["]):
        assert run("table", "db", *bad, status=2).stdout == ""


def test_into_makes_a_table_and_never_overwrites_unasked(run, people):
    into = ["table", "db", "//p", "id=@id", "n=count(tag)", "tags[]=tag", "--into"]
    run(*into, 'my "people"')
    query = 'SELECT id, typeof(id), n, tags FROM "my ""people""" LIMIT 1'
    assert run("sql", "db", query).stdout.splitlines()[1] == '007,text,2,"[""x"", ""y""]"'
    assert "--replace" in run(*into, 'MY "people"', status=1).stderr
    run(*into, 'my "people"', "--replace")
    for own in ("element", "nodes", "sqlite_master"):
        run(*into, own, "--replace", status=2)
    run("check", "db")


def test_into_takes_its_columns_from_an_iterator(engine):
    store = stored("<r><p><a>1</a><b>2</b></p></r>")
    for replace in (False, True):
        assert store.table("//p", iter(["b", "a"]), into="t", replace=replace, engine=engine) == 1
        assert list(store.sql("SELECT * FROM t")) == [{"b": "2", "a": "1"}]
