"""Search for words: gather every file's matches, score them by the totals of all, and give the best first."""

import marshal
from collections.abc import Iterator, Sequence
from contextlib import closing
from shlex import quote
from typing import Any, NamedTuple

from xmlrel.backends.protocol import Backend, QueryRun, ResultItem
from xmlrel.errors import UsageError
from xmlrel.model import Row
from xmlrel.query.execution import Execution
from xmlrel.query.request import Request
from xmlrel.query.results import Node, Origin
from xmlrel.search import occurrences
from xmlrel.storage import fulltext_layout
from xmlrel.storage.fulltext import ranking
from xmlrel.stream.spill import scratch_database
from xmlrel.words import bm25
from xmlrel.words.snippets import Marks, snippet
from xmlrel.words.syntax import Search, parse
from xmlrel.xpath.analysis import type_of

COLUMNS = ("document", "path", "order", "score", "snippet")


class Hit(dict[str, Any]):
    """A row of `document`, `path`, `order`, `score` and `snippet`, which are attributes too."""

    document: str
    path: str
    order: float
    score: float
    snippet: str
    marks: Marks
    """The start and the end of each word or phrase that was found, in the snippet."""
    node: Node

    def __init__(self, node: Node, score: float, text: str, marks: Marks) -> None:
        super().__init__(zip(COLUMNS, (node.document, node.path, node.order, score, text), strict=True))
        vars(self).update(self, marks=marks, node=node)


class _Scored(NamedTuple):
    origin: Origin
    order: int
    score: float
    row: Row | None = None
    """None for a passage, as `times` is."""
    times: Sequence[int] | None = None


def hits_with_header(
    backend: Backend, request: Request, typed: str, is_within: bool, limit: int | None, notes: list[str]
) -> Iterator[Any]:
    """Add to `notes`, yield the names of the columns, and then each hit.

    The request gives the nodes that are the hits if `is_within`, and otherwise the documents to look in.
    """
    asked = parse(typed)
    with backend.run(request) as run:
        if type_of(run.request.checked(run.survey.catalog)) != "node-set":
            raise UsageError("the XPath of `within=` must give nodes, which are then the hits, as in `within='//page'`")
        if not asked.terms:
            notes.append(f"{typed!r} has no letters or digits, so nothing matches; contains() in a query finds signs")
        elif obstacle := next(filter(None, run.each(_index_obstacle)), None):
            notes.append(
                f"the word index is not used, since {obstacle}, so all the text is read; "
                f"to rebuild it: xmlrel index {quote(backend.name)}"
            )
        elif not backend.has_word_index():
            notes.append(f"with no word index, all the text is read; to build one: xmlrel index {quote(backend.name)}")
        yield COLUMNS
        if not asked.terms or limit == 0:
            return
        scored: Iterator[_Scored]
        if backend.reader and not is_within and request.documents is None and all(run.each(_can_rank, asked)):
            scored = (_Scored(origin, order, score) for origin, (_, order, score) in run.stream(_ranked, asked, limit))
        else:
            scored = _scored(run, typed, is_within, limit)
        for origin, order, score, row, times in scored:
            with origin.snapshot() as snapshot:
                row = row or ranking.passage_row(snapshot, order)
                shown = occurrences.shown_passages(snapshot, asked, row, times)
            yield Hit(Node(origin, row), float(f"{score:.6g}"), *snippet(asked, shown))


def _index_obstacle(execution: Execution) -> str | None:
    """Why this file's word index has to be built again, if it has one and that is so."""
    snapshot = execution.snapshot
    if snapshot.catalog.has_word_index or not fulltext_layout.exists(snapshot.connection):
        return None
    return fulltext_layout.obstacle(snapshot.connection)


def _can_rank(execution: Execution, asked: Search) -> bool:
    return ranking.can_rank(execution.snapshot, asked)


def _ranked(execution: Execution, asked: Search, limit: int | None) -> Iterator[ResultItem]:
    """Where one index holds all the texts, its totals are the right ones, and SQLite can do the scoring."""
    return ((0, *found) for found in ranking.ranked(execution.snapshot, asked, limit))


def _scored(run: QueryRun, typed: str, is_within: bool, limit: int | None) -> Iterator[_Scored]:
    """The matches wait in a temporary database until the totals are known."""
    asked = parse(typed)
    totals = bm25.Totals([0] * len(asked.terms))
    files: dict[Origin, int] = {}

    def matches() -> Iterator[tuple[Any, ...]]:
        task = occurrences.matching_nodes if is_within else occurrences.matching_passages
        for origin, item in run.stream(task, typed):
            if len(item) == 2:
                totals.add(item[1])
                continue
            docid, order, row, times, length = item
            file, place = files.setdefault(origin, len(files)), order + origin.offsets.get(docid, 0)
            yield file, order, row and marshal.dumps(row), marshal.dumps(times, 2), length, place

    with closing(scratch_database()) as database:
        database.execute("CREATE TABLE t (file, number, row, times, length, place)")
        database.executemany("INSERT INTO t VALUES (?, ?, ?, ?, ?, ?)", matches())
        score, origins = bm25.scorer(asked, totals), list(files)
        # Scores go into a table, since an error in a function that SQLite calls, even Ctrl-C, would lose its kind.
        database.execute("CREATE TABLE s (times, length, score, PRIMARY KEY (times, length)) WITHOUT ROWID")
        kinds = database.execute("SELECT DISTINCT times, length FROM t")
        scores = ((times, length, score(marshal.loads(times), length)) for times, length in kinds)
        database.executemany("INSERT INTO s VALUES (?, ?, ?)", scores)
        query = """SELECT file, number, score, row, times FROM t CROSS JOIN s USING (times, length)
            ORDER BY score DESC, place LIMIT ?"""
        for file, order, value, row, times in database.execute(query, (-1 if limit is None else limit,)):
            yield _Scored(origins[file], order, value, row and marshal.loads(row), row and marshal.loads(times))
