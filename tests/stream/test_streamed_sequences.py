"""Sequences in the stream engine, and the results that programs get of them."""

import tracemalloc

import pytest
from support.engine_samples import POSTS, USERS

import xmlrel
from xmlrel.stream import spill


@pytest.mark.parametrize("engine", ["auto", "stream"])
def test_values_are_lazy_and_can_be_read_again(store, engine):
    store.load(POSTS, name="posts")
    tags = store.query("distinct-values(//p/tokenize(@t, ' '))", engine=engine)
    assert isinstance(tags, xmlrel.Values)
    assert list(tags) == ["a", "b", "c"]
    assert tags.count() == 3
    assert tags.first() == "a"
    assert list(tags.limit(2)) == ["a", "b"]
    store.delete("//p[1]")
    assert list(tags) == ["b", "c"]
    assert list(store.query("//p[@t]/string-length(@t)", engine=engine).texts()) == ["3", "0"]
    assert store.query("//p/boolean(@none)", engine=engine)
    none = store.query("max(//p/@none)", engine=engine)
    assert list(none) == []
    assert none.count() == 0
    assert none.first() is None
    assert not none


def test_a_single_column_has_the_first_value_and_warns(store):
    store.load(POSTS, name="posts")
    with pytest.warns(xmlrel.SeveralMatchesWarning):
        rows = list(store.table("//p[@t]", {"c": "tokenize(@t, ' ')"}, engine="stream"))
    assert [row["c"] for row in rows] == ["a", "b", None]


def test_a_column_of_mixed_values_is_written_as_text(store):
    store.load(POSTS, name="posts")
    store.table("//p[position() < 5]", {"c": "if (@by = 2) then 1 else if (@by = 1) then true() else @by"}, into="t")
    assert [row["c"] for row in store.sql("SELECT c FROM t")] == ["1", "true", "9", None]


@pytest.mark.parametrize("in_memory", [0, 1000])
def test_dates_are_distinct_if_their_instants_are(store, in_memory, monkeypatch):
    monkeypatch.setattr(spill, "ROWS_IN_MEMORY", in_memory)
    times = ("2020-01-01T00:00:00Z", "2020-01-02T01:00:00+01:00", "2020-01-02T00:00:00Z", "2020-01-01T01:00:00+01:00")
    store.load(f"<r>{''.join(f'<t>{time}</t>' for time in times)}</r>".encode(), name="times")
    assert tuple(store.query("distinct-values(//t/xs:dateTime(.))", engine="stream")) == times[:2]


def test_what_can_fail_waits_for_its_guard(store):
    store.load(b"<r><v t='n'><x>2</x></v><v t='s'><x>two</x></v></r>", name="r")
    for xpath in ("//v[@t = 'n'][x[xs:double(.) > 1]]", "//v[@t = 'n' or (@t = 'z' and doc('none'))]"):
        assert store.query(xpath, engine="stream").count() == 1
    with pytest.raises(xmlrel.XPathError, match="no document none"):
        store.query("doc('none')/r", engine="stream").count()


def test_distinct_values_does_not_hold_them_all(store, monkeypatch):
    monkeypatch.setattr(spill, "ROWS_IN_MEMORY", 100)
    words = "".join(f"<a>{' '.join(f'w{n}x{i}' for i in range(50))}</a>" for n in range(1000))
    store.load(f"<r>{words}</r>".encode(), name="r")
    values = store.query("distinct-values(//a/tokenize(., ' '))", engine="stream")
    assert values.first() == "w0x0"
    tracemalloc.start()
    count = values.count()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert count == 50_000
    assert peak < 2_000_000


def test_explain_measures_a_sequence(store):
    store.load(USERS, name="users")
    plan = store.explain(
        "//u[@id = collection()//u/@id]/(if (@rep > 6) then path() else ())", engine="stream", analyze=True
    )
    assert "for each" in str(plan)
    assert plan.tree.actual == 3
