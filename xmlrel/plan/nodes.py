"""The nodes that a plan has beside those of the syntax tree. In a plan, every predicate is a boolean or a Slice."""

from __future__ import annotations

import typing
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from xmlrel.model import PATHID
from xmlrel.plan.links import DOCUMENTS, Link, Paths
from xmlrel.xpath.analysis import uses_position
from xmlrel.xpath.syntax import (
    REVERSE_AXES,
    Call,
    Compare,
    Context,
    Current,
    Documents,
    Expr,
    Filter,
    ForEach,
    If,
    Nodes,
    Root,
    SetOperation,
    Step,
    Union,
)

Direction = typing.Literal[
    "self", "down", "up", "both", "following-sibling", "preceding-sibling", "following", "preceding", "namespace"
]
_OPPOSITES: tuple[tuple[Direction, Direction], ...] = (
    ("down", "up"), ("following-sibling", "preceding-sibling"), ("following", "preceding"),
)  # fmt: skip

EMPTY = Nodes(())


@dataclass(frozen=True, eq=False)
class Hop:
    """One join of a plan: a run of downward steps, or one step on another axis, and the predicates at its end.

    It leads from nodes on `heads` to nodes on `tails`. The input may hold other nodes too, which lead nowhere.
    """

    direction: Direction
    steps: tuple[Step, ...]
    heads: Paths
    tails: Paths
    down: Link | None = None
    """Links heads above to tails below. For a sibling axis, the parents to the tails."""
    up: Link | None = None
    """Links tails above to heads below. For a sibling axis, the parents to the heads."""
    predicates: tuple[Expr, ...] = ()

    @cached_property
    def is_positional(self) -> bool:
        return any(map(counts_positions, self.predicates))

    @property
    def is_reverse(self) -> bool:
        return self.steps[-1].axis in REVERSE_AXES

    @property
    def is_sideways(self) -> bool:
        return self.direction.startswith(("following", "preceding"))

    @property
    def is_sibling(self) -> bool:
        return self.direction.endswith("sibling")

    @property
    def is_invertible(self) -> bool:
        return not self.is_positional and self.direction != "namespace"

    @cached_property
    def inverse(self) -> Hop:
        """The hop from the tails to the heads that they are reached from, without predicates."""
        direction = {a: b for pair in _OPPOSITES for a, b in (pair, pair[::-1])}.get(self.direction, self.direction)
        return Hop(direction, self.steps, self.tails, self.heads, self.up, self.down)


@dataclass(frozen=True, eq=False)
class Route(Expr):
    """A location path. The tail of its last hop is the target node."""

    start: Expr
    hops: tuple[Hop, ...]

    def children(self) -> Iterator[Expr]:
        yield self.start
        for hop in self.hops:
            yield from hop.predicates

    def map(self, change: Callable[[Expr], Expr]) -> Expr:
        hops = tuple(replace(hop, predicates=tuple(map(change, hop.predicates))) for hop in self.hops)
        return Route(change(self.start), hops)

    def prefix(self, length: int) -> Expr:
        return Route(self.start, self.hops[:length]) if length else self.start


@dataclass(frozen=True, eq=False)
class Exists(Expr):
    """Whether a node-set has a node."""

    nodes: Expr
    parts = ("nodes",)
    type = "boolean"

    @property
    def branch(self) -> Hop | None:
        """The hop, if this is a branch of the query tree, which can be reduced towards the target from either end."""
        match self.nodes:
            case Route(Context(), (hop,)) if hop.is_invertible:
                return hop
        return None


@dataclass(frozen=True, eq=False)
class Count(Expr):
    """count(). It is compared with a number below `enough`, if that is set, so counting may stop there."""

    nodes: Expr
    enough: int | None = None
    parts = ("nodes",)
    type = "number"


@dataclass(frozen=True)
class OnPaths(Expr):
    """Whether the context node has one of these label paths."""

    paths: Paths
    type = "boolean"


@dataclass(frozen=True)
class Slice(Expr):
    """A predicate that keeps a run of positions: `take` of them, or all, after the first or last `skip`."""

    skip: int
    take: int | None
    from_end: bool = False
    type = "boolean"


@dataclass(frozen=True, eq=False)
class ById(Expr):
    """id(). `attributes` are the paths of attributes that are IDs in at least one document."""

    argument: Expr
    attributes: Paths
    elements: Paths
    parts = ("argument",)
    reads_document = True


@dataclass(frozen=True, eq=False)
class Join(Expr):
    """`start[key = probe]`, in document order, where an index of `start` by `key` serves every probe.

    `start` is fixed within a document, or begins by climbing, or is one sideways step: many contexts share its
    nodes. `key` has a node of `start` as its context, and uses neither current() nor positions. `probe` depends
    on current() or on a variable's nodes, and on no context. Each may have any number of values.
    """

    start: Expr
    key: Expr
    probe: Expr
    among_siblings: tuple[Expr, ...] = ()
    """Predicates on the matches, which count positions among those that have the same parent."""
    parts = ("start", "key", "probe", "among_siblings")

    @property
    def condition(self) -> Compare:
        """Its `comparison_type` is that of the index: string or number."""
        return Compare("=", self.key, self.probe)


@dataclass(frozen=True)
class NodeVariable(Nodes):
    """Nodes that are bound when the query runs. `rows` are an example: as many as those, and on the same paths."""

    name: str


@dataclass(frozen=True)
class IdCall(Call):
    """id() before it is planned, with the paths that it can give. Otherwise every path would have to be traced."""

    elements: Paths = frozenset()


class Column(typing.NamedTuple):
    """A column of a table: an expression whose context is the row's node."""

    plan: Expr
    is_list: bool


Output = typing.Literal["rows", "texts", "count"]
"""What is wanted of a node-set."""


def counts_positions(predicate: Expr) -> bool:
    return isinstance(predicate, Slice) or uses_position(predicate)


def sideways_step(route: Route) -> int | None:
    """The index of a sideways hop that counts no positions, if the route only climbs from its context before it."""
    for index, hop in enumerate(route.hops if isinstance(route.start, Context | Current) else ()):
        if hop.direction not in ("up", "self"):
            return index if hop.is_sideways and not hop.is_positional else None
    return None


def paths_of(nodes: Expr, context: Paths) -> Paths:
    match nodes:
        case Root() | Documents():
            return DOCUMENTS
        case Current(paths):
            return DOCUMENTS if paths is None else paths
        case ForEach(source, body):
            return paths_of(body, paths_of(source, context))
        case If(_, then, otherwise):
            return paths_of(then, context) | paths_of(otherwise, context)
        case Context():
            return context
        case Route(_, hops):
            return hops[-1].tails
        case Filter(primary) | Join(primary) | SetOperation(_, primary):
            return paths_of(primary, context)
        case Union(operands):
            return frozenset().union(*(paths_of(operand, context) for operand in operands))
        case Nodes(rows):
            return frozenset(row[PATHID] for row in rows)
        case ById():
            return nodes.elements
    raise AssertionError(f"not a node-set of a plan: {nodes!r}")
