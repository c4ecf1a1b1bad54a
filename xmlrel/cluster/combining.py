"""Answer across shards exactly as a single store would.

Inside a predicate, nothing leaves the context node's document, so a shard can answer alone. Only the outermost
level of an expression sees all the documents, and that level is evaluated here.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import reduce
from itertools import islice
from operator import add

from xmlrel.backends.protocol import Item
from xmlrel.cluster import tasks
from xmlrel.cluster.scatter import Local, Scatter
from xmlrel.errors import UnsupportedError
from xmlrel.plan.constants import fold_constants
from xmlrel.plan.nodes import Slice
from xmlrel.plan.slices import as_slice
from xmlrel.query.execution import Execution
from xmlrel.query.results import Node
from xmlrel.storage.reads.markup import whole
from xmlrel.xpath.analysis import is_positional, type_of
from xmlrel.xpath.checker import check
from xmlrel.xpath.functions import NAME_FUNCTIONS
from xmlrel.xpath.printer import show
from xmlrel.xpath.syntax import (
    MIRRORED,
    POSITION,
    Call,
    Compare,
    Context,
    Expr,
    Filter,
    Literal,
    Logical,
    Path,
    Scalar,
    Union,
)
from xmlrel.xpath.values import parse_number, to_boolean


class Combiner:
    """Evaluates the outermost level of one query, from the parts that the shards give."""

    def __init__(self, scatter: Scatter) -> None:
        self.scatter = scatter
        request = scatter.request
        assert isinstance(request.source, str)
        self.checked = check(request.source, request.names(scatter.shards.catalog), request.variables)

    def localize(self, nodes: Expr) -> Local:
        """A shard that can have no part of the node-set may be left out."""
        match nodes:
            case Path(start, steps):
                return {shard: Path(local, steps) for shard, local in self.localize(start).items()}
            case Union(operands):
                parts = [self.localize(operand) for operand in operands]
                each = {shard: tuple(part[shard] for part in parts if shard in part) for shard in self.scatter.files}
                return {shard: Union(own) for shard, own in each.items() if own}
            case Filter(primary, predicates):
                return reduce(self._filter, predicates, self.localize(primary))
            case Call("id", (argument,)) if type_of(argument) == "node-set":
                return {shard: Call("id", (local,)) for shard, local in self.localize(argument).items()}
            case Call("id", (argument,)):
                nodes = Call("id", (Literal(self.value(argument)),))
        return dict.fromkeys(self.scatter.files, nodes)

    def value(self, expr: Expr) -> Scalar:
        """A node-set stands for the string value of its first node."""
        match expr:
            case Literal(value):
                return value
            case _ if type_of(expr) == "node-set":
                return next(self.texts(expr, 1), "")
            case Call("count", (nodes,)):
                return float(self.count(nodes))
            case Call("sum", (nodes,)):  # Added in order, since partial sums would round differently.
                return reduce(add, map(parse_number, self.texts(nodes, None)), 0.0)
            case Call("position" | "last"):
                return 1.0
            case Call("lang"):
                return False
            case Call("boolean" | "not" as name, (argument,)):
                return self._truth(argument) == (name == "boolean")
            case Call(name, (nodes,)) if name in NAME_FUNCTIONS:
                first = next(self.nodes(nodes, 1), None)
                return first.query(f"{name}()", engine="stream") if first else ""
            case Logical(operator, operands):
                return (all if operator == "and" else any)(map(self._truth, operands))
            case Compare(operator, left, right) if "node-set" in (type_of(left), type_of(right)):
                if type_of(left) == type_of(right):
                    raise _refusal(expr, "it compares two node-sets that each span the shards")
                if type_of(right) == "node-set":
                    operator, left, right = MIRRORED[operator], right, left
                return self._truth(Filter(left, (Compare(operator, Context(), Literal(self.value(right))),)))
        folded = fold_constants(expr.map(lambda part: Literal(self.value(part))))
        assert isinstance(folded, Literal)
        return folded.value

    def count(self, nodes: Expr) -> int:
        return sum(self.scatter.each(Execution.count, self.localize(nodes)).values())

    def nodes(self, nodes: Expr, limit: int | None) -> Iterator[Node]:
        items = self.scatter.merged(tasks.rows, self.localize(nodes), limit, stops_early=limit is not None)
        return (self.scatter.node(shard, row) for shard, (_, row) in islice(items, limit))

    def pieces(self, nodes: Expr, limit: int | None, markup: bool) -> Iterator[tuple[str, Item]]:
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
        return whole(item[:3] for _, item in self.pieces(nodes, limit, markup=False))

    def _truth(self, expr: Expr) -> bool:
        return (
            next(self.nodes(expr, 1), None) is not None if type_of(expr) == "node-set" else to_boolean(self.value(expr))
        )

    def _filter(self, local: Local, predicate: Expr) -> Local:
        if not is_positional(predicate):
            return {shard: Filter(nodes, (predicate,)) for shard, nodes in local.items()}
        folded = _folded(predicate)
        if not (part := as_slice(Compare("=", POSITION, folded) if type_of(folded) == "number" else folded)):
            raise _refusal(predicate, "it numbers nodes across the shards, and keeps more than one run of positions")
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
        for entry in self.scatter.entries:
            size = counts[entry.shard][entry.docid] if entry.shard in counts else 0
            before[entry.shard] += min(max(start - seen, 0), size)
            through[entry.shard] += min(max(end - seen, 0), size)
            seen += size
        return before, through


def _folded(expr: Expr) -> Expr:
    return fold_constants(expr.map(_folded))


def _refusal(expr: Expr, reason: str) -> UnsupportedError:
    return UnsupportedError(f"a sharded store cannot answer {show(expr)}: {reason}")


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

    def text_blocks(self, limit: int | None) -> Iterator[Iterable[str]]:
        combiner = self._combine()
        yield combiner.texts(combiner.checked, limit)
