"""The tables that results show in a notebook."""

import pytest
from lxml import html

MARKUP = "<img src=x>"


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
    expected = list(make())
    rows = make()
    read = []
    assert cells(rows) == cells(rows) != [rows.columns]
    for row in rows:
        read.append(row)
        if len(read) % 7 == 0 and len(read) < len(expected):
            assert cells(rows)[1] == [str(cell) for cell in expected[len(read)].values()]
    assert read == expected
    rows = make()
    cells(rows)
    assert rows.to_arrow().to_pylist() == expected
