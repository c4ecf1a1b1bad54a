"""Describe a plan to the user: the rewrites, the hops and their joins, the engine and why."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from xmlrel.messages import counted
from xmlrel.model import DOCUMENT_PATH
from xmlrel.plan.decomposition import simple_paths
from xmlrel.plan.links import DOCUMENTS, ancestor_link
from xmlrel.plan.nodes import EMPTY, Exists, Hop, Join, Route
from xmlrel.plan.notes import Notes
from xmlrel.query.allowance import StreamAllowance
from xmlrel.query.execution import Execution
from xmlrel.query.hints import missing_names
from xmlrel.query.plan_syntax import show_plan
from xmlrel.query.request import Request
from xmlrel.xpath.analysis import may_fail, type_of, uses_current
from xmlrel.xpath.printer import show, show_steps
from xmlrel.xpath.syntax import Expr, Filter, ForEach, If, Root, Select, Step


@dataclass
class PlanStep:
    """One line in the tree of a `Plan`.

    Attributes:
        label: The part of the query that this step answers.
        method: The index or the join that it uses.
        estimated: The rows that it is expected to give.
        actual: With `analyze`, the rows that it gave.
        seconds: With `analyze`, its time, which includes that of the steps it depends on.
        children: The steps within it.
    """

    label: str
    method: str = ""
    estimated: int | None = None
    actual: int | None = None
    seconds: float | None = None
    children: list["PlanStep"] = field(default_factory=list)

    def __str__(self) -> str:
        figures = []
        if self.estimated is not None:
            figures.append(f"estimated rows {self.estimated:,}")
        if self.actual is not None:
            figures.append(f"actual rows {self.actual:,}")
        if self.seconds is not None:
            figures.append(f"time {self.seconds * 1000:.1f} ms")
        line = self.label
        if self.method:
            line += f"  <- {self.method}"
        if figures:
            line += f"  ({', '.join(figures)})"
        return line

    def lines(self) -> Iterator[str]:
        """Yield the lines that draw this step and those within it as a tree."""
        yield str(self)
        for child in self.children:
            is_last = child is self.children[-1]
            branch = "└─ " if is_last else "├─ "
            indent = "   " if is_last else "│  "
            first_line, *other_lines = child.lines()
            yield branch + first_line
            yield from (indent + line for line in other_lines)


@dataclass
class Plan:
    """How a query will be answered. `str()` gives it as `xmlrel explain` prints it.

    Attributes:
        engine: "sql" or "stream": the engine that the same query would use if it were run next.
        reason: Why that engine is chosen.
        sql: The statement, with its values written in. A query that is streamed only to put off starting the SQL
            compiler has the statement that it will use later. Any other streamed query has None.
        rewrites: Each rule that changed the query, with the query as the rule left it.
        hints: A line for each name in the query that the store does not have.
        tree: The steps.
    """

    engine: str
    reason: str
    sql: str | None
    rewrites: list[str]
    hints: list[str]
    tree: PlanStep

    def __str__(self) -> str:
        lines = [f"engine: {self.engine} ({self.reason})"]
        lines += [f"rewrite: {rewrite}" for rewrite in self.rewrites]
        lines += [f"note: {hint}" for hint in self.hints]
        lines += self.tree.lines()
        return "\n".join(lines)


def explain(execution: Execution, *, analyze: bool) -> Plan:
    """Describe how the execution would answer its query. This changes the engine of no later query."""
    snapshot = execution.snapshot
    request = execution.request
    trial = Execution(snapshot, request.with_own_allowance(), execution.prepared)
    if statement := trial.statement("rows"):
        engine = "sql"
        reason = "the whole query compiles to one statement"
        notes = statement.notes
    else:
        engine = "stream"
        notes = _stream_notes(trial)
        reason = trial.stream_reason

    warm_request = replace(request, allowance=StreamAllowance())
    sql = _statement_text(Execution(snapshot, warm_request, execution.prepared))

    # The steps are timed on the engine of the whole query, so they may spend an allowance only if that does.
    step_request = request if trial.reason_not_to_compile else warm_request
    if request.engine == "sql":
        step_request = replace(step_request, engine="auto")
    checked = request.checked(snapshot.catalog)
    tree = _TreeBuilder(trial, notes, step_request if analyze else None).tree(show(checked))
    rewrites = [f"{rule}: {show(result)}" for rule, result in execution.prepared.rewrites]
    return Plan(engine, reason, sql, rewrites, missing_names(checked, snapshot.catalog), tree)


def _stream_notes(execution: Execution) -> Notes:
    """Compile the plan for the stream engine without running it, and return the joins that were chosen."""
    compiler, scope, _ = execution.stream_engine()
    result_type = type_of(execution.plan)
    if result_type == "node-set":
        compiler.nodes.compile(execution.plan, scope)
    else:
        compiler.convert(execution.plan, scope, result_type)
    notes = compiler.nodes.notes
    notes.merge(execution.sql_notes, "")
    return notes


def _statement_text(execution: Execution) -> str | None:
    """Return the execution's statement with its values written in, or None if it is streamed."""
    statement = execution.statement("rows")
    if statement is None:
        return None

    from xmlrel.sql.dialect import with_literals

    return with_literals(statement.sql, execution.parameters(statement))


