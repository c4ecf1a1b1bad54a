"""Helpers for the tests of word search: a brute-force definition, and stores with an index."""

from contextlib import closing
from functools import cache
from itertools import product

from hypothesis import strategies as st

import xmlrel
from xmlrel.storage.file.database import Database
from xmlrel.storage.fulltext import build
from xmlrel.words.tokenizer import words

TEI = "http://www.tei-c.org/ns/1.0"
_TEI_PARAGRAPHS = {f"{{{TEI}}}{name}" for name in ("p", "l", "s")}

_TEXTS = st.sampled_from(["", "", "", " ", "x", "y ", " x y", "É", "東京", "<!--c-->"])
_MARKUP = st.recursive(
    _TEXTS,
    lambda inner: st.builds(
        lambda name, key, parts: f"<{name}{key}>{''.join(parts)}</{name.split()[0]}>",
        st.sampled_from(["a", "b", "a", "b", f"t:s xmlns:t='{TEI}'"]),
        st.sampled_from(["", "", ' k="x y"', ' k=""']),
        st.lists(inner, max_size=4),
    ),
    max_leaves=8,
)
MIXED_CONTENT = st.lists(_MARKUP, min_size=1, max_size=3).map("".join)
"""Runs of elements, comments and short texts, in which words often run across markup."""


def is_passage_or_within(element):
    """Whether an element of lxml's tree is searched as one text."""
    return any(
        each.xpath("text()[normalize-space()]") or (each.tag in _TEI_PARAGRAPHS and each.xpath("normalize-space()"))
        for each in element.xpath("ancestor-or-self::*")
    )


def passages_of(node, *, attributes):
    """Return the passages that a node of lxml's tree is searched by, each as a tuple of its text nodes."""
    if isinstance(node, str) or not isinstance(node.tag, str):
        return [(node if isinstance(node, str) else node.text,)]
    if is_passage_or_within(node):
        return [tuple(node.xpath(".//text()")), *((value,) for value in node.xpath(".//@*") if attributes)]
    own = [(value,) for value in node.attrib.values() if attributes]
    return own + [passage for child in node.xpath("*") for passage in passages_of(child, attributes=attributes)]


@cache
def readings(texts):
    """Return the words of some text nodes, for each way of reading the tags between them as a space or as nothing."""
    first, *rest = texts or [""]
    choices = product(*((text, f" {text}") for text in rest))
    return {tuple(words(first + "".join(choice))) for choice in choices}


def has_term(texts, term):
    """Whether some reading of a passage has a term. Only as many texts are tried together as a match can span."""
    span = len("".join(term.words)) + len(term.words)
    texts = _without_repeated_blanks(texts)
    for start in range(max(1, len(texts) - span + 1)):
        for reading in readings(texts[start : start + span]):
            for first in range(len(reading) - len(term.words) + 1):
                *leading, last = reading[first : first + len(term.words)]
                *wanted, wanted_last = term.words
                if leading == wanted and (last.startswith(wanted_last) if term.prefix else last == wanted_last):
                    return True
    return False


def _without_repeated_blanks(texts):
    """Return text nodes with each that has no word joined to the one before, which changes no reading."""
    joined = []
    for text in texts:
        if joined and not words(text):
            joined[-1] += text
        else:
            joined.append(str(text))
    return tuple(joined)


def in_transaction(action):
    """Return the result of calling `action` with a connection to the store, in a transaction of its own."""
    with closing(Database("db", journal="WAL")) as database, database.transaction() as connection:
        return action(connection)


def indexed(*documents):
    """Open a new store that has the documents d0, d1 and so on, and an index that another connection has built."""
    store = xmlrel.open("db")
    for number, xml in enumerate(documents):
        store.load(xml.encode(), name=f"d{number}")
    in_transaction(build.build)
    return store


def found(typed):
    """Return, in document order, the texts of the passages that the index of the store "db" finds."""
    with xmlrel.open("db", readonly=True) as store:
        hits = store.search(typed)
        assert hits.notes == []
        return [hit.node.text for hit in sorted(hits, key=lambda hit: hit.order)]
