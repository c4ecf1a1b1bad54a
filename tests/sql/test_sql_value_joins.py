"""Joins by value in the SQL engine: their answers, the index that each uses, and the work that they do."""

import pytest
from support.engine_samples import answer, column, osm, record_calls
from support.oracle import stored
from support.work import counted

import xmlrel
from xmlrel.sql import statement_context, subquery_rows

LONG_URL = "https://example.org/" + "x" * 120


def forum(count):
    """Return a store of users and of posts that refer to them. The posts' document has the users again, as `v`."""
    long_id = LONG_URL[:40]
    users = "".join(
        f'<u id="{n}" name="n{n}" rep="{n % 7}" url="{LONG_URL}{n}"><id>{long_id}{n}</id></u>' for n in range(count)
    )
    posts = "".join(
        f'<p by="{n}" url="{LONG_URL}{n}" tags="t{n % 3},t{n}"><by>{long_id}{n}</by></p>'
        for n in range(2 * count, 0, -2)
    )
    copied_users = users.replace("<u", "<v").replace("</u", "</v")
    store = xmlrel.open(":memory:")
    store.load(f"<us>{users}</us>".encode(), name="users.xml")
    store.load(f"<ps>{posts}{copied_users}</ps>".encode(), name="posts.xml")
    return store


def assert_linear(read):
    instructions = []
    for count in (150, 600):
        store = forum(count)
        with counted(store) as work:
            read(store)
        instructions.append(work["instructions"])
    assert instructions[1] < instructions[0] * 6


@pytest.fixture
def temporary_indexes(monkeypatch):
    """The indexes that joins build while the test runs."""
    return record_calls(monkeypatch, statement_context, "JoinIndex")


@pytest.mark.parametrize(
    "xpath",
    [
        "collection()//u[@id = current()/@by]/@name",
        "collection()//u[current()/@by eq @id]/@name",
        "collection()//u[id = current()/by]/@name",
        "collection()//u[@url = current()/@url]/@name",
        "collection()//u[@id = number(current()/@by)]/@name",
        "collection()//u[@rep >= 0][@id = current()/@by][1]/@name",
        "collection('us*')/us/u[normalize-space(@id) = current()/@by]/@name",
        "doc('users.xml')//u[@id = current()/@by and @rep >= 0]/@name",
        "//v[@id = current()/@by]/@name",
        "//v[id = current()/by]/@name",
        "(//v | //none)[@id = tokenize(current()/@by, ' ')]/@name",
    ],
)
def test_a_join_in_a_column_is_linear(xpath):
    assert column(forum(6), "//p", xpath, "sql") == [None, None, None, None, "n4", "n2"]
    assert_linear(lambda store: column(store, "//p", xpath, "sql"))


@pytest.mark.parametrize(
    "predicate",
    [
        "@by = collection()//u/@id",
        "collection()//u[@rep >= 0]/@id = @by",
        "by = doc('users.xml')//u/id",
        "@url = collection()//u/@url",
        "string(@by) = collection()//u/@id",
        "xs:integer(@by) = collection()//u/@id",
        "@by = distinct-values(collection()//u/@id)",
        "@by <= max(collection()//u/@id)",
        "tokenize(@by, ',') = collection()//u/@id",
    ],
)
def test_a_join_in_a_predicate_is_linear(predicate):
    assert answer(forum(6), f"//p[{predicate}]/@by", "sql") == ["4", "2"]
    assert_linear(lambda store: answer(store, f"//p[{predicate}]/@by", "sql"))


def test_what_does_not_fit_in_memory_gives_the_same_answers(monkeypatch):
    monkeypatch.setattr(statement_context, "_ENTRIES_IN_MEMORY", 2)
    monkeypatch.setattr(subquery_rows, "_ROWS_PER_BLOCK", 2)
    store = forum(7)
    assert column(store, "//p", "collection()//u[id = current()/by]/@name", "sql") == [None] * 4 + ["n6", "n4", "n2"]
    assert answer(store, "avg(//u/@id)", "sql") == 3


def test_a_column_join_builds_its_index_once(temporary_indexes):
    found = column(osm(60), "//way", "//node[concat(@id, '') = current()/@by]/@id", "sql")
    assert found == [f"n{n}" for n in range(60)] + [None]
    assert len(temporary_indexes) == 1


@pytest.mark.parametrize(
    ("key_prefix", "first_key", "index_count"),
    [
        pytest.param("", "a", 0, id="short keys"),
        pytest.param("", "", 1, id="an empty key"),
        pytest.param("x" * 40, "a", 1, id="long keys"),
    ],
)
def test_a_join_on_elements_uses_the_stored_index_where_that_holds_them_whole(
    key_prefix, first_key, index_count, temporary_indexes
):
    keys = [first_key, *(f"{key_prefix}{n}" for n in range(30))]
    pairs = "".join(f"<u n='{n}'><id>{key}</id></u><p by='{key}'/>" for n, key in enumerate(keys))
    found = column(stored(f"<r>{pairs}</r>"), "//p", "//u[id = current()/@by]/@n", "sql")
    assert found == [str(n) for n in range(31)]
    assert len(temporary_indexes) == index_count


def test_a_kept_join_finds_a_key_that_an_edit_has_emptied():
    store = stored("<r e=''>" + "".join(f"<u><id>{n}</id></u><p/>" for n in range(30)) + "</r>")
    root = store.query("/r").first()
    xpath = "count(//p[count(//u[id = $r/@e] | .) > 1])"
    assert store.query(xpath, variables={"r": root}, engine="sql") == 0
    store.set("//id[. = '7']", "")
    assert store.query(xpath, variables={"r": store.query("/r").first()}, engine="sql") == 30
