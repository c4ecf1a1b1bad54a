"""Search for words: gather every file's matches, score them by the statistics of all, and yield the best first."""

import marshal
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from shlex import quote
from typing import Any, NamedTuple

from xmlrel.backends.protocol import Backend, QueryRun, ResultItem
from xmlrel.errors import UsageError
from xmlrel.query.execution import Execution
from xmlrel.query.node import Node
from xmlrel.query.origins import Origin
from xmlrel.query.request import Request
from xmlrel.search import occurrences
from xmlrel.search.occurrences import NO_DOCID, FileStatistics, FoundNode
from xmlrel.search.snippet_texts import texts_for_snippet
from xmlrel.storage import fulltext_layout
from xmlrel.storage.fulltext import ranking, word_parts
from xmlrel.storage.fulltext.lookup import NO_LIMIT
from xmlrel.stream.spill import scratch_database
from xmlrel.words import bm25
from xmlrel.words.foreign_syntax import note_on_syntax
from xmlrel.words.snippets import Marks, snippet
from xmlrel.words.syntax import Search, parse
from xmlrel.xpath.analysis import type_of

COLUMNS = ("document", "path", "order", "score", "snippet")
_SCORE_FORMAT = ".6g"
"""Scores are rounded, so that those of SQLite and of Python agree."""
_CANONICAL_MARSHAL_VERSION = 2
"""Under this version equal values give equal bytes, so SQL can compare them. Later ones mark shared objects."""


class Hit(dict[str, Any]):
    """One result of `Store.search`: a node that has the words, with its score and a line of its text.

    A hit is a dict with the keys `document`, `path`, `order`, `score` and `snippet`, so it can be written out as a row.
    Those five are attributes too, and `marks` and `node` are attributes only.

    Attributes:
        document: The name of the document that holds the node.
        path: The node's label path, such as `/library/book/title`.
        order: The node's number in document order, as in the `order` column of the tables.
        score: The BM25 score, to six significant digits. Higher is better. Only scores of one search are comparable.
        snippet: One line of plain text around the words that were found. Escape it before putting it in a web page.
        marks: The start and the end of each word or phrase that was found, as indexes into `snippet`.
        node: The `Node` itself, from which its text, its markup or further queries can be had.

    Example:
        for hit in store.search("left hand", within="//book", limit=5):
            print(hit.document, hit.node.get("id"), [hit.snippet[start:end] for start, end in hit.marks])
    """

    document: str
    """The name of the document that holds the node."""
    path: str
    """The node's label path."""
    order: float
    """The node's number in document order."""
    score: float
    """The BM25 score. Higher is better."""
    snippet: str
    """One line of plain text around the words that were found."""
    marks: Marks
    """The start and the end of each word or phrase that was found, as indexes into `snippet`."""
    node: Node
    """The node that has the words."""

    def __init__(self, node: Node, score: float, text: str, marks: Marks) -> None:
        """Make the hit for a node, with `text` as its snippet. `Store.search` does this."""
        super().__init__(zip(COLUMNS, (node.document, node.path, node.order, score, text), strict=True))
        vars(self).update(self, marks=marks, node=node)


class _ScoredMatch(NamedTuple):
    """A match that has its score, and no snippet yet. A passage has no `node` and no `frequencies`."""

    origin: Origin
    order: int
    score: float
    node: FoundNode | None = None
    frequencies: Sequence[int] = ()


def hits_with_header(
    backend: Backend, request: Request, typed: str, *, is_within: bool, limit: int | None, notes: list[str]
) -> Iterator[Any]:
    """Yield the names of the columns, and then each `Hit`. Advice for the user is first appended to `notes`.

    With `is_within`, the request gives the nodes that may be hits. Otherwise it gives the documents to search, and the
    hits are passages.
    """
    search = parse(typed)
    with backend.run(request) as run:
        if type_of(run.request.checked(run.catalog_view.catalog)) != "node-set":
            raise UsageError("the XPath of `within=` must give nodes, which are then the hits, as in `within='//page'`")
        if not search.terms:
            notes.append(f"{typed!r} has no letters or digits, so nothing matches; contains() in a query finds signs")
        else:
            notes += filter(None, [note_on_syntax(typed), _note_on_index(backend, run)])
        yield COLUMNS
        if not search.terms or limit == 0:
            return
        if is_within:
            matches = _scored_in_python(search, run.stream(occurrences.matching_nodes, typed), limit)
        else:
            is_all_of_one_file = bool(backend.reader) and request.documents is None
            matches = _scored_passages(run, typed, limit, is_all_of_one_file=is_all_of_one_file)
        for origin, order, score, node, frequencies in matches:
            with origin.snapshot() as snapshot:
                row, is_one_text = node or (ranking.passage_node(snapshot, order), True)
                texts = texts_for_snippet(snapshot, search, row, frequencies, is_one_text=is_one_text)
            text, marks = snippet(search, texts)
            yield Hit(Node(origin, row), float(format(score, _SCORE_FORMAT)), text, marks)


