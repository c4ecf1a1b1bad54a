"""What the additions from XPath 3.1 mean."""

import pytest
from support.oracle import stored

import xmlrel
from xmlrel.xpath.checker import check
from xmlrel.xpath.printer import show

XML = """<r>
<a id="1" n="10" t="x,y" d="2024-01-31" e="" w="2024-01-01T23:30:00-02:00"><b>3</b><c>p q</c><b>4</b><k>Al</k></a>
<a id="2" n="9" t="y" d="2023-12-01+02:00" w="2024-01-02T01:00:00.500+00:00"><c>r</c><k>Bo</k></a>
<a id="3" n="1.5E3" t=""><b>7</b><k/></a>
<v t="n">2</v><v t="s">x</v><if><eq>1</eq><except>2</except></if></r>"""

ANSWERS = {
    "//if[eq eq eq]/except except eq": ["2"],
    "//a[@d ge '2024-01-01']/@id": ["1"],
    "//a[not(@d lt '2024')]/@id": ["1", "3"],
    "//a['B' lt k]/@id": ["2"],
    "//a/(@d lt '2024')": [False, True],
    "//a[@n = max(//@n)]/@id": ["3"],
    "//a[@d > xs:date('2024-01-01')]/@id": ["1"],
    "//@w/xs:dateTime(.)": ["2024-01-01T23:30:00-02:00", "2024-01-02T01:00:00.5Z"],
    "max(//@w/xs:dateTime(.))": "2024-01-01T23:30:00-02:00",
    "xs:dateTime('2023-12-31T24:00:00')": "2024-01-01T00:00:00",
    "xs:date('-0044-03-15') lt xs:date('12000-01-01')": True,
    "max(//none) + 1": [],
    "round(avg(//none))": [],
    "string(max(//none))": "",
    "round(avg(//b), 2)": 4.67,
    "(round(2.675, 2), round(xs:double('35.425'), 2), round(1250, -2), round(-2.5, 0))": [2.68, 35.42, 1300.0, -2.0],
    "(max(//@n), max(//@n/string()))": [1500.0, "9"],
    "distinct-values((1, 1.0, '1', true()))": [1.0, "1", True],
    "distinct-values(//@n)[. > 9]": ["10", "1.5E3"],
    "distinct-values(//@n)[. >= '5']": ["9"],
    "//a[tokenize(@t, ',') > 'x']/@id": ["1", "2"],
    "//a/tokenize(c)[last()]": ["q", "r"],
    "tokenize(',a,,b', '(,)')": ["", "a", "", "b"],
    r"replace('abc', '(a)(x)?', '[$1$2$3\$\\$12]')": r"[a$\a2]bc",
    "//a/(@d, 'none')[1]": ["2024-01-31", "2023-12-01+02:00", "none"],
    "//a[(@e, 'x')[1]]/@id": ["1", "2", "3"],
    "//a/(c, b)": ["3", "p q", "4", "r", "7"],
    "//a/(b | c)[1]": ["3", "r", "7"],
    "string-join((//c, //b), ',')": "p q,r,3,4,7",
    "//a[if (b) then 1 else 2]/@id": ["1", "2"],
    "//a[@id = ('1', 3)]/@id": ["1", "3"],
    "//a[@id != ()]": [],
    "//*[name() = ('c', 'v')]": ["p q", "r", "2", "x"],
    "//v[@t = 'n'][xs:double(.) > 1]": ["2"],
    "//v[@t = 's' or xs:double(.) > 1]": ["2", "x"],
}


def answer(store, xpath, engine):
    result = store.query(xpath, engine=engine)
    if isinstance(result, xmlrel.NodeSet):
        return list(result.texts())
    return list(result) if isinstance(result, xmlrel.Values) else result


@pytest.fixture(scope="module")
def sample():
    with stored(XML) as store:
        yield store


@pytest.mark.parametrize("xpath", ANSWERS)
def test_answers_as_typed_and_as_printed(sample, xpath, engine):
    for text in (xpath, show(check(xpath, None, None))):
        assert repr(answer(sample, text, engine)) == repr(ANSWERS[xpath]), text


@pytest.mark.parametrize(
    ("xpath", "message"),
    [
        ("//v[xs:double(.) > 1]", "cannot read 'x' as xs:double"),
        ("//a[b eq '3']", "several: '3', '4'"),
        ("//a[tokenize(@t, ',')]", "neither true nor false: 'x', 'y'"),
        ("//a/xs:date(@w)", r"xs:date\(xs:dateTime"),
        ("//a/xs:integer(@e)", "blank values"),
    ],
)
def test_bad_data_is_quoted(sample, xpath, message, engine):
    with pytest.raises(xmlrel.XPathError, match=message):
        answer(sample, xpath, engine)
