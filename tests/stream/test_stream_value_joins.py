"""Joins by value and current() in the stream engine: their answers, and the work that they do."""

from functools import partial

import pytest
from support.engine_samples import POSTS, USERS, column, python_calls

import xmlrel
from xmlrel.stream import spill, value_join


@pytest.fixture(params=["indexed", "looked up", "spilled"])
def site(request, store, monkeypatch):
    """A store of users and posts, whose joins use a hash index, the store's index, or a hash index on disk."""
    monkeypatch.setattr(value_join, "_ROWS_PER_LOOKUP", 0.01 if request.param == "looked up" else 20)
    monkeypatch.setattr(spill, "ROWS_IN_MEMORY", 0 if request.param == "spilled" else 1000)
    store.load(USERS, name="users")
    store.load(POSTS, name="posts")
    store.load(b"<us><g><u id='1' name='old' rep='1'/></g></us>", name="archive")
    return store


@pytest.mark.parametrize(
    ("xpath", "expected"),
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
def test_a_column_is_worked_out_for_its_own_row(site, xpath, expected):
    rows = site.table("//p", {"c[]": xpath}, documents="posts", engine="stream")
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


def read_column(xpath):
    return partial(column, rows="//p", xpath=xpath, engine="stream")


@pytest.mark.parametrize(
    "read",
    [
        read_column("collection()//u[@id = current()/@by]/@name"),
        read_column("doc('users')//u[key = current()/key][@name]/@name"),
        read_column("count(//p[@kind = current()/@kind])"),
        read_column("path()"),
        lambda store: store.query("//p[@by = collection()//u/@id]", engine="stream").count(),
        lambda store: store.query("//p[@by > avg(//p/@by)][. except //p[@by = 3]]", engine="stream").count(),
        lambda store: [
            p.query("count(collection()//u[@id = current()/@by])") for p in store.query("//p", engine="stream")
        ],
    ],
)
def test_work_grows_with_the_store_and_not_its_square(read):
    calls = []
    for size in (100, 400):
        with xmlrel.open(":memory:") as store:
            users = "".join(f"<u id='{n}' name='n'><key>{n:0200}</key></u>" for n in range(size))
            posts = "".join(f"<p by='{n}' kind='{n % 20}'><key>{n:0200}</key></p>" for n in reversed(range(size)))
            store.load(f"<us>{users}</us>".encode(), name="users")
            store.load(f"<ps>{posts}</ps>".encode(), name="posts")
            calls.append(python_calls(partial(read, store)))
    assert calls[1] < 5 * calls[0]


def test_a_look_up_in_a_named_document_uses_the_value_index(store):
    for name in "ab":
        store.load(("<us>" + "".join(f"<u id='{n}' n='{name}'/>" for n in range(2000)) + "</us>").encode(), name=name)
    found = store.query("/*").first().query("doc('b')//u[@id = '7']/@n", engine="stream")
    assert list(found.texts()) == ["b"]
    assert python_calls(found.count) < 4000
