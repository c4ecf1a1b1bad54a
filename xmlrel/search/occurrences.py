"""One file's part of a search: which texts match, how often they have each term, and how long they are.

The public functions are tasks for `QueryRun.stream`, so they may run in another process. Each yields a `TextMatch` for
every match, and then one `FileStatistics`. The items are the same with the word index and without. They carry no
scores, since those depend on the statistics of all the files.
"""

import heapq
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, groupby
from operator import add, itemgetter
from typing import NamedTuple

from xmlrel.model import DOCID, MAXORDER, ORDER, PATHID, Row
from xmlrel.query.execution import Execution
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.fulltext import lookup, ranking, word_parts
from xmlrel.storage.fulltext.passages import passages, tagged_text
from xmlrel.storage.reads.cursors import END, Navigator
from xmlrel.words.bm25 import CorpusStatistics
from xmlrel.words.syntax import Search, parse

Frequencies = tuple[int, ...]
"""How often a text has each of `Search.terms`. The tuple is empty if the text has none of them."""
FoundNode = tuple[Row, bool]
"""A node, and whether it is searched as one text, since it is not made of whole passages."""
TextMatch = tuple[int, float, FoundNode | None, Frequencies, int]
"""A match's docid, order, node, frequencies and length in words. A passage comes without its node.

There may be millions, so this is a plain tuple, which is the quickest to make and to pickle.
"""
_CountedPassage = tuple[float, float, Frequencies, int]
"""A passage's order, maxorder, frequencies and length. The index knows no maxorder, and repeats the order for it."""

NO_DOCID = 0
"""Stands in the first field of a streamed item that belongs to no document. It sorts before every real docid."""
_AFTER_ALL_PASSAGES: _CountedPassage = (END, END, (), 0)
_TO_BE_READ = -1
"""Stands for the index of a term, to mark a passage whose terms must be counted in its text."""
_KINDS_MADE_OF_PASSAGES = ("document", "element", "attribute")


class FileStatistics(NamedTuple):
    """The last item of a task: the statistics of all the texts that it searched."""

    docid: int
    """Always `NO_DOCID`. Every streamed item begins with a docid, by which the items of shards are put in order."""
    statistics: CorpusStatistics


@dataclass(slots=True)
class _NodeCounts:
    """A node, with the term frequencies and the length of as much of its text as has been seen."""

    row: Row
    frequencies: Frequencies
    length: int
    is_one_text: bool = False


def matching_passages(execution: Execution, typed: str) -> Iterator[TextMatch | FileStatistics]:
    """Yield the matching passages of the documents that the execution gives, and then the statistics of all."""
    search = parse(typed)
    statistics = CorpusStatistics([0] * len(search.terms))
    # The index lists only passages that have some term, and a search that requires none also matches the others.
    if search.required and lookup.can_answer(execution.snapshot.catalog, search.terms):
        yield from _matching_passages_by_index(execution, search, statistics)
    else:
        yield from _matching_passages_by_scan(execution, search, statistics)
    statistics.measured_texts = statistics.texts
    yield FileStatistics(NO_DOCID, statistics)


def _matching_passages_by_scan(
    execution: Execution, search: Search, statistics: CorpusStatistics
) -> Iterator[TextMatch]:
    is_match = _frequency_matcher(search)
    for document in execution.rows():
        for order, _, frequencies, length in _scanned_passages(execution.snapshot, search, document):
            statistics.texts += 1
            statistics.words += length
            statistics.count_terms(frequencies)
            if is_match(frequencies):
                yield document[DOCID], order, None, frequencies, length


def _matching_passages_by_index(
    execution: Execution, search: Search, statistics: CorpusStatistics
) -> Iterator[TextMatch]:
    snapshot = execution.snapshot
    is_match = _frequency_matcher(search)
    is_whole_file = execution.request.documents is None
    # The documents and the passages both come in document order, so one pass merges them.
    candidates = _indexed_passages(snapshot, search)
    order, _, frequencies, length = next(candidates, _AFTER_ALL_PASSAGES)
    for document in execution.rows():
        while order <= document[MAXORDER]:
            if order >= document[ORDER]:
                statistics.count_terms(frequencies)
                if is_match(frequencies):
                    yield document[DOCID], order, None, frequencies, length
            order, _, frequencies, length = next(candidates, _AFTER_ALL_PASSAGES)
        if not is_whole_file:
            for passage_length in ranking.passage_lengths(snapshot, document[ORDER], document[MAXORDER]):
                statistics.texts += 1
                statistics.words += passage_length
    if is_whole_file:
        statistics.texts, statistics.words = ranking.passage_and_word_counts(snapshot)


