"""What a word is, and how a search is read."""

import sqlite3
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from xmlrel.words.syntax import parse
from xmlrel.words.tokenizer import indexable, splits_a_word, words, words_with_spans

AWKWARD = 'aB1 _-"*é\u0301ßİ\xad\u200b₂½東京が\u3099ｶﾞ한\u1161ที่हि्'
TEXTS = st.text(AWKWARD, max_size=12) | st.text(st.characters(codec="utf-8", min_codepoint=1), max_size=12)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Café CAFE\u0301", "cafe cafe"),
        ("Straße İstanbul Łódź Ørsted Œuvre", "strasse istanbul lodz orsted oeuvre"),
        ("CO₂ ＣＯ２ ﬁn", "co2 co2 fin"),
        ("R&D, C++; snake_case it\u2019s Acme™", "r d c snake case it s acme"),
        ("hy\xadphen", "hyphen"),
        ("ΟΔΟΣ οδός", "οδοσ οδοσ"),
        ("東京tower", "東 京 tower"),
        ("かがか\u3099ｶﾞ", "か が が ガ"),
        ("한국어", "한 국 어"),
        ("कल काल", "कल काल"),
        ("שָׁלוֹם", "שלום"),
    ],
)
def test_words_lose_case_accents_and_width_but_no_meaning(text, expected):
    assert words(text) == expected.split()


@given(TEXTS)
def test_fts5_and_snippets_see_the_same_words(text):
    assert [word for word, _, _ in words_with_spans(text)] == words(text)
    assert all(word in "".join(words(text[start:end])) for word, start, end in words_with_spans(text))
    with closing(sqlite3.connect(":memory:")) as database:
        database.execute("CREATE VIRTUAL TABLE t USING fts5(x, tokenize='ascii')")
        database.execute("CREATE VIRTUAL TABLE v USING fts5vocab(t, instance)")
        database.execute("INSERT INTO t VALUES (?)", (indexable(text),))
        assert [term for (term,) in database.execute("SELECT term FROM v ORDER BY offset")] == words(text)
        for term in parse(text).terms:
            assert database.execute("SELECT count(*) FROM t(?)", (term.fts5,)).fetchone() == (1,)


@given(st.lists(TEXTS, max_size=4))
def test_parts_that_split_no_word_have_the_words_of_the_whole(parts):
    assert splits_a_word(parts) or [word for part in parts for word in words(part)] == words("".join(parts))


@pytest.mark.parametrize(
    ("typed", "matches"),
    [
        *((typed, True) for typed in ("OAK red", '"red oak"', "“red oak”", '"red oak', "gro*", '"red o"*', "r&d")),
        *((typed, True) for typed in ("elm OR oak", "red elm OR oak", "oak -elm", "-elm", "oak - *", 'oak -"oak red"')),
        *((typed, False) for typed in ('"oak red"', '"oak grows"', "gro", "elm OR ash", "ash red OR oak", "d&r")),
        *((typed, False) for typed in ("oak -grows", "elm or oak", "oak OR", "NOT elm", "", "*", '""', "-")),
    ],
)
def test_the_syntax_is_that_of_a_search_box(typed, matches):
    assert parse(typed).matches(["The red oak", "grows, says R&D"]) == matches


def test_spans_are_places_in_the_text_as_written():
    text = "Große Cafe\u0301s in 東京都, cafe"
    spans = parse('"grosse cafes" 東京 -cafe').spans(text)
    assert [text[start:end] for start, end in spans] == ["Große Cafe\u0301s", "東京"]
