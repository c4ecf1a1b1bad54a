"""Helpers for the tests of the word index. They work on the store "db" in the current folder."""

from contextlib import closing

from hypothesis import strategies as st

import xmlrel
from xmlrel.storage.file.database import Database
from xmlrel.storage.fulltext import build, lookup
from xmlrel.storage.fulltext.passages import passages
from xmlrel.words.syntax import parse
from xmlrel.words.tokenizer import words

_TEXTS = st.sampled_from(["", "", "", " ", "x", "y ", " x y", "É", "東京", "<!--c-->"])
_MARKUP = st.recursive(
    _TEXTS,
    lambda inner: st.builds(
        lambda name, key, parts: f"<{name}{key}>{''.join(parts)}</{name}>",
        st.sampled_from("ab"),
        st.sampled_from(["", "", ' k="x y"', ' k=""']),
        st.lists(inner, max_size=4),
    ),
    max_leaves=8,
)
MIXED_CONTENT = st.lists(_MARKUP, min_size=1, max_size=3).map("".join)
"""Runs of elements, comments and short texts, in which words often run across markup."""


def has_term(text, term):
    """Whether a passage with this text has a term."""
    return term.is_in(f" {' '.join(words(text))} ")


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
    """Return the texts of the passages with one term, after asserting that the index and a scan agree on them."""
    [term] = parse(typed).terms
    with closing(Database("db", readonly=True)) as database, database.snapshot() as snapshot:
        assert lookup.can_answer(snapshot.catalog, [term])
        scanned = sorted(passage for passage in passages(snapshot.execute) if has_term(passage.text, term))
        orders = [passage.order for passage in scanned]
        assert list(lookup.passages_with(snapshot, term)) == orders
        by_subquery = snapshot.execute(lookup.matching_sql("?"), (term.fts5,))
        assert {order for (order,) in by_subquery} == set(orders)
        return [passage.text for passage in scanned]
