"""Edit an ancestor that a split has copied into several pieces as the one node that it was."""

import heapq
from collections.abc import Iterable, Iterator
from operator import attrgetter

from xmlrel.errors import EditError
from xmlrel.model import ORDER, PATHID
from xmlrel.query.execution import Execution, Reader
from xmlrel.query.request import Request
from xmlrel.storage.edit.split_ancestors import CutNodes
from xmlrel.storage.reads.neighbours import StoredNode
from xmlrel.xpath.analysis import type_of


def require_as_unsplit(
    reader: Reader, request: Request, *, values: Iterable[str] = (), pooled_values: Iterable[str] = ()
) -> None:
    """Refuse a request whose XPath may give other nodes in the pieces of a split document than in the whole.

    `values` and `pooled_values` are expressions that will be evaluated at each match. Each of `values` must be right at
    every copy of a match. For `pooled_values`, it is enough that the copies together give the right values.

    This ends the reads of the caller's transaction, since it leaves queries of its own half read.
    """
    with reader.run(request) as execution:
        connection = execution.snapshot.connection
        cut_nodes = CutNodes(connection, execution.snapshot.catalog)
        if not cut_nodes.max_depth or type_of(execution.plan) != "node-set":
            return
        from xmlrel.editing.split.guard import SplitGuard

        guard = SplitGuard(reader, execution, cut_nodes)
        for source in values:
            guard.check_value(source)
        for source in pooled_values:
            guard.check_pooled_values(source)
    connection.end_reads()


class CutMatches:
    """The matches of one edit that a split has cut, with all their copies.

    If the query can match a cut node at all, the constructor reads through its result to find them.
    """

    def __init__(self, execution: Execution) -> None:
        self._catalog = execution.snapshot.catalog
        self._cut_nodes = CutNodes(execution.snapshot.connection, self._catalog)
        self._copies: dict[int, list[StoredNode]] = {}
        """By the order of any copy of a cut match, all the copies of that node."""
        self._unmatched: dict[int, StoredNode] = {}
        """By their orders, the copies of cut matches that the query does not itself give."""
        if any(map(self._cut_nodes.may_be_cut, execution.paths)):
            self._find_copies(execution)

    @property
    def unmatched_docids(self) -> set[int]:
        """The pieces that the edit reaches through a copy that is no match."""
        return {copy.docid for copy in self._unmatched.values()}

    def with_unmatched_copies(self, matches: Iterator[StoredNode]) -> Iterator[StoredNode]:
        """Return the matches together with all their other copies, in document order."""
        if not self._unmatched:
            return matches
        return heapq.merge(matches, sorted(self._unmatched.values()), key=attrgetter("order"))

    def has_earlier_copy(self, node: StoredNode) -> bool:
        """Whether a node begins in an earlier piece than this copy's."""
        return node.order in self._copies and self._copies[node.order][0].order != node.order

    def has_later_copy(self, node: StoredNode) -> bool:
        """Whether a node ends in a later piece than this copy's."""
        return node.order in self._copies and self._copies[node.order][-1].order != node.order

    def prepare_removal(self, node: StoredNode, *, only_content: bool = False) -> None:
        """Update the seams for the removal of a node, or of its content. Only a cut element's first copy needs this."""
        if node.order not in self._copies or self.has_earlier_copy(node):
            return
        info = self._catalog[node.pathid]
        if info.label.kind != "element":
            return
        # An element's depth is the number of its ancestors, which go on being cut.
        still_cut = info.depth + 1 if only_content else info.depth
        if not still_cut:
            raise EditError("the root of a split document cannot be replaced; load the new one with `replace=True`")
        self._cut_nodes.limit_seam_depth(self._copies[node.order], still_cut)

    def require_all_copies_matched(self) -> None:
        """Refuse an edit that evaluates an expression at the matches, if a copy is no match and so gets no value."""
        if node := next(iter(self._unmatched.values()), None):
            raise EditError(
                f"`split=` has cut {self._catalog.expression(node.pathid)} into copies, and the XPath matches only "
                "some, so the expression does not give them all one value; select it by its attributes, or "
                "compute the value with 'query' and set it without `expr=True`"
            )

    def _find_copies(self, execution: Execution) -> None:
        for row in execution.rows():
            if row[ORDER] in self._copies:
                del self._unmatched[int(row[ORDER])]
            elif self._cut_nodes.may_be_cut(row[PATHID]):
                copies = self._cut_nodes.copies(StoredNode._make(row))
                if len(copies) > 1:
                    self._copies.update((copy.order, copies) for copy in copies)
                    self._unmatched.update((copy.order, copy) for copy in copies if copy.order != row[ORDER])
