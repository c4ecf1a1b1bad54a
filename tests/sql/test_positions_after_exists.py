"""Positions that follow a test for existence. SQLite 3.51 miscounts them unless each EXISTS has a LIMIT."""

import re

import pytest
from lxml import etree

XML = b"""<r><a n="1"><b>1</b><b>2</b><c>0</c></a><a n="2"><b>3</b><c>0</c></a>
<a n="3"><b>4</b><b>5</b><b>6</b><c>0</c><c>1</c></a><a n="4"/></r>"""
QUERIES = [
    "(//a[b != c])[2]",
    "(//a[b != c])[last() - 1]",
    "(//a[b > c])[position() > 1]",
    "//a[b != c][2]",
    "//a[b][3]",
    "(//a[b[. > ../@n]])[2]",
    "(//a[following-sibling::a/b])[2]",
    "//a[1]/following-sibling::a[b != c][2]",
    "//r[count(//a[b != c]) = 3]/a",
]


@pytest.mark.parametrize("xpath", QUERIES)
def test_a_node_with_several_witnesses_takes_one_position(store, engine, xpath):
    store.load(XML, name="a")
    assert list(store.query(f"{xpath}/@n", engine=engine).texts()) == etree.fromstring(XML).xpath(f"{xpath}/@n")


@pytest.mark.parametrize("xpath", QUERIES)
def test_every_exists_has_a_limit(store, xpath):
    """The LIMIT is checked directly, since most versions of SQLite give the right answer without it."""
    store.load(XML, name="a")
    sql = store.explain(xpath, engine="sql").sql
    for opening in re.finditer(r"EXISTS \(", sql):
        end = opening.end()
        open_parentheses = 1
        while open_parentheses:
            open_parentheses += {"(": 1, ")": -1}.get(sql[end], 0)
            end += 1
        assert re.search(r"LIMIT 1( OFFSET 0)?\)$", sql[:end])


def test_a_delete_takes_the_node_at_that_position(store):
    store.load(XML, name="a")
    assert store.delete("(//a[b != c])[2]") == 1
    assert list(store.query("//a/@n").texts()) == ["1", "3", "4"]
