"""Edit an ancestor that a split has copied into several pieces as the one node that it was."""

import heapq
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from operator import attrgetter

from xmlrel.errors import EditError
from xmlrel.model import ORDER, PATHID
from xmlrel.query.execution import Execution, Reader
from xmlrel.query.request import Request
from xmlrel.storage.edit.split_ancestors import CutNodes
from xmlrel.storage.edit.steps import TreeEdit
from xmlrel.storage.file.database import Database, Snapshot
from xmlrel.storage.reads.neighbours import StoredNode
from xmlrel.storage.reads.pieces import has_pieces
from xmlrel.xpath.analysis import type_of


def require_as_unsplit(
    reader: Reader, request: Request, *, values: Iterable[str] = (), pooled_values: Iterable[str] = ()
) -> None:
    """Refuse an XPath, or an expression computed from its matches, that the cuts of a split may mislead.

    Of `pooled_values`, it does not matter which copy of a match gives which value.
    This ends the reads of the caller's transaction, since it leaves queries of its own half read.
    """
    with reader.run(request) as execution:
        connection = execution.snapshot.connection
        cut = CutNodes(connection, execution.snapshot.catalog)
        if not cut.depth or type_of(execution.plan) != "node-set":
            return
        from xmlrel.editing.split.guard import SplitGuard

        guard = SplitGuard(reader, execution, cut)
        for source in values:
            guard.check_value(source)
        for source in pooled_values:
            guard.check_pooled_values(source)
    connection.end_reads()


def note_changes(database: Database, before: Snapshot, changes: Mapping[int, Sequence[int]], docids: Set[int]) -> None:
    """Stamp an edit of those documents, and make one node of any texts that it has brought together across a seam."""
    database.note_edit(before, changes, docids)
    if has_pieces(before.connection.execute):
        _join_texts(database, docids)


def _join_texts(database: Database, docids: Set[int]) -> None:
    with database.snapshot() as snapshot:
        cut = CutNodes(snapshot.connection, snapshot.catalog)
        if not (runs := cut.meeting_texts(docids)):
            return
        tree = TreeEdit(snapshot.connection, snapshot.catalog)
        for run in runs:
            tree.set_value(run[0], "".join(map(cut.value_of, run)))
            for text in run[1:]:
                tree.delete(text)
        tree.finish()
        database.note_edit(snapshot, tree.counts.changes, {text.docid for run in runs for text in run})


class Spread:
    """The matches of one edit that have copies, found by a pass of their own if the query can have any."""

    def __init__(self, execution: Execution) -> None:
        self._catalog = execution.snapshot.catalog
        self._cut = CutNodes(execution.snapshot.connection, self._catalog)
        self._copies: dict[int, list[StoredNode]] = {}
        self._unmatched: dict[int, StoredNode] = {}
        if not any(map(self._cut.may_be_on, execution.paths)):
            return
        for row in execution.rows():
            if row[ORDER] in self._copies:
                del self._unmatched[int(row[ORDER])]
            elif self._cut.may_be_on(row[PATHID]) and len(copies := self._cut.copies(StoredNode._make(row))) > 1:
                self._copies.update((copy.order, copies) for copy in copies)
                self._unmatched.update((copy.order, copy) for copy in copies if copy.order != row[ORDER])

    @property
    def docids(self) -> set[int]:
        return {copy.docid for copy in self._unmatched.values()}

    def with_copies(self, matches: Iterator[StoredNode]) -> Iterator[StoredNode]:
        if not self._unmatched:
            return matches
        return heapq.merge(matches, sorted(self._unmatched.values()), key=attrgetter("order"))

    def is_later(self, node: StoredNode) -> bool:
        """Whether an earlier piece has the node's beginning."""
        return node.order in self._copies and self._copies[node.order][0].order != node.order

    def is_earlier(self, node: StoredNode) -> bool:
        return node.order in self._copies and self._copies[node.order][-1].order != node.order

    def note_removal(self, node: StoredNode, *, only_content: bool = False) -> None:
        if node.order not in self._copies or self.is_later(node):
            return
        info = self._catalog[node.pathid]
        if info.label.kind == "element":
            if not info.depth and not only_content:
                raise EditError("the root of a split document cannot be replaced; load the new one with `replace=True`")
            self._cut.join_above(self._copies[node.order], info.depth + only_content)

    def require_all_matched(self) -> None:
        """An expression is computed at the matches, so a copy that is none would get no value."""
        for node in self._unmatched.values():
            raise EditError(
                f"`split=` has cut {self._catalog.expression(node.pathid)} into copies, and the XPath matches only "
                "some, so the expression does not give them all one value; select it by its attributes, or "
                "compute the value with 'query' and set it without `expr=True`"
            )
