"""One file's part of a search: which texts match, how often they have each term, and how long they are.

The tasks give the same items with the word index and without. Each is `(docid, order, row, times, length)`, and the
last is `(0, totals)`. Scores wait for the totals of all the files.
"""

import heapq
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, groupby
from operator import add, itemgetter
from typing import Any

from xmlrel.model import DOCID, MAXORDER, ORDER, PATHID, VALUE, Row
from xmlrel.query.execution import Execution
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.fulltext import lookup, ranking
from xmlrel.storage.fulltext.passages import passages, texts
from xmlrel.storage.reads.cursors import END, Navigator
from xmlrel.words.bm25 import Totals
from xmlrel.words.snippets import MOST_PASSAGES
from xmlrel.words.syntax import Search, Term, parse
from xmlrel.words.tokenizer import words

Times = tuple[int, ...]
"""For each of a search's terms. It is empty if the text has none."""
Counted = tuple[float, float, Times, int]
"""A passage's order, its maxorder if that is known, its times and its length."""

_IN_PASSAGES = ("document", "element", "attribute")


def matching_passages(execution: Execution, typed: str) -> Iterator[tuple[Any, ...]]:
    """Those in the documents that the execution gives. They come without rows."""
    snapshot, search = execution.snapshot, parse(typed)
    totals, matches = Totals([0] * len(search.terms)), _matcher(search)
    is_indexed = bool(search.wanted) and lookup.can_answer(snapshot.catalog, search.terms)
    is_whole = execution.request.documents is None
    listed = _listed(snapshot, search) if is_indexed else iter(())
    waiting = next(listed, None)

    def listed_in(document: Row) -> Iterator[Counted]:
        nonlocal waiting
        while waiting and waiting[ORDER] <= document[MAXORDER]:
            if waiting[ORDER] >= document[ORDER]:
                yield waiting
            waiting = next(listed, None)

    for document in execution.rows():
        for order, _, times, length in listed_in(document) if is_indexed else _scanned(snapshot, search, document):
            if not is_indexed:
                totals.texts += 1
                totals.words += length
            _note(totals, times)
            if matches(times):
                yield document[DOCID], order, None, times, length
        if is_indexed and not is_whole:
            for length in ranking.lengths(snapshot, document[ORDER], document[MAXORDER]):
                totals.texts += 1
                totals.words += length
    if is_indexed and is_whole:
        totals.texts, totals.words = ranking.size(snapshot)
    totals.measured = totals.texts
    yield 0, totals


@dataclass(slots=True)
class _Open:
    """A node whose passages have not all gone by."""

    row: Row
    times: Times
    length: int


def matching_nodes(execution: Execution, typed: str) -> Iterator[tuple[Any, ...]]:
    """Those that the execution gives. Only the matches are measured, which spares an index reading the others."""
    snapshot, search = execution.snapshot, parse(typed)
    totals, matches = Totals([0] * len(search.terms)), _matcher(search)
    is_indexed = lookup.can_answer(snapshot.catalog, search.terms)
    if is_indexed:
        nodes = _added_up(snapshot, search, execution.rows(), _listed(snapshot, search), is_indexed)
    else:
        navigator = Navigator(snapshot)
        by_document = (rows for _, rows in groupby(execution.rows(), itemgetter(DOCID)))
        nodes = (
            node
            for rows in by_document
            for first in rows
            for node in _added_up(
                snapshot, search, chain([first], rows), _scanned(snapshot, search, navigator.document(first)), False
            )
        )
    for node in nodes:
        row, times, length = node.row, node.times, node.length
        totals.texts += 1
        _note(totals, times)
        if matches(times):
            if is_indexed:
                length += sum(ranking.lengths(snapshot, row[ORDER], row[MAXORDER]))
            totals.measured += 1
            totals.words += length
            yield row[DOCID], row[ORDER], row, times, length
    yield 0, totals


def _added_up(
    snapshot: Snapshot, search: Search, rows: Iterator[Row], counted: Iterator[Counted], is_indexed: bool
) -> Iterator[_Open]:
    """Merge nodes with passages, and yield each node as it ends. With the index, passages add no length."""
    navigator, surroundings = Navigator(snapshot), ranking.Surroundings(snapshot)
    kinds = {pathid: info.label.kind for pathid, info in snapshot.catalog.items()}
    stack: list[_Open] = []
    row, covered = next(rows, None), 0.0
    for order, maxorder, times, length in chain(counted, [(END, END, (), 0)]):
        while row and row[ORDER] <= order:
            while stack and stack[-1].row[MAXORDER] < row[ORDER]:
                yield stack.pop()
            if (kind := kinds.get(row[PATHID])) == "element":
                is_own = surroundings.is_inside(row) if is_indexed else row[ORDER] < covered
            else:
                is_own = kind not in _IN_PASSAGES
            stack.append(_Open(row, *_count(search, navigator.string_value(row))) if is_own else _Open(row, (), 0))
            row = next(rows, None)
        while stack and stack[-1].row[MAXORDER] < order:
            yield stack.pop()
        if not (stack or row):
            return
        if maxorder > order:
            covered = maxorder
        for node in stack:
            if node.row[ORDER] <= order:
                node.length += 0 if is_indexed else length
                if times:
                    node.times = tuple(map(add, node.times, times)) if node.times else times


