"""A pivot makes a column of each key, and takes the place of another column only if no value is lost."""

import random

import pytest
from lxml import etree
from support.small_tables import MAP, flattened, leaves, table_of

import xmlrel


@pytest.mark.parametrize("options", [{}, {"flatten": True}, {"columns": ["id=@id"]}])
def test_pivoted_items_are_not_repeated(options):
    assert table_of(MAP, "//e", pivot=[("tag", "@k", "@v")], **options) == [
        {"id": "1", "name": "A", "id_2": "x", "ID_3": None},
        {"id": "2", "name": None, "id_2": None, "ID_3": None},
        {"id": "3", "name": None, "id_2": None, "ID_3": "y"},
    ]


def test_flatten_keeps_the_items_that_a_pivot_passes_over():
    row = table_of(MAP, "//e", pivot=[("tag[@k = 'name']", "@k", "@v")], flatten=True)[0]
    assert row == {"id": "1", "tag.k": ["name", "id"], "tag.v": ["A", "x"], "name": "A"}


@pytest.mark.parametrize("engine", ["sql", "stream"])
@pytest.mark.parametrize(
    ("xml", "pivot", "expected"),
    [
        (
            '<t k="a" v="1"/><t k="b" v="1"/>',
            ('t[@k="a"]', "@k", "@v"),
            {"t.k": ["a", "b"], "t.v": ["1", "1"], "a": "1"},
        ),
        ('<t k="a" v="b"/><t k="b" v="a"/>', ("t[1]", "@k", "@v"), {"t.k": ["a", "b"], "t.v": ["b", "a"], "a": "b"}),
        ('<t k="a" v="1"/><t v=""/>', ("t[@k]", "@k", "@v"), {"t.v": ["1", ""], "a": "1"}),
        ('<t k="a" v="1">1</t>', ("t", "@k", "@v"), {"t": "1", "a": "1"}),
        ('<t k="a"/><t k="b" v="1"/>', ("t", "@k", "@v"), {"t.k": ["a", "b"], "a": None, "b": "1"}),
        ("<t><k>a</k><k>1</k><v>1</v></t>", ("t", "k", "v"), {"t.k": ["a", "1"], "a": "1"}),
        ('<t k="a"><v>1</v><v>1</v></t>', ("t", "@k", "v[1]"), {"t.v": ["1", "1"], "a": "1"}),
        ('<t v="1">t</t>', ("t", "name()", "@v"), {"t": "t", "t_2": "1"}),
        ('<t k="a" v="1"/><t k="b" v="1"/>', ("t[@v]", "@k", "@v"), {"a": "1", "b": "1"}),
        ('<t k="a">1</t><t k="b">1</t>', ("t", "@k", "text()"), {"a": "1", "b": "1"}),
        ('<t k="a">1</t><t k="b">1</t>', ("t", "@k", "normalize-space()"), {"a": "1", "b": "1"}),
    ],
)
def test_a_column_is_left_to_a_pivot_only_if_the_pivot_reads_all_its_nodes(xml, pivot, expected, engine):
    assert flattened(f"<e>{xml}</e>", pivot=[pivot], engine=engine) == [expected]


def test_pivots_may_share_a_column_between_them():
    pivots = [("t[@k = 'a']", "@k", "@v"), ("t[@k != 'a']", "@k", "@v")]
    assert flattened('<e><t k="a" v="1"/><t k="b" v="1"/></e>', pivot=pivots) == [{"a": "1", "b": "1"}]


def test_a_pivot_does_not_stand_for_the_items_of_a_nested_row():
    rows = flattened('<e><t k="a" v="1"/><e><t k="a" v="1"/></e></e>', "//e", pivot=[("t", "@k", "@v")])
    assert rows == [{"e.t.k": "a", "e.t.v": "1", "a": "1"}, {"e.t.k": None, "e.t.v": None, "a": "1"}]


@pytest.mark.parametrize("shards", [None, 2])
def test_a_value_that_is_passed_over_in_the_last_row_keeps_its_column_or_is_noted(shards):
    pivot = [("t[@k = 'a']", "@k", "@v")]
    with xmlrel.open("db", shards=shards) as store:
        store.load(b"<r>" + b'<e><t k="a" v="1"/></e>' * 100 + b"</r>", name="first")
        assert store.table("//e", pivot=pivot).notes == []
        store.load(b'<r><x/><e><t k="a" v="1"/><t k="b" v="1"/></e></r>', name="second")
        assert list(store.table("//e", pivot=pivot, flatten=True))[-1]["t.v"] == ["1", "1"]
        assert "leave out t.k, t.v;" in store.table("//e", pivot=pivot).notes[0]


def test_a_plain_pivot_is_judged_without_reading_the_rows_again(monkeypatch):
    monkeypatch.delattr("xmlrel.tables.pivot_coverage._unread_values_xpath")
    assert list(table_of(MAP, "//e", pivot=[("tag", "@k", "@v")], flatten=True)[0]) == ["id", "name", "id_2", "ID_3"]


