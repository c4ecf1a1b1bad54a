"""Which nodes an XPath selects: across documents, by ID, by namespace, and with variables."""

import pytest
from support.oracle import oracle, stored, texts

import xmlrel


@pytest.mark.parametrize(
    ("xml", "xpath"),
    [
        ("<a k='1'>x</a>", "//text()"),
        ("<a><b/></a>", "//.."),
        ("<r><k/><k>1</k>" + "".join(f"<a>{n or ''}</a>" for n in range(99)) + "</r>", "//a[. = //k]"),
        ("<r><a><b/></a><a/><a><b>0</b></a></r>", "//a[sum(b) = 0]"),
        (f"<r><a>{'x' * 40}1</a><a>{'x' * 40}2</a></r>", f"//a[. = '{'x' * 40}2']"),
        ("<r><a>x<b/></a><a>x</a><a><b>x</b></a></r>", "//a[. = 'x']"),
        ("<r><a>x<b/></a><a>x</a><a><b>x</b></a></r>", "//a[text() = 'x']"),
    ],
)
def test_answers_that_are_easy_to_get_wrong(xml, xpath):
    assert oracle(xml).verify(xpath, engines=("sql", "stream"))


def test_axes_follow_the_standard_where_lxml_does_not():
    store = stored("<a k='1'><b>in</b></a><?end x?>")
    assert texts(store, "/a/@k/following::*") == ["in"]
    assert texts(store, "/processing-instruction()/preceding::a") == ["in"]
    assert [node.kind for node in store.query("/a/..")] == ["document"]


def test_a_query_spans_the_documents_and_a_predicate_stays_in_one(engine):
    store = stored("<r><x>1</x><x>2</x><y>2</y></r>", "<r><x>3</x><y>1</y></r>")
    assert store.query("count(//x)", engine=engine) == 3
    assert texts(store, "(//x)[last()]") == ["3"]
    assert texts(store, "//x[. = //y]") == ["2"]
    assert texts(store, "//x[count(//x) = 1]") == ["3"]
    assert texts(store, "//y/following::* | //x[1]/preceding::*") == []
    assert store.query("//x[. = 3] = //y + 1", engine=engine) is True
    assert texts(store, "//x", documents=["document-2"]) == ["3"]
    assert texts(store.query("(//y)[2]").first(), "/r/x") == ["3"]


def test_id_finds_declared_ids_within_each_document(engine):
    dtd = "<!DOCTYPE r [<!ATTLIST a k ID #IMPLIED>]>"
    store = stored(
        dtd + "<r refs='y x'><a k='x'>1</a><a k='x'>2</a><b k='z' xml:id='y'>3</b></r>",
        "<r refs='x'><a k='x'>4</a></r>",
    )
    for xpath, expected in {"id('x z')": ["1"], "id(//@refs)": ["1", "3"], "//r[id('y')]/@refs": ["y x"]}.items():
        assert list(store.query(xpath, engine=engine).texts()) == expected


def test_names_match_as_they_are_written():
    store = stored(
        '<r xmlns="urn:d" xmlns:p="urn:1"><a>1</a><p:a>2</p:a>'
        '<q:a xmlns:q="urn:1">3</q:a><p:a xmlns:p="urn:2">4</p:a></r>'
    )
    assert texts(store, "//a") == ["1"]
    assert texts(store, "//p:a") == ["2", "3", "4"]
    assert texts(store, "//p:*", namespaces={"p": "urn:2"}) == ["4"]
    assert texts(store, "//*:a") == ["1", "2", "3", "4"]
    assert texts(store, "//a", strict_namespaces=True) == []
    assert "urn:d" in store.hints("//a", strict_namespaces=True)[0]
    assert sorted(texts(store, "/r/*[3]/namespace::*[name() != 'xml']")) == ["urn:1", "urn:1", "urn:d"]
    with pytest.raises(xmlrel.XPathError, match="unknown namespace prefix 'p'"):
        store.query("//p:a", strict_namespaces=True)


def test_variables_of_every_type():
    store = stored('<r><a>1</a><a>it\'s "x"; --</a><a/></r>')
    cases = [
        ("//a[. = $v]", 'it\'s "x"; --', 1),
        ("//a[. = $v]", "1", 1),
        ("//a[. = $v]", "", 1),
        ("//a[$v]", 2, 1),
        ("//a[$v]", 1.0, 1),
        ("//a[$v]", True, 3),
        ("//a[$v]", "0", 3),
        ("$v/..", store.query("//a"), 1),
        ("//a[. = $v]", store.query("//a").first(), 1),
    ]
    for xpath, value, count in cases:
        assert len(texts(store, xpath, variables={"v": value})) == count, (xpath, value)
    for bad in (None, b"x", "\0", stored("<a/>").query("/a")):
        with pytest.raises(xmlrel.UsageError, match=r"\$v"):
            store.query("$v", variables={"v": bad})
