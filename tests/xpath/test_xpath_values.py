"""Numbers, strings and comparisons mean what XPath says, even where SQLite or Python would say otherwise."""

import math

import pytest
from support.oracle import same, stored, texts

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


def test_rounding_to_nan_digits_gives_nan(engine):
    store = stored("<a n='2.5' digits='x'/>")
    assert math.isnan(store.query("round(number(/a/@n), number(/a/@digits))", engine=engine))


def test_stored_text_is_converted_as_xpath_does():
    store = stored("<r><a>12abc</a><a/><a>1e1</a><a> 12 </a><a>0.1</a><a>0.10000000000000002</a></r>")
    assert texts(store, "//a[. > 5]") == [" 12 "]
    almost_numbers = ("+7", "7E0", "0x7", "7 7", "7.", "7..", ".", "-", "Inf", "9" * 30)
    odd = stored("<r>" + "".join(f"<a>{text}</a>" for text in almost_numbers) + "</r>")
    assert texts(odd, "//a[. > -5]") == ["7.", "9" * 30]
    assert texts(store, "//a[. <= 0.1]") == texts(store, "//a[. = 0.1]") == ["0.1"]
    assert len(texts(store, "//a[. != 12]")) == 5
    for skipped, total in ((0, math.nan), (4, 0.1 + 0.10000000000000002), (9, 0.0)):
        assert same(store.query(f"sum(//a[position() > {skipped}])"), total)
