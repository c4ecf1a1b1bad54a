"""Joins, sequences and current() in the stream engine, and the results that programs get of them."""

import sys
import tracemalloc

import pytest

import xmlrel
from xmlrel.stream import spill, value_join

USERS = b"""<us><g><u id="1" name="ann" rep="5"/><u id="2" name="bob" rep="50"/><u id="2" name="bo" rep="7"/></g>
<g><u id="2" name="rob" rep="70"/><u id="" name="none" rep="0"/></g></us>"""
POSTS = b"""<ps><p by="2" t="a b" in="users"/><p by="1" t="b c"/><p by="9" t=""/><p/><p by=""/><p by="2"/></ps>"""


@pytest.fixture(params=["indexed", "looked up", "spilled"])
def site(request, store, monkeypatch):
    monkeypatch.setattr(value_join, "_ROWS_PER_LOOKUP", 0.01 if request.param == "looked up" else 20)
    monkeypatch.setattr(spill, "IN_MEMORY", 0 if request.param == "spilled" else 1000)
    store.load(USERS, name="users")
    store.load(POSTS, name="posts")
    store.load(b"<us><g><u id='1' name='old' rep='1'/></g></us>", name="archive")
    return store


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        ("collection()//u[@id = current()/@by]/@name", "bob bo rob|ann old|||none|bob bo rob"),
        ("doc('users')//u[current()/@by eq @id][@rep > 6]/@name", "bob bo rob|||||bob bo rob"),
        ("collection('u*')//u[@id = current()/@by][1]/@name", "bob rob|ann|||none|bob rob"),
        ("collection()//u[@id = current()/@by][last()]/@name", "bo rob|ann old|||none|bo rob"),
        ("(collection()//u[@id = current()/@by])[last()]/@name", "rob|old|||none|rob"),
        ("collection()//u[@id = number(current()/@by)]/@name", "bob bo rob|ann old||||bob bo rob"),
        ("collection()//g[u/@id = current()/@by]/u[1]/@name", "ann rob|ann old|||rob|ann rob"),
        ("collection()//g[u[@id > current()/@by]]/u[1]/@name", "|ann rob||||"),
        ("//u[@id = current()/@by]/@name", "|||||"),
        ("//p[@by = current()/@by]/@t", "a b|b c||||a b"),
        ("../p[@by > current()/@by]/@by", "9|2 9 2||||9"),
        ("(../p except current())[1]/@by", "1|2|2|2|2|2"),
        ("doc(@in)//u[@rep > 60]/@name", "rob|||||"),
        ("tokenize(@t, ' ')[. != 'b']", "a|c||||"),
        ("(@by, 'nobody')[1]", "2|1|9|nobody||2"),
        ("if (@t) then @t else @by", "a b|b c||||2"),
        ("concat(position(), '/', last())", "1/6|2/6|3/6|4/6|5/6|6/6"),
        ("string(count(collection()//u[@id = current()/@by]))", "3|2|0|0|1|3"),
        ("path()", "|".join(f"/ps/p[{n}]" for n in range(1, 7))),
    ],
)
def test_a_column_is_worked_out_for_its_own_row(site, column, expected):
    rows = site.table("//p", {"c[]": column}, documents="posts", engine="stream")
    assert "|".join(" ".join(row["c"]) for row in rows) == expected


def test_current_is_the_node_that_is_asked(site):
    xpath = "collection()//u[@id = current()/@by]/@name"
    found = [list(post.query(xpath).texts()) for post in site.query("//p", engine="stream").limit(3)]
    assert found == [["bob", "bo", "rob"], ["ann", "old"], []]


def test_current_differs_between_the_rows_and_the_columns(site):
    rows = site.table("//p[current()/ps][@t]", {"by": "current()/@by"}, engine="stream")
    assert [row["by"] for row in rows] == ["2", "1", "9"]


def test_an_edit_joins_before_it_changes_anything(site):
    assert site.delete("//u[not(@id = collection()//p[@t]/@by)]", engine="stream") == 1
    assert list(site.query("//u/@name").texts()) == ["ann", "bob", "bo", "rob", "old"]


@pytest.mark.parametrize("engine", ["auto", "stream"])
def test_values_are_lazy_and_can_be_read_again(store, engine):
    store.load(POSTS, name="posts")
    tags = store.query("distinct-values(//p/tokenize(@t, ' '))", engine=engine)
    assert isinstance(tags, xmlrel.Values)
    assert (list(tags), tags.count(), tags.first(), list(tags.limit(2))) == (["a", "b", "c"], 3, "a", ["a", "b"])
    store.delete("//p[1]")
    assert list(tags) == ["b", "c"]
    assert list(store.query("//p[@t]/string-length(@t)", engine=engine).texts()) == ["3", "0"]
    assert store.query("//p/boolean(@none)", engine=engine)
    none = store.query("max(//p/@none)", engine=engine)
    assert (list(none), none.count(), none.first(), bool(none)) == ([], 0, None, False)


