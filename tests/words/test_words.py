"""What a word is, and how a search is read."""

import sqlite3
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from xmlrel.words.foreign_syntax import note_on_syntax
from xmlrel.words.syntax import parse
from xmlrel.words.tags import fold_with_tags, may_have_tag_in_word
from xmlrel.words.tokenizer import TAG, indexable, words, words_with_spans

AWKWARD = 'aB1 _-"*é\u0301ßİ\xad\u200b₂½東京が\u3099ｶﾞ한\u1161ที่हि्'
TEXTS = st.text(AWKWARD, max_size=12) | st.text(st.characters(codec="utf-8", min_codepoint=2), max_size=12)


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
def test_reading_past_every_tag_gives_the_words_of_the_string_value(texts):
    passage = TAG.join(texts)
    assert fold_with_tags(passage).replace(TAG, "").split() == words(passage) == words("".join(texts))
    if not may_have_tag_in_word(passage):
        assert [word for text in texts for word in words(text)] == words(passage)


@pytest.mark.parametrize(
    ("typed", "matches"),
    [
        *((typed, True) for typed in ("OAK red", '"red oak"', "“red oak”", '"red oak', "gro*", '"red o"*', "r&d")),
        *((typed, True) for typed in ("elm OR oak", "red elm OR oak", "oak -elm", "-elm", "oak - *", 'oak -"oak red"')),
        *((typed, False) for typed in ('"oak red"', '"oak grows"', "gro", "elm OR ash", "ash red OR oak", "d&r")),
        *((typed, False) for typed in ("oak -grows", "elm or oak", "oak OR", "NOT oak", "", "*", '""', "-")),
    ],
)
def test_the_syntax_is_that_of_a_search_box(typed, matches):
    assert parse(typed).matches(["The red oak", "grows, says R&D"]) == matches


def test_spans_are_places_in_the_text_as_written():
    text = "Große Cafe\u0301s in 東京都, cafe"
    spans = parse('"grosse cafes" 東京 -cafe').spans(text)
    assert [text[start:end] for start, end in spans] == ["Große Cafe\u0301s", "東京"]


@pytest.mark.parametrize(
    ("typed", "reading"),
    [
        ("cats AND dogs", "cats AND dogs"),
        ("cats and dogs", "cats AND and AND dogs"),
        ('cats "AND" dogs', "cats AND and AND dogs"),
        ("tea NOT green", "tea NOT green"),
        ('tea AND NOT "earl grey" AND -mint', 'tea NOT "earl grey" NOT mint'),
        ("NOT green* tea", "tea NOT green*"),
        ("old oak OR ash OR elm", "old AND (oak OR ash OR elm)"),
        ("AND", "and"),
        ("tea NOT", "tea AND not"),
    ],
)
def test_operators_are_in_capitals_and_have_operands(typed, reading):
    assert str(parse(typed)) == reading
    assert parse(reading) == parse(typed)


@pytest.mark.parametrize(
    ("typed", "reading", "reason"),
    [
        ('"a b"~2', '"a b" AND 2', "~ allows no distance"),
        ("colour~", "colour", "no similar words"),
        ("a NEAR b", "a AND near AND b", "NEAR is a plain word"),
        ("a NEAR/3 b", 'a AND "near 3" AND b', "NEAR is a plain word"),
        ("gr?en", '"gr en"', "? stands for no letter"),
        ("*ing", "ing", "* works only at the end"),
        ("gr*en", '"gr en"', "* works only at the end"),
        ('"re* oak"', '"re oak"', "* works only at the end"),
        ("oak^2", '"oak 2"', "no weight"),
        ("title:oak", '"title oak"', "names no field"),
        ("oak | ash", "oak AND ash", "write OR"),
        ("oak !ash", "oak AND ash", "write NOT"),
        ("(red oak) OR ash", "red AND (oak OR ash)", "parentheses group nothing"),
        ("red AND oak OR ash", "red AND (oak OR ash)", "before AND does"),
        ("oak OR NOT ash", "oak AND or NOT ash", "OR is a plain word unless"),
    ],
)
def test_the_syntax_of_other_engines_gets_a_note_with_the_reading(typed, reading, reason):
    note = note_on_syntax(typed)
    assert note.startswith(f"{typed!r} is read as {reading!r}: ")
    assert reason in note


@pytest.mark.parametrize(
    "typed",
    [
        "who is it?",
        "near",
        "R&D C++",
        "oak* ash*",
        '"red o"* "old a"*',
        "f(x)",
        "12:30",
        "http://a.b/c?d=e",
        "OR",
        "a NOT b",
    ],
)
def test_plain_searches_get_no_note(typed):
    assert note_on_syntax(typed) is None