def best_passages(execution: Execution, typed: str, limit: int) -> Iterator[TextMatch | FileStatistics]:
    """Yield what `matching_passages` does, in any order, without most matches that are not among the best `limit`.

    This is for a search for one term in all of a one-file store, where `ranking.can_rank`. FTS5 gives the term a wrong
    weight if it has candidates, but the weight of an only term has no effect on the order of the scores.
    """
    snapshot = execution.snapshot
    search = parse(typed)
    [term] = search.terms
    passage_count, word_count = ranking.passage_and_word_counts(snapshot)
    with_term = ranking.count_without_candidates(snapshot, term)
    statistics = CorpusStatistics([with_term], texts=passage_count, words=word_count, measured_texts=passage_count)
    for order, frequency, length in ranking.best_term_frequencies(snapshot, term, limit):
        yield NO_DOCID, order, None, (frequency,), length
    navigator = Navigator(snapshot)
    for order in word_parts.candidates(snapshot, search.terms):
        frequencies, length = search.count_in(ranking.passage_text(navigator, order))
        if any(frequencies):
            statistics.count_terms(frequencies)
            yield NO_DOCID, order, None, frequencies, length
    yield FileStatistics(NO_DOCID, statistics)


def matching_nodes(execution: Execution, typed: str) -> Iterator[TextMatch | FileStatistics]:
    """Yield the matches among the nodes that the execution gives, and then the statistics of all those nodes.

    The average length is taken over the matches only, so that with an index the other nodes need not be measured.
    """
    snapshot = execution.snapshot
    search = parse(typed)
    statistics = CorpusStatistics([0] * len(search.terms))
    is_match = _frequency_matcher(search)
    is_indexed = lookup.can_answer(snapshot.catalog, search.terms)
    if is_indexed:
        nodes = _count_in_nodes(
            snapshot, search, execution.rows(), _indexed_passages(snapshot, search), is_indexed=True
        )
    else:
        nodes = _count_in_nodes_by_scan(snapshot, search, execution.rows())
    for node in nodes:
        statistics.texts += 1
        statistics.count_terms(node.frequencies)
        if is_match(node.frequencies):
            row = node.row
            length = node.length
            if is_indexed:
                length += sum(ranking.passage_lengths(snapshot, row[ORDER], row[MAXORDER]))
            statistics.measured_texts += 1
            statistics.words += length
            yield row[DOCID], row[ORDER], (row, node.is_one_text), node.frequencies, length
    yield FileStatistics(NO_DOCID, statistics)


def _count_in_nodes_by_scan(snapshot: Snapshot, search: Search, rows: Iterator[Row]) -> Iterator[_NodeCounts]:
    """Yield the counts of each node, scanning only the documents that have any of the nodes."""
    navigator = Navigator(snapshot)
    for _, document_rows in groupby(rows, itemgetter(DOCID)):
        first = next(document_rows)
        all_rows = chain([first], document_rows)  # noqa: B031 - This goes on after the first row.
        scanned = _scanned_passages(snapshot, search, navigator.document(first))
        yield from _count_in_nodes(snapshot, search, all_rows, scanned, is_indexed=False)


