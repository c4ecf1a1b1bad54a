"""Cut a query into the fewest joins (Wang, Meng, Wang and Wang), and resolve each against the label paths.

The paper cuts the query tree into simple paths: runs of child steps that end at a `//`, a fork or a value
predicate. Here the simple paths between two forks are resolved together, since a `//` with no predicate
before it is settled by the label paths too. Such a run is a hop. A predicate's path is nested so that each
of its hops is a branch hanging from the one before, to be reduced towards the target.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from xmlrel.plan.cardinality import drop_checks, share_branches
from xmlrel.plan.costs import indexed_values
from xmlrel.plan.graph import content
from xmlrel.plan.inference import Trace, may_hold, must_hold, trace
from xmlrel.plan.links import DOCUMENTS, Paths, ancestor_link, parent_link, related_link, run_link
from xmlrel.plan.nodes import EMPTY, ById, Count, Exists, Hop, Join, OnPaths, Route, paths_of, sideways_step
from xmlrel.plan.simplify import join_steps, simplify
from xmlrel.plan.slices import as_slice
from xmlrel.plan.value_joins import Equality, find_equality, from_the_root, is_shared, uses_given_nodes
from xmlrel.storage.file.catalog import Catalog
from xmlrel.xpath.analysis import has_position, is_fixed, is_positional, may_fail, type_of, uses_current, uses_position
from xmlrel.xpath.syntax import (
    DOWNWARD_AXES,
    MIRRORED,
    NO_VALUES,
    POSITION,
    Arithmetic,
    Call,
    Compare,
    Context,
    Expr,
    Filter,
    ForEach,
    If,
    Literal,
    Logical,
    NodeTest,
    Path,
    SetOperation,
    Step,
    Union,
)

_MAX_NESTED_HOPS = 16
"""Nesting makes the plan deeper, and everything that reads it recurses."""


def simple_paths(steps: Sequence[Step]) -> list[Sequence[Step]]:
    """The paper's fragments of one hop."""
    cuts = [i for i, step in enumerate(steps) if i == 0 or step.axis.startswith("descendant")]
    return [steps[start:end] for start, end in zip(cuts, [*cuts[1:], len(steps)], strict=True)]


