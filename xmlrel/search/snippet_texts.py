"""Choose and read the passages that the snippet of a hit quotes."""

from collections.abc import Sequence

from xmlrel.model import MAXORDER, ORDER, PATHID, VALUE, Row
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.fulltext import lookup, ranking, word_parts
from xmlrel.storage.fulltext.passages import passages, text_to_show
from xmlrel.storage.reads.cursors import Navigator
from xmlrel.words.snippets import MAX_PASSAGES
from xmlrel.words.syntax import Search, Term


def texts_for_snippet(
    snapshot: Snapshot, search: Search, row: Row, frequencies: Sequence[int], *, is_one_text: bool
) -> list[str]:
    """Return, in document order, the first text of a hit that has each of its terms.

    `frequencies` says how often the hit has each of `Search.terms`, and is empty if the hit is itself a passage. A hit
    that `is_one_text` is a passage or lies within one, so only attributes are passages under it.
    """
    unquoted_terms = {term for term, frequency in zip(search.terms, frequencies, strict=False) if frequency}
    texts = []
    if is_one_text:
        own_text = _text_of(snapshot, row)
        if not unquoted_terms:
            return [own_text]
        if own_terms := unquoted_terms.intersection(search.terms_in(own_text)):
            unquoted_terms -= own_terms
            texts.append(own_text)
    elif not unquoted_terms:  # The search only excludes words.
        first = next(passages(snapshot.execute, row[ORDER], row[MAXORDER], attributes=False), None)
        return [_text_of(snapshot, ranking.passage_node(snapshot, first.order))] if first else []

    if lookup.can_answer(snapshot.catalog, unquoted_terms):
        orders = _first_passages_by_index(snapshot, search, row, unquoted_terms)
    else:
        orders = _first_passages_by_scan(snapshot, search, row, unquoted_terms, only_attributes=is_one_text)
    texts += [_text_of(snapshot, ranking.passage_node(snapshot, order)) for order in sorted(orders)[:MAX_PASSAGES]]
    return texts[:MAX_PASSAGES]


def _text_of(snapshot: Snapshot, row: Row) -> str:
    """Return a node's text, in the form that `words.spacing` takes."""
    value = row[VALUE]
    if value is not None:
        return value
    if snapshot.catalog.label(row[PATHID]).kind == "element":
        return text_to_show(snapshot.execute, row[ORDER], row[MAXORDER])
    return Navigator(snapshot).string_value(row)


def _first_passages_by_index(snapshot: Snapshot, search: Search, row: Row, terms: set[Term]) -> set[int]:
    """Return the orders of the first passage under a node that has each term."""
    low = int(row[ORDER])
    high = int(row[MAXORDER])
    navigator = Navigator(snapshot)
    orders = set()
    for term in terms:
        first = next(lookup.passages_with(snapshot, term, low, high), None)
        for candidate in word_parts.candidates(snapshot, [term], low, first - 1 if first else high):
            if term in search.terms_in(ranking.passage_text(navigator, candidate)):
                first = candidate
                break
        if first:
            orders.add(first)
    return orders


def _first_passages_by_scan(
    snapshot: Snapshot, search: Search, row: Row, terms: set[Term], *, only_attributes: bool
) -> set[int]:
    """Return what `_first_passages_by_index` does, by reading passages until every term has been found."""
    first_with_term: dict[Term, int] = {}
    for order, maxorder, _, _, text in passages(snapshot.execute, row[ORDER], row[MAXORDER]) if terms else ():
        is_element = maxorder > order
        if is_element and only_attributes:
            continue
        for term in terms.intersection(search.terms_in(text)):
            first_with_term[term] = min(order, first_with_term.get(term, order))
        # An element's passage may come after its own attributes, so the scan cannot stop at an attribute.
        if is_element and len(first_with_term) == len(terms):
            break
    return set(first_with_term.values())
