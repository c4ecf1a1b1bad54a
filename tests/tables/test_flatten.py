"""`flatten` and `pivot` lose nothing, and the default columns say what they leave out."""

import random
from xml.sax.saxutils import escape, quoteattr

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lxml import etree

import xmlrel


def table(xml, rows, columns=None, **options):
    with xmlrel.open(":memory:") as store:
        store.load(xml.encode())
        return list(store.table(rows, columns, **options))


def flat(xml, rows="/r/e", **options):
    return table(f"<r>{xml}</r>", rows, flatten=True, **options)


@pytest.mark.parametrize(
    ("xml", "expected"),
    [
        (
            '<e><Amt Ccy="EUR">5.00</Amt><Dt><D>2024-01-02</D></Dt></e>',
            [{"Amt": "5.00", "Amt.Ccy": "EUR", "Dt.D": "2024-01-02"}],
        ),
        ('<e><p>See <a href="x">this</a>.</p></e>', [{"p": "See this.", "p.a.href": "x"}]),
        (
            '<e><a n="1"><b>x</b></a><a><b>y</b></a><a n="3"/></e><e/>',
            [{"a.n": ["1", None, "3"], "a.b": ["x", "y", None]}, {"a.n": [], "a.b": []}],
        ),
        ('<e><a n="1"><b>x</b><b>y</b></a><a n="2"/></e>', [{"a.n": ["1", "2"], "a.b": [["x", "y"], []]}]),
        ("<e><w><b>x</b><b>y</b></w></e><e/>", [{"w.b": ["x", "y"]}, {"w.b": []}]),
        ('<e n="0"><e n="1"><e n="2"><e n="3"/></e></e></e>', [{"n": "0", "e.n": ["1", "2", "3"]}]),
        ("<e><Id><Othr><Id>7</Id></Othr></Id></e>", [{"Id.Othr.Id": "7"}]),
        (
            '<e id="1"><id>2</id><ID>3</ID><a.b>4</a.b><a><b>5</b></a></e>',
            [{"@id": "1", "id": "2", "ID_2": "3", "a.b": "4", "a.b_2": "5"}],
        ),
        ('<e><p:a xmlns:p="u">1</p:a></e><e><q:a xmlns:q="u">2</q:a></e>', [{"p:a": "1"}, {"p:a": "2"}]),
        ('<e><p:a xmlns:p="u">1</p:a><q:a xmlns:q="u">2</q:a></e>', [{"p:a": ["1", "2"]}]),
        ('<e><a xmlns="u">1</a><a xmlns="v">2</a></e>', [{"a": "1", "a_2": "2"}]),
        ("<e><v>1</v></e><e><v> <a>2</a> </v></e>", [{"v": "1", "v.a": None}, {"v": None, "v.a": "2"}]),
        ('<e text="a">b</e>', [{"@text": "a", "text()": "b"}]),
        ("<e><on/></e><e/>", [{"on": ""}, {"on": None}]),
        (f'<e a="{"x" * 200}"><b>1<!-- c -->{"y" * 200}</b></e>', [{"a": "x" * 200, "b": "1" + "y" * 200}]),
    ],
)
def test_flatten_gives_every_value_a_column(xml, expected):
    assert [list(row.items()) for row in flat(xml)] == [list(row.items()) for row in expected]


def test_a_stray_word_does_not_turn_records_into_prose():
    rows = flat("<e><a>1</a></e>" * 20 + "<e>oops<a>2</a></e>")
    assert (rows[0], rows[-1]) == ({"text": None, "a": "1"}, {"text": "oops2", "a": "2"})


def test_named_columns_come_first_and_rows_may_be_few_or_of_any_kind():
    xml = "".join(f'<e n="{n}"><a>{n}</a><a>x</a></e>' for n in range(100))
    rows = flat(xml, "/r/e[@n mod 3 = 0]", columns=["n=position()"], limit=30)
    assert rows == [{"n": n + 1, "n_2": str(3 * n), "a": [str(3 * n), "x"]} for n in range(30)]
    assert flat(xml, "//@n", limit=1) == [{"text": "0"}]
    assert flat("<e>1</e>", "/") == [{"r.e": "1"}]
    assert flat(xml, "//nothing") == []


TEXTS = st.sampled_from(["", "", "", "\n ", "a", "007", ' <"é\\&', "long " * 30])
NAMES = st.sampled_from(["e", "a", "A", "p:a", "q:a", "a.e"])
ELEMENTS = st.recursive(
    st.just(""),
    lambda inner: st.builds(
        lambda name, attributes, content: "<{0} {1}>{2}</{0}>".format(
            name, " ".join(f"{key}={quoteattr(value)}" for key, value in attributes.items()), "".join(content)
        ),
        NAMES,
        st.dictionaries(st.sampled_from(["e", "a", "p:a"]), TEXTS, max_size=2),
        st.lists(inner | inner | TEXTS.map(escape), max_size=4),
    ),
    max_leaves=25,
)