def random_item(chance, depth=0):
    """Return the markup of an item, with so few texts that most are equal to others."""
    name = chance.choice("tte")
    attributes = "".join(f' {key}="{chance.choice("ab")}"' for key in "kv" if chance.random() < 0.85)
    has_children = name == "e" and depth < 2
    content = "".join(random_item(chance, depth + 1) for _ in range(chance.randint(1, 2))) if has_children else ""
    if not content:
        text = chance.choice(["", "a", "b"])
        content = text if name == "t" else ""
    return f"<{name}{attributes}>{content}</{name}>"


@pytest.mark.parametrize("seed", range(80))
def test_flatten_loses_no_value_whatever_the_pivots(seed):
    """A column may go only if lxml finds each of its nodes among the pivots' keys and values."""
    chance = random.Random(seed)
    records = ("".join(random_item(chance) for _ in range(chance.randint(1, 3))) for _ in range(chance.randint(1, 3)))
    xml = "<r>" + "".join(f"<e>{record}</e>" for record in records) + "</r>"
    rows = chance.choice(["/r/e", "/r/e", "/r/e[1]", "//e"])
    items = ["t", "*", "t[1]", "t[@k = 'a']", "t[@v]", ".//t", "e/t", ".", "../e/t", "*[last()]"]
    keys = ["@k", "@k", "@*", ".", "../@k"]
    values = ["@v", "@v", ".", "@*", "t", "following-sibling::*[1]/@v"]
    pivots = [tuple(map(chance.choice, (items, keys, values))) for _ in range(chance.randint(1, 2))]
    root = etree.fromstring(xml)

    def identity(node):
        return (node.getparent(), node.attrname) if isinstance(node, str) else (node, None)

    # The same table of a copy in which each value is a number tells which nodes each column holds.
    numbered = etree.fromstring(xml)
    nodes = []
    for element, copy in zip(root.iter(), numbered.iter(), strict=True):
        for name in element.attrib:
            copy.set(name, str(len(nodes)))
            nodes.append((element, name))
        if element.text:
            copy.text = str(len(nodes))
            nodes.append((element, None))
    numbers = table_of(etree.tostring(numbered, encoding="unicode"), rows, flatten=True)
    plain = table_of(xml, rows, flatten=True)
    pivoted = table_of(xml, rows, flatten=True, pivot=pivots)
    kept = {name for name in plain[0] if [row.get(name) for row in pivoted] == [row[name] for row in plain]}
    for row, cells in zip(root.xpath(rows), numbers, strict=True):
        read = set()
        for items, key, value in pivots:
            for item in row.xpath(items):
                read.update(map(identity, item.xpath(key)[:1] + item.xpath(value)))
        dropped = leaves([cell for name, cell in cells.items() if name not in kept])
        assert {nodes[int(number)] for number in dropped if number} <= read, (xml, rows, pivots)


def test_pivot_serves_event_logs_library_records_and_property_lists():
    log = '<e><D><Data Name="User">ann</Data><Data>1</Data><Data>2</Data></D></e>'
    for flatten in (False, True):
        rows = table_of(log, "/e", flatten=flatten, pivot=[("D/Data", "@Name", ".")])
        assert rows == [{"User": "ann", "D/Data": ["1", "2"]}]
    marc = '<e><f t="650"><s c="a">X</s></f><f t="650"><s c="a">Y</s><s c="z">Z</s></f></e><e/>'
    rows = table_of(f"<r>{marc}</r>", "//e", ["n=position()"], pivot=[("f/s", "concat(../@t, @c)", ".")])
    assert rows == [{"n": 1, "650a": ["X", "Y"], "650z": "Z"}, {"n": 2, "650a": [], "650z": None}]
    plist = "<e><key>Name</key><string>A</string><key>Loved</key><true/><key>Year</key><integer>1</integer></e>"
    for flatten in (False, True):
        rows = table_of(plist, "/e", flatten=flatten, pivot=[("key", ".", "following-sibling::*[1]")])
        assert rows == [{"Name": "A", "Loved": "true", "Year": "1"}]


@pytest.mark.parametrize("engine", ["sql", "stream"])
@pytest.mark.parametrize(
    ("value", "a", "b"),
    [("@v * 2", 2, None), ("string(@v)", "1", ""), ("boolean(@v)", True, False), ("max(@v)", 1, None)],
)
def test_a_pivots_value_may_be_computed(engine, value, a, b):
    xml = '<e><tag k="a" v="1"/><tag k="b"/></e>'
    assert table_of(xml, "/e", pivot=[("tag", "@k", value)], engine=engine) == [{"a": a, "b": b}]


@pytest.mark.parametrize("pivot", ["tag", [("tag", "@k")], [("1", "@k", "@v")], [("tag", "@k", 1)], 3])
def test_a_bad_pivot_is_refused(pivot):
    with pytest.raises(xmlrel.UsageError):
        table_of(MAP, "//e", pivot=pivot)
