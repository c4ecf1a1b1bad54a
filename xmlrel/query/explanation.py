"""Describe a plan to the user: the rewrites, the hops and their joins, the engine and why."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from xmlrel.model import DOCUMENT_PATH
from xmlrel.plan.decomposition import simple_paths
from xmlrel.plan.links import DOCUMENTS, ancestor_link
from xmlrel.plan.nodes import EMPTY, ById, Count, Exists, Hop, Join, OnPaths, Route, Slice
from xmlrel.plan.notes import Notes
from xmlrel.query.execution import Execution
from xmlrel.query.hints import missing_names
from xmlrel.sql.dialect import with_literals
from xmlrel.xpath.analysis import may_fail, type_of, uses_current
from xmlrel.xpath.printer import show, show_steps
from xmlrel.xpath.syntax import (
    LAST,
    NOTHING,
    POSITION,
    Arithmetic,
    Call,
    Compare,
    Expr,
    Filter,
    ForEach,
    If,
    Literal,
    Logical,
    Path,
    Root,
    Select,
    Step,
)


@dataclass
class PlanStep:
    """A line of the tree. `seconds` includes the steps that it depends on."""

    label: str
    method: str = ""
    estimated: int | None = None
    actual: int | None = None
    seconds: float | None = None
    children: list["PlanStep"] = field(default_factory=list)

    def __str__(self) -> str:
        figures = [] if self.estimated is None else [f"estimated rows {self.estimated:,}"]
        figures += [] if self.actual is None else [f"actual rows {self.actual:,}"]
        figures += [] if self.seconds is None else [f"time {self.seconds * 1000:.1f} ms"]
        return (
            self.label
            + (f"  <- {self.method}" if self.method else "")
            + (f"  ({', '.join(figures)})" if figures else "")
        )

    def lines(self) -> Iterator[str]:
        yield str(self)
        for child in self.children:
            first, rest = ("└─ ", "   ") if child is self.children[-1] else ("├─ ", "│  ")
            for number, line in enumerate(child.lines()):
                yield (rest if number else first) + line


@dataclass
class Plan:
    """How a query will be answered. `str()` gives it as `xmlrel explain` prints it."""

    engine: str
    reason: str
    sql: str | None
    """With the SQL engine, the statement, its values written in."""
    rewrites: list[str]
    hints: list[str]
    """A line for each name in the query that the store does not have."""
    tree: PlanStep

    def __str__(self) -> str:
        lines = [f"engine: {self.engine} ({self.reason})", *(f"rewrite: {rewrite}" for rewrite in self.rewrites)]
        return "\n".join([*lines, *(f"note: {hint}" for hint in self.hints), *self.tree.lines()])


def explain(execution: Execution, analyze: bool) -> Plan:
    execution.as_when_warm()
    plan, request = execution.plan, execution.request
    if statement := execution.statement("rows"):
        engine, reason, notes = "sql", "the whole query compiles to one statement", statement.notes
        sql: str | None = with_literals(statement.sql, execution.parameters(statement))
    else:
        streams, scope, _ = execution.stream()
        if (kind := type_of(plan)) == "node-set":
            streams.nodes.compile(plan, scope)
        else:
            streams.convert(plan, scope, kind)
        engine, reason, sql, notes = "stream", execution.reason, None, streams.nodes.notes
        notes.merge(execution.delegated, "")
    describer = _Describer(execution, notes, analyze)
    checked = request.checked(execution.snapshot.catalog)
    tree = describer.measured(PlanStep(show(checked), children=describer.steps(plan, is_outermost=True)), plan)
    if isinstance(plan, Route):
        tree.children[-1].label += "  [target]"
    elif plan == EMPTY:
        tree.method = "no label path in the store can match"
    rewrites = [f"{rule}: {show(result)}" for rule, result in execution.prepared.rewrites]
    return Plan(engine, reason, sql, rewrites, missing_names(checked, execution.snapshot.catalog), tree)


@dataclass
class _Describer:
    """Builds the tree of steps that explains an execution."""

    execution: Execution
    notes: Notes
    analyze: bool

    def steps(self, expr: Expr, is_outermost: bool) -> list[PlanStep]:
        match expr:
            case Join(start, key, probe, among_siblings):
                label = f"join on {show(_as_syntax(key))} = {show(_as_syntax(probe))}"
                tests = list(map(self._predicate, among_siblings))
                return [*self.steps(start, is_outermost), PlanStep(label, self.notes.of(expr), children=tests)]
            case ForEach(nodes, body):
                each = PlanStep(f"for each: {show(_as_syntax(body))}", children=self.steps(body, is_outermost=False))
                return [*self.steps(nodes, is_outermost), each]
            case Select(values, predicate):
                return [*self.steps(values, is_outermost), self._predicate(predicate)]
            case If(condition, then, otherwise):
                branches = [*self.steps(then, is_outermost=False), *self.steps(otherwise, is_outermost=False)]
                return self.steps(condition, is_outermost) + branches
        if not isinstance(expr, Route):
            parts = [expr.primary] if isinstance(expr, Filter) else list(expr.children())
            tests = list(map(self._predicate, expr.predicates)) if isinstance(expr, Filter) else []
            return [step for part in parts for step in self.steps(part, is_outermost)] + tests
        steps = self.steps(expr.start, is_outermost)
        for length, hop in enumerate(expr.hops, start=1):
            fragments = " + ".join(map(show_steps, simple_paths([replace(s, predicates=()) for s in hop.steps])))
            method = (
                f"{self.notes.of(hop) or 'test of each node'}; {len(hop.tails):,} path{'s' * (len(hop.tails) != 1)}"
            )
            step = PlanStep(f"fragment {fragments}", method, children=list(map(self._predicate, hop.predicates)))
            measured = expr.prefix(length) if is_outermost else self._everywhere(hop)
            steps.append(step if measured is None else self.measured(step, measured))
        return steps

    def _predicate(self, predicate: Expr) -> PlanStep:
        steps = self.steps(predicate, is_outermost=False)
        if isinstance(predicate, Exists) and len(steps) == 1:
            return replace(steps[0], label="with " + steps[0].label)
        return PlanStep(f"where {show(_as_syntax(predicate))}", children=steps)

    def _everywhere(self, hop: Hop) -> Expr | None:
        """A branch has no rows of its own to count, so it is measured by all the nodes that satisfy it."""
        if hop.is_positional or min(hop.tails) <= DOCUMENT_PATH or self.execution.prepared.context:
            return None
        if any(may_fail(predicate) or uses_current(predicate) for predicate in hop.predicates):
            return None
        link = ancestor_link(self.execution.snapshot.catalog, DOCUMENTS, hop.tails)
        return Route(Root(), (Hop("down", (Step("descendant"),), DOCUMENTS, hop.tails, link, None, hop.predicates),))

    def measured(self, step: PlanStep, expr: Expr) -> PlanStep:
        outer, is_nodes = self.execution, type_of(expr) == "node-set"
        step.estimated = math.ceil(outer.costs.rows(expr, outer.prepared.context or DOCUMENTS)) if is_nodes else 1
        if type_of(expr) == "sequence":
            step.estimated = None
        if self.analyze:
            request = replace(outer.request, engine="auto") if outer.request.engine == "sql" else outer.request
            part = Execution(outer.snapshot, request, replace(outer.prepared, plan=expr, statements={}))
            part.statement("rows")  # Compiling is not timed.
            start = time.perf_counter()
            step.actual = sum(1 for _ in (part.rows() if is_nodes else part.items()))
            step.seconds = time.perf_counter() - start
        return step


def _as_syntax(expr: Expr) -> Expr:
    """A plan as XPath, for display only."""
    match expr:
        case Route(start, hops):
            steps = []
            for hop in hops:
                steps += [replace(step, predicates=()) for step in hop.steps[:-1]]
                steps.append(replace(hop.steps[-1], predicates=tuple(map(_as_syntax, hop.predicates))))
            return Path(_as_syntax(start), tuple(steps))
        case Join(start, _, _, among_siblings):
            return Filter(_as_syntax(start), tuple(map(_as_syntax, (expr.condition, *among_siblings))))
        case Exists(nodes):
            return _as_syntax(nodes)
        case Count(inner) | ById(inner):
            return Call("count" if isinstance(expr, Count) else "id", (_as_syntax(inner),))
        case OnPaths(paths):
            return Call("on-paths", tuple(Literal(float(pathid)) for pathid in sorted(paths)[:8]))
        case Slice(skip, take, from_end):
            place = Arithmetic(("-", "+"), (LAST, POSITION, Literal(1.0))) if from_end else POSITION
            if take == 1:
                return (
                    Compare("=", POSITION, LAST) if from_end and not skip else Compare("=", place, Literal(skip + 1.0))
                )
            bounds = [(">", skip)] + ([] if take is None else [("<=", skip + take)])
            return Logical("and", tuple(Compare(operator, place, Literal(float(bound))) for operator, bound in bounds))
    return NOTHING if expr == EMPTY else expr.map(_as_syntax)
