"""Answer across shards exactly as a single store would.

No axis leaves a document, so each shard finds its own part of a node-set, and the parts are merged here. The values
at the outermost level see all the documents (`outermost`), and so may a predicate that names some (`confining`).
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import reduce
from itertools import chain, islice
from typing import Any

from xmlrel.backends.protocol import ResultItem
from xmlrel.cluster import tasks
from xmlrel.cluster.client_eval import Outermost
from xmlrel.cluster.localize import Confiner, refusal, with_values
from xmlrel.cluster.scatter import Local, Scatter
from xmlrel.plan.constants import fold_constants
from xmlrel.plan.nodes import Slice
from xmlrel.plan.slices import as_slice
from xmlrel.query.answers import TextBlock
from xmlrel.query.execution import Execution
from xmlrel.query.results import Node
from xmlrel.storage.reads.markup import join_pieces
from xmlrel.storage.reads.pieces import whole_of
from xmlrel.xpath.analysis import is_positional, type_of, uses_position
from xmlrel.xpath.syntax import (
    POSITION,
    Call,
    Compare,
    Context,
    Current,
    Documents,
    Expr,
    Filter,
    ForEach,
    If,
    Literal,
    Logical,
    Path,
    Root,
    Scalar,
    SetOperation,
    Union,
)
from xmlrel.xpath.values import to_string


class Combiner:
    """Evaluates the outermost level of one query, from the parts that the shards give."""

    def __init__(self, scatter: Scatter) -> None:
        self.scatter = scatter
        self.outermost = Outermost(self)
        assert isinstance(scatter.request.source, str)
        self.checked = self.check(scatter.request.source)

    def check(self, xpath: str) -> Expr:
        """Variables become literals only after the check, to which they are untyped."""
        request = self.scatter.request
        return with_values(request.checked(self.scatter.shards.catalog, xpath), request)

    def confiner(self, here: Iterable[str], *, in_column: bool = False) -> Confiner:
        current = None if in_column else set(self.scatter.files)
        return Confiner(self.scatter.shards, set(here), current, self.outermost)

    def localize(self, nodes: Expr) -> Local:
        """A shard that can have no part of the node-set may be left out."""
        match nodes:
            case Root() | Context() | Current():
                return dict.fromkeys(self.scatter.files, nodes)
            case Documents(name, is_glob):
                if (given := self.outermost.convert(name, "item")) is None:
                    return {}
                text = to_string(given)
                named = self.scatter.shards.named(text, is_glob)
                # By itself, a shard would scan for the end of a name, or miss pieces of which it has not the first.
                if len(named) == 1:
                    text = named[0].name
                elif self.scatter.shards.pieces(text):
                    text = whole_of(named[0].name)
                return dict.fromkeys((entry.shard for entry in named), Documents(Literal(text), is_glob))
            case Path(start, steps):
                local = self.localize(start)
                confine = self.confiner(local).confine
                steps = tuple(replace(s, predicates=tuple(confine(p, "boolean") for p in s.predicates)) for s in steps)
                return {shard: Path(own, steps) for shard, own in local.items()}
            case Union(operands):
                parts = [self.localize(operand) for operand in operands]
                return {s: Union(tuple(part[s] for part in parts if s in part)) for s in dict.fromkeys(chain(*parts))}
            case SetOperation(operator, left, right):
                kept, others = self.localize(left), self.localize(right)
                shared = {s: SetOperation(operator, kept[s], others[s]) for s in kept if s in others}
                return shared if operator == "intersect" else {**kept, **shared}
            case Filter(primary, predicates):
                return reduce(self._filter, predicates, self.localize(primary))
            case If():
                return self.localize(self.outermost.branch(nodes))
            case ForEach(start, body):
                local = self.localize(start)
                if len(local) > 1 and uses_position(body):
                    raise refusal(body, "it numbers nodes across the shards, in a step that gives nodes")
                body = self.confiner(local).confine(body)
                return {shard: ForEach(own, body) for shard, own in local.items()}
            case Call("id", (argument,)) if type_of(argument) == "node-set":
                return {shard: Call("id", (local,)) for shard, local in self.localize(argument).items()}
            case Call("id", (argument,)):
                return dict.fromkeys(
                    self.scatter.files, Call("id", (Literal(self.outermost.convert(argument, "string")),))
                )
        raise refusal(nodes, "it cannot be divided among the shards")

    def places(self, local: Local) -> dict[str, tasks.Numbering]:
        """Where each document's nodes stand among those of all the shards."""
        counts = self.scatter.each(tasks.count_by_document, local, None)
        runs: dict[str, list[range]] = {shard: [] for shard in local}
        seen = 0
        for shard, size in self.scatter.shards.in_load_order(counts):
            runs[shard].append(range(seen + 1, seen + size + 1))
            seen += size
        return {shard: tasks.Numbering(own, seen) for shard, own in runs.items()}

    def for_each(self, expr: ForEach) -> Iterator[Scalar]:
        local = self.localize(expr.nodes)
        body = self.confiner(local).confine(expr.body)
        if len(local) == 1:
            whole_of = {shard: ForEach(own, body) for shard, own in local.items()}
            return (value for _, (_, value) in self.scatter.merged(tasks.items, whole_of))
        places = self.places(local) if uses_position(body) else None
        return (value for _, (_, value) in self.scatter.merged(tasks.values_of_each, local, body, own=places))

    def count(self, nodes: Expr) -> int:
        return sum(self.scatter.each(Execution.count, self.localize(nodes)).values())

    def nodes(self, nodes: Expr, limit: int | None) -> Iterator[Node]:
        items = self.scatter.merged(tasks.rows, self.localize(nodes), limit, stops_early=limit is not None)
        return (self.scatter.node(shard, row) for shard, (_, row) in islice(items, limit))

    def pieces(self, nodes: Expr, limit: int | None, markup: bool) -> Iterator[tuple[str, ResultItem]]:
        if limit == 0:
            return
        done = 0
        for found in self.scatter.merged(
            tasks.pieces, self.localize(nodes), limit, markup, stops_early=limit is not None
        ):
            yield found
            if (done := done + found[1][2]) == limit:
                return

    def texts(self, nodes: Expr, limit: int | None) -> Iterator[str]:
        return join_pieces(item[:3] for _, item in self.pieces(nodes, limit, markup=False))

    def _filter(self, local: Local, predicate: Expr) -> Local:
        predicate = self.confiner(local).confine(predicate, "boolean")
        if len(local) == 1 or not is_positional(predicate):
            return {shard: Filter(nodes, (predicate,)) for shard, nodes in local.items()}
        folded = _folded(predicate)
        if not (part := as_slice(Compare("=", POSITION, folded) if type_of(folded) == "number" else folded)):
            raise refusal(predicate, "it numbers nodes across the shards, and keeps more than one run of positions")
        before, through = self._split(local, part)
        bounds = {
            s: (Compare(">", POSITION, Literal(float(before[s]))), Compare("<=", POSITION, Literal(float(through[s]))))
            for s in local
        }
        return {s: Filter(nodes, (Logical("and", bounds[s]),)) for s, nodes in local.items() if through[s] > before[s]}

    def _split(self, local: Local, part: Slice) -> tuple[Counter[str], Counter[str]]:
        """How many of each shard's nodes come before a slice of them all, and how many before its end."""
        stop = None if part.take is None else part.skip + part.take
        counts = self.scatter.each(tasks.count_by_document, local, None if part.from_end else stop)
        total = sum(sum(own.values()) for own in counts.values())
        start, end = part.skip, total if stop is None else stop
        if part.from_end:
            start, end = total - end, total - start
        before, through, seen = Counter[str](), Counter[str](), 0
        for shard, size in self.scatter.shards.in_load_order(counts):
            before[shard] += min(max(start - seen, 0), size)
            through[shard] += min(max(end - seen, 0), size)
            seen += size
        return before, through


