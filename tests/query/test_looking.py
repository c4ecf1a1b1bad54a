"""What the API gives somebody who is looking around: previews, trails, exact paths and distributions."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from lxml import html

import xmlrel

MARKUP = "<img src=x>"
NAMESPACED = b"""<?p?><r xmlns:p="u" xmlns:q="u"><a>1</a>x<a xmlns="it's">2</a><p:a p:k="1" k="2">3</p:a>y<q:a>4</q:a>
<p:a xmlns:p="v">5</p:a><a>6<!--c--><!--d--><?p?></a><b/><p:b/></r>"""


def cells(shown):
    table = html.fromstring(shown._repr_html_())
    assert {element.tag for element in table.iter()} <= {"div", "table", "tr", "th", "td", "p"}
    return [[cell.text_content() for cell in row] for row in table.iter("tr")]


def loaded(store, values):
    store.load(f"<r>{''.join(f'<a>{value}</a>' for value in values)}</r>".encode(), name=MARKUP)
    return store


def test_previews_are_short_and_escaped(store):
    loaded(store, ["&lt;img src=x>"] * 50)
    assert cells(store.query("//a/text()"))[1:] == [[MARKUP, "/r/a/text()", MARKUP]] * 10
    assert cells(store.query("//a/string()"))[1:] == [[MARKUP]] * 10
    assert cells(store.sql(f"SELECT '{MARKUP}' AS \"{MARKUP}\"")) == [[MARKUP], [MARKUP]]
    assert cells(store.paths())[2] == ["/r/a", "50", "1+", MARKUP]
    assert len(cells(store.query("/"))[1][2]) == 301
    assert isinstance(store.paths(), list)


@pytest.mark.parametrize("kind", ["table", "typed", "values", "sql"])
def test_a_preview_uses_up_no_row(store, kind):
    loaded(store, range(3000))
    make = {
        "table": lambda: store.table("//a"),
        "typed": lambda: store.table("//a", types=True),
        "values": lambda: store.values("//a"),
        "sql": lambda: store.sql("SELECT name FROM elements"),
    }[kind]
    expected, rows, read = list(make()), make(), []
    assert cells(rows) == cells(rows) != [rows.columns]
    for row in rows:
        read.append(row)
        if len(read) % 7 == 0 and len(read) < len(expected):
            assert cells(rows)[1] == [str(cell) for cell in expected[len(read)].values()]
    assert read == expected
    cells(rows := make())
    assert rows.to_arrow().to_pylist() == expected


def test_each_trail_finds_its_own_node(store):
    store.load(NAMESPACED, name="n")
    for node in store.query("//node() | //@* | /r/namespace::*"):
        assert [list(store.query(xpath)) for _, xpath in node.trail()] == [
            [each] for each in node.query("ancestor-or-self::node()[..]")
        ]


def test_each_exact_path_finds_its_own_nodes(store):
    store.load(NAMESPACED, name="n")
    paths = store.paths(samples=False)
    assert [store.query(xpath).count() for xpath in paths.xpaths] == [each.count for each in paths]
    assert paths.xpaths[-2:] == ["/r/b", "/r/p:b"]
    assert [each.samples for each in store.paths(only="/r/a")] == [["1", "6"], ["2"]]


@pytest.mark.parametrize(
    ("values", "kind", "bars"),
    [
        (["b", "a", " b ", ""], "values", {"b": 2, "a": 1}),
        (["007", "1"], "values", {"007": 1, "1": 1}),
        (["-1", "1", "1"], "numbers", {"-1": 1, "0": 0, "1": 2}),
        (["2020-12-31", "2021-01-01T10:00:00Z"], "dates", {"2020-12-31": 1, "2021-01-01": 1}),
        (["2020-12-01", "2021-02-01"], "dates", {"2020-12": 1, "2021-01": 0, "2021-02": 1}),
        (["2020-01-01T23:59:01Z", "2020-01-02T00:00Z"], "dates", {"2020-01-01 23:59": 1, "2020-01-02 00:00": 1}),
        ([], "values", {}),
    ],
)
def test_distributions(store, values, kind, bars):
    found = loaded(store, values).distribution("//a")
    assert (found.kind, {bar.label: bar.count for bar in found.bars}, found.is_partial) == (kind, bars, False)


def test_a_distribution_says_when_it_is_partial(store):
    loaded(store, range(5))
    assert [store.distribution("//a", limit=limit).is_partial for limit in (4, 5, None)] == [True, False, False]


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False) | st.integers() | st.dates(), min_size=1, max_size=4))
def test_a_chart_is_small_and_counts_every_value(values):
    with xmlrel.open(":memory:") as store:
        bars = loaded(store, values).distribution("//a").bars
    assert sum(bar.count for bar in bars) == len(values) and len(bars) <= 45
