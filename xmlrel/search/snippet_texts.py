"""Choose and read the passages that the snippet of a hit quotes."""

from collections.abc import Sequence
from typing import NamedTuple

from xmlrel.model import MAXORDER, ORDER, PATHID, VALUE, Row
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.fulltext import lookup, ranking
from xmlrel.storage.fulltext.passages import passages, text_values
from xmlrel.storage.fulltext.scan import ScanMatcher
from xmlrel.storage.reads.cursors import Navigator
from xmlrel.words.snippets import MAX_PASSAGES
from xmlrel.words.syntax import Search, Term


class _Quotation(NamedTuple):
    """A text that a snippet may quote. These sort in document order."""

    order: float
    text: str


def texts_for_snippet(snapshot: Snapshot, search: Search, row: Row, frequencies: Sequence[int] | None) -> list[str]:
    """Return, in document order, the first passage of a hit that has each of its terms.

    `frequencies` says how often the hit has each of `Search.terms`, and is None if the hit is itself a passage.
    """
    if frequencies is None or snapshot.catalog.label(row[PATHID]).kind not in ("document", "element"):
        return [string_value(snapshot, row)]
    terms = [term for term, frequency in zip(search.terms, frequencies, strict=False) if frequency]
    if not terms:  # The search only excludes words.
        first = next(passages(snapshot.execute, row[ORDER], row[MAXORDER], attributes=False), None)
        return [first.text] if first else []

    if lookup.can_answer(snapshot.catalog, terms):
        first_with_term = _first_passages_by_index(snapshot, row, terms)
    else:
        first_with_term = _first_passages_by_scan(snapshot, search, row, terms)
    quotations = set(first_with_term.values())
    unquoted_terms = set(terms)
    if unquoted_terms - first_with_term.keys():  # The node lies within a passage, so no passage under it has its text.
        quotations.add(_Quotation(row[ORDER], string_value(snapshot, row)))

    texts = []
    for _, text in sorted(quotations):
        if new_terms := unquoted_terms.intersection(search.terms_in(text)):
            unquoted_terms -= new_terms
            texts.append(text)
    return texts[:MAX_PASSAGES] or [string_value(snapshot, row)]


def string_value(snapshot: Snapshot, row: Row) -> str:
    """Return a node's string value, with one statement at most for an element."""
    value = row[VALUE]
    if value is not None:
        return value
    if snapshot.catalog.label(row[PATHID]).kind == "element":
        return "".join(text_values(snapshot.execute, row[ORDER], row[MAXORDER]))
    return Navigator(snapshot).string_value(row)


def _first_passages_by_index(snapshot: Snapshot, row: Row, terms: list[Term]) -> dict[Term, _Quotation]:
    """Return, for each term that a passage under a node has, the first such passage."""
    first_with_term = {}
    for term in terms:
        orders = lookup.passages_with(snapshot, term, int(row[ORDER]), int(row[MAXORDER]))
        if order := next(orders, None):
            text = string_value(snapshot, ranking.passage_node(snapshot, order))
            first_with_term[term] = _Quotation(order, text)
    return first_with_term


def _first_passages_by_scan(snapshot: Snapshot, search: Search, row: Row, terms: list[Term]) -> dict[Term, _Quotation]:
    """Return what `_first_passages_by_index` does, by reading passages until every term has been found."""
    is_within_passage = ScanMatcher(snapshot).is_within_passage(row)
    first_with_term: dict[Term, _Quotation] = {}
    for order, maxorder, _, _, text in passages(snapshot.execute, row[ORDER], row[MAXORDER]):
        is_element = maxorder > order
        if is_element and is_within_passage:  # Within a passage, only attributes are passages of their own.
            continue
        for term in search.terms_in(text):
            if term not in first_with_term or order < first_with_term[term].order:
                first_with_term[term] = _Quotation(order, text)
        # An element's passage may come after its own attributes, so the scan cannot stop at an attribute.
        if is_element and len(first_with_term) >= len(terms):
            break
    return first_with_term
