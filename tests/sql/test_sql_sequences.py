"""Sequences in the SQL engine, and the guards that keep a cast or doc() from the values on which it would fail."""

import math

import pytest
from support.engine_samples import answer
from support.oracle import stored

import xmlrel

VALUES = '<r><v t="s">x</v><v t="n" k="">2</v><v t="n" k="a">0.1</v><v t="e"/><w><v t="n">3</v></w></r>'


@pytest.mark.parametrize(
    ("xpath", "expected"),
    [
        ("//v[@t = 'n'][xs:double(.) > 1]", ["2", "3"]),
        ("//v[../v[@t = 's']][@t = 'n' and xs:double(.) > 1]", ["2"]),
        ("//v[@t != 'n' or xs:double(.) > 1]", ["x", "2", "", "3"]),
        ("(//v[@k] | //w)[xs:double(.) > 1]", ["2", "3"]),
        ("//w/v[xs:double(.) > 1]", ["3"]),
        ("//v[@t = 'z'][xs:double(/r/v[1]) > 1]", []),
        ("//v/(if (@t = 'n') then xs:double(.) else ())", [2, 0.1, 3]),
        ("//v/(if (@t = 'z') then doc('none') else @k)", ["", "a"]),
        ("distinct-values(//v/@t)", ["s", "n", "e"]),
        ("distinct-values((1, true(), '1', 1))", [1, True, "1"]),
        ("//v/(string(@k), 0.1 + 0.2)[2]", [0.1 + 0.2] * 5),
        ("string-join(//v/string(@k), '-')", "--a--"),
        ("//v/(position() * last())", [5, 10, 15, 20, 25]),
        ("tokenize('a,,b,c', ',')[. != ''][position() < last()]", ["a", "b"]),
        ("//v[xs:double(@none) != 1]", []),
        ("//v[@t = ('s', 'e')]/path()", ["/r/v[1]", "/r/v[4]"]),
        ("//v except //v[@k]", ["x", "", "3"]),
        ("//v intersect /r/*[@k]", ["2", "0.1"]),
        ("/r/(w | v)[last()]", ["3"]),
        ("max(//none)", []),
    ],
)
def test_sequences_and_guards(xpath, expected):
    assert answer(stored(VALUES), xpath, "sql") == expected


def test_nan_is_not_the_empty_sequence():
    store = stored(VALUES)
    assert math.isnan(answer(store, "xs:double('NaN')", "sql"))
    assert answer(store, "count(//v/number(@none))", "sql") == 5
    assert answer(store, "count(//v/xs:double(@none))", "sql") == 0
    rows = store.table("/r", {"c[]": "(1 div 0, 0.1 + 0.2, true())"}, engine="sql")
    assert [row["c"] for row in rows] == [[math.inf, 0.1 + 0.2, True]]


@pytest.mark.parametrize("xpath", ["count(//v/xs:double(.))", "//v[xs:double(.) > 1]", "//v[doc(.)]"])
def test_a_failure_quotes_the_value(xpath):
    with pytest.raises(xmlrel.XPathError, match=r"\bx\b"):
        answer(stored(VALUES), xpath, "sql")