def _scanned(snapshot: Snapshot, search: Search, node: Row) -> Iterator[Counted]:
    for order, maxorder, _, _, text in passages(snapshot.execute, node[ORDER], node[MAXORDER]):
        yield order, maxorder, *_count(search, text)


def _listed(snapshot: Snapshot, search: Search) -> Iterator[Counted]:
    """From the index, the passages that have any of the terms."""
    terms, long = search.terms, ranking.long_passages(snapshot)
    if len(terms) == 1 and not long:
        return ((order, order, (times,), length) for order, times, length in ranking.occurrences(snapshot, terms[0]))

    def placed(place: int) -> Iterator[tuple[int, int, int, int]]:
        return ((order, place, times, length) for order, times, length in ranking.occurrences(snapshot, terms[place]))

    def gathered() -> Iterator[Counted]:
        merged = heapq.merge(((order, -1, 0, 0) for order in long), *map(placed, range(len(terms))))
        for order, group in groupby(merged, itemgetter(0)):
            times = [0] * len(terms)
            for _, place, own, length in group:  # noqa: B007
                if place < 0:
                    yield order, order, *_count(search, _text(snapshot, ranking.passage_row(snapshot, order)))
                    break
                times[place] = own
            else:
                yield order, order, tuple(times), length

    return gathered()


def _count(search: Search, text: str) -> tuple[Times, int]:
    cut = words(text)
    folded = f" {' '.join(cut)} "
    for term in search.terms:
        if term.is_in(folded):
            return tuple([each.count(folded) for each in search.terms]), len(cut)
    return (), len(cut)


def _note(totals: Totals, times: Times) -> None:
    for place, own in enumerate(times):
        if own:
            totals.having[place] += 1


def _matcher(search: Search) -> Callable[[Times], bool]:
    @lru_cache(maxsize=1024)
    def matches(times: Times) -> bool:
        return search.holds(dict(zip(search.terms, times, strict=False)).get)

    return matches


def _text(snapshot: Snapshot, row: Row) -> str:
    if (value := row[VALUE]) is not None:
        return value
    if snapshot.catalog.label(row[PATHID]).kind == "element":
        return "".join(texts(snapshot.execute, row[ORDER], row[MAXORDER]))
    return Navigator(snapshot).string_value(row)


def shown_passages(snapshot: Snapshot, search: Search, row: Row, times: Sequence[int] | None) -> list[str]:
    """The texts for a hit's snippet: the first that has each of its terms. `times` is None for a passage."""
    if times is None or snapshot.catalog.label(row[PATHID]).kind not in ("document", "element"):
        return [_text(snapshot, row)]
    terms = [term for term, own in zip(search.terms, times, strict=False) if own]
    if not terms:
        first = next(passages(snapshot.execute, row[ORDER], row[MAXORDER], attributes=False), None)
        return [first.text] if first else []
    found = _first_passages(snapshot, search, row, terms)
    missing, shown = set(terms), []
    if missing - found.keys():  # The node lies within a passage.
        found |= dict.fromkeys(missing - found.keys(), (row[ORDER], _text(snapshot, row)))
    for _, text in sorted(set(found.values())):
        if here := missing.intersection(search.terms_in(text)):
            missing -= here
            shown.append(text)
    return shown[:MOST_PASSAGES] or [_text(snapshot, row)]


def _first_passages(snapshot: Snapshot, search: Search, row: Row, terms: list[Term]) -> dict[Term, tuple[float, str]]:
    found: dict[Term, tuple[float, str]] = {}
    if lookup.can_answer(snapshot.catalog, terms):
        for term in terms:
            if order := next(lookup.matching(snapshot, term, int(row[ORDER]), int(row[MAXORDER])), None):
                found[term] = order, _text(snapshot, ranking.passage_row(snapshot, order))
        return found
    for order, maxorder, _, _, text in passages(snapshot.execute, row[ORDER], row[MAXORDER]):
        for term in search.terms_in(text):
            found[term] = min(found.get(term, (order, text)), (order, text))
        if maxorder > order and len(found) >= len(terms):
            break
    return found
