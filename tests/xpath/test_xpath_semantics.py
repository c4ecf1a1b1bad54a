"""What XPath means where SQLite or lxml would say otherwise, the extensions, and the errors."""

import math

import pytest
from support.oracle import oracle, same, stored, texts

import xmlrel

VALUES = {
    "number('12abc')": math.nan,
    "number('')": math.nan,
    "number('1e3')": math.nan,
    "number('+1')": math.nan,
    "number(' -.5\n')": -0.5,
    "number('٣')": math.nan,
    "1 div 0": math.inf,
    "1 div -0": -math.inf,
    "0 div 0": math.nan,
    "5.5 mod -2": 1.5,
    "1 div round(-0.2)": -math.inf,
    "round(-2.5)": -2.0,
    "round(0.49999999999999994)": 0.0,
    "string(1000000 * 1000000 * 1000000 * 1000)": "1000000000000000000000",
    "string(1 div 10000000)": "0.0000001",
    "string(0.1 + 0.2)": "0.30000000000000004",
    "string(-0)": "0",
    "contains('ABC', 'b')": False,
    "starts-with('a_c', 'ab')": False,
    "contains('', '')": True,
    "substring('12345', 1.5, 2.6)": "234",
    "substring('12345', 0 div 0)": "",
    "substring('12345', 2, 0 div 0)": "",
    "substring('12345', -1 div 0, 1 div 0)": "",
    "string-length('𝄞é')": 2.0,
    "normalize-space(' a\u00a0 b ')": "a\u00a0 b",
    "translate('aab', 'aab', 'xy')": "xx",
    "0 div 0 != 0 div 0": True,
    "not(0 div 0 < 1)": True,
    "'2' > '10'": False,
    "true() = 'false'": True,
    "ends-with('name.xml', '.xml')": True,
    "upper-case('straße')": "STRASSE",
    "lower-case('É')": "é",
    "matches('Abc', '^a\\p{Ll}+$', 'i')": True,
    "matches('a\n', 'a$')": False,
}


@pytest.mark.parametrize("xpath", VALUES)
def test_values_when_folded_and_when_computed_by_an_engine(xpath, engine):
    store = stored("<a zero='0' empty=''/>")
    # Hiding each literal behind a node keeps it from being folded while planning.
    hidden = xpath.replace("('", "(concat(/a/@empty, '", 1).replace("',", "'),", 1) if "', " in xpath else xpath
    hidden = hidden.replace("0 div", "/a/@zero div").replace("div -0", "div -/a/@zero")
    assert same(store.query(xpath, engine=engine), VALUES[xpath])
    assert same(store.query(hidden, engine=engine), VALUES[xpath])


def test_stored_text_is_converted_as_xpath_does():
    store = stored("<r><a>12abc</a><a/><a>1e1</a><a> 12 </a><a>0.1</a><a>0.10000000000000002</a></r>")
    assert texts(store, "//a[. > 5]") == [" 12 "]
    odd = stored(
        "<r>"
        + "".join(f"<a>{t}</a>" for t in ("+7", "7E0", "0x7", "7 7", "7.", "7..", ".", "-", "Inf", "9" * 30))
        + "</r>"
    )
    assert texts(odd, "//a[. > -5]") == ["7.", "9" * 30]
    assert texts(store, "//a[. <= 0.1]") == texts(store, "//a[. = 0.1]") == ["0.1"]
    assert len(texts(store, "//a[. != 12]")) == 5
    assert [
        same(store.query(f"sum(//a[position() > {n}])"), s)
        for n, s in ((0, math.nan), (4, 0.1 + 0.10000000000000002), (9, 0.0))
    ] == [True] * 3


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


def test_where_lxml_departs_from_the_text():
    store = stored("<a k='1'><b>in</b></a><?end x?>")
    assert texts(store, "/a/@k/following::*") == ["in"]
    assert texts(store, "/processing-instruction()/preceding::a") == ["in"]
    assert [node.kind for node in store.query("/a/..")] == ["document"]