def leaves(cell):
    return [leaf for item in cell for leaf in leaves(item)] if isinstance(cell, list) else [cell]


def depths(cell):
    if isinstance(cell, list):
        return {depth + 1 for item in cell for depth in depths(item)}
    return set() if cell is None else {0}


@settings(max_examples=120, deadline=None, derandomize=True, database=None)
@given(st.lists(ELEMENTS, min_size=1, max_size=4), st.sampled_from(["/r/*", "//*", "/r", "//e"]))
def test_flatten_loses_and_changes_no_value(elements, xpath):
    root = etree.fromstring(f'<r xmlns:p="u" xmlns:q="u">{"".join(elements)}</r>')
    for number, element in enumerate(root.iter()):  # So that no value can stand in for another.
        element.attrib.update({key: f"{value}[{number}{key}]" for key, value in element.items()})
        element.text = f"{element.text}[{number}]" if (element.text or "").strip() else element.text
    rows = table(etree.tostring(root, encoding="unicode"), xpath, flatten=True)
    for element, row in zip(root.xpath(xpath), rows, strict=True):
        cells = [leaf for leaf in leaves(list(row.values())) if leaf is not None]
        wholes = {each: each.xpath("string()") for each in element.iter()}
        attributes = element.xpath(".//@*")
        assert set(cells) <= {*wholes.values(), *attributes}
        assert [cells.count(value) for value in attributes] == [1] * len(attributes)
        for each in element.iter():
            if any(text.strip() for text in each.xpath("text()")):
                assert any(wholes.get(above) in cells for above in (each, *each.iterancestors()))
        assert len({name.lower() for name in row}) == len(row)
    for name in rows[0] if rows else ():
        assert len({depth for row in rows for depth in depths(row[name])}) <= 1


MAP = '<r><e id="1"><tag k="name" v="A"/><tag k="id" v="x"/></e><e id="2"/><e id="3"><tag k="ID" v="y"/></e></r>'


@pytest.mark.parametrize("options", [{}, {"flatten": True}, {"columns": ["id=@id"]}])
def test_pivoted_items_are_not_repeated(options):
    assert table(MAP, "//e", pivot=[("tag", "@k", "@v")], **options) == [
        {"id": "1", "name": "A", "id_2": "x", "ID_3": None},
        {"id": "2", "name": None, "id_2": None, "ID_3": None},
        {"id": "3", "name": None, "id_2": None, "ID_3": "y"},
    ]


def test_flatten_keeps_the_items_that_a_pivot_passes_over():
    row = table(MAP, "//e", pivot=[("tag[@k = 'name']", "@k", "@v")], flatten=True)[0]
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
    assert flat(f"<e>{xml}</e>", pivot=[pivot], engine=engine) == [expected]


def test_pivots_may_share_a_column_between_them():
    pivots = [("t[@k = 'a']", "@k", "@v"), ("t[@k != 'a']", "@k", "@v")]
    assert flat('<e><t k="a" v="1"/><t k="b" v="1"/></e>', pivot=pivots) == [{"a": "1", "b": "1"}]


def test_a_pivot_does_not_stand_for_the_items_of_a_nested_row():
    rows = flat('<e><t k="a" v="1"/><e><t k="a" v="1"/></e></e>', "//e", pivot=[("t", "@k", "@v")])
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
    monkeypatch.delattr("xmlrel.tables.pivot_coverage._unread_paths")
    assert list(table(MAP, "//e", pivot=[("tag", "@k", "@v")], flatten=True)[0]) == ["id", "name", "id_2", "ID_3"]


def random_item(chance, depth=0):
    """With so few texts that most are equal to others."""
    name = chance.choice("tte")
    attributes = "".join(f' {key}="{chance.choice("ab")}"' for key in "kv" if chance.random() < 0.85)
    has_children = name == "e" and depth < 2
    content = "".join(random_item(chance, depth + 1) for _ in range(chance.randint(1, 2))) if has_children else ""
    return f"<{name}{attributes}>{content or chance.choice(['', 'a', 'b']) * (name == 't')}</{name}>"


