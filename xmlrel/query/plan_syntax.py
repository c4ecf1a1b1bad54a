"""Show a plan, or a part of one, as XPath. The text is for display only, and may not parse."""

from dataclasses import replace

from xmlrel.plan.nodes import EMPTY, ById, Count, Exists, Join, OnPaths, Route, Slice
from xmlrel.xpath.printer import show
from xmlrel.xpath.syntax import LAST, NOTHING, POSITION, Arithmetic, Call, Compare, Expr, Filter, Literal, Logical, Path

_PATH_IDS_SHOWN = 8


def show_plan(plan: Expr) -> str:
    """Return a plan as the text of an XPath."""
    return show(_as_syntax(plan))


def _as_syntax(expr: Expr) -> Expr:
    """Return a syntax tree in which each node that only plans have is replaced by XPath's own."""
    match expr:
        case Route():
            return _route_as_path(expr)
        case Join(start, _, _, among_siblings):
            predicates = (expr.condition, *among_siblings)
            return Filter(_as_syntax(start), tuple(map(_as_syntax, predicates)))
        case Exists(nodes):
            return _as_syntax(nodes)
        case Count(nodes):
            return Call("count", (_as_syntax(nodes),))
        case ById(ids):
            return Call("id", (_as_syntax(ids),))
        case OnPaths(paths):
            shown = sorted(paths)[:_PATH_IDS_SHOWN]
            return Call("on-paths", tuple(Literal(float(pathid)) for pathid in shown))
        case Slice():
            return _slice_as_test(expr)
    return NOTHING if expr == EMPTY else expr.map(_as_syntax)


def _route_as_path(route: Route) -> Path:
    """Return a route as a path. A hop's predicates belong to its last step."""
    steps = []
    for hop in route.hops:
        *leading, last = hop.steps
        steps += [replace(step, predicates=()) for step in leading]
        steps.append(replace(last, predicates=tuple(map(_as_syntax, hop.predicates))))
    return Path(_as_syntax(route.start), tuple(steps))


def _slice_as_test(run: Slice) -> Expr:
    """Return a run of positions as a test of position()."""
    if run.from_end and run.skip == 0 and run.take == 1:
        return Compare("=", POSITION, LAST)
    position = Arithmetic(("-", "+"), (LAST, POSITION, Literal(1.0))) if run.from_end else POSITION
    if run.take == 1:
        return Compare("=", position, Literal(run.skip + 1.0))
    bounds = [Compare(">", position, Literal(float(run.skip)))]
    if run.take is not None:
        bounds.append(Compare("<=", position, Literal(float(run.skip + run.take))))
    return Logical("and", tuple(bounds))
