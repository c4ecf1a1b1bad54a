"""The SQL engine on joins, sequences and guards: its answers, and the work that it does."""

import math
from collections import deque

import pytest
from support.oracle import stored
from support.work import counted

import xmlrel
from xmlrel.sql import statement_context, subquery_rows

LONG = "https://example.org/" + "x" * 120


def forum(count):
    users = "".join(
        f'<u id="{n}" name="n{n}" rep="{n % 7}" url="{LONG}{n}"><id>{LONG[:40]}{n}</id></u>' for n in range(count)
    )
    posts = "".join(
        f'<p by="{n}" url="{LONG}{n}" tags="t{n % 3},t{n}"><by>{LONG[:40]}{n}</by></p>' for n in range(2 * count, 0, -2)
    )
    store = xmlrel.open(":memory:")
    store.load(f"<us>{users}</us>".encode(), name="users.xml")
    store.load(f"<ps>{posts}{users.replace('<u', '<v').replace('</u', '</v')}</ps>".encode(), name="posts.xml")
    return store


def answer(store, xpath, engine="sql"):
    result = store.query(xpath, engine=engine)
    if isinstance(result, xmlrel.NodeSet):
        return list(result.texts())
    return list(result) if isinstance(result, xmlrel.Values) else result


def column(store, rows, xpath, name="c", engine="sql"):
    return [row["c"] for row in store.table(rows, {name: xpath}, engine=engine)]


def assert_linear(read):
    work = []
    for count in (150, 600):
        with counted(store := forum(count)) as counts:
            deque(read(store), 0)
        work.append(counts["instructions"])
    assert work[1] < work[0] * 6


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
    assert column(forum(6), "//p", xpath) == [None, None, None, None, "n4", "n2"]
    assert_linear(lambda store: column(store, "//p", xpath))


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
    assert answer(forum(6), f"//p[{predicate}]/@by") == ["4", "2"]
    assert_linear(lambda store: answer(store, f"//p[{predicate}]/@by"))


def test_what_does_not_fit_in_memory_gives_the_same_answers(monkeypatch):
    monkeypatch.setattr(statement_context, "_IN_MEMORY", 2)
    monkeypatch.setattr(subquery_rows, "_BLOCK", 2)
    store = forum(7)
    assert column(store, "//p", "collection()//u[id = current()/by]/@name") == [None] * 4 + ["n6", "n4", "n2"]
    assert answer(store, "avg(//u/@id)") == 3


VALUES = '<r><v t="s">x</v><v t="n" k="">2</v><v t="n" k="a">0.1</v><v t="e"/><w><v t="n">3</v></w></r>'


@pytest.mark.parametrize(
    ("xpath", "expected"),
    [
        ("//v[@t = 'n'][xs:double(.) > 1]", ["2", "3"]),
        ("//v[../v[@t = 's']][@t = 'n' and xs:double(.) > 1]", ["2"]),
        ("//v[@t != 'n' or xs:double(.) > 1]", ["x", "2", "", "3"]),
        ("(//v[@k] | //w)[xs:double(.) > 1]", ["2", "3"]),
        ("//w/v[xs:double(.) > 1]", ["3"]),
        ("//v[@t = 'z'][xs:double(/r/v[1]) > 1]", []),
        ("//v/(if (@t = 'n') then xs:double(.) else ())", [2, 0.1, 3]),
        ("//v/(if (@t = 'z') then doc('none') else @k)", ["", "a"]),
        ("distinct-values(//v/@t)", ["s", "n", "e"]),
        ("distinct-values((1, true(), '1', 1))", [1, True, "1"]),
        ("//v/(string(@k), 0.1 + 0.2)[2]", [0.1 + 0.2] * 5),
        ("string-join(//v/string(@k), '-')", "--a--"),
        ("//v/(position() * last())", [5, 10, 15, 20, 25]),
        ("tokenize('a,,b,c', ',')[. != ''][position() < last()]", ["a", "b"]),
        ("//v[xs:double(@none) != 1]", []),
        ("//v[@t = ('s', 'e')]/path()", ["/r/v[1]", "/r/v[4]"]),
        ("//v except //v[@k]", ["x", "", "3"]),
        ("//v intersect /r/*[@k]", ["2", "0.1"]),
        ("/r/(w | v)[last()]", ["3"]),
        ("max(//none)", []),
    ],
)
def test_sequences_and_guards(xpath, expected):
    assert answer(stored(VALUES), xpath) == expected


def test_nan_is_not_the_empty_sequence():
    store = stored(VALUES)
    assert math.isnan(answer(store, "xs:double('NaN')"))
    assert answer(store, "count(//v/number(@none))") == 5
    assert answer(store, "count(//v/xs:double(@none))") == 0
    assert column(store, "/r", "(1 div 0, 0.1 + 0.2, true())", "c[]") == [[math.inf, 0.1 + 0.2, True]]


@pytest.mark.parametrize("xpath", ["count(//v/xs:double(.))", "//v[xs:double(.) > 1]", "//v[doc(.)]"])
def test_a_failure_quotes_the_value(xpath):
    with pytest.raises(xmlrel.XPathError, match=r"\bx\b"):
        answer(stored(VALUES), xpath)