class Decomposer:
    """Turns a simplified syntax tree into a plan."""

    def __init__(self, catalog: Catalog, id_paths: Callable[[], Paths]) -> None:
        self.catalog, self.id_paths = catalog, id_paths
        self.depth = 0

    def plan(self, expr: Expr, context: Paths) -> Expr:
        """Return the plan of a simplified expression, for a context node on one of the given paths."""
        match expr:
            case Path(start, steps):
                return self._joined_path(expr, context) or self._route(self.plan(start, context), steps, context)
            case Filter(primary, predicates):
                if (equality := find_equality(predicates)) and is_fixed(primary, allow_root=True):
                    start = Filter(primary, equality.before) if equality.before else primary
                    return self._filter(self._join(start, equality, (), context), equality.after, context)
                nodes = self.plan(primary, context)
                paths = paths_of(nodes, context)
                return Filter(nodes, self._predicates(predicates, paths)) if paths else EMPTY
            case ForEach(source, body):
                nodes = self.plan(source, context)
                if paths := paths_of(nodes, context):
                    return ForEach(nodes, self.plan(body, paths))
                return EMPTY if type_of(expr) == "node-set" else NO_VALUES
            case If(condition, then, otherwise, result):
                return If(
                    self._condition(condition, context), self.plan(then, context), self.plan(otherwise, context), result
                )
            case SetOperation(operator, left, right):
                left, right = self.plan(left, context), self.plan(right, context)
                if paths_of(left, context).isdisjoint(paths_of(right, context)):
                    return left if operator == "except" else EMPTY
                return SetOperation(operator, left, right)
            case Union(operands):
                parts = [part for operand in operands if (part := self.plan(operand, context)) != EMPTY]
                return Union(tuple(parts)) if len(parts) > 1 else parts[0] if parts else EMPTY
            case Logical() | Call("boolean" | "not"):
                return self._condition(expr, context)
            case Compare(operator, Call("count", (nodes,)), Literal(float(bound)) as right) if 0 <= bound < 2**60:
                return Compare(operator, Count(self.plan(nodes, context), math.floor(bound) + 1), right)
            case Call("count", (nodes,)):
                return _count(self.plan(nodes, context), context)
            case Call("id", (argument,)):
                attributes = self.id_paths()
                elements = frozenset(parent for pathid in attributes for parent in self.catalog.parents(pathid))
                return ById(self.plan(argument, context), attributes, elements) if attributes else EMPTY
        return expr.map(lambda part: self.plan(part, context))

    def _joined_path(self, path: Path, context: Paths) -> Expr | None:
        """Plan `//u[@id = current()/@by]/name` as a Join, if all that comes before the equality is shared."""
        predicates = [predicate for step in path.steps for predicate in step.predicates]
        if not any(map(uses_given_nodes, predicates)):
            return None
        has_current = any(map(uses_current, predicates))
        path = from_the_root(self.catalog, context, path)
        for index, step in enumerate(path.steps):
            if (equality := find_equality(step.predicates)) and uses_current(equality.probe) == has_current:
                start = join_steps(path.start, [*path.steps[:index], replace(step, predicates=equality.before)])
                counts = any(map(is_positional, equality.after))
                is_indexed = is_shared(start, equality.key) if has_current else is_fixed(start, allow_root=True)
                if not is_indexed or (counts and step.axis not in ("child", "attribute")):
                    return None
                nodes = self._join(start, equality, equality.after if counts else (), context)
                nodes = self._filter(nodes, () if counts else equality.after, context)
                rest = path.steps[index + 1 :]
                return self._route(nodes, rest, context) if rest else nodes
        return None

    def _join(self, start: Expr, equality: Equality, among_siblings: tuple[Expr, ...], context: Paths) -> Expr:
        nodes = self.plan(start, context)
        if not (paths := paths_of(nodes, context)):
            return EMPTY
        key = self.plan(drop_checks(self.catalog, paths, equality.key), paths)
        probe = self.plan(drop_checks(self.catalog, paths, equality.probe), paths)
        return EMPTY if EMPTY in (key, probe) else Join(nodes, key, probe, self._predicates(among_siblings, paths))

    def _filter(self, nodes: Expr, predicates: tuple[Expr, ...], context: Paths) -> Expr:
        planned = self._predicates(predicates, paths_of(nodes, context)) if nodes != EMPTY else ()
        return Filter(nodes, planned) if planned else nodes

    def _route(self, start: Expr, steps: Sequence[Step], context: Paths) -> Expr:
        traces = trace(self.catalog, paths_of(start, context), steps)
        if not traces[0].heads:
            return EMPTY
        hops: list[Hop] = []
        first = 0
        for index, step in enumerate(steps):
            self.depth += len(steps)
            predicates = self._predicates(step.predicates, traces[index].tails)
            self.depth -= len(steps)
            if predicates or index + 1 == len(steps) or not _share_a_hop(step, steps[index + 1]):
                hop = self._hop(tuple(steps[first : index + 1]), traces[first : index + 1])
                if not hop.tails:
                    return EMPTY
                hops.append(replace(hop, predicates=predicates))
                first = index + 1
        return Route(start, tuple(hops))

    def _hop(self, steps: tuple[Step, ...], traces: Sequence[Trace]) -> Hop:
        catalog, axis, heads, tails = self.catalog, steps[-1].axis, traces[0].heads, traces[-1].tails
        if all(step.axis == "self" for step in steps):
            return Hop("self", steps, tails, tails)
        match axis:
            case "parent":
                return Hop("up", steps, heads, tails, up=parent_link(catalog, heads))
            case "ancestor" | "ancestor-or-self":
                return Hop("up", steps, heads, tails, up=ancestor_link(catalog, tails, heads, axis != "ancestor"))
            case "following-sibling" | "preceding-sibling":
                return Hop(axis, steps, heads, tails, parent_link(catalog, tails), parent_link(catalog, heads))
            case "following" | "preceding":
                down, up = (ancestor_link(catalog, DOCUMENTS, paths) for paths in (tails, heads))
                return Hop(axis, steps, heads, tails, down, up)
            case "namespace":
                return Hop(axis, steps, heads, tails)
            case "related" | "samepath":
                below = related_link(catalog, heads, frozenset(content(catalog, tails)), axis)
                above = related_link(catalog, tails, heads, axis)
                ends = [(below.upper, below.lower)] if below else []
                ends += [(above.lower, above.upper)] if above else []
                heads, tails = (frozenset[int]().union(*(end[side] for end in ends)) for side in (0, 1))
                return Hop("both" if below and above else "down" if below else "up", steps, heads, tails, below, above)
        link = run_link(catalog, [step.axis for step in steps], [heads, *(each.tails for each in traces)])
        return Hop("down", steps, heads, tails, down=link)

    def _predicates(self, predicates: tuple[Expr, ...], paths: Paths) -> tuple[Expr, ...]:
        planned: list[Expr] = []
        for predicate in share_branches(self.catalog, paths, predicates):
            if (unchecked := drop_checks(self.catalog, paths, predicate)) != predicate:
                predicate = simplify(unchecked, in_one_document=True)
            if type_of(predicate) == "number":
                predicate = Compare("=", POSITION, predicate)
            planned.append(as_slice(predicate) or self._condition(predicate, paths))
        return tuple(predicate for predicate in planned if predicate != Literal(True))

    def _condition(self, expr: Expr, context: Paths) -> Expr:
        """Plan an expression as a boolean, deciding from the label paths as much of it as they can."""
        possible = may_hold(self.catalog, context, expr)
        if possible == must_hold(self.catalog, context, expr) and not uses_position(expr):
            return Literal(bool(possible)) if possible == context or not possible else OnPaths(possible)
        match expr:
            case Call("boolean", (argument,)):
                return self._condition(argument, context)
            case Call("not", (argument,)):
                return Call("not", (self._condition(argument, context),))
            case Logical(operator, operands):
                return Logical(operator, tuple(self._condition(operand, context) for operand in operands))
            case Union(operands):
                return self._condition(Logical("or", operands), context)
            case Compare() if parts := _for_each_side(expr):
                return self._condition(Logical("or", parts), context)
            case Compare() if (rooted := expr.map(partial(self._rooted, context))) != expr:
                return self._condition(simplify(rooted, in_one_document=True), context)
        planned = self.plan(expr, context)
        if type_of(planned) == "node-set":
            return self._exists(planned, context)
        return planned if type_of(planned) == "boolean" else Call("boolean", (planned,))

    def _rooted(self, context: Paths, side: Expr) -> Expr:
        """`@ref = ../../node/@id` is a join with `/*/node/@id`, whose values are found once."""
        if isinstance(side, Union):
            return side.map(partial(self._rooted, context))
        is_wide = isinstance(side, Path) and any(step.axis.startswith(("child", "descendant")) for step in side.steps)
        return from_the_root(self.catalog, context, side) if is_wide and isinstance(side, Path) else side

    def _exists(self, nodes: Expr, context: Paths) -> Expr:
        """`[a[p]/b]` is `[a[p][b]]`."""
        match nodes:
            case Route(start, (first, *rest)) if rest and self.depth + len(rest) < _MAX_NESTED_HOPS:
                branch = self._exists(Route(Context(), tuple(rest)), first.tails)
                nodes = Route(start, (replace(first, predicates=(*first.predicates, branch)),))
        match nodes:
            # Where no element holds more than one short text, `[text() = 'x']` is `[. = 'x']`, which is indexed.
            case Route(Context(), (Hop(steps=(Step("child", NodeTest("text")),), predicates=(only,)),)):
                is_elements = self.catalog.by_table(context).keys() == {"Element"}
                if indexed_values(only) and is_elements and self.catalog.is_inline(context):
                    return only
        return Exists(nodes)


