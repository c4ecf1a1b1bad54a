"""Ask a split store which nodes of an expression were cut, and whether their copies agree."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice

from xmlrel.model import ORDER, PATHID, Row
from xmlrel.query.execution import Execution, Reader
from xmlrel.storage.edit.split_ancestors import CutNodes
from xmlrel.storage.reads.cursors import Navigator
from xmlrel.storage.reads.neighbours import StoredNode
from xmlrel.xpath.syntax import Expr, Nodes, Union

Copies = list[StoredNode]
"""The copies of one cut element or document node, in order."""


class CutProbes:
    """Runs small queries beside an edit's own. A node-set is read only if a node in doubt is on one of its paths."""

    def __init__(self, reader: Reader, execution: Execution, cut: CutNodes) -> None:
        self._reader, self._catalog, self._cut = reader, execution.snapshot.catalog, cut
        engine = "stream" if execution.request.engine == "stream" else "auto"
        self._request = replace(execution.request, engine=engine)

    def find(self, nodes: Expr, is_in_doubt: Callable[[Copies], bool] = bool) -> StoredNode | None:
        """A cut node of a node-set: any, or one whose copies are in doubt."""
        copies = next(self._cut_among(nodes, is_in_doubt), None)
        return copies[0] if copies else None

    def find_owner(self, nodes: Expr) -> StoredNode | None:
        """A cut element that has an attribute or a namespace node of a node-set."""
        with self._reader.run(replace(self._request, source=nodes)) as execution:
            paths = {path for path in execution.paths if self._catalog.label(path).kind in ("attribute", "namespace")}
            cut = self._cut.all_on(self._catalog[path].parent or 0 for path in paths)
            owners: dict[float, StoredNode] = {copy.order: copy for copies in cut for copy in copies}
            navigator = Navigator(execution.snapshot)
            for row in execution.rows() if owners else ():
                if row[PATHID] in paths and (owner := owners.get(navigator.parent_range(row)[ORDER])):
                    return owner
        return None

    def with_all_copies(self, nodes: Expr) -> Expr:
        """A node-set, with the other copies of its cut nodes."""
        rows = sorted(copy for copies in self._cut_among(nodes, bool) for copy in copies)
        return Union((nodes, Nodes(tuple(rows)))) if rows else nodes

    def differ_in_truth(self, condition: Expr, copies: Copies) -> bool:
        """Whether a boolean expression is true at some copies and false at others."""
        truths = set()
        for copy in copies:
            with self._reader.run(replace(self._request, source=condition, context=copy, documents=None)) as execution:
                truths.add(execution.value())
            if len(truths) > 1:
                return True
        return False

    def differ_in_nodes(self, path: Expr, copies: Copies) -> bool:
        """Whether a path leads from the copies to anything but nodes that are cut over all the same pieces."""
        for copy in copies:
            for row in self._first_rows(path, copy):
                if len(self._cut.copies(StoredNode._make(row))) < len(copies):
                    return True
        return False

    def find_in_several(self, path: Expr, copies: Copies) -> bool:
        """Whether a path finds nodes from more than one of the copies."""
        finders = (copy for copy in copies if self._first_rows(path, copy))
        return len(list(islice(finders, 2))) == 2

    def _first_rows(self, path: Expr, context: StoredNode) -> list[Row]:
        """One more row than there can be nodes that are cut over all the pieces of the context, since those nest."""
        with self._reader.run(replace(self._request, source=path, context=context, documents=None)) as execution:
            return list(execution.rows(self._cut.depth + 2))

    def _cut_among(self, nodes: Expr, is_wanted: Callable[[Copies], bool]) -> Iterator[Copies]:
        with self._reader.run(replace(self._request, source=nodes)) as execution:
            wanted = filter(is_wanted, self._cut.all_on(execution.paths))
            waiting: dict[float, Copies] = {copy.order: copies for copies in wanted for copy in copies}
            for row in execution.rows() if waiting else ():
                if copies := waiting.get(row[ORDER]):
                    yield copies
                    for copy in copies:
                        del waiting[copy.order]
                    if not waiting:
                        return
