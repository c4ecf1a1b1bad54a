"""The quick forms of the string functions, beside their plain definitions."""

import math
import re
import sqlite3
from contextlib import closing

import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from support.oracle import oracle

import xmlrel
from xmlrel import compiled
from xmlrel.xpath import strings
from xmlrel.xpath.functions import FUNCTIONS

SPACED = st.sampled_from([" \t\r\nab\x0b\x1f", " \n\xa0\x85é", " \t水\u2003\u2020", " \r😀\ud800a"]).flatmap(
    lambda alphabet: st.lists(st.sampled_from(alphabet)).map("".join)
)
LETTERS = st.text("abcAB", max_size=4) | st.text("abé水😀", max_size=4)
NUMBERS = st.sampled_from([-1.0, 0.0, 1.0, 1.5, 2.0, 3.0, 9.0, 1e300, math.inf, -math.inf, math.nan])


@given(SPACED)
def test_normalize_space_knows_only_the_spaces_of_xml(text):
    assert strings.collapse_spaces(text) == " ".join(re.findall("[^ \t\r\n]+", text))


@pytest.mark.skipif(compiled.load("strings") is None, reason="the compiled module is not in use")
@given(SPACED)
def test_the_compiled_normalize_space_equals_the_python_one(text):
    assert compiled.load("strings").collapse_spaces(text) == strings.collapse_spaces(text)


@given(st.text("abcABé水😀", min_size=8), LETTERS, LETTERS)
@example("aéaéaéaé", "aé", "éa")
@example("abcé\ud800", "aba", "X")
def test_translate_changes_each_character_once(text, old, new):
    expected = "".join(new[old.index(each) :][:1] if each in old else each for each in text)
    assert strings.translate(text, old, new) == expected


@given(NUMBERS, st.lists(NUMBERS, max_size=1))
def test_substring_keeps_the_positions_in_its_range(start, length):
    rounded = FUNCTIONS["round"].apply
    end = rounded(start) + rounded(length[0]) if length else math.inf
    expected = "".join(each for at, each in enumerate("abcde", 1) if rounded(start) <= at < end)
    assert FUNCTIONS["substring"].apply("abcde", start, *length) == expected


@pytest.mark.parametrize("columns", ["pathid", "pathid, value", "value, pathid"])
def test_an_index_of_the_users_own_does_not_reorder_a_string_value(columns):
    with xmlrel.open("db.sqlite") as store:
        store.load(b"<r><p a='1' b='2' c='3' d='4' e='5'>z<i>y</i>x<i>w</i></p></r>")
        with closing(sqlite3.connect("db.sqlite")) as connection:
            connection.execute(f"CREATE INDEX own ON Value ({columns})")
        assert list(store.query("//p", engine="sql").texts()) == ["zyxw"]


@pytest.mark.parametrize(
    "test",
    [
        "substring(., 2) = '水b'",
        "substring(., 2, 1) = '水'",
        "substring(., 9, 2) = ''",
        "substring(., 0, 2) = 'a'",
        "substring(., 1.5, 1) = '.'",
        ". div 2 = 3.75",
        "1 div (. div 2) < 0",
        ". mod 2 = 1.5",
        "position() div 2 mod 2 = 0.5",
        "count(../a) div 2 = position() + 0.5",
        "string(last() mod 3) = string(position() mod 4)",
    ],
)
def test_constant_arguments_give_what_lxml_gives(test):
    assert oracle("<r><a>a水b</a><a>7.5</a><a>-0</a><a>-3</a><a/></r>").verify(f"//a[{test}]", ["sql", "stream"])