def test_a_single_column_has_the_first_value_and_warns(store):
    store.load(POSTS, name="posts")
    with pytest.warns(xmlrel.SeveralMatchesWarning):
        rows = list(store.table("//p[@t]", {"c": "tokenize(@t, ' ')"}, engine="stream"))
    assert [row["c"] for row in rows] == ["a", "b", None]


def test_a_column_of_mixed_values_is_written_as_text(store):
    store.load(POSTS, name="posts")
    store.table("//p[position() < 5]", {"c": "if (@by = 2) then 1 else if (@by = 1) then true() else @by"}, into="t")
    assert [row["c"] for row in store.sql("SELECT c FROM t")] == ["1", "true", "9", None]


def test_distinct_dates_are_told_by_their_instants(site):
    times = ("2020-01-01T00:00:00Z", "2020-01-02T01:00:00+01:00", "2020-01-02T00:00:00Z", "2020-01-01T01:00:00+01:00")
    site.load(f"<r>{''.join(f'<t>{time}</t>' for time in times)}</r>".encode(), name="times")
    assert tuple(site.query("distinct-values(//t/xs:dateTime(.))", engine="stream")) == times[:2]


def test_what_can_fail_waits_for_its_guard(store):
    store.load(b"<r><v t='n'><x>2</x></v><v t='s'><x>two</x></v></r>", name="r")
    for xpath in ("//v[@t = 'n'][x[xs:double(.) > 1]]", "//v[@t = 'n' or (@t = 'z' and doc('none'))]"):
        assert store.query(xpath, engine="stream").count() == 1
    with pytest.raises(xmlrel.XPathError, match="no document none"):
        store.query("doc('none')/r", engine="stream").count()


def calls(work):
    count = 0

    def note(*_):
        nonlocal count
        count += 1

    sys.setprofile(note)
    try:
        work()
    finally:
        sys.setprofile(None)
    return count


def column(xpath):
    return lambda store: list(store.table("//p", {"c": xpath}, engine="stream"))


@pytest.mark.parametrize(
    "work",
    [
        column("collection()//u[@id = current()/@by]/@name"),
        column("doc('users')//u[key = current()/key][@name]/@name"),
        column("count(//p[@kind = current()/@kind])"),
        column("path()"),
        lambda store: store.query("//p[@by = collection()//u/@id]", engine="stream").count(),
        lambda store: store.query("//p[@by > avg(//p/@by)][. except //p[@by = 3]]", engine="stream").count(),
        lambda store: [
            p.query("count(collection()//u[@id = current()/@by])") for p in store.query("//p", engine="stream")
        ],
    ],
)
def test_work_grows_with_the_store_and_not_its_square(work):
    counted = []
    for size in (100, 400):
        with xmlrel.open(":memory:") as store:
            users = "".join(f"<u id='{n}' name='n'><key>{n:0200}</key></u>" for n in range(size))
            posts = "".join(f"<p by='{n}' kind='{n % 20}'><key>{n:0200}</key></p>" for n in reversed(range(size)))
            store.load(f"<us>{users}</us>".encode(), name="users")
            store.load(f"<ps>{posts}</ps>".encode(), name="posts")
            counted.append(calls(lambda: work(store)))
    assert counted[1] < 5 * counted[0]


def test_a_look_up_in_a_named_document_uses_the_value_index(store):
    for name in "ab":
        store.load(("<us>" + "".join(f"<u id='{n}' n='{name}'/>" for n in range(2000)) + "</us>").encode(), name=name)
    found = store.query("/*").first().query("doc('b')//u[@id = '7']/@n", engine="stream")
    assert list(found.texts()) == ["b"]
    assert calls(found.count) < 4000


def test_distinct_values_does_not_hold_them_all(store, monkeypatch):
    monkeypatch.setattr(spill, "IN_MEMORY", 100)
    words = "".join(f"<a>{' '.join(f'w{n}x{i}' for i in range(50))}</a>" for n in range(1000))
    store.load(f"<r>{words}</r>".encode(), name="r")
    values = store.query("distinct-values(//a/tokenize(., ' '))", engine="stream")
    assert values.first() == "w0x0"
    tracemalloc.start()
    count, (_, peak) = values.count(), tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert count == 50_000 and peak < 2_000_000


def test_explain_measures_a_sequence(store):
    store.load(USERS, name="users")
    plan = store.explain(
        "//u[@id = collection()//u/@id]/(if (@rep > 6) then path() else ())", engine="stream", analyze=True
    )
    assert "for each" in str(plan) and plan.tree.actual == 3
