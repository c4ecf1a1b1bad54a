"""`values`, and how `query` prints a sequence."""

import json
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

import xmlrel
from xmlrel.cli import value_bars
from xmlrel.explore import value_counts

DOCUMENTS = {"a": b"<r><t>b</t><t>=1</t><t>b</t><t/></r>", "b": b"<r><t>a,<i>z</i></t><t>b</t><t>=1</t></r>"}
COUNTS = [("b", 3), ("=1", 2), ("", 1), ("a,z", 1)]


def filled(shards=None):
    store = xmlrel.open("db" if shards else "db.sqlite", shards=shards)
    for name, xml in DOCUMENTS.items():
        store.load(xml, name=name)
    return store


def pairs(rows):
    return [(row["value"], row["count"]) for row in rows]


@pytest.mark.parametrize("shards", [None, 2])
def test_values_come_most_frequent_first_and_then_by_value(shards):
    with filled(shards) as store:
        assert pairs(store.values("//t")) == COUNTS
        assert pairs(store.values("//t", limit=2)) == COUNTS[:2]
        assert pairs(store.values("//t", limit=10**30, documents="b")) == [("=1", 1), ("a,z", 1), ("b", 1)]
        assert pairs(store.values("count(//t)")) == [("7", 1)]
        assert store.values("//none").columns == ["value", "count"]
        with pytest.raises(xmlrel.UsageError, match="negative"):
            store.values("//t", limit=-1)


@given(st.lists(st.text("aB1é\uffee😀", max_size=2)), st.none() | st.integers(0, 5), st.integers(0, 9))
def test_counts_are_the_same_when_they_outgrow_memory(texts, limit, room):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(value_counts, "_TEXTS_PER_BATCH", 2)
        patch.setattr(value_counts, "_TEXTS_IN_MEMORY", room)
        expected = sorted(Counter(texts).items(), key=lambda pair: (-pair[1], pair[0]))[:limit]
        assert list(value_counts.count_values(texts, limit)) == expected


def test_the_command_has_the_formats_of_table(run):
    filled().close()
    assert run("values", "db", "//t").stdout == 'value,count\nb,3\n\'=1,2\n,1\n"a,z",1\n'
    assert json.loads(run("values", "db", "//t", "--limit", 1, "--format", "json").stdout) == [
        {"value": "b", "count": 3}
    ]
    assert "█" not in run("values", "db", "//t", "--format", "table").stdout
    assert "did you mean t?" in run("values", "db", "//T").stderr


@pytest.mark.parametrize(
    ("arguments", "output"),
    [
        (["distinct-values(//t)"], "b\n=1\n\na,z\n"),
        (["distinct-values(//t)", "--count"], "4\n"),
        (["//t/string-length()", "--limit", 2, "-0"], "1\0002\0"),
        (["/r/count(t)", "--format", "json"], "[4,\n 3]\n"),
        (["/r/t[1]/string()", "--format", "jsonl"], '"b"\n"a,z"\n'),
        (["max(//none)", "--format", "json"], "[]\n"),
    ],
)
def test_a_sequence_is_printed_an_item_at_a_time(run, arguments, output):
    filled().close()
    assert run("query", "db", *arguments).stdout == output


def test_sequences_are_counted_and_decide_the_exit_status(run):
    filled().close()
    assert run("values", "db", "//t/string-length()", "--limit", 2).stdout == "value,count\n1,3\n2,2\n"
    assert run("query", "db", "//none/name()", "-e", status=1).stdout == ""


def test_a_terminal_gets_bars_in_proportion(run, monkeypatch):
    filled().close()
    monkeypatch.setattr(value_bars, "on_terminal", lambda: True)
    monkeypatch.setenv("COLUMNS", "100")
    assert [line.count("█") for line in run("values", "db", "//t").stdout.splitlines()[-4:]] == [40, 26, 13, 13]
