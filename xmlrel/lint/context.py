"""Walk a checked tree, knowing of each part which nodes it is evaluated from."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from xmlrel.plan.inference import leading, states_of, trace
from xmlrel.plan.links import DOCUMENTS, Paths
from xmlrel.storage.file.catalog import Catalog
from xmlrel.xpath.analysis import conjuncts, ignores_context, type_of, uses_current, uses_position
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
    Logical,
    Path,
    Root,
    Union,
)


@dataclass(frozen=True)
class LintContext:
    """The context nodes of a part."""

    catalog: Catalog
    paths: Paths = DOCUMENTS
    nodes: Expr | None = Root()  # noqa: RUF009
    """An XPath that finds them from the top, if one can be written."""
    is_nested: bool = False
    row: LintContext | None = None
    """What current() is, unless that is the documents."""

    def at(self, expr: Expr) -> LintContext:
        """The place of the nodes that a node-set gives from here."""
        return LintContext(self.catalog, self.paths_of(expr), self._from_the_top(expr), True, self.row)

    def where(self, guards: Sequence[Expr]) -> LintContext:
        guards = [Call("boolean", (guard,)) for guard in guards if not uses_position(guard)]
        return replace(self, nodes=Filter(self.nodes, tuple(guards))) if guards and self.nodes else self

    def paths_of(self, expr: Expr) -> Paths:
        match expr:
            case Current():
                return self.row.paths if self.row else DOCUMENTS
            case Documents():
                return DOCUMENTS
            case Path(start, steps):
                return trace(self.catalog, self.paths_of(start), steps)[-1].tails
            case Filter(primary):
                return self.paths_of(primary)
        return states_of(self.catalog, self.paths, expr)

    def _from_the_top(self, expr: Expr) -> Expr | None:
        match expr:
            case Context():
                return self.nodes
            case Current():
                return self.row.nodes if self.row else Root()
            case Path(first) | Filter(first) | ForEach(first):
                if not (start := self._from_the_top(first)) or any(map(uses_current, list(expr.children())[1:])):
                    return None
                return expr.map(lambda part: start if part is first else part)
            case Union(operands):
                parts = tuple(filter(None, map(self._from_the_top, operands)))
                return Union(parts) if len(parts) == len(operands) else None
        return expr if ignores_context(expr, allow_root=True) and not uses_current(expr) else None


def with_row(expr: Expr, paths: Paths) -> Expr:
    """Tell each current() its paths, as the planner does."""
    return Current(paths) if isinstance(expr, Current) else expr.map(lambda part: with_row(part, paths))


def placed(expr: Expr, place: LintContext) -> Iterator[tuple[Expr, LintContext]]:
    """Yield each part with its place, a whole before its parts."""
    yield expr, place
    match expr:
        case Path(start, steps):
            yield from placed(start, place)
            if any(step.predicates for step in steps):
                origin = place.at(start)
                traces = trace(place.catalog, origin.paths, steps)
                for index, step in enumerate(steps):
                    if step.predicates:
                        yield from _in_step(origin, Path(Context(), steps[: index + 1]), traces[index].tails)
        case Filter(primary, predicates):
            yield from placed(primary, place)
            for index, predicate in enumerate(predicates):
                before = Filter(primary, predicates[:index]) if index else primary
                yield from placed(predicate, place.at(before).where(_safe(leading(predicates[index + 1 :]))))
        case ForEach(nodes, body):
            yield from placed(nodes, place)
            yield from placed(body, place.at(nodes))
        case Logical("and"):
            operands = conjuncts(expr)
            for index, operand in enumerate(operands):
                yield from placed(operand, place.where(operands[:index] + _safe(operands[index + 1 :])))
        case If(condition, then, otherwise):
            yield from placed(condition, place)
            yield from placed(then, place.where([condition]))
            yield from placed(otherwise, place.where([Call("not", (condition,))]))
        case _:
            for child in expr.children():
                yield from placed(child, place)


def _in_step(origin: LintContext, path: Path, paths: Paths) -> Iterator[tuple[Expr, LintContext]]:
    *earlier, step = path.steps
    for index, predicate in enumerate(step.predicates):
        before = Path(Context(), (*earlier, replace(step, predicates=step.predicates[:index])))
        place = LintContext(origin.catalog, paths, origin._from_the_top(before), True, origin.row)
        yield from placed(predicate, place.where(_safe(leading(step.predicates[index + 1 :]))))


def _safe(later: Sequence[Expr]) -> list[Expr]:
    """The later conditions that read no number, and so cannot hide a node by falling into the same trap."""

    def reads_a_number(part: Expr) -> bool:
        return type_of(part) == "number" or (isinstance(part, Compare) and part.operator not in ("=", "!="))

    return [guard for guard in later[:8] if not any(map(reads_a_number, guard.walk()))]
