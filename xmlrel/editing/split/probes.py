"""Ask a split store which nodes of an expression were cut, and whether their copies agree."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import replace

from xmlrel.model import DOCUMENT_PATH, ORDER, PATHID, Row
from xmlrel.query.execution import Execution, Reader
from xmlrel.storage.edit.split_ancestors import CutNodes
from xmlrel.storage.reads.cursors import Navigator
from xmlrel.storage.reads.neighbours import StoredNode
from xmlrel.xpath.syntax import Expr, Nodes, Union

Copies = list[StoredNode]
"""The copies of one cut element or document node, in order."""


class CutProbes:
    """Runs small queries beside an edit's own. A node-set is read only if a cut node of interest is on its paths."""

    def __init__(self, reader: Reader, execution: Execution, cut_nodes: CutNodes) -> None:
        self._reader = reader
        self._catalog = execution.snapshot.catalog
        self._cut_nodes = cut_nodes
        # A request for the SQL engine is not passed on, since that engine cannot run every probe.
        engine = "stream" if execution.request.engine == "stream" else "auto"
        self._request = replace(execution.request, engine=engine)

    def find_cut(self, nodes: Expr, where: Callable[[Copies], bool] | None = None) -> StoredNode | None:
        """Return the first copy of a cut node in a node-set: of any, or of one whose copies pass the test `where`."""
        copies = next(self._cut_nodes_among(nodes, where), None)
        return copies[0] if copies else None

    def find_cut_owner(self, nodes: Expr) -> StoredNode | None:
        """Return a cut element that has an attribute or a namespace node of a node-set."""
        catalog = self._catalog
        with self._reader.run(replace(self._request, source=nodes)) as execution:
            paths = {path for path in execution.paths if catalog.label(path).kind in ("attribute", "namespace")}
            cut_owners = self._cut_nodes.all_on(catalog[path].parent or DOCUMENT_PATH for path in paths)
            owners: dict[float, StoredNode] = {copy.order: copy for copies in cut_owners for copy in copies}
            if not owners:
                return None
            navigator = Navigator(execution.snapshot)
            for row in execution.rows():
                if row[PATHID] in paths:
                    parent_order = navigator.parent_range(row)[ORDER]
                    if parent_order in owners:
                        return owners[parent_order]
        return None

    def with_all_copies(self, nodes: Expr) -> Expr:
        """Return an expression for a node-set together with the other copies of its cut nodes."""
        rows = sorted(copy for copies in self._cut_nodes_among(nodes, None) for copy in copies)
        return Union((nodes, Nodes(tuple(rows)))) if rows else nodes

    def differ_in_truth(self, condition: Expr, copies: Copies) -> bool:
        """Whether a boolean expression is true at some of the copies and false at others."""
        results = set()
        for copy in copies:
            with self._run_at(condition, copy) as execution:
                results.add(execution.value())
            if len(results) > 1:
                return True
        return False

    def differ_in_nodes(self, path: Expr, copies: Copies) -> bool:
        """Whether a path leads from the copies to anything but nodes that are cut over all the same pieces."""
        for copy in copies:
            for row in self._first_rows(path, copy):
                if len(self._cut_nodes.copies(StoredNode._make(row))) < len(copies):
                    return True
        return False

    def finds_nodes_from_several(self, path: Expr, copies: Copies) -> bool:
        """Whether a path finds nodes from more than one of the copies."""
        has_found_nodes = False
        for copy in copies:
            if self._first_rows(path, copy):
                if has_found_nodes:
                    return True
                has_found_nodes = True
        return False

    def _run_at(self, expr: Expr, context: StoredNode) -> AbstractContextManager[Execution]:
        """Evaluate an expression from one node, even if the edit's request leaves out that node's piece."""
        return self._reader.run(replace(self._request, source=expr, context=context, documents=None))

    def _first_rows(self, path: Expr, context: StoredNode) -> list[Row]:
        """Return enough nodes of a path to include one that is not cut over all the context's pieces, if it has any.

        The nodes that are so cut all nest, so there is at most the document node and one element at each depth.
        """
        most_cut_throughout = 1 + self._cut_nodes.max_depth
        with self._run_at(path, context) as execution:
            return list(execution.rows(most_cut_throughout + 1))

    def _cut_nodes_among(self, nodes: Expr, where: Callable[[Copies], bool] | None) -> Iterator[Copies]:
        """Yield the copies of each cut node that has a copy in a node-set, and passes `where` if that is given."""
        with self._reader.run(replace(self._request, source=nodes)) as execution:
            candidates = filter(where, self._cut_nodes.all_on(execution.paths))
            unseen: dict[float, Copies] = {copy.order: copies for copies in candidates for copy in copies}
            if not unseen:
                return
            for row in execution.rows():
                if copies := unseen.get(row[ORDER]):
                    yield copies
                    for copy in copies:
                        del unseen[copy.order]
                    if not unseen:
                        return