def test_several_documents(engine):
    store = stored("<r><x>1</x><x>2</x><y>2</y></r>", "<r><x>3</x><y>1</y></r>")
    assert store.query("count(//x)", engine=engine) == 3
    assert texts(store, "(//x)[last()]") == ["3"]
    assert texts(store, "//x[. = //y]") == ["2"]
    assert texts(store, "//x[count(//x) = 1]") == ["3"]
    assert texts(store, "//y/following::* | //x[1]/preceding::*") == []
    assert store.query("//x[. = 3] = //y + 1", engine=engine) is True
    assert texts(store, "//x", documents=["document-2"]) == ["3"]
    assert texts(store.query("(//y)[2]").first(), "/r/x") == ["3"]


def test_ids(engine):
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
    assert [len(texts(store, xpath, variables={"v": value})) for xpath, value, _ in cases] == [
        count for *_, count in cases
    ]
    for bad in (None, b"x", "\0", stored("<a/>").query("/a")):
        with pytest.raises(xmlrel.UsageError, match=r"\$v"):
            store.query("$v", variables={"v": bad})


ERRORS = {
    "//a[": ("expected an expression", 4),
    "//a[@k = 'x]": ("never closed", 9),
    "//a b": ("expected an operator", 4),
    "//a€×": ("unexpected character '×'", 4),
    "//kid::a": ("unknown axis", 2),
    "//a[contans(., 'x')]": (r"did you mean contains\(\)", 4),
    "count(1)": ("takes node-sets", 0),
    "substring('a')": ("takes 2 or 3 arguments", 0),
    "1 + $v": (r"\$v has no value", 4),
    "matches('a', '(')": ("bad regular expression", 0),
    "for $x in //a return $x": ("not XPath 1.0", 0),
    "//a[. eq 1]": (r"write = instead, or convert it with xs:double", 6),
    "'a' || 'b'": (r"not XPath 1.0.*concat\(a, b\)", 4),
    "head(//a)": (r"not XPath 1.0.*\(x\)\[1\]", 0),
    "//a[. > 1e3]": ("not XPath 1.0.*xs:double", 9),
    "if (a) then b": (r"else \(\)", 13),
    "//a/name()/b": ("not a sequence of values", 0),
    "tokenize(., 'a*')": ("matches the empty string", 0),
    "replace(., 'a', '$')": ("bad replacement", 0),
    "1 + xs:date('2023-02-29')": ("no such day", 4),
    "xs:date(.) > '2024-01-01'": (r"convert it with xs:date", 11),
    "xs:integer('9007199254740993')": ("would round it", 0),
    "item-at(//a, 1)": ("unknown function", 0),
}


@pytest.mark.parametrize("xpath", ERRORS)
def test_errors_point_at_their_place(store, xpath):
    with pytest.raises(xmlrel.XPathError, match=ERRORS[xpath][0]) as caught:
        store.query(xpath)
    assert caught.value.position == ERRORS[xpath][1]


def test_a_bad_pattern_from_the_data_is_an_xpath_error(engine):
    with pytest.raises(xmlrel.XPathError, match="bad regular expression"):
        list(stored("<a>(</a>").query("//a[matches('x', .)]", engine=engine))


def test_nodes_and_node_sets():
    store = stored('<r xmlns:p="urn:p"><!--c--><p:a k="1">x<b>y</b></p:a></r>')
    nodes = store.query("//p:a | //@k | //comment()")
    comment, element, attribute = nodes
    assert (element.kind, element.name, element.text, element.path, element.document) == (
        "element",
        "p:a",
        "xy",
        "/r/p:a",
        "document-1",
    )
    assert (element.xml, attribute.xml, comment.xml) == ('<p:a xmlns:p="urn:p" k="1">x<b>y</b></p:a>', "1", "<!--c-->")
    assert comment.order < element.order < attribute.order
    assert {element, attribute.query("..").first(), store.query("//b/..", engine="stream").first()} == {element}
    assert element != stored('<r xmlns:p="urn:p"><!--c--><p:a/></r>').query("//p:a").first()
    assert (element.to_lxml().tag, attribute.to_lxml(), comment.to_lxml().text) == ("{urn:p}a", "1", "c")
    assert store.query("/").first().to_lxml().getroot().tag == "r"
    assert (nodes.count(), nodes.first(), list(nodes.limit(2)), nodes.limit(2).count()) == (
        3,
        comment,
        [comment, element],
        2,
    )
    assert nodes and not store.query("//none") and store.query("//none").first() is None