@pytest.mark.parametrize("seed", range(80))
def test_flatten_loses_no_value_whatever_the_pivots(seed):
    """A column may go only if lxml finds each of its nodes among the pivots' keys and values."""
    chance = random.Random(seed)
    records = ("".join(random_item(chance) for _ in range(chance.randint(1, 3))) for _ in range(chance.randint(1, 3)))
    xml = "<r>" + "".join(f"<e>{record}</e>" for record in records) + "</r>"
    rows = chance.choice(["/r/e", "/r/e", "/r/e[1]", "//e"])
    items = ["t", "*", "t[1]", "t[@k = 'a']", "t[@v]", ".//t", "e/t", ".", "../e/t", "*[last()]"]
    keys, values = ["@k", "@k", "@*", ".", "../@k"], ["@v", "@v", ".", "@*", "t", "following-sibling::*[1]/@v"]
    pivots = [tuple(map(chance.choice, (items, keys, values))) for _ in range(chance.randint(1, 2))]
    root = etree.fromstring(xml)

    def identity(node):
        return (node.getparent(), node.attrname) if isinstance(node, str) else (node, None)

    # The same table of a copy in which each value is a number tells which nodes each column holds.
    numbered, nodes = etree.fromstring(xml), []
    for element, copy in zip(root.iter(), numbered.iter(), strict=True):
        for name in element.attrib:
            copy.set(name, str(len(nodes)))
            nodes.append((element, name))
        if element.text:
            copy.text = str(len(nodes))
            nodes.append((element, None))
    numbers = table(etree.tostring(numbered, encoding="unicode"), rows, flatten=True)
    plain, pivoted = table(xml, rows, flatten=True), table(xml, rows, flatten=True, pivot=pivots)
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
        rows = table(log, "/e", flatten=flatten, pivot=[("D/Data", "@Name", ".")])
        assert rows == [{"User": "ann", "D/Data": ["1", "2"]}]
    marc = '<e><f t="650"><s c="a">X</s></f><f t="650"><s c="a">Y</s><s c="z">Z</s></f></e><e/>'
    rows = table(f"<r>{marc}</r>", "//e", ["n=position()"], pivot=[("f/s", "concat(../@t, @c)", ".")])
    assert rows == [{"n": 1, "650a": ["X", "Y"], "650z": "Z"}, {"n": 2, "650a": [], "650z": None}]
    plist = "<e><key>Name</key><string>A</string><key>Loved</key><true/><key>Year</key><integer>1</integer></e>"
    for flatten in (False, True):
        rows = table(plist, "/e", flatten=flatten, pivot=[("key", ".", "following-sibling::*[1]")])
        assert rows == [{"Name": "A", "Loved": "true", "Year": "1"}]


@pytest.mark.parametrize("engine", ["sql", "stream"])
@pytest.mark.parametrize(
    ("value", "a", "b"),
    [("@v * 2", 2, None), ("string(@v)", "1", ""), ("boolean(@v)", True, False), ("max(@v)", 1, None)],
)
def test_a_pivots_value_may_be_computed(engine, value, a, b):
    xml = '<e><tag k="a" v="1"/><tag k="b"/></e>'
    assert table(xml, "/e", pivot=[("tag", "@k", value)], engine=engine) == [{"a": a, "b": b}]


@pytest.mark.parametrize("pivot", ["tag", [("tag", "@k")], [("1", "@k", "@v")], [("tag", "@k", 1)], 3])
def test_a_bad_pivot_is_refused(pivot):
    with pytest.raises(xmlrel.UsageError):
        table(MAP, "//e", pivot=pivot)


@pytest.mark.parametrize(
    ("xml", "missing"),
    [
        ('<e><Amt Ccy="EUR">5</Amt><Dt><D>1</D></Dt></e>', "Amt.Ccy, Dt.D"),
        ('<e id="1">words <b>bold</b></e>', "text"),
        ("<e><Dt> <D>1</D> </Dt><Q> <p>a <i>b</i></p> </Q></e>", "Dt.D, Q.p"),
        ('<e id="1">\n <t>a</t>\n</e><e><t>b</t></e><e><t>c <i>d</i></t></e>', None),
    ],
)
def test_the_default_columns_say_what_they_leave_out(xml, missing):
    with xmlrel.open(":memory:") as store:
        store.load(f"<r>{xml}</r>".encode())
        note = f"the default columns leave out {missing}; --flatten gives every value a column"
        assert store.table("//e").notes == [note] * bool(missing)
        assert store.table("//e", flatten=True).notes == []


@pytest.mark.parametrize("flatten", [False, True])
def test_a_table_may_be_wider_than_sqlite_allows(flatten):
    row = "<e>" + "".join(f"<c{n}>{n}</c{n}>" for n in range(2500)) + "</e>"
    assert table(f"<r>{row * 2}</r>", "//e", flatten=flatten) == [{f"c{n}": str(n) for n in range(2500)}] * 2


def test_shards_give_the_same_tables():
    documents = [MAP, '<r><e id="4"><p>a <b c="d">b</b></p><p/></e></r>', '<r><e><tag k="name" v="B"/></e></r>']
    with xmlrel.open("one") as one, xmlrel.open("many", shards=2) as many:
        for store in (one, many):
            store.load([document.encode() for document in documents])
        for options in ({}, {"flatten": True, "limit": 4}, {"flatten": True, "pivot": [("tag", "@k", "@v")]}):
            assert list(many.table("//e", **options)) == list(one.table("//e", **options)) != []