def _count_in_nodes(
    snapshot: Snapshot, search: Search, rows: Iterator[Row], counted: Iterator[_CountedPassage], *, is_indexed: bool
) -> Iterator[_NodeCounts]:
    """Add up the counts of the passages under each node, and yield each node as it ends.

    This is a stack-based structural join of two inputs in document order. A node whose text is not made of whole
    passages is counted from its string value. With `is_indexed`, only the passages that have a term are given, so their
    lengths are not added.

    The loop runs for each node and each passage, so it is kept in one function to spare calls.
    """
    navigator = Navigator(snapshot)
    enclosing = ranking.EnclosingPassages(snapshot)
    kinds = {pathid: info.label.kind for pathid, info in snapshot.catalog.items()}
    open_nodes: list[_NodeCounts] = []
    row = next(rows, None)
    passage_end = 0.0  # In a scan, where the last element that is a passage ends.
    for order, maxorder, frequencies, length in chain(counted, [_AFTER_ALL_PASSAGES]):
        # Open the nodes that begin up to this passage.
        while row and row[ORDER] <= order:
            while open_nodes and open_nodes[-1].row[MAXORDER] < row[ORDER]:
                yield open_nodes.pop()
            kind = kinds.get(row[PATHID])
            if kind == "element":
                needs_string_value = enclosing.is_within_passage(row) if is_indexed else row[ORDER] < passage_end
            else:
                needs_string_value = kind not in _KINDS_MADE_OF_PASSAGES
            if needs_string_value:
                open_nodes.append(_NodeCounts(row, *search.count_in(tagged_text(navigator, row)), is_one_text=True))
            else:
                open_nodes.append(_NodeCounts(row, (), 0))
            row = next(rows, None)

        # Close the nodes that end before it.
        while open_nodes and open_nodes[-1].row[MAXORDER] < order:
            yield open_nodes.pop()
        if not (open_nodes or row):
            return

        # Add it to the nodes around it.
        if maxorder > order:
            passage_end = maxorder
        added_length = 0 if is_indexed else length
        for node in open_nodes:
            if node.row[ORDER] <= order:  # An element's passage may come after its attributes have been opened.
                node.length += added_length
                if frequencies:
                    so_far = node.frequencies
                    node.frequencies = tuple(map(add, so_far, frequencies)) if so_far else frequencies


def _scanned_passages(snapshot: Snapshot, search: Search, node: Row) -> Iterator[_CountedPassage]:
    """Yield every passage under a node, with counts from its text."""
    for order, maxorder, _, _, text in passages(snapshot.execute, node[ORDER], node[MAXORDER]):
        yield order, maxorder, *search.count_in(text)


def _indexed_passages(snapshot: Snapshot, search: Search) -> Iterator[_CountedPassage]:
    """Yield, in document order, at least the passages that have any of the terms, with counts from the index."""
    long_passages = ranking.long_passages(snapshot)
    if len(search.terms) > 1 or long_passages or word_parts.has_candidates(snapshot, search.terms):
        to_be_read = heapq.merge(long_passages, word_parts.candidates(snapshot, search.terms))
        return _merge_postings(snapshot, search, to_be_read)
    postings = ranking.term_frequencies(snapshot, search.terms[0])
    return ((order, order, (frequency,), length) for order, frequency, length in postings)


def _merge_postings(snapshot: Snapshot, search: Search, to_be_read: Iterable[int]) -> Iterator[_CountedPassage]:
    """Merge the passages of each term into one list, with those that have to be counted from their text.

    Those are the long passages, whose rows overlap, and the ones in which a tag may begin or end a term.
    """
    navigator = Navigator(snapshot)

    def postings_of(term_index: int) -> Iterator[tuple[int, int, int, int]]:
        postings = ranking.term_frequencies(snapshot, search.terms[term_index])
        return ((order, term_index, frequency, length) for order, frequency, length in postings)

    term_count = len(search.terms)
    markers = ((order, _TO_BE_READ, 0, 0) for order in to_be_read)
    merged = heapq.merge(markers, *map(postings_of, range(term_count)))
    for order, postings in groupby(merged, itemgetter(ORDER)):
        frequencies = [0] * term_count
        for _, term_index, frequency, length in postings:  # noqa: B007 - Every posting has the passage's length.
            if term_index == _TO_BE_READ:  # The marker sorts first.
                yield order, order, *search.count_in(ranking.passage_text(navigator, order))
                break
            frequencies[term_index] = frequency
        else:
            yield order, order, tuple(frequencies), length


def _frequency_matcher(search: Search) -> Callable[[Frequencies], bool]:
    """Return a function that says whether a text with certain frequencies matches. Few differ, so it is cached."""

    @lru_cache(maxsize=1024)
    def is_match(frequencies: Frequencies) -> bool:
        frequency_of = dict(zip(search.terms, frequencies, strict=False))
        return search.is_satisfied(frequency_of.get)

    return is_match
