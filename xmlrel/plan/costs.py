"""Estimate rows and work from the stored counts, to choose the order and the direction of joins.

Costs are in rough microseconds of SQLite's time. They only ever buy speed: any choice gives the same answer.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import takewhile
from typing import TYPE_CHECKING, NamedTuple

from xmlrel.model import DOCUMENT_PATH, INLINE_LIMIT
from xmlrel.plan.links import DOCUMENTS, Link, Paths
from xmlrel.plan.nodes import ById, Exists, Hop, Join, OnPaths, Route, Slice, counts_positions, paths_of
from xmlrel.storage.file.catalog import Catalog
from xmlrel.xpath.analysis import is_fixed, may_fail, type_of, uses_current
from xmlrel.xpath.syntax import (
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
    Nodes,
    Root,
    SetOperation,
    Union,
    Variable,
)

if TYPE_CHECKING:
    from xmlrel.storage.fulltext.node_matches import MatchEstimate

ROW = 0.1
"""Stepping to the next row. A higher cost favours seeks over scans."""
SEEK = 0.6
"""One descent of a B-tree. A higher cost favours scans and sets over a probe for each node."""
SET_INSERT = 0.4
"""Adding a node to a set. A higher cost favours probing a branch over joining it back."""
SET_TEST = 0.25
"""Testing a node against such a set, which a probe has to beat."""
_TEXT = 2.5
"""Gathering a string value that has no copy in its row. A higher cost puts such tests later."""
_WORDS = 2.0
"""Looking for words in a short text, in Python. A higher cost favours the word index."""
_FEW = 200
"""The most rows, and microseconds, of a look-up. More would spare more imports of the compiler, and stream slower."""
_UNKNOWN_SHARE = 0.3
"""The part of the nodes guessed to pass a test. A lower guess puts the test earlier."""
_FEW_KEYS = 0.1
"""Keys for each node, above which a join scans. Each key may find many nodes, which then have to be sorted."""
_EQUAL_SHARE = 0.05
"""The part guessed to pass an equality that no index can count."""
_MATCHES = 2
"""The nodes guessed to match one probe of a join. A higher guess favours sets over tests of each match."""


class Estimate(NamedTuple):
    """Of one predicate."""

    share: float
    """The part of the context nodes that pass."""
    probe: float
    """The cost of testing one context node."""
    setup: float = math.inf
    """The cost of finding all that pass, starting from the far end of the branch or from the value index."""

    def prefers_set(self, calls: float) -> bool:
        return self.setup + calls * SET_TEST < calls * self.probe

    def cost(self, calls: float) -> float:
        return min(self.setup + calls * SET_TEST, calls * self.probe)


def indexed_values(predicate: Expr) -> list[Literal | Variable] | None:
    """The strings that a predicate requires the context node to equal one of. Empty ones are not indexed."""
    match predicate:
        case Compare("=", Context(), Variable() | Literal(str()) as value) if value != Literal(""):
            return [value]
        case Logical("or", operands):
            each = [indexed_values(operand) for operand in operands]
            return None if None in each else [value for values in each for value in values or ()]
    return None


def sought_words(predicate: Expr) -> Expr | None:
    """The words that a predicate requires of the context node, if they are the same for every node."""
    match predicate:
        case Call("contains-text", (Context(), words)) if is_fixed(words, allow_root=False):
            return words
    return None


def as_strings(values: Sequence[Literal | Variable], variables: Mapping[str, str]) -> list[str]:
    return [str(value.value) if isinstance(value, Literal) else variables[value.name] for value in values]


def _before_failure(predicates: Sequence[Expr]) -> list[Expr]:
    return list(takewhile(lambda predicate: not may_fail(predicate), predicates))


class Costs:
    """Estimates for the parts of one plan. `count_hits` asks the value index how many nodes have some values."""

    def __init__(
        self,
        catalog: Catalog,
        count_hits: Callable[[Paths, Sequence[Literal | Variable]], int],
        are_indexed_whole: Callable[[Paths], bool],
        word_hits: "Callable[[Paths, Expr], MatchEstimate | None]",
    ) -> None:
        """`word_hits` asks the word index about some words, and gives None where that cannot answer."""
        self._word_hits = word_hits
        self.are_indexed_whole = are_indexed_whole
        """Whether the value index has all of each value on some element paths, and not only its beginning."""
        self.catalog, self._count_hits = catalog, count_hits
        self._known: dict[tuple[int, Paths], tuple[Expr, Estimate]] = {}

    def has_value_index(self, paths: Paths) -> bool:
        return self.catalog.by_table(paths).keys() in ({"Element"}, {"Attribute"})

    def span(self, paths: Paths) -> float:
        """How many nodes lie under an average node on the paths."""
        return sum(self.catalog.subtree_sizes.get(pathid, 0) for pathid in paths) / max(self.catalog.count(paths), 1)

    def fanout(self, hop: Hop) -> float:
        """How many nodes one head leads to, before the predicates."""
        tails, count = self.catalog.count(hop.tails), self.catalog.count
        if hop.direction in ("self", "up"):
            return 1 if hop.up is None or not hop.up.nests or hop.up.is_direct else 2
        if hop.down is None or hop.direction in ("down", "both"):
            return tails / max(count(hop.heads), 1)
        return tails / max(count(hop.down.upper), 1) / 2

    def passing(self, predicates: Sequence[Expr], paths: Paths, group: float = 1) -> float:
        """The part of the nodes that pass, when positions are counted among `group` nodes at a time."""
        share = 1.0
        for predicate in predicates:
            if isinstance(predicate, Slice):
                share *= 1 if predicate.take is None else min(1, predicate.take / max(group * share, 1))
            else:
                share *= self.of(predicate, paths).share
        return share

    def after(self, hop: Hop, rows: float) -> float:
        """How many nodes a hop gives from that many heads."""
        fanout = self.fanout(hop)
        share, tails = self.passing(hop.predicates, hop.tails, fanout), self.catalog.count(hop.tails)
        return min(rows * fanout * share, tails) if hop.is_positional else min(rows * fanout, tails) * share

    def rows(self, nodes: Expr, context: Paths) -> float:
        """The size of a node-set, for one context node."""
        match nodes:
            case Route(start, hops):
                rows, paths = self.rows(start, context), paths_of(start, context)
                for hop in hops:
                    rows, paths = self.after(hop, rows * self.part(paths & hop.heads, paths)), hop.tails
                return rows
            case Filter(primary, predicates):
                rows = self.rows(primary, context)
                return rows * self.passing(predicates, paths_of(primary, context), rows)
            case Union(operands):
                return sum(self.rows(operand, context) for operand in operands)
            case Documents(_, is_glob):
                return self.catalog.count(DOCUMENTS) if is_glob else 1
            case Current(paths) if paths not in (None, DOCUMENTS):
                return 1
            case Join():
                return _MATCHES
            case ForEach(source, body):
                return self.rows(source, context) * self.rows(body, paths_of(source, context))
            case If(_, then, otherwise):
                return max(self.rows(then, context), self.rows(otherwise, context))
            case SetOperation(_, left):
                return self.rows(left, context)
            case Nodes(listed):
                return len(listed)
            case ById(argument) if type_of(argument) == "node-set":
                return self.rows(argument, context)
        return self.catalog[DOCUMENT_PATH].nodes if context == {DOCUMENT_PATH} else 1

    def touched(self, nodes: Expr, context: Paths) -> float:
        """The most nodes that any hop of a node-set looks at, for one context node."""
        match nodes:
            case Filter(primary):
                return self.touched(primary, context)
            case Route(start, hops):
                rows = most = 1 if isinstance(start, Root) else self.rows(start, context)
                for hop in hops:
                    most, rows = max(most, rows * self.fanout(hop)), self.after(hop, rows)
                return most
        return self.rows(nodes, context)

    def part(self, some: Paths, of: Paths) -> float:
        return 1 if some == of else self.catalog.count(some) / max(self.catalog.count(of), 1)

    def order(self, predicates: Sequence[Expr], paths: Paths, calls: float) -> list[Expr]:
        """Put first the predicates that drop the most nodes for their cost. None of them may count positions.

        One that can fail stays behind those written before it, and those written after it stay behind it.
        """
        assert not any(map(counts_positions, predicates))
        free = _before_failure(predicates) if len(predicates) > 1 else predicates
        estimates = [self.of(predicate, paths) for predicate in free]
        ranks = [estimate.cost(calls) / (1.001 - estimate.share) for estimate in estimates]
        return [*(free[index] for index in sorted(range(len(free)), key=ranks.__getitem__)), *predicates[len(free) :]]

    def selection(self, predicates: Sequence[Expr], paths: Paths) -> tuple[Expr | None, float]:
        """To find all the nodes on the paths that pass: the predicate to start from, or None to scan, and the cost."""
        total = self.catalog.count(paths)
        choices: list[tuple[Expr | None, float]] = [(None, total * ROW + self._testing(predicates, paths, total))]
        for first in _before_failure(predicates[:8]):
            if (estimate := self.of(first, paths)).setup < math.inf:
                rest = [predicate for predicate in predicates if predicate is not first]
                choices.append((first, estimate.setup + self._testing(rest, paths, total * estimate.share)))
        return min(choices, key=lambda choice: choice[1])

    def is_lookup(self, plan: Expr) -> bool:
        """Whether a plan picks a few of many nodes by the value index, and then only steps to their near neighbours."""
        if not (isinstance(plan, Route) and isinstance(plan.start, Root)):
            return False
        first, *rest = plan.hops
        if first.is_positional or first.direction != "down" or self.catalog.count(first.tails) < 10 * _FEW:
            return False
        is_near = not any(hop.predicates for hop in rest) and all(hop.direction in ("down", "up") for hop in rest)
        is_cheap = self._is_indexed(first) and self.selection(first.predicates, first.tails)[1] < _FEW
        return is_near and is_cheap and self.rows(plan, DOCUMENTS) < _FEW

    def _is_indexed(self, hop: Hop) -> bool:
        match hop.predicates:
            case (Exists(branch=Hop(direction="down") as branch),):
                return self._is_indexed(branch)
            case (only,) if sought_words(only):
                return self.of(only, hop.tails).setup < math.inf
            case (only,):
                return bool(indexed_values(only)) and self.has_value_index(hop.tails)
        return False

    def _testing(self, predicates: Sequence[Expr], paths: Paths, calls: float) -> float:
        cost = 0.0
        for predicate in self.order(predicates, paths, calls):
            cost += self.of(predicate, paths).cost(calls)
            calls *= self.of(predicate, paths).share
        return cost

    def of(self, predicate: Expr, paths: Paths) -> Estimate:
        key = (id(predicate), paths)
        if key not in self._known:
            estimate = self._estimate(predicate, paths)
            # A set would be found again for each current node, or try nodes that the query never reaches.
            if estimate.setup < math.inf and (uses_current(predicate) or may_fail(predicate)):
                estimate = estimate._replace(setup=math.inf)
            self._known[key] = (predicate, estimate)  # Holding it keeps its id its own.
        return self._known[key][1]

    def _estimate(self, expr: Expr, paths: Paths) -> Estimate:
        total = max(self.catalog.count(paths), 1)
        if (values := indexed_values(expr)) and self.has_value_index(paths):
            hits, spilled = self._count_hits(paths, values), sum(self.catalog[pathid].spilled for pathid in paths)
            is_short = len(values) == 1 and isinstance(values[0], Literal) and len(str(values[0].value)) <= INLINE_LIMIT
            spilled = 0 if is_short and self.catalog.hold_only_text(paths) else spilled
            setup = hits * SEEK + spilled * (SEEK + _TEXT)
            return Estimate(min(max(hits, 0.5) / total, 1), self._work(Context(), paths), setup)
        match expr:
            case Exists() if hop := expr.branch:
                return self._branch(hop, paths)
            case Call("contains-text") if words := sought_words(expr):
                return self._words(words, paths)
            case OnPaths(some):
                return Estimate(self.part(paths & some, paths), ROW)
            case Call("not", (operand,)):
                inner = self.of(operand, paths)
                return Estimate(1 - inner.share, inner.cost(total) / total)
            case Logical(operator, operands):
                parts = [self.of(operand, paths) for operand in operands]
                every = math.prod(part.share if operator == "and" else 1 - part.share for part in parts)
                return Estimate(every if operator == "and" else 1 - every, sum(p.cost(total) for p in parts) / total)
            case Compare("=", Context(), Route(Root() | Documents(Literal())) as other):
                rows = min(self.rows(other, DOCUMENTS), total)
                indexed = self.has_value_index(paths) and self.catalog.is_inline(paths) and rows < total * _FEW_KEYS
                return Estimate(rows / total, 2 * SET_TEST, rows * 4 * SEEK if indexed else math.inf)
        share = _EQUAL_SHARE if isinstance(expr, Compare) and expr.operator == "=" else _UNKNOWN_SHARE
        return Estimate(share, self._work(expr, paths))

    def _words(self, words: Expr, paths: Paths) -> Estimate:
        probe = _WORDS if self.catalog.is_inline(paths) else _WORDS + _TEXT + self.span(paths) * SEEK
        if (hits := self._word_hits(paths, words)) is None:
            return Estimate(_EQUAL_SHARE, probe)
        total = max(self.catalog.count(paths), 1)
        inner = min(hits.searched, total)
        setup = hits.passages * SEEK + hits.nodes * (SEEK + SET_INSERT) + hits.searched * 4 * SEEK + inner * probe
        return Estimate(min(max(hits.nodes + inner / 4, 0.5) / total, 1), probe, setup)

    def _branch(self, hop: Hop, paths: Paths) -> Estimate:
        fanout, passing = self.fanout(hop), self.passing(hop.predicates, hop.tails)
        heads, tails = self.part(paths & hop.heads, paths), self.catalog.count(hop.tails)
        if hop.direction == "down" and hop.down and hop.down.is_direct and not hop.predicates:
            share = sum(self.catalog[pathid].parents for pathid in hop.tails) / max(self.catalog.count(hop.heads), 1)
        else:
            share = fanout * passing / (1 if fanout <= 1 else 1 + fanout * passing)
        tested = min(self.catalog.count(hop.heads) * fanout, 1e12) or 1
        probe = self._seeks(hop) + (
            fanout * (ROW + self._testing(hop.predicates, hop.tails, tested) / tested) if hop.predicates else 0
        )
        link = hop.down if hop.direction == "down" else None
        if link and link.is_direct:
            each = ROW if link.has_one_lower else SET_INSERT + ROW
        else:
            each = (
                SET_INSERT + self._seeks(hop.inverse) + (hop.direction == "up") * self.fanout(hop.inverse) * SET_INSERT
            )
        setup = self.selection(hop.predicates, hop.tails)[1] + tails * passing * each
        return Estimate(min(share, 1) * heads, probe * heads + ROW, setup)

    def _seeks(self, hop: Hop) -> float:
        if hop.direction in ("self", "up") or hop.down is None:
            return SEEK * (ROW if hop.up is None or hop.up.is_direct else self.fanout(hop))
        return SEEK + self.search(hop.down)

    def search(self, link: Link) -> float:
        """The cost of looking under one upper node: a seek for each lower path, or a walk through its subtree."""
        lowers = len(link.lower) / len(link.upper) if link.lowers else len(link.lower)
        return min(max(lowers, 1) * SEEK, SEEK + self.span(link.upper) * ROW / 3)

    def _work(self, expr: Expr, paths: Paths) -> float:
        """The cost of evaluating any expression once."""
        match expr:
            case Context():
                return ROW if self.catalog.is_inline(paths) else _TEXT + self.span(paths) * ROW
            case Route(Root() | Documents()) if not uses_current(expr):
                return ROW
            case Join(_, _, probe):
                return 2 * SEEK + self._work(probe, paths)
            case ForEach(source, body):
                each = self._work(body, paths_of(source, paths))
                return self._work(source, paths) + min(self.rows(source, paths), 100) * each
            case Route(_, hops):
                return sum(map(self._seeks, hops)) + min(self.rows(expr, paths), 100) * self._work(
                    Context(), hops[-1].tails
                )
            case Filter(primary):
                return self._work(primary, paths)
        return ROW + sum(self._work(part, paths) for part in expr.children())