@dataclass
class _TreeBuilder:
    """Builds the tree of steps that explains an execution.

    A part is outermost if it is evaluated once for the query, and not once for each of some nodes.
    """

    execution: Execution
    notes: Notes
    timing_request: Request | None
    """The request with which each step is run and timed, or None if steps are only estimated."""

    def tree(self, label: str) -> PlanStep:
        """Return the step for the whole query."""
        plan = self.execution.plan
        root = PlanStep(label, children=self._steps(plan, is_outermost=True))
        self._add_figures(root, plan)
        if isinstance(plan, Route):
            root.children[-1].label += "  [target]"
        elif plan == EMPTY:
            root.method = "no label path in the store can match"
        return root

    def _steps(self, expr: Expr, *, is_outermost: bool) -> list[PlanStep]:
        """Return the steps of a part of the plan, in the order in which they are done."""
        match expr:
            case Route():
                return self._route_steps(expr, is_outermost=is_outermost)
            case Join(start, key, probe, among_siblings):
                label = f"join on {show_plan(key)} = {show_plan(probe)}"
                tests = list(map(self._predicate_step, among_siblings))
                join = PlanStep(label, self.notes.of(expr), children=tests)
                return [*self._steps(start, is_outermost=is_outermost), join]
            case ForEach(nodes, body):
                loop = PlanStep(f"for each: {show_plan(body)}", children=self._steps(body, is_outermost=False))
                return [*self._steps(nodes, is_outermost=is_outermost), loop]
            case Select(values, predicate):
                return [*self._steps(values, is_outermost=is_outermost), self._predicate_step(predicate)]
            case Filter(primary, predicates):
                return [*self._steps(primary, is_outermost=is_outermost), *map(self._predicate_step, predicates)]
            case If(condition, then, otherwise):
                return [
                    *self._steps(condition, is_outermost=is_outermost),
                    *self._steps(then, is_outermost=False),
                    *self._steps(otherwise, is_outermost=False),
                ]
        return [step for part in expr.children() for step in self._steps(part, is_outermost=is_outermost)]

    def _route_steps(self, route: Route, *, is_outermost: bool) -> list[PlanStep]:
        """Return the steps of a route's start, and then one for each hop."""
        steps = self._steps(route.start, is_outermost=is_outermost)
        for length, hop in enumerate(route.hops, start=1):
            bare_steps = [replace(step, predicates=()) for step in hop.steps]
            fragments = " + ".join(map(show_steps, simple_paths(bare_steps)))
            join = self.notes.of(hop) or "test of each node"
            step = PlanStep(
                f"fragment {fragments}",
                f"{join}; {counted(len(hop.tails), 'path')}",
                children=list(map(self._predicate_step, hop.predicates)),
            )
            measured = route.prefix(length) if is_outermost else self._all_matches_of(hop)
            if measured is not None:
                self._add_figures(step, measured)
            steps.append(step)
        return steps

    def _predicate_step(self, predicate: Expr) -> PlanStep:
        steps = self._steps(predicate, is_outermost=False)
        if isinstance(predicate, Exists) and len(steps) == 1:
            (branch,) = steps
            return replace(branch, label="with " + branch.label)
        return PlanStep(f"where {show_plan(predicate)}", children=steps)

    def _all_matches_of(self, hop: Hop) -> Expr | None:
        """Return a plan for all the nodes in the store that satisfy a hop, or None if that depends on the context.

        A predicate's branch has no rows of its own to count, so it is measured by these.
        """
        if hop.is_positional or min(hop.tails) <= DOCUMENT_PATH or self.execution.prepared.context:
            return None
        if any(may_fail(predicate) or uses_current(predicate) for predicate in hop.predicates):
            return None
        link = ancestor_link(self.execution.snapshot.catalog, DOCUMENTS, hop.tails)
        from_documents = Hop("down", (Step("descendant"),), DOCUMENTS, hop.tails, link, None, hop.predicates)
        return Route(Root(), (from_documents,))

    def _add_figures(self, step: PlanStep, expr: Expr) -> None:
        """Give a step the estimated rows of an expression and, if steps are timed, its actual rows and its time."""
        execution = self.execution
        result_type = type_of(expr)
        if result_type == "node-set":
            step.estimated = math.ceil(execution.costs.rows(expr, execution.prepared.context or DOCUMENTS))
        elif result_type != "sequence":
            step.estimated = 1
        if self.timing_request is None:
            return
        prepared = replace(execution.prepared, plan=expr, statements={})
        part = Execution(execution.snapshot, self.timing_request.with_own_allowance(), prepared)
        part.statement("rows")  # Compiling is not timed.
        start = time.perf_counter()
        results = part.rows() if result_type == "node-set" else part.items()
        step.actual = sum(1 for _ in results)
        step.seconds = time.perf_counter() - start