def _folded(expr: Expr) -> Expr:
    return fold_constants(expr.map(_folded))


class ShardedNodes:
    """The `NodeSource` of a sharded store. `combine` starts the query on the store as it then is."""

    def __init__(self, combine: Callable[[], Combiner]) -> None:
        self._combine = combine

    def nodes(self, limit: int | None) -> Iterator[Node]:
        combiner = self._combine()
        return combiner.nodes(combiner.checked, limit)

    def count(self, limit: int | None) -> int:
        combiner = self._combine()
        return combiner.count(combiner.checked) if limit is None else sum(1 for _ in self.nodes(limit))

    def pieces(self, limit: int | None, markup: bool) -> Iterator[tuple[Node, str, bool]]:
        combiner = self._combine()
        for shard, (_, piece, is_last, row) in combiner.pieces(combiner.checked, limit, markup):
            yield combiner.scatter.node(shard, row), piece, is_last

    def blocks(self, limit: int | None, markup: bool) -> Iterator[TextBlock]:
        for node, piece, is_last in self.pieces(limit, markup):
            yield TextBlock(node._origin, [node._row], [piece], is_last)

    def text_blocks(self, limit: int | None) -> Iterator[Iterable[str]]:
        combiner = self._combine()
        yield combiner.texts(combiner.checked, limit)

    def dicts(self, limit: int | None) -> Iterator[dict[str, Any]]:
        from xmlrel.query.nested import nested_nodes

        combiner = self._combine()
        yield from nested_nodes(
            combiner.scatter.shards.catalog, combiner.checked, combiner.nodes(combiner.checked, limit)
        )


class ShardedValues:
    """The `ValueSource` of a sharded store."""

    def __init__(self, combine: Callable[[], Combiner]) -> None:
        self._combine = combine

    def values(self, limit: int | None) -> Iterator[Scalar]:
        combiner = self._combine()
        return islice(combiner.outermost.convert(combiner.checked, "sequence"), limit)

    def count(self, limit: int | None) -> int:
        return sum(1 for _ in self.values(limit))
