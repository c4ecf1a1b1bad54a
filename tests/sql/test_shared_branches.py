"""Tests of a child or an attribute that occurs once at most are made in one reading of it."""

import pytest
from lxml import etree
from support.oracle import stored

import xmlrel

XML = (
    "<rs xmlns:n='urn:n'>"
    + "".join(f"<r id='{n}' a='{n}' b='x{n}' n:b='y'><one>{n}</one><two>{n}</two><two>50</two></r>" for n in range(99))
    + f"<r id='bare'/><r id='long' a='{'1' * 200}'/></rs>"
)
QUERIES = [
    "//r[@a > 3 and @a < 7]/@id",
    "//r[one > 3][one < 7][one != 5]/@id",
    "//r[two > 40 and two < 7]/@id",
    "//r[@a > 3][2][@a < 7]/@id",
    "//r[@a > 3][@a < 7][last()]/@id",
    "//r[@* = 'y' and @* = 'x3']/@id",
    "//r[starts-with(@a, '1')]/@id",
    "//r[starts-with(@a, '')]/@id",
    "//r[starts-with(@*, 'x')]/@id",
    "//r[contains(@a, '1') and @a > 50]/@id",
    "//r[not(contains(@a, '1'))]/@id",
]


@pytest.mark.parametrize("engine", ["sql", "stream"])
@pytest.mark.parametrize("xpath", QUERIES)
def test_the_answer_is_that_of_lxml(xpath, engine):
    assert list(stored(XML).query(xpath, engine=engine).texts()) == etree.fromstring(XML).xpath(xpath)


@pytest.mark.parametrize(
    ("xpath", "table", "readings"),
    [
        ("//r[@a > 3 and @a < 7]", "Attribute", 1),
        ("//r[one > 3 and one < 7]/@id", "Element", 1),
        ("//r[starts-with(@b, 'x1')]/@id", "Element", 0),
    ],
)
def test_only_the_tested_nodes_are_scanned_and_once(xpath, table, readings):
    assert stored(XML).explain(xpath).sql.count(f"{table} AS") == readings


def test_a_second_child_that_an_edit_adds_is_tested_apart():
    with xmlrel.open(":memory:") as store:
        store.load(b"<rs><r><a>1</a></r><r><a>5</a></r></rs>")
        assert store.query("count(//r[a > 3 and a < 2])") == 0
        store.insert("//r[1]", "<a>9</a>")
        assert store.query("count(//r[a > 3 and a < 2])") == 1