def _count(nodes: Expr, context: Paths) -> Expr:
    """`count(preceding::a | preceding::b)` is a sum of counts, each of which is kept running."""
    if isinstance(nodes, Union) and any(isinstance(p, Route) and sideways_step(p) is not None for p in nodes.operands):
        is_disjoint = sum(len(paths_of(part, context)) for part in nodes.operands) == len(paths_of(nodes, context))
        if is_disjoint:
            return Arithmetic(("+",) * (len(nodes.operands) - 1), tuple(map(Count, nodes.operands)))
    return Count(nodes)


def _for_each_side(compare: Compare) -> tuple[Expr, ...]:
    """`@k = (preceding::a | following::a)` holds if it holds of either, and each has a summary of its own."""
    for union, own, operator in (
        (compare.right, compare.left, compare.operator),
        (compare.left, compare.right, MIRRORED[compare.operator]),
    ):
        if isinstance(union, Union) and type_of(own) != "boolean" and not may_fail(compare):
            steps = (step for part in union.operands if isinstance(part, Path) for step in part.steps)
            if any(step.axis.startswith(("following", "preceding")) for step in steps):
                return tuple(Compare(operator, own, part) for part in union.operands)
    return ()


def _share_a_hop(step: Step, following: Step) -> bool:
    """A step to text stands alone, because the text may be in its parent's row."""
    to_text = following.axis == "child" and following.test.kind == "text"
    return {step.axis, following.axis} <= DOWNWARD_AXES and not (
        has_position(step) or has_position(following) or to_text
    )
