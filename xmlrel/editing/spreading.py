"""Edit an ancestor that a split has copied into several pieces as the one node that it was."""

import heapq
from collections.abc import Iterator
from operator import attrgetter

from xmlrel.errors import EditError
from xmlrel.model import ORDER, PATHID
from xmlrel.query.execution import Execution
from xmlrel.storage.reads.places import Stored
from xmlrel.storage.writes.seams import CutNodes


class Spread:
    """The matches of one edit that have copies, found by a pass of their own if the query can have any."""

    def __init__(self, execution: Execution) -> None:
        self._catalog = execution.snapshot.catalog
        self._cut = CutNodes(execution.snapshot.connection, self._catalog)
        self._copies: dict[int, list[Stored]] = {}
        self._unmatched: dict[int, Stored] = {}
        self._values: dict[int, str] = {}
        if not any(map(self._cut.may_be_on, execution.paths)):
            return
        for row in execution.rows():
            if row[ORDER] in self._copies:
                del self._unmatched[int(row[ORDER])]
            elif self._cut.may_be_on(row[PATHID]) and len(copies := self._cut.copies(Stored._make(row))) > 1:
                self._copies.update((copy.order, copies) for copy in copies)
                self._unmatched.update((copy.order, copy) for copy in copies if copy.order != row[ORDER])

    @property
    def docids(self) -> set[int]:
        return {copy.docid for copy in self._unmatched.values()}

    def with_copies(self, matches: Iterator[Stored]) -> Iterator[Stored]:
        if not self._unmatched:
            return matches
        return heapq.merge(matches, sorted(self._unmatched.values()), key=attrgetter("order"))

    def is_later(self, node: Stored) -> bool:
        """Whether an earlier piece has the node's beginning."""
        return node.order in self._copies and self._copies[node.order][0].order != node.order

    def is_earlier(self, node: Stored) -> bool:
        return node.order in self._copies and self._copies[node.order][-1].order != node.order

    def note_removal(self, node: Stored, *, only_content: bool = False) -> None:
        if node.order not in self._copies or self.is_later(node):
            return
        info = self._catalog[node.pathid]
        if info.label.kind == "element":
            if not info.depth and not only_content:
                raise EditError("the root of a split document cannot be replaced; load the new one with --replace")
            self._cut.join_above(self._copies[node.order], info.depth + only_content)

    def require_one_value(self, node: Stored, value: str) -> None:
        """An expression sees only one piece, so its value counts only if every piece agrees."""
        copies = self._copies.get(node.order)
        if copies and self._values.setdefault(copies[0].order, value) != value:
            raise self._disagreement(node)

    def require_all_matched(self) -> None:
        for node in self._unmatched.values():
            raise self._disagreement(node)

    def _disagreement(self, node: Stored) -> EditError:
        return EditError(
            f"--split has cut {self._catalog.expression(node.pathid)} into copies, and the expression does not "
            "give them all one value; compute it with 'query', and set it without --expr"
        )
