"""What expressions are compiled to, and what is known while they are."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

from xmlrel.model import DOCUMENT_PATH, PATHID
from xmlrel.plan.costs import Costs
from xmlrel.plan.links import Paths
from xmlrel.plan.nodes import Slice
from xmlrel.plan.notes import Notes
from xmlrel.storage.reads.cursors import Navigator
from xmlrel.stream import spill
from xmlrel.stream.axes import Meter
from xmlrel.stream.joins import Rows
from xmlrel.stream.positions import Focus, Test
from xmlrel.stream.sharing import Sharing
from xmlrel.xpath.syntax import Expr, Type

_STAGES_AT_ONCE = 24
"""Stages nest on Python's stack, so a long pipeline is run a part at a time."""
NO_FOCUS: Focus = ((0, 0, DOCUMENT_PATH, 0, None, 0, 0), 1, 1)

Stage = Callable[[Rows], Rows]
Delegate = Callable[[Expr], Callable[[], Rows] | None]
"""Offers a node-set to the SQL engine, which returns None if it cannot do it."""


@dataclass(frozen=True)
class Scope:
    """What is known, at compile time, of the context nodes for which an expression will be evaluated."""

    paths: Paths | None
    """Those of the context node. None at the top, where paths start at the documents."""
    calls: float = 1
    is_outermost: bool = False
    in_order: bool = False
    """The context nodes come once each, in document order, so a test can be a merge with a sorted list."""


@dataclass(frozen=True)
class Pipeline:
    """A compiled node-set: a source of rows, the stages that they pass through, and what is known of the result."""

    start: Callable[[Focus], Rows]
    paths: Paths
    rows: float
    stages: tuple[Stage, ...] = ()
    runs_once: bool = False
    is_whole: bool = False
    is_single: bool = False
    is_sorted: bool = True

    def __call__(self, focus: Focus) -> Rows:
        rows = self.start(focus)
        for index, stage in enumerate(self.stages, start=1):
            rows = stage(rows)
            if not index % _STAGES_AT_ONCE:
                rows = spill.in_document_order(rows)
        return rows

    def then(self, stage: Stage) -> "Pipeline":
        return replace(self, stages=(*self.stages, stage), is_whole=False)

    def sorted(self) -> "Pipeline":
        return self if self.is_sorted else replace(self.then(spill.in_document_order), is_sorted=True)

    def on(self, paths: Paths) -> "Pipeline":
        if self.paths <= paths:
            return self
        kept = self.then(lambda rows: (row for row in rows if row[PATHID] in paths))
        return replace(kept, paths=self.paths & paths, is_whole=self.is_whole)


class Scalars(Protocol):
    """Compiles the parts of a node-set that are not node-sets."""

    def convert(self, expr: Expr, scope: Scope, wanted: Type) -> Callable[[Focus], Any]: ...

    def values(self, expr: Expr, scope: Scope, kind: Type) -> Callable[[Focus], Iterator[Any]]: ...


class Compiler(Protocol):
    """What joins and summaries need of the compiler of node-sets."""

    navigator: Navigator
    costs: Costs
    notes: Notes
    scalars: Scalars
    sharing: Sharing
    meter: Meter

    def compile(self, expr: Expr, scope: Scope) -> Pipeline: ...

    def tests(self, predicates: Sequence[Expr], paths: Paths, calls: float) -> list[Slice | Test]: ...