def _note_on_index(backend: Backend, run: QueryRun) -> str | None:
    """Return advice for the user if the search cannot use a word index."""
    command = f"xmlrel index {quote(backend.name)}"
    for reason in run.each(_rebuild_reason):
        if reason:
            return f"the word index is not used, since {reason}, so all the text is read; to rebuild it: {command}"
    if not backend.has_word_index():
        return f"with no word index, all the text is read; to build one: {command}"
    return None


def _rebuild_reason(execution: Execution) -> str | None:
    """Return why one file's word index has to be built again, or None if it is usable or there is none."""
    snapshot = execution.snapshot
    if snapshot.catalog.has_word_index or not fulltext_layout.exists(snapshot.connection):
        return None
    return fulltext_layout.rebuild_reason(snapshot.connection)


def _scored_passages(
    run: QueryRun, typed: str, limit: int | None, *, is_all_of_one_file: bool
) -> Iterator[_ScoredMatch]:
    """Yield the best passages that match, leaving as much of the work to FTS5 as it can do rightly."""
    search = parse(typed)
    if is_all_of_one_file and all(run.each(_can_rank, search)):
        if not any(run.each(_has_candidates, search)):
            return _scored_by_index(run, search, limit)
        if len(search.terms) == 1 and not search.excluded and limit is not None:
            return _scored_in_python(search, run.stream(occurrences.best_passages, typed, limit), limit)
    return _scored_in_python(search, run.stream(occurrences.matching_passages, typed), limit)


def _has_candidates(execution: Execution, search: Search) -> bool:
    return word_parts.has_candidates(execution.snapshot, search.terms)


def _can_rank(execution: Execution, search: Search) -> bool:
    return ranking.can_rank(execution.snapshot, search)


def _scored_by_index(run: QueryRun, search: Search, limit: int | None) -> Iterator[_ScoredMatch]:
    """Let FTS5 score and sort the passages. Its statistics are right only if it holds exactly the texts searched."""
    items = run.stream(_ranked_passages, search, limit)
    return (_ScoredMatch(origin, order, score) for origin, (_, order, score) in items)


def _ranked_passages(execution: Execution, search: Search, limit: int | None) -> Iterator[ResultItem]:
    return ((NO_DOCID, order, score) for order, score in ranking.ranked_passages(execution.snapshot, search, limit))


def _scored_in_python(search: Search, items: Iterable[tuple[Origin, Any]], limit: int | None) -> Iterator[_ScoredMatch]:
    """Score and sort the matches of all the files. They wait in a temporary database until the statistics are known."""
    statistics = bm25.CorpusStatistics([0] * len(search.terms))
    file_numbers: dict[Origin, int] = {}

    def match_rows() -> Iterator[tuple[Any, ...]]:
        for origin, item in items:
            if isinstance(item, FileStatistics):
                statistics.add(item.statistics)
                continue
            docid, order, node, frequencies, length = item
            file = file_numbers.setdefault(origin, len(file_numbers))
            order_in_store = order + origin.offsets.get(docid, 0)
            node_bytes = marshal.dumps(node) if node else None
            frequency_bytes = marshal.dumps(frequencies, _CANONICAL_MARSHAL_VERSION)
            yield file, order, node_bytes, frequency_bytes, length, order_in_store

    with closing(scratch_database()) as database:
        # The table t has the matches, and s their scores. `times` holds the frequencies, and `place` breaks ties.
        database.execute("CREATE TABLE t (file, number, node, times, length, place)")
        database.executemany("INSERT INTO t VALUES (?, ?, ?, ?, ?, ?)", match_rows())

        # A score depends only on the frequencies and the length, so each such pair is scored once. The scores go into a
        # table, since an error in a function that SQLite calls, even Ctrl-C, would lose its type.
        score_of = bm25.scorer(search, statistics)
        database.execute("CREATE TABLE s (times, length, score, PRIMARY KEY (times, length)) WITHOUT ROWID")
        score_rows = (
            (frequency_bytes, length, score_of(marshal.loads(frequency_bytes), length))
            for frequency_bytes, length in database.execute("SELECT DISTINCT times, length FROM t")
        )
        database.executemany("INSERT INTO s VALUES (?, ?, ?)", score_rows)

        origins = list(file_numbers)
        best_first = database.execute(
            """SELECT file, number, score, node, times FROM t CROSS JOIN s USING (times, length)
               ORDER BY score DESC, place LIMIT ?""",
            (NO_LIMIT if limit is None else limit,),
        )
        for file, order, score, node_bytes, frequency_bytes in best_first:
            if node_bytes is None:
                yield _ScoredMatch(origins[file], order, score)
            else:
                node = marshal.loads(node_bytes)
                yield _ScoredMatch(origins[file], order, score, node, marshal.loads(frequency_bytes))
